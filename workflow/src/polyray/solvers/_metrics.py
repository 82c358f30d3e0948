"""The paper's four error measures, iterate by iterate."""

import math

import numpy as np

from polyray._common import Floats
from polyray.geometry._internal import Crop
from polyray.operators._internal import Part
from polyray.solvers._problem import Problem
from polyray.solvers._residual import norm
from polyray.solvers._solution import METRICS

# Of the views, at most every seventh is kept. The stride is odd, because spectra often alternate.
_MOST_KEPT_RAYS, _KEPT_EVERY = 2**23, 7


def _relative(size: float, reference: float) -> float:
    return size / reference if reference > 0 else math.nan


class History:
    """RE_f = ‖f - f*‖/‖f*‖ and RE_g = ‖K(f) - g‖/‖g‖ of each iterate, and for the step that led to it
    Δ_f = ‖f - f'‖/‖f'‖ and Δ_g = ‖K(f) - K(f')‖/‖g‖. Missing rays are left out. It begins with the start.
    """

    def __init__(
        self, problem: Problem, part: Part, seconds: float, truth: Floats | None, is_lean: bool
    ) -> None:
        """If it `is_lean`, it keeps only a sample of a large K(f), for Δ_g and the first RE_g."""
        self._residual, self._data_norm, self._truth = problem.residual, problem.data_norm, truth
        rays = sum(each.size for each in problem.data)
        is_sampled = is_lean and rays > _MOST_KEPT_RAYS
        self._views = slice(None, None, max(rays // _MOST_KEPT_RAYS, _KEPT_EVERY) | 1) if is_sampled else None
        self.sample = problem.take([Crop(self._views)] * len(problem.data)) if self._views else problem
        basis, self.predicted = self.sample.first_iterate()  # on the sample's rays
        self.basis, self.misfits = part.inside(basis), self.sample.residual.misfits(self.predicted)
        re_g = _relative(math.hypot(*self.misfits), self.sample.data_norm)
        self._rows = [(0, seconds, self._re_f(self.basis), re_g, math.nan, math.nan)]

    def add(self, seconds: float, basis: Floats, predicted: list[Floats]) -> bool:
        """Record an iterate if it and its data are finite, and return whether they were."""
        misfits = self._residual.misfits(predicted)
        if not math.isfinite(sum(misfits) + norm(basis)):
            return False
        re_g = _relative(math.hypot(*misfits), self._data_norm)
        predicted = [each[self._views].copy() for each in predicted] if self._views else predicted
        delta_g = _relative(self.sample.residual.distance(predicted, self.predicted), self.sample.data_norm)
        delta_f = _relative(norm(basis - self.basis), norm(self.basis))
        self._rows.append((len(self._rows), seconds, self._re_f(basis), re_g, delta_f, delta_g))
        self.basis, self.predicted, self.misfits = basis, predicted, misfits
        return True

    @property
    def latest(self) -> dict[str, float]:
        return dict(zip(METRICS, self._rows[-1], strict=True))

    def columns(self) -> dict[str, Floats]:
        return dict(zip(METRICS, np.array(self._rows).T, strict=True))

    def _re_f(self, basis: Floats) -> float:
        return math.nan if self._truth is None else _relative(norm(basis - self._truth), norm(self._truth))
