"""From an iterate f and a step to the next iterate and its K(f)."""

from collections.abc import Callable

from polyray._common import Floats
from polyray.operators import ForwardModel
from polyray.solvers._anderson import Anderson
from polyray.solvers._residual import Residual

Update = Callable[[Floats, Floats], tuple[Floats, list[Floats]]]

# A mixed iterate is replaced by the plain one if its residual grows by more than this.
_SAFEGUARD = 1.05


def updating(model: ForwardModel, residual: Residual, memory: int) -> Update:
    """f + step; with a `memory`, Anderson's mixture of the last such sums, unless it fits much worse."""

    def plain(basis: Floats, step: Floats) -> tuple[Floats, list[Floats]]:
        following = basis + step
        return following, model.predict(following)

    if not memory:
        return plain
    mixer, misfit = Anderson(memory), residual.misfit(model.without_object())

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
