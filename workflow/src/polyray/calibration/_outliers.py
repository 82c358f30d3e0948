"""Single wild readings, such as a photon that hit the sensor's electronics."""

from collections.abc import Sequence

import numpy as np

from polyray._common import Floats, Ints, Mask
from polyray.calibration._statistics import finite_quantile

# A reading is wild if it lies this many standard deviations of the noise beyond its neighbours,
_NOISE_LIMIT = 5.0
# this many times further than those around it do from theirs, and at least this far as a logarithm.
_ROUGHNESS_LIMIT = 4.0
_SMALLEST_LOG = 0.05
_BANDS = 12
# How many views a wire is followed in each direction.
_REACH = 8


def find_outliers(log_transmission: Floats) -> Mask:
    """The readings that stand out from their neighbours in every direction, and lie on no wire's trace.

    The data are (views, detectors) or (views, rows, detectors), with NaN for a missing ray.
    """
    if log_transmission.ndim == 2:
        return _in_sinogram(log_transmission)
    wild: Mask = np.zeros(log_transmission.shape, dtype=bool)
    rows = wild.shape[1]
    for row in range(rows):
        wild[:, row] = _in_sinogram(log_transmission[:, row])
        # What the next row shows as well is a part of the object.
        view, detector = np.nonzero(wild[:, row])
        own = log_transmission[view, row, detector]
        neighbours = _around(log_transmission[:, row], view, detector, [0], [-2, -1, 1, 2])
        beside = finite_quantile(neighbours.T, 0.5)
        for other in {max(row - 1, 0), min(row + 1, rows - 1)} - {row}:
            shared = (log_transmission[view, other, detector] - beside) / (own - beside) > 0.5
            wild[view[shared], row, detector[shared]] = False
    return wild


def _in_sinogram(logs: Floats) -> Mask:
    wild = np.zeros(logs.shape, dtype=bool)
    if min(logs.shape) < 5 or not np.isfinite(logs).any():
        return wild
    # In the square root of the transmission, photon noise is the same everywhere and has no long tail.
    roots = np.exp(np.minimum(logs, 20).astype(np.float32) / 2)
    across, along = _excess(roots), _excess(roots.T).T
    excess = np.where(across * along > 0, np.fmin(np.abs(across), np.abs(along)), 0)
    levels, noise = _noise_by_level(roots)
    view, detector = np.nonzero(excess > np.maximum(_NOISE_LIMIT * noise.min(), _SMALLEST_LOG / 2 * roots))

    size = excess[view, detector]
    level = finite_quantile(_around(roots, view, detector, [-1, 0, 1], [-1, 0, 1]).T, 0.5)
    # Where counts of zero occur, the noise is at least that of the single photon in the lowest reading.
    starved = np.isnan(_around(roots, view, detector, [-2, -1, 1, 2], [0])).any(axis=1)
    starved |= level < 1.5 * np.nanmin(roots)
    limit = _NOISE_LIMIT * np.maximum(np.interp(level, levels, noise), 0.5 * starved * np.nanmin(roots))
    stands_out = size > limit
    view, detector, size = view[stands_out], detector[stands_out], size[stands_out]
    nearby = [_around(one, view, detector, range(-2, 3), range(-3, 4)) for one in (across, along)]
    roughness = np.sort(np.abs(nearby))[..., -6].max(axis=0)
    peak = roots[view, detector]
    contrast = np.abs(np.log((peak + 1e-9) / (np.abs(peak - across[view, detector]) + 1e-9)))
    for sign in (-1, 1):
        own = sign * across[view, detector] > 0
        if (is_alone := size[own] > _ROUGHNESS_LIMIT * roughness[own]).any():
            at = view[own], detector[own]
            wild[at] = is_alone & ~_on_wires(sign * across, contrast[own], *at)
    return wild


def _excess(values: Floats) -> Floats:
    """How far each value lies beyond the middle two of its four neighbours in the row: 0 on any edge."""
    padded = np.pad(values, ((0, 0), (2, 2)), mode="reflect")
    a, b, c, d = (padded[:, start : start + values.shape[1]] for start in (0, 1, 3, 4))
    first, second = np.maximum(np.fmin(a, b), np.fmin(c, d)), np.minimum(np.fmax(a, b), np.fmax(c, d))
    excess = values - np.clip(values, np.minimum(first, second), np.maximum(first, second))
    # With one side missing it may be an edge. With both, it stands alone in the darkness behind metal.
    excess = np.where(np.isnan(np.fmax(np.fmax(a, b), np.fmax(c, d))), values, excess)
    return np.where(np.isnan(excess), 0, excess)


def _noise_by_level(roots: Floats) -> tuple[Floats, Floats]:
    """Rising levels of the signal, and the noise at each."""
    sample = roots[:: max(roots.size // 30000, 1)]
    level = (sample[:, :-2] + sample[:, 1:-1] + sample[:, 2:]) / 3
    detail = np.abs(np.diff(sample, 2, axis=1)) / np.sqrt(6)
    level, detail = level[np.isfinite(level)], detail[np.isfinite(level)]
    if level.size == 0:
        return np.zeros(1), np.full(1, np.inf)
    bands = np.array_split(np.argsort(level), np.clip(level.size // 100, 1, _BANDS))
    # 68 % of a normal distribution lie within one standard deviation.
    levels, noises = np.array([(level[band].mean(), np.quantile(detail[band], 0.68)) for band in bands]).T
    return levels, noises


def _on_wires(ridges: Floats, contrast: Floats, view: Ints, detector: Ints) -> Mask:
    """Which of these peaks of `ridges` a wire explains. It may move far between views, and miss some."""
    views, detectors = ridges.shape
    # The most that a point moves in a view, if the views make up to a turn in their order.
    speed = min(int(np.pi * detectors / views) + 1, detectors // 2)
    height = ridges[view, detector]

    def has_peak(lag: int, steps: range) -> Mask:
        return _around(ridges, view, detector, [lag], steps) > 0.35 * height[:, None]

    window = range(-speed - 1, speed + 2)
    before, after = has_peak(-1, window).any(axis=1), has_peak(1, window).any(axis=1)

    wire = np.asarray(before & after)
    if 0 < len(view) <= 8 * views:  # Peaks that lie on a line through the views are a wire's too.
        hits = np.zeros((len(view), 4 * speed + 1), dtype=int)
        for lag in (*range(-_REACH, 0), *range(1, _REACH + 1)):
            span = speed * abs(lag) + 1
            peaks = has_peak(lag, range(-span, span + 1))
            places = np.rint(np.linspace(-speed, speed, hits.shape[1]) * lag).astype(int) + span
            hits += peaks[:, places - 1] | peaks[:, places] | peaks[:, places + 1]
        wire |= hits.max(axis=1) >= 4
    if wire.sum() < max(3, 0.03 * views, 0.15 * len(view)):
        return wire
    # A wire thinner than a ray is hit only now and then, so any other reading of its contrast may be its own.
    return wire | (contrast < 1.5 * np.quantile(contrast[wire], 0.9))


def _around(values: Floats, view: Ints, detector: Ints, lags: Sequence[int], steps: Sequence[int]) -> Floats:
    """For each reading, a row of the values at these distances. Beyond the array they are 0."""
    rows = view[:, None, None] + np.array(lags)[:, None]
    columns = detector[:, None, None] + np.array(steps)
    inside = (rows >= 0) & (rows < values.shape[0]) & (columns >= 0) & (columns < values.shape[1])
    found = np.where(inside, values[rows % values.shape[0], columns % values.shape[1]], 0)
    return found.reshape(len(view), len(lags) * len(steps))
