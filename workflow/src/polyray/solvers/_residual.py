"""g - K(f), where some rays may be missing."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from polyray._common import Floats, Ints, Mask
from polyray.operators._internal import kernel, on_all_threads

_ALL = slice(None)


def dot(first: Floats, second: Floats) -> float:
    """Volumes are summed plane by plane, because one long sum in single precision loses digits."""
    if first.dtype == np.float64 or first.ndim < 3:
        return float(np.vdot(first, second))
    return sum(map(dot, first, second))


def norm(*arrays: Floats) -> float:
    """The Euclidean norm of all the arrays together."""
    return math.sqrt(sum(dot(array, array) for array in arrays))


class ByViews:
    """Stands for an array like a channel's data, of which only the views that are asked for are made."""

    def __init__(self, make: Callable[[slice], Floats]) -> None:
        self._make = make

    def __getitem__(self, views: slice) -> Floats:
        return self._make(views)


class Residual:
    """Calling it gives each channel's residual, with zeros on the missing rays.

    A volume's data are large, so it copies them only if `data` is asked for.
    """

    def __init__(self, log_transmission: Sequence[Floats]) -> None:
        self.given = log_transmission
        self._has_gaps = [not math.isfinite(values.sum()) for values in log_transmission]

    @cached_property
    def measured(self) -> list[Mask]:
        return [np.isfinite(values) for values in self.given]

    @cached_property
    def data(self) -> list[Floats]:
        """g, with zeros on the missing rays."""
        return self(self.nothing())

    def nothing(self) -> list[Floats]:
        """Zeros in the shape of the data."""
        return [np.zeros(values.shape, values.dtype) for values in self.given]

    def __call__(self, predicted: Sequence[Floats]) -> list[Floats]:
        residuals = [np.subtract(*pair, order="C") for pair in zip(self.given, predicted, strict=True)]
        for channel, residual in enumerate(residuals):
            self._fill(channel, residual, 0.0)
        return residuals

    def misfits(self, predicted: Sequence[Floats]) -> list[float]:
        """The norm of each channel's residual."""
        return self._distances(self.given, predicted)

    def misfit(self, predicted: Sequence[Floats]) -> float:
        return self.distance(self.given, predicted)

    def distance(self, first: Sequence[Floats], second: Sequence[Floats]) -> float:
        """The norm of their difference on the measured rays."""
        return math.hypot(*self._distances(first, second))

    def bridged_in(self, channel: int, predicted: Floats, views: slice, widest: int | None) -> Floats:
        """These views of the bridged residual. A gap across views is bridged from those on either side."""
        start, stop, _ = views.indices(len(predicted))
        whole = self._whole_views[channel]
        first, last = (
            whole[whole <= start].max(initial=0),
            whole[whole >= stop - 1].min(initial=len(predicted)),
        )
        wider = slice(first, last + 1)
        difference = np.subtract(self.given[channel][wider], predicted[wider], order="C")
        return self.bridge(channel, difference, widest, wider)[start - first : stop - first]

    @cached_property
    def _whole_views(self) -> list[Ints]:
        """Those with a ray in every line that has one in any view."""
        found = []
        for values, has_gaps in zip(self.given, self._has_gaps, strict=True):
            has_ray = np.array([not has_gaps or np.isfinite(view).any(axis=-1) for view in values])
            found.append(
                np.flatnonzero((has_ray == has_ray.any(axis=0)).reshape(len(values), -1).all(axis=1))
            )
        return found

    def bridge(
        self, channel: int, residual: Floats, widest: int | None = None, views: slice = _ALL
    ) -> Floats:
        """Interpolate a residual in place across missing rays: a ramp filter turns zeros into streaks.

        It interpolates along the detector. Lines without any ray are filled across the views, or else the
        rows. Gaps of more than `widest` rays are set to zero.
        """
        if self._fill(channel, residual, np.nan, views):
            for axis in (residual.ndim - 1, *range(residual.ndim - 1)):
                lines = residual.reshape(math.prod(residual.shape[:axis]), residual.shape[axis], -1)
                if not _interpolate(lines, widest or residual.size):
                    break
        return residual

    def bridged(self, residuals: Sequence[Floats]) -> list[Floats]:
        return [self.bridge(channel, residual) for channel, residual in enumerate(residuals)]

    def bridging(self, inverse: Callable[[list[Floats]], Floats]) -> Callable[[list[Floats]], Floats]:
        """Wrap an inverse so that its residuals are first interpolated across missing rays."""
        return lambda residuals: inverse(self.bridged(residuals))

    def _distances(self, first: Sequence[Floats], second: Sequence[Floats]) -> list[float]:
        def squared(given: Floats, one: Floats, other: Floats, has_gaps: bool) -> float:
            if given.ndim == 3:  # View by view, which stays in the cache.
                return sum(squared(*views, has_gaps) for views in zip(given, one, other, strict=True))
            difference = np.where(np.isfinite(given), one - other, 0) if has_gaps else one - other
            return dot(difference, difference)

        each = on_all_threads if self.given[0].ndim == 3 else map
        return list(map(math.sqrt, each(squared, self.given, first, second, self._has_gaps)))

    def _fill(self, channel: int, values: Floats, filler: float, views: slice = _ALL) -> bool:
        """Set the missing rays to `filler`, and return whether there are any."""
        if self._has_gaps[channel]:
            np.copyto(values, filler, where=~np.isfinite(self.given[channel][views]))
        return self._has_gaps[channel]


@kernel
def _interpolate(lines: Floats, widest: int) -> int:
    """Fill NaNs linearly along the middle axis, constant at the ends. Returns the count of all-NaN lines."""
    empty, length = 0, lines.shape[1]
    for outer in range(lines.shape[0]):
        for inner in range(lines.shape[2]):
            before = -1
            for after in range(length + 1):
                if after < length and np.isnan(lines[outer, after, inner]):
                    continue
                if before < 0 and after == length:
                    empty += 1
                elif after > before + 1:
                    first = lines[outer, before if before >= 0 else after, inner]
                    last = lines[outer, after if after < length else before, inner]
                    for gap in range(before + 1, after):
                        between = first + (last - first) * (gap - before) / (after - before)
                        lines[outer, gap, inner] = between if after - before - 1 <= widest else 0
                before = after
    return empty
