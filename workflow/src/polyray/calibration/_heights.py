"""The steps of a stack and the feed of a helix, from rays that two places of the source have in common.

The line between two sources on opposite sides is measured from both ends, whatever their heights: as far
above the lower source as below the higher one. The rays around it nearly coincide too. So the right rise
between the two is the one at which their readings change alike along z.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import ndimage

from polyray._common import Floats, Ints
from polyray.calibration._changes import ByView, Change, Fitted
from polyray.calibration._circle import brightest
from polyray.calibration._opposites import Views
from polyray.calibration._statistics import filled, mean_where
from polyray.geometry import ConeBeam
from polyray.geometry._internal import circles, feed_cm, is_tall
from polyray.scan import Finding, Scan
from polyray.scan._internal import about, correction, warning

_VIEWS, _COLUMNS, _BLOCKS = 64, 32, 8
_SAMPLES_PER_ROW, _NARROW_ROWS = 2, 6
_COARSE_ROWS = 96
# Two sets of rays show the same structure if they correlate this well. A rise that is off the stated one by
# this share is one of many that were tried, and needs more.
_ALIKE, _VERY_ALIKE, _FAR = 0.35, 0.6, 0.2
# Another rise is preferred to the nearest good one if it correlates this much better.
_MUCH_BETTER = 0.2
# In log-transmission per row, root mean square: less is what an object without any structure leaves.
_FAINTEST = 5e-4
# In rows: the largest standard error of a rise that counts as found, and the least change that is made.
_LARGEST_ERROR, _LEAST_CHANGE = 0.25, 0.1


@dataclass(frozen=True)
class Rise:
    """A step of a stack, or the feed of a helix."""

    stated_cm: float
    fitted_cm: float | None  # None if the data do not show it
    error_cm: float
    name: str

    def is_off(self, least_cm: float) -> bool:
        return self.fitted_cm is not None and abs(self.fitted_cm - self.stated_cm) > max(
            least_cm, 4 * self.error_cm
        )


def fit_rises(cone: ConeBeam, data: Floats) -> list[Rise]:
    """Each step of a stack from the lowest up, or a helix's feed."""
    heights, rises = cone.view_heights_cm, []
    stack = circles(cone)
    for lower, upper in pairwise(stack):
        low, high = heights[lower].mean(), heights[upper].mean()
        name = f"the step between the circles at {low:z.4g} and {high:z.4g} cm"
        rises.append(_rise(_Pairs.between(cone, lower, upper), data, float(high - low), name))
    return rises if stack else [_rise(_Pairs.along(cone), data, feed_cm(cone), "the feed per turn")]


