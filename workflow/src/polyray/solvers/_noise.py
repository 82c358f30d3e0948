"""The noise of a channel's rays, estimated from the residual of a rough fit."""

from dataclasses import dataclass

import numpy as np

from polyray._common import Floats
from polyray.solvers._residual import ByViews, Residual

_MEDIAN_OF_ABS_NORMAL = 0.6744897501960817
SAMPLED_RAYS = 2**17
_BANDS = 8
_MIN_RAYS_PER_BAND = 50
_SMALLEST_LEVEL = 1e-9
# Rays with a lower transmission are given the same variance as at this one.
_DARKEST = float(np.log(1e-6))
# In standard deviations. Noise seldom exceeds this, but the residual at a metal's edge does.
_HUBER = 3.0


@dataclass(frozen=True)
class Noise:
    """A ray's log-transmission K has the variance scale² exp(-growth K) / (its count in air, if known).

    `growth` lies between 0 (the same everywhere) and 1 (photon noise).
    """

    scale: float
    growth: float
    level: float  # the standard deviation of a typical ray through the object
    limit: float = 1e30  # residuals are clipped to this magnitude
    randomness: float = 1.0  # the share of the residual's fine detail that is noise, not pixel error

    def variances(self, predicted: Floats, air_counts: Floats | None) -> Floats:
        return np.maximum(self.scale**2 * _shape(predicted, self.growth, air_counts), _SMALLEST_LEVEL**2)

    def weighted(self, residual: Floats, predicted: Floats, air_counts: Floats | None) -> Floats:
        """Down-weight, in place, rays that are noisier than a typical one, and clip large residuals."""
        variances = self.variances(predicted, air_counts)
        residual *= np.divide(self.level**2, variances.clip(self.level**2, out=variances), out=variances)
        return np.clip(residual, -self.limit, self.limit, out=residual)


def estimated_noise(
    data: Floats, predicted: Floats, air_counts: Floats | None, *, robust: bool, samples: int = SAMPLED_RAYS
) -> Noise:
    """Estimate the noise from the residual's 2 × 2 checkerboard component across views and detectors.

    An image contributes little to that component, and a wrong spectrum or detector gain nothing. Unless
    `robust`, the residual is assumed to be pure noise, and photon noise if the counts are known.
    """
    corners = _sampled_squares(data, samples)
    readings, fitted = (
        np.array([values[corner] for corner in corners], float) for values in (data, predicted)
    )
    air = None if air_counts is None else np.broadcast_to(air_counts, data.shape)[corners[0]].astype(float)
    if not readings.size:
        return Noise(0.0, 0.0, _SMALLEST_LEVEL)
    residuals, depths = readings - fitted, np.maximum(-fitted[0], 0) + 1e-12
    detail = _checkerboard(residuals)

    growth = _growth(detail / np.sqrt(_shape(-depths, 0.0, air)), depths) if robust or air is None else 1.0
    shape = _shape(-depths, growth, air)
    scale = _level(detail / np.sqrt(shape))
    # The typical level weights rays by their attenuation. A few photon-starved rays must not dominate it.
    if robust and air is not None:
        shape = _shape(-depths, growth, np.average(air, weights=depths))
    level = max(scale * float(np.sqrt(np.average(shape, weights=depths))), _SMALLEST_LEVEL)
    if not robust:
        return Noise(scale, growth, level)
    inside = depths >= 0.5 * depths.mean()
    ratio = _level(_checkerboard(readings)[inside]) / max(_level(detail[inside]), _SMALLEST_LEVEL)
    limit = _HUBER * max(level, _level(np.abs(residuals[0, inside])))
    return Noise(scale, growth, level, limit, min(ratio, 1.0) ** 2)


def noise_of_data(data: Floats, air_counts: Floats | None) -> tuple[Noise, Floats]:
    """The noise where there is no fit yet, and the smoothed data that stand in for one."""
    smooth = Residual([data]).bridge(0, data.copy())
    for axis in (0, 1):
        smooth = (np.roll(smooth, 1, axis) + 2 * smooth + np.roll(smooth, -1, axis)) / 4
    return estimated_noise(data, smooth, air_counts, robust=False), smooth


def resampled_noise(residual: ByViews, count: int, rng: np.random.Generator) -> ByViews:
    """A new sample of the noise in a residual of `count` views, with the same correlation along the detector.

    Differences of neighbouring views remove systematic errors, and random signs make the sample independent.
    """
    signs = rng.choice([-1.0, 1.0], count) / np.sqrt(2)

    def in_views(views: slice) -> Floats:
        own, before = residual[views], (range(count)[views].start - 1) % count
        draw = np.concatenate([residual[before : before + 1], own[:-1]]) - own
        draw *= signs[views].reshape(-1, *(1,) * (own.ndim - 1))
        return draw

    return ByViews(in_views)


def _shape(predicted: Floats, growth: float, air_counts: Floats | None) -> Floats:
    shape = np.exp(-growth * np.clip(predicted, _DARKEST, 0))
    return shape if air_counts is None else shape / air_counts


def _sampled_squares(data: Floats, most: int) -> list[tuple[np.ndarray, ...]]:
    """The indices of the four corners of squares of measured rays, two views by two detectors."""
    shape = len(data) - 1, *data.shape[1:-1], data.shape[-1] - 1
    count = int(np.prod(shape))
    rng = np.random.default_rng(0)
    chosen = np.arange(count) if count <= most else np.sort(rng.integers(count, size=most))
    view, *row, detector = np.unravel_index(chosen, np.maximum(shape, 1))
    corners = [(view + later, *row, detector + further) for later in (1, 0) for further in (1, 0)]
    is_usable = np.all([np.isfinite(data[corner]) for corner in corners], axis=0)
    return [tuple(index[is_usable] for index in corner) for corner in corners]


def _checkerboard(corners: Floats) -> Floats:
    return np.abs(corners[0] - corners[1] - corners[2] + corners[3]) / 2


def _level(magnitudes: Floats) -> float:
    return float(np.median(magnitudes)) / _MEDIAN_OF_ABS_NORMAL


def _growth(detail: Floats, depths: Floats) -> float:
    """The slope of the log-variance against the attenuation -K, from bands with equal numbers of rays."""
    if detail.size < _BANDS * _MIN_RAYS_PER_BAND:
        return 0.0
    bands = np.array_split(np.argsort(depths, kind="stable"), _BANDS)
    means = np.array([depths[band].mean() for band in bands])
    levels = np.array([_level(detail[band]) for band in bands])
    log_variances = 2 * np.log(np.maximum(levels, max(_SMALLEST_LEVEL * levels.max(), 1e-300)))
    means -= means.mean()
    return float(np.clip(means @ log_variances / (means @ means), 0, 1)) if means.any() else 0.0
