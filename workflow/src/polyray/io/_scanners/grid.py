"""A grid that holds the object, and a binning at which the machine can reconstruct it."""

import math
from collections.abc import Mapping

import numpy as np

from polyray._common import Floats, Mask, validated
from polyray._config import MAX_PIXELS, GeometryConfig
from polyray.io._scanners.axis import sampled
from polyray.io._scanners.facts import Fact, Found, known, unknown, values
from polyray.io._scans.description import FILL_IN
from polyray.io._scans.rays import geometry_of

_SAMPLED_VIEWS = 16
_SAMPLED_DETECTORS = 200
# Allows for the views that were not sampled, and for a small error in the centre of rotation.
_MARGIN = 1.1
# The peak memory of raywise-tv.
_BYTES_PER_RAY = 24
_BYTES_PER_VOXEL_AND_MATERIAL = 48


def choose_grid(
    channels: Mapping[str, Found], materials: int, memory_bytes: float
) -> tuple[dict[str, Fact], int]:
    """The keys of `image`, and the binning."""
    reaches = [_reach(name, part) for name, found in channels.items() for part in found.parts or [found]]
    measured = [reach for reach in reaches if reach is not None]
    if len(measured) == len(reaches):
        width_cm, source = max((2 * radius, source) for radius, _, source in measured)
        full_pixels = width_cm / min(pitch for _, pitch, _ in measured)
        width = Fact(float(f"{width_cm:.4g}"), source)
    else:
        full_pixels = max(found.shape.get("detectors", 256) for found in channels.values())
        width = unknown(
            "enough for the object: at most detectors × pitch_cm, "
            "for a fan or cone times source_to_axis_cm / source_to_detector_cm"
        )
    cones = [found for found in channels.values() if known(found.geometry["beam"]) == "cone"]
    pixel_cm = min((pitch for _, pitch, _ in measured), default=math.inf)
    rises = [float(np.ptp(found.travel.z_cm)) / pixel_cm if found.travel else 0 for found in cones]
    slices = max(np.add([found.shape.get("rows", 1) for found in cones], rises), default=1)
    rays = sum(math.prod(found.shape.values()) for found in cones)
    ray_bytes = _BYTES_PER_RAY * rays
    voxel_bytes = _BYTES_PER_VOXEL_AND_MATERIAL * materials * full_pixels**2 * slices
    binning = 1
    while (side := full_pixels / binning) > MAX_PIXELS or (
        side > 64 and ray_bytes / binning**2 + voxel_bytes / binning**3 > memory_bytes
    ):
        binning += 1
    pixels = max(2 * math.ceil(side / 2 - 1e-6), 4)
    return {"pixels": Fact(pixels, "as fine as the rays at the axis"), "width_cm": width}, binning


def _reach(name: str, found: Found) -> tuple[float, float, str] | None:
    """The object's largest possible radius, the ray spacing at the axis, and how the radius was found."""
    keys = values(found.geometry) | {"angles_deg": {"step": 20}}
    keys.pop("heights_cm", None)
    if "detectors" not in found.shape or FILL_IN in keys.values():
        return None
    config = validated(GeometryConfig, keys, origin=f"channel '{name}'")
    rays = geometry_of(config, np.zeros(1), found.shape.get("rows", 2), found.shape["detectors"])
    radius = np.abs(rays.axis_distances_cm).max() + rays.axis_pitch_cm / 2
    source = "all that the detector sees"
    if FILL_IN not in values(found.data).values():
        shadow = _shadow_cm(found, config)
        if shadow is not None and shadow < radius:
            radius, source = shadow, "the object's shadow, with a margin"
    # The image's corners must stay clear of the source.
    return min(radius, 0.7 * (config.source_to_axis_cm or math.inf)), rays.axis_pitch_cm, source


def _shadow_cm(found: Found, geometry: GeometryConfig) -> float | None:
    shape = found.shape
    binning = min(shape["detectors"] // _SAMPLED_DETECTORS + 1, max(shape.get("rows", 1) // 2, 1))
    rays, logs = sampled(found, _SAMPLED_VIEWS, geometry, binning=binning)
    shaded = _shaded(-logs)
    if not shaded.any():
        return None
    distances = rays.axis_distances_cm[:: geometry.directions[0]]
    return float(_MARGIN * np.abs(distances[shaded]).max() + 2 * rays.axis_pitch_cm)


def _shaded(attenuation: Floats) -> Mask:
    """The detectors that lie in shadow in any band of rows of any view."""
    stack = attenuation.reshape(len(attenuation), -1, attenuation.shape[-1])
    stack = np.nan_to_num(stack)
    bands = np.stack([band.mean(axis=1) for band in np.array_split(stack, min(stack.shape[1], 16), axis=1)])
    noise = np.median(np.abs(np.diff(bands, n=2))) / 1.65
    # Air may read slightly off 0. The cap keeps an object wider than the detector from being taken for air.
    air = min(np.quantile(bands, 0.05), 0.1)
    return np.asarray((bands - air > 0.02 + min(6 * noise, 0.1)).any(axis=(0, 1)))
