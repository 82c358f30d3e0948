"""Where the axis of rotation lies on the detector: the place about which opposite rays agree."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polyray._common import Floats
from polyray.calibration._opposites import Sinogram

_BLOCKS = 16
# Mismatches: beyond the first, opposite rays do not agree; the second is as good as none.
AGREEMENT, _INVISIBLE = 0.3, 2e-5


@dataclass(frozen=True)
class Axis:
    shift_cm: float  # to add to the offset
    error_cm: float  # its standard error
    mismatch: float  # of opposite rays, with that shift
    moving: float  # the part of it that changes over a turn, which rings do not


def find_axis(sinogram: Sinogram) -> Axis | None:
    """The best shift over the whole detector; None if no opposite rays agree, or none were measured."""
    start = _rough_shift_cm(sinogram.coarse)
    return None if start is None else refine_axis(sinogram, start)


def _rough_shift_cm(coarse: Sinogram) -> float | None:
    views, count = coarse.paired_views(24), coarse.geometry.detectors
    # Over less than a turn, a few detectors can agree by chance, and could not make an image anyway.
    fewest = 4 if coarse.views.is_full_turn else count // 3
    mirrors = [
        m
        for m in range(3, 2 * count - 4)
        if count - abs(m - count + 1) >= fewest or abs(m - coarse.mirror()) < 3
    ]
    costs = np.full(len(mirrors), np.nan)
    for index, mirror in enumerate(mirrors):
        columns = coarse.columns(mirror)
        differences = coarse.differences(mirror, views, columns)
        mismatch = coarse.relative(differences**2, coarse.shadow[np.ix_(views, columns)])
        costs[index] = mismatch + 0.003 * count / len(columns)
    return coarse.shift_cm(mirrors[np.nanargmin(costs)]) if (costs < 0.7).any() else None


def refine_axis(sinogram: Sinogram, shift_cm: float) -> Axis | None:
    """The nearest minimum. Whole mirrors need no interpolation, which would smooth the noise and bias it."""
    views, mirror = sinogram.paired_views(128), round(sinogram.mirror(shift_cm))
    reach = sinogram.geometry.detectors // 24 + 4
    columns = sinogram.columns(mirror, margin=min(reach, len(sinogram.columns(mirror)) // 4))
    differences: dict[int, Floats] = {}
    for _ in range(reach):
        if len(columns) < 3 or len(np.intersect1d(columns, sinogram.columns(mirror, 1))) < len(columns):
            return None
        for one in {mirror - 1, mirror, mirror + 1} - set(differences):
            differences[one] = sinogram.differences(one, views, columns)
        trio = np.array([differences[mirror + step] for step in (-1, 0, 1)])
        known = np.isfinite(trio).all(axis=0)
        below, here, above = np.where(known, trio, 0) ** 2
        slopes, curvature = (above - below) / 2, (above + below - 2 * here).sum()
        if min(below.sum(), above.sum()) >= here.sum():
            break
        mirror += 1 if above.sum() < below.sum() else -1
    else:
        return None
    if curvature <= 0:
        return None
    step = -slopes.sum() / curvature
    # Rings are shared by a detector's rays and flicker by a view's, so errors are taken between such blocks.
    pulls = slopes + step * (above + below - 2 * here)
    spread = max(
        np.linalg.norm([block.sum() for block in np.array_split(pulls.sum(axis), _BLOCKS)]) for axis in (0, 1)
    )
    # Each pair of rays is in the sums twice.
    error = np.sqrt(2) * spread / curvature
    left = trio[1] + step * (trio[2] - trio[0]) / 2 + step**2 * (trio[2] + trio[0] - 2 * trio[1]) / 2
    steady = np.nansum(left, axis=0) / np.maximum(known.sum(axis=0), 1) * sinogram.views.is_full_turn
    compared = sinogram.shadow[np.ix_(views, columns)]
    return Axis(
        float(sinogram.shift_cm(mirror + step)),
        error_cm=float(error * sinogram.geometry.pitch_cm / 2),
        mismatch=sinogram.relative(left**2, compared),
        moving=sinogram.relative((left - steady) ** 2, compared),
    )


def is_reversed(stated: Sequence[Axis | None], other: Sequence[Axis | None], decisive: float) -> bool | None:
    """Whether the other sense of rotation is right; None unless one mismatches `decisive` times as much."""
    forwards, backwards = (
        np.mean([axis.moving if axis else 1.0 for axis in axes]) + _INVISIBLE for axes in (stated, other)
    )
    if min(forwards, backwards) > AGREEMENT or max(forwards / backwards, backwards / forwards) < decisive:
        return None
    return bool(backwards < forwards)
