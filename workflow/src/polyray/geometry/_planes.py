"""An image or a volume as one flat picture."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from polyray._common import Floats, Mask
from polyray.geometry._grid import ImageGrid


def flattened(image: Any, grid: ImageGrid) -> Floats:
    """A slice as it is; of a volume, its three middle planes one above the other, with NaN between them."""
    if not grid.slices:
        return np.asarray(image[()], dtype=np.float64)
    whole, middle = slice(None), grid.pixels // 2
    return _stacked(image[grid.slices // 2,], image[whole, middle], image[whole, whole, middle], np.nan)


def silhouette(slices: Iterable[tuple[int, Mask]], grid: ImageGrid) -> Mask:
    """Where a region lies in a flattened image, seen along each plane's normal. `slices` are numbered."""
    axial, (coronal, sagittal) = np.zeros(grid.shape[-2:]), np.zeros((2, grid.slices or 1, grid.pixels))
    for at, mask in slices:
        axial[mask], coronal[at], sagittal[at] = 1, mask.any(axis=0), mask.any(axis=1)
    return (_stacked(axial, coronal, sagittal, 0.0) if grid.slices else axial) > 0


def _stacked(across_z: Any, across_y: Any, across_x: Any, filling: float) -> Floats:
    pixels = len(across_z)
    gap = np.full((max(1, pixels // 50), pixels), filling)
    return np.vstack([across_z, gap, across_y[::-1], gap, across_x[::-1, ::-1]])
