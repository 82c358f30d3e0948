"""The step length of `raywise-tv`, and its stopping rule."""

import math

import numpy as np

from polyray._common import Floats
from polyray.geometry._internal import covered_slices
from polyray.operators import ForwardModel
from polyray.solvers._base import Stop
from polyray.solvers._large import is_fine, is_large
from polyray.solvers._prior import Prior
from polyray.solvers._problem import Fit, Problem
from polyray.solvers._residual import dot, norm

# It stops at a step this small, relative to the images and to the noise that a plain step would bring.
_SETTLED, _SETTLED_IN_NOISE = 2e-3, 0.02
# A coarse start has settled the slowest errors, and unless the voxels are fine, a step is mostly edges.
_LEEWAY_FROM_COARSE = 3.0
# But its noise takes some steps to go.
_STEPS_FROM_COARSE = 3
_MAX_HALVINGS = 5
# Ratios of a move's size to that of the one before.
_CREEPING, _SWINGING = 0.6, 0.9
_MOMENTUM = 0.5
# A misfit has diverged if it is this far above the lowest so far, and also this share of the empty image's.
_RUNAWAY, _RUNAWAY_RE_G = 2.0, 0.3


class Pace:
    """Adds momentum while the steps keep their direction, and halves them when they oscillate.

    Neither changes the fixed point. In a volume, only the covered slices are judged: the others are poorly
    measured, and would keep changing.
    """

    def __init__(self, length: float, prior: Prior, problem: Problem) -> None:
        self.length, self._prior, self._judged = length, prior, _covered(problem.model)
        self._change, self._settled, self._momentum = math.inf, 0.0, 0.0
        self._least_misfit, self._harmless_misfit = math.inf, _RUNAWAY_RE_G * problem.data_norm
        self._shortest = length / 2**_MAX_HALVINGS
        self._move: Floats | None = None
        grid = problem.model.grid
        self._leeway = _LEEWAY_FROM_COARSE if is_large(grid) and not is_fine(grid) else 1.0
        self._steps_due = _STEPS_FROM_COARSE if is_large(grid) else 0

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
        earlier, self._change = self._change, norm(move[:, self._judged]) / size
        noise = self._prior.denoiser.noise * math.sqrt(judged[0].size) / size
        self._settled = self._leeway * self.length * min(_SETTLED, _SETTLED_IN_NOISE * noise)
        is_onward = self._move is None or dot(move, self._move) > 0
        self._steps_due -= 1
        is_creeping = self._change > _CREEPING * earlier or (self._steps_due > 0 and self._move is not None)
        self._momentum = _MOMENTUM if is_onward and is_creeping else 0.0
        if not is_onward and self._change > _SWINGING * earlier:
            self.length /= 2
        self._move = move

    def reason_to_stop(self) -> Stop | None:
        last = f"the last step changed them by {self._change:.1e}."
        if self._change <= self._settled and self._steps_due <= 0:
            return Stop("converged", f"The images settled: {last}")
        return Stop("stalled", f"The images did not settle: {last}") if self.length < self._shortest else None


def _covered(model: ForwardModel) -> slice:
    covered = covered_slices(model.grid, (channel.geometry for channel in model.channels))
    slices = np.flatnonzero([] if covered is None else covered)
    return slice(slices[0], slices[-1] + 1) if len(slices) else slice(None)
