"""Algorithm 1 with the small inverse moved inside the FBP, ray by ray. See docs/results/raywise.md."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from polyray._common import Floats
from polyray.solvers._anderson import Anderson
from polyray.solvers._base import Iterate, Iterates, Stop
from polyray.solvers._correction import Correction, has_moved_far
from polyray.solvers._options import RaywiseOptions, remembered_iterates
from polyray.solvers._parts import denoised
from polyray.solvers._problem import Fit, Problem

# With noise, the residual of the fixed point is a little above the smallest possible.
_ALLOWED_GROWTH = 1.02
_CLIP_AFTER, _MAX_BACK_OFFS = 2, 6
_STALL_ITERATIONS = 4
_STALL_FACTOR = 0.99
_ROUNDING_RE_G = 1e-14


def iterates(problem: Problem, options: RaywiseOptions) -> Iterates:
    """f_d += Σ_q FBP_q([W_j⁺]_dq r_qj), where W_j holds the weights of all spectra along ray j."""
    mixer = Anderson(remembered_iterates(options, problem.model.grid.slices is not None))
    descent = Descent(problem, Correction(problem.model, options.hann_cutoff), mixer, options.denoiser)
    while (stop := descent.reason_to_stop()) is None:
        yield descent.advance()
    return stop


class Descent:
    """Takes the correction's steps, mixed with earlier ones, and drops those that raise the residual."""

    def __init__(
        self,
        problem: Problem,
        correction: Correction,
        mixer: Anderson,
        denoiser: Callable[..., Any] | None = None,
    ) -> None:
        self._problem, self._correction, self._mixer = problem, correction, mixer
        self._denoiser = denoiser
        self._move: Callable[[Floats, Floats], Floats] = mixer.next
        self.fit = problem.first_fit()
        self.misfits = [self.fit.misfit]  # of the steps that were kept
        correction.renew(self.fit.paths)

    def advance(self) -> Iterate:
        """A dropped step counts as an iteration in which f stays as it was."""
        step = self._correction(partial(self._problem.bridged_residual, self.fit))
        step *= self._correction.step_length
        trial = self._problem.fit(self._move(self.fit.basis, step))
        allowed = self.fit.misfit if self._mixer.is_mixing else _ALLOWED_GROWTH * min(self.misfits)
        # A denoiser raises the residual by design, so the step is judged before it.
        if self._denoiser is not None and trial.misfit <= _ALLOWED_GROWTH * self.fit.misfit:
            self._keep(self._problem.fit(denoised(self._problem.model, self._denoiser, trial.basis)))
        elif trial.misfit <= allowed:
            self._keep(trial)
        else:
            self._retreat()
        return Iterate(self.fit.basis, self.fit.predicted, self._correction.choices)

    def _keep(self, trial: Fit) -> None:
        if has_moved_far(self.fit.basis, trial.basis):
            self._correction.renew(trial.paths)
            self._mixer.forget()
        self.fit, self._move = trial, self._mixer.next
        self.misfits.append(trial.misfit)

    def _retreat(self) -> None:
        """After a rejected step: fall back from a mixed step to a plain, a clipped and then a shorter one."""
        if self._mixer.is_mixing:
            self._move = self._mixer.next
        elif self._move is not _clipped and self._correction.back_offs >= _CLIP_AFTER:
            self._move = _clipped
        else:
            self._move = self._mixer.next
            self._correction.back_off()
        self._mixer.forget()

    def reason_to_stop(self) -> Stop | None:
        misfits, data_norm = self.misfits, self._problem.data_norm
        re_g = misfits[-1] / data_norm if data_norm else 0.0
        if re_g <= _ROUNDING_RE_G:
            return Stop("converged", f"The residual reached rounding error, at RE_g {re_g:.1e}.")
        if len(misfits) > _STALL_ITERATIONS and misfits[-1] > _STALL_FACTOR * misfits[-1 - _STALL_ITERATIONS]:
            return Stop("converged", f"The residual stopped falling, at RE_g {re_g:.3g}.")
        if self._correction.back_offs > _MAX_BACK_OFFS:
            return Stop("stalled", f"No shorter step lowers the residual, at RE_g {re_g:.3g}.")
        return None


def _clipped(basis: Floats, step: Floats) -> Floats:
    """Behind metal, a step further into negative density can blow up the soft end of a spectrum."""
    return np.maximum(basis + step, np.minimum(basis, 0))
