"""Which pixels a disc or a sphere holds."""

from collections.abc import Sequence

import numpy as np

from polyray._common import InputError, Mask
from polyray.geometry._grid import ImageGrid


def ball_mask(grid: ImageGrid, centre_cm: Sequence[float], radius_cm: float) -> Mask:
    """The pixels whose centres are within `radius_cm` of (x, y) or (x, y, z), in the shape of the grid.

    x points right, y up and z to the later slices, all from the middle of the image. z is 0 by default.
    """
    x, y, z = (*centre_cm, 0.0)[:3]
    slices = grid.slices or 1
    half_width, half_height = grid.width_cm / 2, slices * grid.pixel_cm / 2
    what = f"the {'sphere' if grid.slices else 'disc'} of radius {radius_cm:g} cm around "
    what += f"({', '.join(f'{value:g}' for value in centre_cm)})"
    if z and not grid.slices:
        raise InputError(f"{what} has a z, but the image is a single slice")
    # A sphere may extend beyond a thin volume, as it does beyond a slice.
    if max(abs(x), abs(y)) + radius_cm > half_width * (1 + 1e-9) or abs(z) > half_height:
        height = f", and z from {-half_height:.4g} to {half_height:.4g} cm" if grid.slices else ""
        raise InputError(
            f"{what} reaches outside the image, where x and y run from {-half_width:g} to {half_width:g} cm"
            f"{height}. Positions are in cm from the image's middle, with y up"
        )
    in_plane = (grid.centres_cm - x) ** 2 + (grid.centres_cm[:, None] + y) ** 2
    along_z = ((np.arange(slices) - (slices - 1) / 2) * grid.pixel_cm - z) ** 2
    mask = in_plane <= (radius_cm**2 - along_z)[:, None, None]
    if not mask.any():
        raise InputError(f"{what} holds no pixel's centre: the pixels are {grid.pixel_cm:.3g} cm wide")
    return mask if grid.slices else mask[0]
