"""Showing an image or a volume as one flat picture, without matplotlib."""

from typing import Any

import numpy as np
from PIL import Image

from polyray._common import Floats, Mask
from polyray.geometry import ImageGrid
from polyray.io._internal import Images, Lazy

_HEADROOM = 1.25  # with the truth at white, an overshoot would not show
UNCOVERED_RGBA = (230, 159, 0, 110)


def shown_images(images: Images) -> list[Lazy]:
    """The basis images, then the VMIs."""
    return [*images.basis, *images.vmi]


def headings(images: Images) -> list[tuple[str, str, str]]:
    """The title, quantity and unit of each of `shown_images`."""
    return [(material, "Density", "g/cm³") for material in images.materials] + [
        (f"VMI {energy:g} keV", "Attenuation", "1/cm") for energy in images.vmi_kev
    ]


def flattened(image: Lazy, grid: ImageGrid) -> Floats:
    """A slice as it is; of a volume, its three middle planes one above the other, with NaN between them."""
    if not grid.slices:
        return np.asarray(image[()], dtype=np.float64)
    whole, middle = slice(None), grid.pixels // 2
    return _stacked(image[grid.slices // 2,], image[whole, middle], image[whole, whole, middle], np.nan)


def silhouette(box: tuple[slice, ...], mask: Mask, grid: ImageGrid) -> Mask:
    """Where a region lies in a flattened image, seen along each plane's normal."""
    whole = np.zeros(grid.shape, dtype=bool)
    whole[box] = mask
    if not grid.slices:
        return whole
    axial, coronal, sagittal = (np.asarray(whole.any(axis), dtype=float) for axis in range(3))
    return _stacked(axial, coronal, sagittal, 0.0) > 0


def uncovered(images: Images) -> Mask | None:
    """The part of a flattened volume that the cone does not cover, if there is any."""
    if images.covered is None or images.covered.all():
        return None
    return flattened(np.broadcast_to(~images.covered[:, None, None], images.grid.shape), images.grid) > 0


def _stacked(across_z: Any, across_y: Any, across_x: Any, filling: float) -> Floats:
    pixels = len(across_z)
    gap = np.full((max(1, pixels // 50), pixels), filling)
    return np.vstack([across_z, gap, across_y[::-1], gap, across_x[::-1, ::-1]])


def captions(images: Images) -> list[str]:
    """What a reader must know about flattened volumes."""
    if not images.grid.slices:
        return []
    lines = ["From the top, the middle planes: x–y (y up), x–z (z up) and y–z (y to the right, z up)."]
    if images.covered is not None and not images.covered.all():
        count = f"{(~images.covered).sum()} of {len(images.covered)}"
        lines.append(f"Orange: the slices that the cone does not cover ({count}). Do not measure in them.")
    return lines


def window(image: Floats) -> tuple[float, float]:
    """From zero or below to above the brightest values, leaving out the few of metal or a streak."""
    values = image[np.isfinite(image) & (image != 0)]
    if not values.size:
        return 0.0, 1.0
    low, high = np.quantile(values, [0.005, 0.999], method="nearest")
    low, high = min(float(low), 0.0), _HEADROOM * max(float(high), 0.0)
    return (low, high) if high > low else (0.0, 1.0)


def scale_bar_cm(grid: ImageGrid) -> float:
    """A round length of at most a quarter of the image."""
    decade = 10 ** np.floor(np.log10(grid.width_cm / 4))
    return max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= grid.width_cm / 4)


def rendered(image: Floats, limits: tuple[float, float], tinted: Mask | None = None) -> Image.Image:
    """Grey from black to white between the limits. NaN is white."""
    low, high = limits
    shares = np.nan_to_num((np.clip(image, low, high) - low) / (high - low), nan=1.0)
    picture = Image.fromarray(np.rint(255 * shares).astype(np.uint8))
    if tinted is None:
        return picture
    picture = picture.convert("RGB")
    picture.paste(UNCOVERED_RGBA[:3], mask=Image.fromarray(tinted * np.uint8(UNCOVERED_RGBA[3])))
    return picture