@dataclass(frozen=True)
class _Pairs:
    """Rays, each with its opposite: that lies between two views, of which the second has the `share`."""

    cone: ConeBeam
    views: Ints
    positions_cm: Floats
    first: Ints
    second: Ints
    share: Floats
    blur_rows: int = 1

    @classmethod
    def between(cls, cone: ConeBeam, lower: Ints, upper: Ints) -> "_Pairs":
        positions, turned = _columns(cone)
        first, second, share = Views(cone.angles_rad[upper]).locate(cone.angles_rad[lower, None] + turned)
        return cls._of(cone, lower, positions, upper[first], upper[second], share)

    @classmethod
    def along(cls, cone: ConeBeam) -> "_Pairs":
        """Half a turn further up a helix. None, unless it keeps its sense of rotation."""
        positions, turned = _columns(cone)
        order = np.argsort(cone.view_heights_cm, kind="stable")
        angles = np.unwrap(cone.angles_rad[order])
        sense = np.sign(angles[-1] - angles[0])
        wanted = sense * angles[:, None] + (sense * turned) % (2 * np.pi)
        places = np.interp(wanted, sense * angles, np.arange(len(order)), right=np.nan)
        places[:] = places if (sense * np.diff(angles) > 0).all() else np.nan
        below = np.minimum(np.nan_to_num(places).astype(int), len(order) - 2)
        return cls._of(cone, order, positions, order[below], order[below + 1], places - below)

    @classmethod
    def _of(
        cls, cone: ConeBeam, views: Ints, positions: Floats, first: Ints, second: Ints, share: Floats
    ) -> "_Pairs":
        paired = np.flatnonzero(np.isfinite(share).any(axis=1))
        most = _VIEWS * (1 if circles(cone) else 2)
        paired = paired[:: len(paired) // (most + 1) + 1]
        view, column = np.nonzero(np.isfinite(share[paired]))
        at = paired[view], column
        return cls(cone, views[at[0]], positions[column], first[at], second[at], share[at])

    @property
    def rises_cm(self) -> Floats:
        heights = self.cone.view_heights_cm
        opposite = heights[self.first] + self.share * (heights[self.second] - heights[self.first])
        return opposite - heights[self.views]

    def readings(self, data: Floats, factor: float, reach: int) -> tuple[Floats, Floats]:
        """From either end, (rays, samples) around the line that this factor on the rises gives."""
        steps_cm = np.arange(-reach, reach + 1) * self.cone.axis_row_pitch_cm / _SAMPLES_PER_ROW
        rises = self.rises_cm[:, None]
        heights = steps_cm * rises / rises.mean()
        own = self._read(data, self.views, self.positions_cm, heights + factor * rises / 2)
        first, second = (
            self._read(data, views, -self.positions_cm, heights - factor * rises / 2)
            for views in (self.first, self.second)
        )
        return own, first + self.share[:, None] * (second - first)

    def _read(self, data: Floats, views: Ints, positions_cm: Floats, heights_cm: Floats) -> Floats:
        """The rays that are this far above their source where they pass the axis, as if they were level."""
        cone, means = self.cone, np.empty(heights_cm.shape)
        fan = cone.fan_angles_at(positions_cm)[:, None]
        slopes = heights_cm / (cone.source_to_axis_cm * np.cos(fan))
        up = slopes * cone.source_to_detector_cm / (1 if cone.curved else np.cos(fan))
        on_panel = (positions_cm[:, None] + 1j * up) * np.exp(-1j * cone.tilt_rad)
        along, lift = cone.jitter_cm[:, views, None]
        rows = (on_panel.imag - lift - cone.row_positions_cm[0]) / cone.row_pitch_cm
        columns = (on_panel.real - along - cone.positions_cm[0]) / cone.pitch_cm
        width = min(max(cone.detectors // _COLUMNS, 1), 3 * self.blur_rows)
        shifts = (np.arange(width) - (width - 1) / 2)[:, None, None]
        for view in np.unique(views):
            own = views == view
            places = np.broadcast_arrays(rows[own], columns[own] + shifts)
            means[own] = ndimage.map_coordinates(data[view], places, order=1, cval=np.nan).mean(axis=0)
        return means / np.hypot(1, slopes)


def _columns(cone: ConeBeam) -> tuple[Floats, Floats]:
    """Positions that have an opposite on the panel, and how far the source turns until it measures that."""
    reach_cm = max(min(-cone.positions_cm[0], cone.positions_cm[-1]), 0)
    positions = reach_cm * ((np.arange(_COLUMNS) + 0.5) * 2 / _COLUMNS - 1)
    return positions, np.pi - 2 * cone.fan_angles_at(positions)


def _slopes(values: Floats, blur_rows: int) -> Floats:
    """Along the last axis, less what all rays share, as they do the error of a row's flat field."""
    blur, known = blur_rows * _SAMPLES_PER_ROW, np.isfinite(values)
    slopes = ndimage.gaussian_filter1d(filled(values), blur, order=1, mode="nearest") * blur
    return np.where(known, slopes - mean_where(slopes, known, -2)[..., None, :], np.nan)


def _rise(pairs: _Pairs, data: Floats, stated_cm: float, name: str) -> Rise:
    """From the rays around the common line, or else from a wider band, or else from its coarser structure."""
    cone = pairs.cone
    wide = max(cone.rows // 8, 2 * _NARROW_ROWS)
    attempts = dict.fromkeys([(_NARROW_ROWS, 1), (wide, 1), (wide, cone.rows // _COARSE_ROWS + 1)])
    for band, blur_rows in attempts if len(pairs.views) else ():
        if found := _factor(replace(pairs, blur_rows=blur_rows), data, band * _SAMPLES_PER_ROW):
            return Rise(stated_cm, float(found[0] * stated_cm), float(found[1] * stated_cm), name)
    return Rise(stated_cm, None, np.inf, name)


def _factor(pairs: _Pairs, data: Floats, band: int) -> tuple[float, float] | None:
    """On the stated rises, with its standard error."""
    cone = pairs.cone
    per_row = cone.axis_row_pitch_cm / pairs.rises_cm.mean()  # the factor that adds a row to the rise
    window = np.hanning(2 * band + 3)[1:-1]

    def around(sides: Sequence[Floats], rows: int) -> Floats:
        """Both sides' bands if the rise is this many rows more. Each moves by half of that."""
        middle = sides[0].shape[1] // 2
        starts = middle - band + rows, middle - band - rows
        return np.array([side[:, at : at + len(window)] for side, at in zip(sides, starts, strict=True)])

    # Every rise that the panel could show, since the stated one may even have the wrong sign.
    sides = [_slopes(each, pairs.blur_rows) for each in pairs.readings(data, 0, cone.rows + band)]
    trials = np.arange(-cone.rows, cone.rows + 1, pairs.blur_rows)
    powers, mismatches = np.transpose([_compared(around(sides, rows), window) for rows in trials.tolist()])
    alike = np.nan_to_num(1 - mismatches / powers)
    alike[np.abs(trials) < 2 * pairs.blur_rows] = 0  # The panel's own pattern matches itself there.
    # An object may repeat itself, so a match far away counts only if the stated rise is seen not to fit.
    stated = np.interp(1 / per_row, trials, mismatches, np.nan, np.nan)
    far = np.where(stated > 2 * mismatches + _MUCH_BETTER * powers, _VERY_ALIKE, np.inf)
    least = np.where(np.abs(trials * per_row - 1) > _FAR + 2 * per_row, far, _ALIKE)
    alike[alike < least] = 0
    is_peak = alike == ndimage.maximum_filter1d(alike, 3)
    peaks = np.flatnonzero(is_peak & (alike > max(alike.max() - _MUCH_BETTER, 0)))
    if not len(peaks):
        return None
    factor = min(trials[peaks] * per_row, key=lambda each: abs(each - 1))
    for _ in range(2):
        readings = pairs.readings(data, factor, band + pairs.blur_rows)
        trio = np.array([around(readings, rows) for rows in (-pairs.blur_rows, 0, pairs.blur_rows)])
        # Where a panel ends, all are cut alike, or the smoothing would tell them apart.
        known = np.isfinite(trio).all(axis=(0, 1))
        trio, weights = np.nan_to_num(_slopes(np.where(known, trio, np.nan), pairs.blur_rows)), window * known
        below, here, above = ((trio[:, 0] - trio[:, 1]) ** 2 * weights).sum(axis=-1)
        slopes, bends = (above - below) / 2, above + below - 2 * here
        if not bends.sum() > 0:
            return None
        step = -slopes.sum() / bends.sum()
        factor += np.clip(step, -1, 1) * per_row * pairs.blur_rows
    error = _standard_error(slopes + step * bends, pairs) / bends.sum()
    return (factor, error * per_row * pairs.blur_rows) if max(error, abs(step) / 2) < _LARGEST_ERROR else None


def _compared(sides: Floats, window: Floats) -> tuple[float, float]:
    """The mean squares of both sides together, and of their difference. NaN if they lie off the panel."""
    weights = window * np.isfinite(sides).all(axis=0)
    own, opposite = np.nan_to_num(sides)
    if weights.sum() < len(own) / 2:
        return np.nan, np.nan
    power, mismatch = (
        np.average(each, weights=weights) for each in (own**2 + opposite**2, (own - opposite) ** 2)
    )
    return float(power + 2 * _FAINTEST**2), float(mismatch + 2 * _FAINTEST**2)


def _standard_error(by_ray: Floats, pairs: _Pairs) -> float:
    """Of their sum. Neighbouring views share errors, and so do neighbouring columns."""

    orders = np.arange(len(by_ray)), np.argsort(pairs.positions_cm, kind="stable")
    splits = (np.array_split(by_ray[order] - by_ray.mean(), _BLOCKS) for order in orders)
    return max(float(np.linalg.norm([block.sum() for block in blocks])) for blocks in splits)


def fit_heights(scan: Scan) -> Fitted:
    """The mean height stays. So does a rise that the data do not contradict."""
    changes: dict[str, tuple[Change, ...]] = {}
    values, findings = {}, []
    for source, bins in scan.sources.items():
        channels = [scan.model.channels[index] for index in bins]
        cone = channels[0].geometry
        if not (isinstance(cone, ConeBeam) and is_tall(cone)):
            continue
        rises = fit_rises(cone, scan.data[brightest(scan, source)])
        least_cm = _LEAST_CHANGE * cone.axis_row_pitch_cm * (1 if circles(cone) else 2)
        taken = [(each.fitted_cm or 0.0) if each.is_off(least_cm) else each.stated_cm for each in rises]
        added: Floats = np.zeros(cone.shape[0])
        for rise, own, views in zip(rises, taken, circles(cone)[1:], strict=False):
            added[cone.view_heights_cm >= cone.view_heights_cm[views].min()] += own - rise.stated_cm
        if not circles(cone):
            added = cone.view_heights_cm * (taken[0] / rises[0].stated_cm - 1)
        findings += about(source, [_told(rise, rise.is_off(least_cm)) for rise in rises])
        for channel in channels:
            changes[channel.name] = (ByView("heights_cm", added - added.mean()),)
            values[channel.name] = {"steps_cm": taken} if circles(cone) else {"feed_cm": taken[0]}
    return Fitted("alignment", changes, values, tuple(findings))


def _told(rise: Rise, is_changed: bool) -> Finding:
    if rise.fitted_cm is None:
        return warning(
            "heights-not-identified",
            f"The data do not show {rise.name}, so the stated {rise.stated_cm:.4g} cm is kept. That needs "
            "structure along z that is seen from opposite sides. Where the object has none, a wrong value "
            "changes no density, but it displaces the slices beyond.",
        )
    stated = f"{rise.stated_cm:.4g}"
    ending = f", not {stated}; that is corrected" if is_changed else f", so {stated} is kept"
    message = f"The data give {rise.fitted_cm:.4g} ± {rise.error_cm:.1g} cm for {rise.name}{ending}."
    return correction("heights", message, stated_cm=rise.stated_cm, fitted_cm=rise.fitted_cm)
