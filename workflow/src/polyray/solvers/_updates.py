"""From an iterate f and a step to the next iterate and its K(f)."""

import math
from collections.abc import Callable

from polyray._common import Floats
from polyray.solvers._anderson import Anderson
from polyray.solvers._options import ProposedOptions
from polyray.solvers._parts import denoised
from polyray.solvers._problem import Problem

Update = Callable[[Floats, Floats], tuple[Floats, list[Floats]]]

# A mixed iterate is replaced by the plain one if its residual grows by more than this.
_SAFEGUARD = 1.05


def updating(problem: Problem, options: ProposedOptions) -> Update:
    """f + step; with `anderson`, a mixture of the last such sums, unless that fits much worse."""
    model, residual, memory = problem.model, problem.residual, options.anderson

    def plain(basis: Floats, step: Floats) -> tuple[Floats, list[Floats]]:
        following = denoised(model, options.denoiser, basis + step)
        return following, model.predict(following)

    if not memory:
        return plain
    mixer, misfit = Anderson(memory), math.inf

    def mixed(basis: Floats, step: Floats) -> tuple[Floats, list[Floats]]:
        nonlocal misfit
        following = mixer.next(basis, step)
        predicted = model.predict(following)
        allowed, misfit = _SAFEGUARD * misfit, residual.misfit(predicted)
        if mixer.is_mixing and not misfit <= allowed:
            mixer.forget()
            following, predicted = plain(basis, step)
            misfit = residual.misfit(predicted)
        return following, predicted

    return mixed
