"""What the rays beside the object tell: the tube's output in each view, and a missing flat field."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from polyray._common import Floats, InputError, Mask
from polyray.calibration._statistics import filled, finite_mean, finite_quantile, spread

# In log-transmission: the least that counts as a shadow, and the darkest that air can be.
_FAINTEST_SHADOW = 0.003
_DARKEST_AIR = -0.3
_FEWEST_AIR_RAYS = 2
# A detector's bright views are this quantile of its readings.
_BRIGHT = 0.9
# A flat field falls off by less than this from the brightest air, except in dark corners.
_UNEVENNESS = 0.05


@dataclass(frozen=True)
class ViewGains:
    gains: Floats  # (views,): each view's output relative to the flat field
    has_air: Mask  # (views,): in the others, a slow drift cannot be told from the object


def view_gains(log_transmission: Floats) -> ViewGains:
    """The tube's output in each view of (views, detectors) or (views, rows, detectors).

    It is read in the air beside the object. A view without air is compared with its neighbours, because the
    total attenuation changes slowly from view to view.
    """
    levels, _ = _air_levels(log_transmission, air_rays(log_transmission))
    has_air = np.isfinite(levels)
    if not has_air.all():
        totals = filled(np.array([finite_mean(filled(view)) for view in log_transmission]))
        drift = filled(levels) if has_air.any() else np.zeros(len(levels))
        jumps = totals - _trend(np.where(has_air, totals - levels, totals - _trend(drift)))
        levels = np.where(has_air, levels, jumps)
    return ViewGains(np.exp(levels), has_air)


def _trend(by_view: Floats) -> Floats:
    from scipy.signal import savgol_filter

    window = min(max(len(by_view) // 12, 7), len(by_view))
    return savgol_filter(by_view, window - 1 + window % 2, 2) if window > 4 else by_view


def air_rays(log_transmission: Floats) -> Mask:
    """The rays on the brightest plateau of each view."""
    air = np.zeros(log_transmission.shape, dtype=bool)
    for view, found in zip(log_transmission, air, strict=True):
        whole = np.nan_to_num(filled(view), nan=2 * _DARKEST_AIR)
        smooth = ndimage.uniform_filter(whole, 3, mode="nearest")
        level = float(smooth.max())
        bright = (smooth > np.quantile(smooth, 0.98) - 0.1)[..., 1:-1]
        noise = spread(np.diff(whole, 2)[bright]) / np.sqrt(6 * 3**view.ndim)
        tolerance = max(3.5 * noise, _FAINTEST_SHADOW)
        level = min(level, float(np.quantile(smooth, 0.98)) + tolerance)
        for _ in range(4):
            level = float(np.median(smooth[smooth >= level - tolerance]))
        # An edge fades into the air, so its neighbours do not count.
        plateau = ndimage.minimum_filter(smooth, 3, mode="nearest") > level - tolerance
        if level > _DARKEST_AIR and plateau.sum() >= _FEWEST_AIR_RAYS:
            found[...] = plateau & np.isfinite(view)
    return air


def _air_levels(logs: Floats, air: Mask) -> tuple[Floats, Floats]:
    """Air as a level per view plus one per detector, since the object hides other detectors in each view."""
    by_detector = np.zeros(logs.shape[1:])
    for _ in range(3):
        by_view, total = np.full(len(logs), np.nan), np.zeros(logs.shape[1:])
        for index in np.flatnonzero(air.reshape(len(air), -1).any(axis=1)):
            by_view[index] = (logs[index] - by_detector)[air[index]].mean()
            total += np.where(air[index], logs[index] - by_view[index], 0)
        by_detector = total / np.maximum(air.sum(axis=0), 1)
    return by_view, by_detector


def flat_from_air(signal: Floats) -> Floats:
    """The flat field (1, detectors) or (1, rows, detectors) of counts from which the dark field is removed.

    A detector that sees air in some views keeps its own level. Across the shadow that never lifts, the level
    is interpolated along the row.
    """
    logs: Floats = np.full(signal.shape, np.nan, dtype=np.float32)
    np.log(signal, out=logs, where=np.isfinite(signal) & (signal > 0))
    panel = logs.reshape(len(logs), -1, logs.shape[-1])
    bright = np.array([finite_quantile(panel[:, row], _BRIGHT) for row in range(panel.shape[1])])
    lit = _outside_the_shadow(filled(bright)) & np.isfinite(bright)
    rough = _across_the_shadow(bright, lit)
    panel -= rough
    air = air_rays(logs).reshape(panel.shape) & lit
    if not air.any():
        raise InputError(
            "`flat: air` needs air beside the object, but no detectors read an even, bright level. Give the "
            "reading in air as a number or a file"
        )
    by_view, by_detector = _air_levels(panel, air)
    level = _across_the_shadow(rough + by_detector, air.any(axis=0)) + np.nanmean(by_view)
    return np.exp(level).reshape(1, *signal.shape[1:])


def _outside_the_shadow(bright: Floats) -> Mask:
    smooth = ndimage.median_filter(np.nan_to_num(bright, nan=-np.inf), (1, 3), mode="nearest")
    tops = smooth.max(axis=1, keepdims=True)
    tolerance = _UNEVENNESS + 3 * spread(np.diff(bright, 2)) / np.sqrt(6)
    # A row that is dark from end to end lies behind the object or its holder.
    lit = (smooth > tops - tolerance) & (tops > np.quantile(tops, 0.9) + _DARKEST_AIR)
    for row in lit[:] if len(lit) > 1 else ():
        for ordered in (row, row[::-1]):
            # A short dark stretch at a panel's end is a corner that the beam hardly reaches.
            if (first := int(ordered.argmax())) < len(row) // 8:
                ordered[:first] = True
    return ndimage.minimum_filter(lit, (1, 3), mode="nearest")


def _across_the_shadow(levels: Floats, known: Mask) -> Floats:
    """A gap is bridged between the medians of its nearest known detectors, lest their own gains span it."""
    anchors = np.full(levels.shape, np.nan)
    for row in np.flatnonzero(known.any(axis=1)):
        runs, _ = ndimage.label(known[row])
        for (run,) in ndimage.find_objects(runs):
            anchors[row, run] = ndimage.median_filter(levels[row, run], 15, mode="reflect")
    return np.where(known, levels, filled(filled(anchors).T).T)
