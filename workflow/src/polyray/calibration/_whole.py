"""Whether an image is a zoom, and the coarse whole that is checked and calibrated in its place."""

import math
from collections.abc import Iterable
from os import PathLike
from typing import Any

import numpy as np
from scipy import ndimage

from polyray._common import Floats, InputError, shaped_array
from polyray.calibration._statistics import mean_where
from polyray.geometry import ConeBeam, ImageGrid
from polyray.geometry._internal import Geometry, regridded
from polyray.operators._internal import rays_that_see
from polyray.scan import Scan

SURVEYED_VIEWS = 120
_BANDS, _COLUMNS = 12, 128
# A shadow is deeper than this share of the deepest, and than this many times the noise.
_FAINTEST, _ABOVE_NOISE = 0.06, 6.0
# The fewest and the most pixels across the whole, of a slice and of a volume.
_SLICE_PIXELS, _VOLUME_PIXELS = (128, 256), (64, 128)


def is_zoom(grid: ImageGrid, readings: Iterable[tuple[Geometry, Floats]] = ()) -> bool:
    """Whether the image lies off the axis, or rays that miss it are in the object's shadow."""
    return any(grid.centre_cm[:2]) or any(_is_shaded_beside(grid, *each) for each in readings)


def require_in_view(grid: ImageGrid, geometries: Iterable[Geometry]) -> None:
    """Refuse a `centre_cm` that no beam comes near."""
    beams, (x, y, z) = list(geometries), grid.centre_cm
    if math.hypot(x, y) > (seen_cm := _seen_cm(beams)):
        raise InputError(
            f"image.centre_cm is {math.hypot(x, y):.3g} cm from the axis, but the detector sees only "
            f"{seen_cm:.3g} cm around it. Is it in cm?"
        )
    for cone in (each for each in beams if z and isinstance(each, ConeBeam)):
        ends = np.add.outer(cone.axis_heights_cm[[0, -1]], cone.view_heights_cm) - cone.shift_cm[2]
        if not ends.min() <= z + grid.z_offset_cm <= ends.max():
            raise InputError(
                f"image.centre_cm has z = {z:g} cm, but the detector sees the axis only from "
                f"{ends.min():.3g} to {ends.max():.3g} cm"
            )


def _seen_cm(beams: Iterable[Geometry]) -> float:
    return max(float(np.abs(beam.axis_distances_cm).max()) + beam.axis_pitch_cm / 2 for beam in beams)


def whole_grid(grid: ImageGrid, geometries: Iterable[Geometry], *, as_calibrated: bool = False) -> ImageGrid:
    """All that the beams see around the axis, at the image's heights, with about as many pixels as it has.

    Known regions may lie at any height, and fits need the most pixels.
    """
    beams: list[Any] = list(geometries)
    # Its corners must stay clear of the source.
    room_cm = min(
        0.7 * getattr(beam, "source_to_axis_cm", np.inf) - math.hypot(*beam.shift_cm[:2]) for beam in beams
    )
    width_cm = 2 * min(max(_seen_cm(beams), grid.width_cm / 2 + np.abs(grid.centre_cm[:2]).max()), room_cm)
    fewest, most = _VOLUME_PIXELS if grid.slices else _SLICE_PIXELS
    wanted = most if as_calibrated else np.clip(grid.pixels * (1 if grid.slices else 2), fewest, most)
    pixels = max(min(int(wanted), round(width_cm / min(beam.axis_pitch_cm for beam in beams))), 8)
    if not grid.slices:
        return ImageGrid(pixels, width_cm)
    pixel_cm = width_cm / pixels
    slices = math.ceil(grid.slices * grid.pixel_cm / pixel_cm) + 2
    if as_calibrated:
        aside = 2 * math.ceil(abs(grid.heights_cm.mean()) / pixel_cm)
        slices = max(slices, *(beam.slices_for(pixel_cm) + aside for beam in beams))
    return ImageGrid(pixels, width_cm, slices, grid.z_offset_cm, centre_cm=(0, 0, grid.centre_cm[2]))


