"""Images moved from one grid to another, which may lie elsewhere and have other pixels."""

import numpy as np

from polyray._common import Floats
from polyray.geometry._grid import ImageGrid


def places_cm(grid: ImageGrid) -> list[Floats]:
    """Along each axis of the images: z if there are slices, then -y and x, which all rise."""
    x, y, _ = grid.centre_cm
    return [grid.heights_cm] * bool(grid.slices) + [grid.centres_cm - y, grid.centres_cm + x]


def is_part_of(part: ImageGrid, whole: ImageGrid) -> bool:
    """Whether it is narrower, and its pixels' centres lie inside the whole."""
    if len(part.shape) != len(whole.shape) or part.width_cm > whole.width_cm - whole.pixel_cm / 2:
        return False
    pairs = zip(places_cm(part), places_cm(whole), strict=True)
    return all(max(outer[0] - own[0], own[-1] - outer[-1]) <= whole.pixel_cm / 2 for own, outer in pairs)


def regridded(images: Floats, source: ImageGrid, target: ImageGrid, *, linear: bool = False) -> Floats:
    """Means over the target's pixels of the source's flat ones, or else interpolated at their centres.

    Beside the source there is nothing, and its first and last slice go on for ever. Leading axes are a stack.
    """
    ratio = 1.0 if linear else target.pixel_cm / source.pixel_cm
    for axis, given, wanted in zip(
        range(-len(source.shape), 0), places_cm(source), places_cm(target), strict=True
    ):
        apart = np.abs(wanted[:, None] - given) / source.pixel_cm
        # The overlap of two equal boxes is also the weight of linear interpolation.
        shares = np.clip((1 + ratio) / 2 - apart, 0, min(ratio, 1)) / ratio
        if axis == -3:
            shares[np.arange(len(wanted)), apart.argmin(axis=1)] += 1 - shares.sum(axis=1)
        images = np.moveaxis(np.tensordot(images, shares.astype(images.dtype), (axis, 1)), -1, axis)
    return np.ascontiguousarray(images)
