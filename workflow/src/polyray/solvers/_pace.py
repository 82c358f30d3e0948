"""The step length of `raywise-tv`, and its stopping rule."""

import math

from polyray._common import Floats
from polyray.solvers._base import Stop
from polyray.solvers._prior import Prior
from polyray.solvers._problem import Fit
from polyray.solvers._residual import dot, norm

# It stops at a step this small, relative to the images and to the noise that a plain step would bring.
_SETTLED, _SETTLED_IN_NOISE = 2e-3, 0.02
# A coarse start has settled the slowest errors, so that a step of the same size leaves less to do.
_LEEWAY_FROM_COARSE = 1.75
_MAX_HALVINGS = 5
# Ratios of a move's size to that of the one before.
_CREEPING, _SWINGING = 0.6, 0.9
_MOMENTUM = 0.5
# A misfit has diverged if it is this far above the lowest so far, and also this share of the empty image's.
_RUNAWAY, _RUNAWAY_RE_G = 2.0, 0.3


class Pace:
    """Adds momentum while the steps keep their direction, and halves them when they oscillate.

    Neither changes the fixed point. In a volume, only the `judged` slices count: the others
    are poorly measured, and would keep changing.
    """

    def __init__(
        self, length: float, prior: Prior, data_norm: float, judged: slice, from_coarse: bool
    ) -> None:
        self._prior, self._leeway = prior, _LEEWAY_FROM_COARSE if from_coarse else 1
        self.length, self.change, self._judged = length, math.inf, judged
        self._settled, self._momentum = 0.0, 0.0
        self._least_misfit, self._harmless_misfit = math.inf, _RUNAWAY_RE_G * data_norm
        self._shortest = length / 2**_MAX_HALVINGS
        self._move: Floats | None = None

    def advanced(self, basis: Floats, step: Floats) -> Floats:
        """What the prior is to be given. Overwrites the step."""
        step *= self.length
        if self._momentum and self._move is not None:
            self._prior.add(self._momentum * self._move, step)
        self._prior.add(basis, step)
        return step

    def accepts(self, before: Floats, misfit: float, trial: Fit) -> bool:
        """Unless the trial's misfit has diverged from that of the images before."""
        self._least_misfit = min(self._least_misfit, misfit)
        if not trial.misfit <= max(_RUNAWAY * self._least_misfit, self._harmless_misfit):
            self.length, self._move = self.length / 2, None
            return False
        self._note(before, trial.basis)
        return True

    def _note(self, before: Floats, after: Floats) -> None:
        move, judged = after - before, after[:, self._judged]
        size = norm(judged) or 1.0
        earlier, self.change = self.change, norm(move[:, self._judged]) / size
        noise = self._prior.denoiser.noise * math.sqrt(judged[0].size) / size
        self._settled = self._leeway * self.length * min(_SETTLED, _SETTLED_IN_NOISE * noise)
        is_onward = self._move is None or dot(move, self._move) > 0
        self._momentum = _MOMENTUM if is_onward and self.change > _CREEPING * earlier else 0.0
        if not is_onward and self.change > _SWINGING * earlier:
            self.length /= 2
        self._move = move

    def reason_to_stop(self) -> Stop | None:
        last = f"the last step changed them by {self.change:.1e}."
        if self.change <= self._settled:
            return Stop("converged", f"The images settled: {last}")
        return Stop("stalled", f"The images did not settle: {last}") if self.length < self._shortest else None
