"""A channel's geometry, from its description and the shape of its data."""

from typing import Any

import numpy as np

from polyray._common import Floats, InputError, Ints
from polyray._config import AnglesConfig, GeometryConfig, LengthsConfig
from polyray.checks._internal import coverage_warnings
from polyray.geometry import ConeBeam, FanBeam, ParallelBeam
from polyray.geometry._internal import Geometry, is_tall
from polyray.io._scans.angle_files import read_angles
from polyray.io._scans.layout import IMAGE_KEYS, Layout
from polyray.scan import Finding
from polyray.scan._internal import warning

TRANSPOSED = "If the array is transposed, correct the data's `axes`."
DISTANCES = ("source_to_axis_cm", "source_to_detector_cm")

_LARGEST_DEG, _LARGEST_CM = 1e9, 1e4
_LENGTHS = ("heights_cm", "offset_cm", "row_offset_cm")


def file_geometry(config: GeometryConfig, layout: Layout) -> Geometry:
    """Every ray of the data file, in the file's order."""
    angles_rad = np.deg2rad(view_angles_deg(config.angles_deg, layout))
    lengths = lengths_cm(config, layout, slice(None))
    return geometry_of(config, angles_rad, layout.lengths["rows"], layout.lengths["detectors"], **lengths)


def used_geometry(config: GeometryConfig, layout: Layout) -> Geometry:
    """The rays that the layout uses, with the detectors and rows running ASTRA's way."""
    angles_rad = np.deg2rad(view_angles_deg(config.angles_deg, layout))[layout.views]
    across, up = config.directions
    detectors, pitch_cm, shift_cm = layout.sampling("detectors", config.pitch_cm)
    rows, row_pitch_cm, rise_cm = layout.sampling("rows", config.row_pitch_cm or config.pitch_cm)
    stated = lengths_cm(config, layout, layout.views)
    used = stated | {
        "pitch_cm": pitch_cm,
        "offset_cm": across * (stated["offset_cm"] + shift_cm),
        "row_pitch_cm": row_pitch_cm,
        "row_offset_cm": up * (stated["row_offset_cm"] + rise_cm),
        "tilt_deg": across * up * config.tilt_deg,
    }
    return geometry_of(config, angles_rad, rows, detectors, **used)


def geometry_of(
    config: GeometryConfig, angles_rad: Floats, rows: int, detectors: int, **changed: Any
) -> Geometry:
    """With the `changed` keys, the config's lengths must be numbers or arrays."""
    keys = dict(config) | changed
    in_plane = angles_rad, detectors, keys["pitch_cm"], keys["offset_cm"]
    if config.beam == "parallel":
        return ParallelBeam(*in_plane)
    others: dict[str, Any] = {key: keys[key] for key in DISTANCES}
    others["curved"] = config.detector == "curved"
    if config.beam == "fan":
        return FanBeam(*in_plane, **others)
    others |= {key: keys[key] for key in ("heights_cm", "row_offset_cm")}
    row_pitch_cm, tilt_rad = keys["row_pitch_cm"] or keys["pitch_cm"], np.deg2rad(keys["tilt_deg"])
    return ConeBeam(*in_plane, **others, rows=rows, row_pitch_cm=row_pitch_cm, tilt_rad=tilt_rad)


def lengths_cm(config: GeometryConfig, layout: Layout, views: Ints | slice) -> dict[str, Any]:
    """By key, a number or one for each of these views."""
    lengths = {key: getattr(config, key) for key in _LENGTHS}
    for key, given in lengths.items():
        if isinstance(given, LengthsConfig):
            with np.errstate(over="ignore", invalid="ignore"):
                lengths[key] = (_per_view(given, layout, key) * given.scale + given.plus)[views]
        if not (largest := np.abs(lengths[key]).max()) <= _LARGEST_CM:
            raise InputError(f"{key} gives up to {largest:.3g} cm, which no scanner moves through")
    return lengths


def _per_view(config: AnglesConfig | LengthsConfig, layout: Layout, key: str) -> Floats:
    """The numbers as they are given, one for every view in the data file."""
    views, detectors = layout.lengths["views"], layout.lengths["detectors"]
    if config.step is not None:
        with np.errstate(over="ignore"):
            return (config.start or 0.0) + config.step * np.arange(views)
    one, many = ("angle", "angles") if key == "angles_deg" else (key, f"values of {key}")
    values = np.array(config.values) if config.file is None else read_angles(config.file, config.key, one)
    if layout.image_key is not None and len(values) == len(layout.image_key):
        values = values[layout.image_key == IMAGE_KEYS["views"]]
    if len(values) != views:
        hint = f"The {many} describe all views of the file, also those that `views` leaves out."
        raise InputError(
            f"the data's shape, {views} views by {detectors} detectors, does not fit the {len(values)} "
            f"{many}. {TRANSPOSED if len(values) == detectors else hint}"
        )
    return values


def view_angles_deg(config: AnglesConfig, layout: Layout) -> Floats:
    """Of every view in the data file, counter-clockwise."""
    angles = _per_view(config, layout, "angles_deg")
    if (largest := max(np.abs(angles).max(), abs(config.plus))) > _LARGEST_DEG:
        raise InputError(f"angles_deg gives angles of up to {largest:.3g}, which no scanner turns through")
    if config.radians:
        angles = np.rad2deg(angles)
    elif 2.5 < np.ptp(angles) <= 4 * np.pi:
        raise InputError(
            f"the angles run from {angles.min():.4g} to {angles.max():.4g}, which looks like radians. Give "
            "degrees, or add `radians: true` to angles_deg"
        )
    return (angles + config.plus) * (-1 if config.clockwise else 1)


def angle_warnings(
    geometry: Geometry, config: AnglesConfig, layout: Layout, is_upright: bool
) -> list[Finding]:
    """Also refuses views that cannot make an image. `is_upright` rules out a transposed array."""
    views = layout.lengths["views"]
    transposed = "" if is_upright else _turns_only_if_transposed(config, views, geometry.detectors)
    coverage_warnings(geometry, f"Check angles_deg and `views`. {transposed}".strip())
    warnings = [warning("transposed", transposed)] if transposed else []
    if config.radians and not is_tall(geometry) and (turns := np.ptp(geometry.angles_rad) / (2 * np.pi)) > 24:
        message = f"with `radians: true` the angles make {turns:.0f} turns. Remove it if they are degrees."
        warnings.append(warning("radians", message))
    return warnings


def _turns_only_if_transposed(config: AnglesConfig, views: int, detectors: int) -> str:
    if config.step is None:
        return ""
    step = abs(np.rad2deg(config.step) if config.radians else config.step)

    def closes(count: int) -> bool:
        return any(abs(count * step - turn) < 1.1 * step for turn in (180, 360))

    if closes(views) or not closes(detectors):
        return ""
    return (
        f"The data's shape gives {views} views, or {views * step:.4g}°, while its {detectors} detectors "
        f"would give {detectors * step:.4g}°. {TRANSPOSED}"
    )
