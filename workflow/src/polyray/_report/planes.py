"""Showing an image or a volume as one flat picture, without matplotlib."""

import numpy as np
from PIL import Image

from polyray._common import Floats, Mask
from polyray._report.chart import linear_ticks
from polyray.geometry import ImageGrid
from polyray.geometry._internal import flattened
from polyray.io._internal import Images, Lazy

_HEADROOM = 1.25  # with the truth at white, an overshoot would not show
_LABEL_HEIGHT = 0.05  # of the image's width
UNCOVERED_RGBA = (230, 159, 0, 110)


def shown_images(images: Images) -> list[Lazy]:
    """The basis images, then the VMIs."""
    return [*images.basis, *images.vmi]


def headings(images: Images) -> list[tuple[str, str, str]]:
    """The title, quantity and unit of each of `shown_images`."""
    return [(material, "Density", "g/cm³") for material in images.materials] + [
        (f"VMI {energy:g} keV", "Attenuation", "1/cm") for energy in images.vmi_kev
    ]


def uncovered(images: Images) -> Mask | None:
    """The part of a flattened image that not every channel covers, if there is any."""
    if not (images.covered_radius_cm or (images.covered is not None and not images.covered.all())):
        return None
    outside = images.beyond_the_radius()
    if images.covered is not None:
        outside = outside | ~images.covered[:, None, None]
    return flattened(np.broadcast_to(outside, images.grid.shape), images.grid) > 0


def captions(images: Images) -> list[str]:
    """What a reader must know about flattened images."""
    lines = ["From the top, the middle planes: x–y (y up), x–z (z up) and y–z (y to the right, z up)."]
    (x, y, _), half = images.grid.centre_cm, images.grid.width_cm / 2
    lines += [
        f"The axis below gives x. In the y–z plane, y runs from {y - half:.4g} to {y + half:.4g} cm."
    ] * (x != y)
    lines *= bool(images.grid.slices)
    if radius := images.covered_radius_cm:
        lines.append(f"Orange: beyond the {radius:.3g} cm that every channel covers. Do not measure there.")
    if images.covered is not None and not images.covered.all():
        count = f"{(~images.covered).sum()} of {len(images.covered)}"
        lines.append(f"Orange: the slices that the cone does not cover ({count}). Do not measure in them.")
    return lines


def window(image: Floats) -> tuple[float, float]:
    """A grey window from zero or below to above the brightest values, ignoring a few of metal or streaks."""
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


def ticks_cm(grid: ImageGrid) -> tuple[list[tuple[float, str]], list[tuple[float, str]]]:
    """Across and down a flattened image: each tick's share of the way, and its label."""

    def along(low: float, high: float, pixels: int) -> list[tuple[float, str]]:
        """In pixels from `low`. The edges of a thin plane have no room for labels."""
        ticks = zip(*linear_ticks(low, high, max(6 * pixels // grid.pixels, 3)), strict=True)
        inside = [((cm - low) / grid.pixel_cm, label) for cm, label in ticks if low < cm < high]
        is_crowded = len(inside) > 1 and inside[1][0] - inside[0][0] < room
        return inside[len(inside) // 2 :][:1] if is_crowded else inside

    half, room = grid.width_cm / 2, _LABEL_HEIGHT * grid.pixels
    across, up = (along(middle - half, middle + half, grid.pixels) for middle in grid.centre_cm[:2])
    down, height = [(grid.pixels - place, label) for place, label in up], grid.pixels
    if grid.slices:
        whole = len(flattened(np.broadcast_to(0.0, grid.shape), grid))
        low, high = grid.heights_cm[[0, -1]] + np.array([-0.5, 0.5]) * grid.pixel_cm
        for height in ((whole + grid.pixels) // 2, whole):
            own = [(height - place, label) for place, label in along(low, high, grid.slices)]
            down += [tick for tick in own if all(abs(tick[0] - other) >= room for other, _ in down)]
    return [(at / grid.pixels, label) for at, label in across], [(at / height, label) for at, label in down]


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
