"""Detector elements that measure nothing. Arrays are (views, detectors), unless they have rows."""

from collections.abc import Callable
from functools import partial

import numpy as np

from polyray._common import Floats, Ints, Mask

# In fewer views, a living detector may well read the same in all.
_FEWEST_VIEWS = 8
# A twentieth of the neighbours' signal.
_BLIND_ATTENUATION = 3.0
# Of the signal in the open rows.
_COLLIMATED = 0.02


def dead_detectors(values: Floats, log_transmission: Floats, offset: float) -> Mask:
    """`values` are as in the file, and `offset` is the geometry's, in detectors."""
    usable = np.isfinite(log_transmission)
    dead = _silent(~usable)
    # Behind metal, the few readings that are not zero may all be one photon.
    judged = np.flatnonzero(usable.sum(axis=0) >= max(_FEWEST_VIEWS, len(usable) / 2))
    if judged.size:
        readings, logs = (
            np.where(usable, each, np.nan).take(judged, 1) for each in (values, log_transmission)
        )
        opposite = partial(_opposite, judged, len(dead) - 1 - 2 * offset)
        dead[judged] |= _stuck(readings, -logs, opposite) | _blind(-logs, opposite)
    return dead


def dead_rows(log_transmission: Floats, air: Floats | None) -> Mask:
    """The rows of (views, rows, detectors) that give no reading, or lie behind a collimator."""
    shares = np.exp(np.nan_to_num(log_transmission, nan=-np.inf, posinf=-np.inf).clip(max=1))
    level = np.median(np.quantile(shares, 0.95, axis=2), axis=0)
    # Against a typical open row, and never against noise over noise.
    is_shut = level < _COLLIMATED * min(np.quantile(level, 0.9), 1)
    if air is not None and air.shape[1] > 1:
        level = np.median(np.nan_to_num(air[0]), axis=1)
        is_shut |= level < _COLLIMATED * np.quantile(level, 0.9)
    return is_shut


def _silent(unusable: Mask) -> Mask:
    """Detectors that never give a reading, or fail often while their neighbours do not.

    A dead element that still has read-out noise is above the dark field about half of the time.
    """
    failures = unusable.mean(axis=0)
    often = (failures > 0.3) & (_local_median(failures) < 0.05) & (len(unusable) >= 4 * _FEWEST_VIEWS)
    never = failures == 1
    if not never.all():
        # Between detectors that are themselves short of photons lies the shadow of metal.
        alive = np.flatnonzero(~never)
        beside = np.pad(failures[alive], 1)
        place = np.searchsorted(alive, np.arange(len(never)))
        never &= np.minimum(beside[place], beside[place + 1]) <= 0.3
    return never | often


def _blind(attenuation: Floats, opposite: Callable[[Floats], Floats]) -> Mask:
    """Detectors that read only their noisy dark level, far below their neighbours in nearly every view.

    A centred wire or tube does the same, but also on the opposite side of the axis.
    """
    least, typical = _quantiles(attenuation, [0.1, 0.5])
    return least - np.maximum(_local_median(typical), opposite(typical)) > _BLIND_ATTENUATION


def _stuck(readings: Floats, attenuation: Floats, opposite: Callable[[Floats], Floats]) -> Mask:
    """Detectors that read the same in every view, although their neighbours say that they should not.

    Being constant is not enough: without noise so is air, and so is the shadow of a centred disc.
    """
    constant = np.nanmax(readings, 0) - np.nanmin(readings, 0) <= 1e-6 * np.nanmax(np.abs(readings), 0)
    if not constant.any():
        return constant
    level = np.nanmean(attenuation, axis=0)
    around = _local_median(level)
    varies = ~constant & (np.nanstd(attenuation, axis=0) > 1e-5)
    # Amid constant columns, a peak may be the wall of a centred tube, or in air a centred wire.
    is_alone = (np.abs(around) < 1e-3) & ((level < 0) | (opposite(level) < 1e-3))
    telling = is_alone | _windows(varies, 7).any(axis=1)
    out_of_line = telling & (np.abs(level - around) > 0.25 * np.abs(around) + 0.02)

    varying = np.flatnonzero(varies)
    if varying.size:
        peak = np.nanquantile(np.abs(attenuation[:, varying]), 0.99)
        out_of_line |= (level < -0.1 - peak) | (level > 1 + 3 * peak)
        for detector in np.flatnonzero(constant):
            place = np.searchsorted(varying, detector)
            neighbours = varying[max(place - 1, 0) : place + 1]
            difference = np.nanmedian(np.abs(attenuation[:, neighbours] - level[detector]), axis=0).min()
            if len(neighbours) == 2:
                out_of_line[detector] |= difference > 1e-5
            elif min(neighbours[0], len(level) - 1 - neighbours[0]) <= 2:
                # The last element or two, beside an object that is wider than the detector.
                out_of_line[detector] |= difference > 0.5 * peak
    return constant & out_of_line


def _opposite(detectors: Ints, mirror: float, profile: Floats) -> Floats:
    """The most that the profile, given at these detectors, reaches around the place across the axis."""
    widened = _windows(profile, 3).max(axis=1)
    return np.interp(mirror - detectors, detectors, widened, left=0, right=0)


def _quantiles(values: Floats, shares: list[float]) -> Floats:
    """Of each column without its NaNs. NumPy's own loops over the columns in Python."""
    places = np.outer(shares, np.isfinite(values).sum(axis=0) - 1).round().astype(int)
    return np.take_along_axis(np.sort(values, axis=0), places, axis=0)


def _windows(profile: np.ndarray, size: int) -> np.ndarray:
    """The values around each one, with zero beyond the ends. On short lines, NumPy's own windows are slow."""
    beyond = np.zeros(size // 2, profile.dtype)
    return np.concatenate([beyond, profile, beyond])[np.arange(len(profile))[:, None] + np.arange(size)]


def _local_median(profile: Floats) -> Floats:
    """Over seven detectors. It leaves any monotonic stretch as it is."""
    return np.sort(_windows(profile, 7), axis=1)[:, 3]
