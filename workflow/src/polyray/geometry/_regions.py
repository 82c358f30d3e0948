"""Which pixels a disc or a sphere holds."""

from collections.abc import Iterator, Sequence

import numpy as np

from polyray._common import InputError, Mask
from polyray.geometry._grid import ImageGrid


def ball_mask(grid: ImageGrid, centre_cm: Sequence[float], radius_cm: float) -> Mask:
    """The pixels whose centres are within `radius_cm` of (x, y) or (x, y, z), in the shape of the grid.

    x points right, y up and z to the later slices, as in the grid's `centre_cm`.
    By default z is that of the middle.
    """
    mask = np.zeros((grid.slices or 1, grid.pixels, grid.pixels), bool)
    for index, disc in ball_slices(grid, centre_cm, radius_cm):
        mask[index] = disc
    return mask.reshape(grid.shape)


def ball_slices(grid: ImageGrid, centre_cm: Sequence[float], radius_cm: float) -> Iterator[tuple[int, Mask]]:
    """The slices of `ball_mask` that are not empty, with their indices."""
    x, y, z = np.subtract((*centre_cm, grid.centre_cm[2])[:3], grid.centre_cm)
    slices = grid.slices or 1
    half_width, half_height = grid.width_cm / 2, slices * grid.pixel_cm / 2
    what = f"the {'sphere' if grid.slices else 'disc'} of radius {radius_cm:g} cm around "
    what += f"({', '.join(f'{value:g}' for value in centre_cm)})"
    if z and not grid.slices:
        raise InputError(f"{what} has a z, but the image is a single slice")
    # A sphere may extend beyond a thin volume, as it does beyond a slice.
    if max(abs(x), abs(y)) + radius_cm > half_width * (1 + 1e-9) or abs(z) > half_height:
        across, up, along = (
            f"from {middle - half:.4g} to {middle + half:.4g} cm"
            for middle, half in zip(grid.centre_cm, (half_width, half_width, half_height), strict=True)
        )
        plane = f"x and y run {across}" if across == up else f"x runs {across} and y {up}"
        raise InputError(
            f"{what} reaches outside the image, where {plane}{f', and z {along}' * bool(grid.slices)}. "
            "Positions are in cm from the axis of rotation, with y up"
        )
    in_plane = (grid.centres_cm - x) ** 2 + (grid.centres_cm[:, None] + y) ** 2
    along_z = ((np.arange(slices) - (slices - 1) / 2) * grid.pixel_cm - z) ** 2
    reached = np.flatnonzero(in_plane.min() <= radius_cm**2 - along_z).tolist()
    if not reached:
        raise InputError(f"{what} holds no pixel's centre: the pixels are {grid.pixel_cm:.3g} cm wide")
    return ((index, in_plane <= radius_cm**2 - along_z[index]) for index in reached)