def whole_of(scan: Scan, *, as_calibrated: bool = False) -> ImageGrid | None:
    """None unless the scan's image is a zoom."""
    beams = scan.geometries.values()
    readings = (
        (scan.model.channels[first].geometry, scan.data[first]) for first, *_ in scan.sources.values()
    )
    return whole_grid(scan.grid, beams, as_calibrated=as_calibrated) if is_zoom(scan.grid, readings) else None


def on_grid(scan: Scan, grid: ImageGrid | None) -> Scan:
    return scan.changed(model=scan.model.with_channels(scan.model.channels, grid)) if grid else scan


def mask_on(whole: ImageGrid, grid: ImageGrid, mask: Any) -> Any:
    """The coarse pixels that a zoom's mask mostly fills. What is no such mask is left to be refused."""
    if isinstance(mask, str | PathLike) or mask is None:
        return mask
    inside = shaped_array("calibrate.spectra.regions: a mask", mask, grid.shape) != 0
    coarse = regridded(inside.astype(np.float32), grid, whole) > 0.5
    if grid.slices:
        coarse[np.abs(whole.heights_cm - grid.heights_cm.mean()) > grid.slices * grid.pixel_cm / 2] = False
    if inside.any() and not coarse.any():
        raise InputError(
            f"calibrate.spectra.regions: a zoom is calibrated on pixels of {whole.pixel_cm:.2g} cm, and a "
            "mask fills none of them. Mark a larger region, or give one by centre_cm and radius_cm"
        )
    return coarse


def shadows(grid: ImageGrid, rays: Geometry, logs: Floats) -> tuple[Floats, Floats]:
    """Some views that see the grid: their angles, and attenuation (views, bands, detectors)."""
    views, rows = np.arange(len(logs)), slice(None)
    if isinstance(rays, ConeBeam):
        crop = rays_that_see(grid, rays)
        views, rows = views[crop.views], crop.rows
    views = views[:: math.ceil(len(views) / SURVEYED_VIEWS)]

    def in_bands(view: Floats) -> Floats:
        lines = np.atleast_2d(view)[rows]
        bands = np.array_split(lines, min(_BANDS, len(lines)))
        return np.array([mean_where(band, np.isfinite(band), 0) for band in bands])

    return rays.angles_rad[views], -np.array([in_bands(logs[view]) for view in views], float)


def noise_of(depths: Floats) -> float:
    """Of a typical ray, from second differences along the detector."""
    bends = np.abs(np.diff(depths, n=2))
    return float(np.median(bends[np.isfinite(bends)]) / 1.65) if np.isfinite(bends).any() else 0.0


def _is_shaded_beside(grid: ImageGrid, rays: Geometry, logs: Floats) -> bool:
    angles, depths = shadows(grid, rays, logs)
    directions = angles[:, None, None] - rays.fan_angles_rad
    cos, sin = np.cos(directions), np.sin(directions)
    apart_cm = np.abs(rays.axis_distances_cm - rays.shift_cm[0] * cos - rays.shift_cm[1] * sin)
    misses = apart_cm > grid.width_cm / 2 * (np.abs(cos) + np.abs(sin)) + rays.axis_pitch_cm / 2
    # The median passes over single bad detectors.
    size = 2 * max(rays.detectors // _COLUMNS, 1) + 1
    is_known = np.isfinite(depths)
    smooth = ndimage.median_filter(np.where(is_known, depths, -np.inf), (1, 1, size), mode="mirror")
    if not (is_known := is_known & np.isfinite(smooth)).any():
        return False
    # Above the brightest rays of each view, so that a dim tube or too large a flat is no shadow.
    excess = np.where(is_known, smooth - np.where(is_known, smooth, np.inf).min(axis=-1, keepdims=True), 0)
    least = _FAINTEST * np.quantile(excess, 0.99) + _ABOVE_NOISE * noise_of(depths)
    return bool((misses & (excess > max(least, 1e-3))).any(axis=(1, 2)).sum() > 1)
