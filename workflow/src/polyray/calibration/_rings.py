"""Each detector's gain, whose errors draw rings around the axis.

Over a full turn, a gain error and a thin tube around the axis give the same data. They differ in kind: gains
scatter a little and independently, while an object's shadow is smooth between a few strong edges.
"""

import numpy as np
from scipy import ndimage

from polyray._common import Floats, Mask
from polyray.calibration._faults import band_offsets
from polyray.calibration._statistics import filled, mean_where, spread
from polyray.geometry._internal import Geometry

# What is left of a row after a parabola is fitted to every seven detectors.
_DETAIL = np.array([2, -3, -6, 14, -6, -3, 2]) / 21
# Gains that scatter less than this draw no visible ring.
_FAINTEST = 5e-4
# In units of the gains' scatter: what stands out more is taken for structure.
_STRUCTURE = 4.0


def detector_gains(geometry: Geometry, log_transmission: Floats, earlier: Floats | None = None) -> Floats:
    """The gain of each detector, in the shape of one view; exactly 1 if no rings stand out of the noise.

    `earlier` gains of the same detector are the starting point if they fit these data.
    """
    panel = log_transmission.reshape(len(log_transmission), -1, geometry.detectors)
    offsets = np.zeros(panel.shape[1:])
    if earlier is not None and earlier.shape == log_transmission.shape[1:]:
        known = np.log(earlier).reshape(offsets.shape)
        offsets = (
            known if _ring_level(geometry, panel, known) < _ring_level(geometry, panel, offsets) else offsets
        )
    for row, own in enumerate(offsets):
        sinogram = _whole(panel[:, row] - own)
        bands = band_offsets(geometry, sinogram)
        own += bands + _lone_faults(geometry, sinogram - bands)
    if level := _ring_level(geometry, panel, offsets):
        offsets += _from_rows(panel, offsets, level)
        details = np.array([_detail(panel[:, row] - own) for row, own in enumerate(offsets)])
        # An edge that runs along the axis stands out more in the mean of several rows.
        is_edge = _stands_out(details) | _stands_out(ndimage.uniform_filter1d(details, 9, axis=0))
        offsets += np.where(ndimage.maximum_filter(is_edge, (1, 5)), 0, details)
    return np.exp(offsets).reshape(log_transmission.shape[1:])


def _ring_level(geometry: Geometry, panel: Floats, offsets: Floats) -> float:
    """The scatter of the log-gains that (views, rows, detectors) shows beyond `offsets`; 0 within noise."""
    if min(len(panel), geometry.detectors) < 2 * len(_DETAIL):
        return 0.0
    rows = range(0, len(offsets), -(-len(offsets) // 16))
    halves = np.array_split(panel, 2)
    # An object's curvature is smooth, and hardly survives further differences. Gains do.
    first, second = np.diff([[_detail(half[:, row] - offsets[row]) for row in rows] for half in halves], 2)
    mean = (first + second) / 2
    steady, noise = spread(mean, 0.3), spread((first - second) / 2, 0.3)
    # What stays put in every view is symmetric about the axis, unless it is the detector's own.
    mirrors = np.arange(mean.shape[1])[::-1] - round(2 * geometry.mean_offset_cm / geometry.pitch_cm)
    paired = (mirrors >= 0) & (mirrors < len(mirrors))
    odd = spread(mean[:, paired] - mean[:, mirrors[paired]]) / np.sqrt(2) if paired.mean() > 0.5 else steady
    gain = float(np.linalg.norm(np.convolve(_DETAIL, [1, -2, 1])))
    return steady / gain if min(steady, odd) > max(1.4 * noise, _FAINTEST * gain) else 0.0


def _whole(sinogram: Floats) -> Floats:
    return np.nan_to_num(filled(filled(sinogram).T).T)


def _detail(sinogram: Floats) -> Floats:
    """The median over views drops the edges that move."""
    return np.median(ndimage.convolve1d(_whole(sinogram), _DETAIL, mode="mirror"), axis=0)


def _stands_out(details: Floats) -> Mask:
    return np.abs(details) > _STRUCTURE * spread(details)


def _lone_faults(geometry: Geometry, sinogram: Floats) -> Floats:
    """Detectors far off their neighbours. A wire or a tube would show on the axis' other side too."""
    steps = np.diff(sinogram)
    rises = np.median(steps, axis=0)
    least = max(2 * _STRUCTURE * spread(np.diff(rises, 2)) / np.sqrt(20), 4 * _FAINTEST)
    profile = np.cumsum([0, *rises])
    spikes = profile - ndimage.median_filter(profile, 5, mode="nearest")
    places = geometry.positions_cm
    opposite = np.interp(-places, places, ndimage.maximum_filter(np.abs(spikes), 5), left=0, right=0)
    # The median filter is only a detector: on a slope, it is off by the slope.
    bends = np.pad(np.median(-np.diff(steps) / 2, axis=0), 1)
    is_peak = np.abs(bends) == ndimage.maximum_filter(np.abs(bends), 3)
    is_lone = (np.minimum(np.abs(spikes), np.abs(bends)) > least) & (opposite < np.abs(spikes) / 4)
    return np.where(is_lone & is_peak, bends, 0)


def _from_rows(panel: Floats, offsets: Floats, level: float) -> Floats:
    """Differences from the rows above and below, which also hold beside an edge that runs along the axis."""
    if len(offsets) < 7:
        return np.zeros_like(offsets)
    mean = _whole(mean_where(panel, np.isfinite(panel), 0) - offsets)
    details = mean - ndimage.median_filter(mean, (7, 1), mode="nearest")
    # A thin plate across the axis is no gain error, so the part that is smooth along the row stays.
    details -= ndimage.median_filter(details, (1, 15), mode="reflect")
    return np.where(np.abs(details) > _STRUCTURE * level, 0, details)
