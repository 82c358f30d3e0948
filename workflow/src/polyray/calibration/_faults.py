"""Detectors that stand out from their neighbours: bands with another gain, and non-linear responses.

An object that is centred on the axis stands out too, but equally on the axis' other side.
"""

from itertools import combinations

import numpy as np
from scipy import ndimage

from polyray._common import Floats, Mask
from polyray.calibration._statistics import filled, spread
from polyray.geometry._internal import Geometry

# In the logarithm: less than this draws no visible ring.
_FAINTEST_BAND, _FAINTEST_BEND = 0.004, 0.02
_WIDEST_IN_DOUBT = 12
_LEVELS = 8


def band_offsets(geometry: Geometry, sinogram: Floats) -> Floats:
    """The log-gain of each detector in a band, and 0 elsewhere. No ray may be missing.

    A band lies between two equal and opposite steps, each from one detector to the next and in every view.
    """
    offsets = np.zeros(sinogram.shape[1])
    if min(sinogram.shape) < 16:
        return offsets
    slopes = np.diff(sinogram[:: max(len(sinogram) // 180, 1)])
    curvature = np.median(np.diff(slopes), axis=0)
    kinks = np.pad(curvature - ndimage.median_filter(curvature, 7), 1)
    sides = np.array([kinks[:-1], -kinks[1:]])
    steps, scatter = sides.mean(axis=0), spread(sides.mean(axis=0))
    # An object's edge goes on rising to one side.
    is_sharp = np.abs(sides[0] - sides[1]) < 0.6 * np.abs(steps) + 2 * scatter
    # Beside a step lies half of it with the other sign; beside a lone detector's, the whole.
    is_peak = 0.8 * np.abs(steps) > ndimage.maximum_filter(np.abs(steps), footprint=[1, 0, 1])
    places = np.flatnonzero(is_sharp & is_peak & (np.abs(steps) > max(3 * scatter, _FAINTEST_BAND)))
    places = places[(places > 0) & (places < len(steps) - 1)]
    in_views = slopes[:, places] - (slopes[:, places - 1] + slopes[:, places + 1]) / 2
    heights = np.median(in_views, axis=0)
    is_steady = np.quantile(in_views * np.sign(heights), 0.25, axis=0) > np.abs(heights) / 4
    opposites = _mirror(geometry) - 1 - places
    echoes = [steps.take(np.int64(near(opposites)), mode="clip") for near in (np.floor, np.ceil)]
    # Scattered gains make steps too, but after those the level does not stay changed.
    rises = np.median(slopes, axis=0)
    levels = ndimage.median_filter(np.cumsum([0, *rises - ndimage.median_filter(rises, 9)]), 3)
    lasting = levels.take(places + 2, mode="clip") - levels[places - 1]
    is_real = (lasting / steps[places] > 0.7) | (np.abs(steps[places]) > 12 * scatter)
    own = np.flatnonzero(is_real & (np.min(echoes / steps[places], axis=0) > -0.5))
    last = -1
    for pair in map(list, combinations(own, 2)):
        (start, stop), (up, down) = places[pair], heights[pair]
        height = (up - down) / 2
        is_pair = abs(up + down) < 0.4 * abs(height) + 2 * scatter and abs(height) > 4 * scatter
        # An edge of the object may linger on one of the two.
        widest = (0, _WIDEST_IN_DOUBT, len(offsets) // 4)[is_steady[pair].sum()]
        if is_pair and last < start and stop - start <= widest:
            offsets[start + 1 : stop + 1], last = np.average([up, -down], weights=0.1 + is_steady[pair]), stop
    return offsets


def _mirror(geometry: Geometry) -> float:
    """The sum of a detector's index and its opposite's."""
    return geometry.detectors - 1 - 2 * geometry.mean_offset_cm / geometry.pitch_cm


def nonlinear_detectors(geometry: Geometry, log_transmission: Floats) -> Mask:
    """In the shape of one view: those whose gain depends on the signal, so that no one factor mends them."""
    panel = log_transmission.reshape(len(log_transmission), -1, geometry.detectors)
    found = np.zeros(panel.shape[1:], bool)
    if len(panel) >= 6 * _LEVELS and geometry.detectors >= 16:
        # A slice can afford all its views.
        step = max(len(panel) // 128, 1) if len(found) > 1 else 1
        for row, own in enumerate(found):
            own[:] = _bends(geometry, panel[::step, row])
    return found.reshape(log_transmission.shape[1:])


def _bends(geometry: Geometry, sinogram: Floats) -> Mask:
    sinogram = np.nan_to_num(filled(sinogram))
    padded = np.pad(sinogram, ((0, 0), (1, 1)), mode="reflect")
    left, right = padded[:, :-2], padded[:, 2:]
    order = np.argsort(left + right, axis=0)[: len(sinogram) // _LEVELS * _LEVELS]

    def quartiles(differences: Floats) -> Floats:
        """(3, levels, detectors), with the views grouped by what the neighbours read."""
        ranked = np.sort(np.take_along_axis(differences, order, 0).reshape(_LEVELS, -1, len(left.T)), axis=1)
        count = ranked.shape[1]
        return ranked[:, [count // 4, count // 2, -1 - count // 4]].swapaxes(0, 1)

    low, typical, high = quartiles(sinogram - (left + right) / 2)
    bends, places = np.ptp(typical, axis=0), np.arange(sinogram.shape[1])
    # Most views at one level must differ from most views at another.
    is_clear = low.max(axis=0) - high.min(axis=0) > np.maximum(bends / 2, _FAINTEST_BEND)
    # At an object's edge, a sound detector still reads between its neighbours.
    beyond = quartiles(sinogram - np.clip(sinogram, np.minimum(left, right), np.maximum(left, right)))[1]
    spikes = np.abs(beyond).max(axis=0)
    is_spike = spikes > 0.6 * np.abs(typical).max(axis=0)
    opposite = np.interp(
        _mirror(geometry) - places, places, ndimage.maximum_filter(spikes, 3), left=0, right=0
    )
    is_lone = (bends > 3 * ndimage.median_filter(bends, 15)) & (spikes > 3 * opposite)
    return is_clear & is_spike & is_lone & (bends == ndimage.maximum_filter(bends, 3))
