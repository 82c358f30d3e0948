"""Pictures or arrays without a header: what their names and values show."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import InputError
from polyray.io._formats.arrays import array_shapes, is_array_file
from polyray.io._formats.dicom import is_dicom, read_dicom
from polyray.io._formats.lazy_array import UNNAMED, LazyArray
from polyray.io._scanners.facts import Fact, Found, known, unknown
from polyray.io._scanners.folders import before_and_after, field_files, file_fact, other_view_folders, role
from polyray.io._scanners.spectrum import spectrum_of
from polyray.io._scans.gather import axis_names, gather
from polyray.io._scans.layout import Source

NO_FLAT = "no flat field was found; give its files, one number, or `air` to estimate it beside the object"
_SAMPLED_VIEWS = 12


def bare_channel(place: Path, files: Sequence[Path]) -> Found:
    found = Found("pictures or arrays without a header", spectrum=spectrum_of(None))
    data = found.data
    data["file"] = file_fact(files) if files[1:] else Fact(files[0], "as given")
    if others := other_view_folders(place, files):
        found.notes.append(
            f"Only the views in '{files[0].parent.name}' are taken, not those in "
            f"{', '.join(repr(other.name) for other in others[:8])}. If these folders are the circles of a "
            "stack, list them under `data.parts`, each with its `heights_cm`."
        )
    shapes = array_shapes(files[0]) if is_array_file(files[0]) else {}
    key = max(shapes, key=lambda key: (not role(key), math.prod(shapes[key])), default=UNNAMED)
    if key != UNNAMED:
        data["key"] = Fact(key, "the largest array in the file")
    source = Source(files, key or None, None)
    with source.open() as array:
        lengths = [length for length in array.shape if length > 1]
        if len(lengths) not in (2, 3):
            raise InputError(f"{source} has shape {array.shape}, not that of a sinogram or of projections")
        axes = ["views", "rows", "detectors"] if len(lengths) == 3 else ["views", "detectors"]
        sample = sampled_views(array, axes)
    data["values"] = kind_of_values(sample)
    reason = "assumed"
    if len(axes) == 3 and _axis_is_horizontal(sample, data["values"].value):
        axes = ["views", "detectors", "rows"]
        reason = "from how the shadow moves: the axis of rotation is horizontal in the pictures"
    data["axes"], found.shape = Fact(axes, reason), dict(zip(axes, lengths, strict=True))

    inside = {
        role(name): {"file": files[0], "key": name}
        for name, shape in shapes.items()
        if name != key and not files[1:] and _could_be(role(name), name, math.prod(shape), found.shape)
    }
    if is_dicom(files[0]):
        _follow_dicom_tags(found, files)
    for kind in ("flat", "dark") if data["values"].value == "counts" else ():
        fact = Fact(inside[kind], "told by name") if kind in inside else field_files(kind, place, files)
        if fact or kind == "flat":
            data[kind] = fact or unknown(NO_FLAT)
    if timed := before_and_after(known(data.get("flat"))):
        data["flat"] = Fact(timed, data["flat"].source)
        data["interpolate_flats"] = Fact(True, "their names say before and after")
    listed = [path for path in sorted(place.glob("*.*")) if role(path.stem) == "angles" and path not in files]
    angles = inside.get("angles") or next(iter(listed), None)
    found.geometry = {
        "beam": Fact("cone", "assumed, since the views have rows")
        if len(axes) == 3
        else unknown("fan; or parallel, without the two distances"),
        "source_to_axis_cm": unknown("from the source to the axis of rotation"),
        "source_to_detector_cm": unknown("from the source to the detector"),
        "pitch_cm": unknown("the spacing of the pixels on the detector"),
        "angles_deg": Fact(angles, "told by name; taken as degrees")
        if angles
        else unknown(f"a full turn would be {{start: 0, step: {360 / lengths[0]:.8g}}}"),
    }
    return found


def _could_be(kind: str | None, name: str, size: int, shape: dict[str, int]) -> bool:
    """Deep in a file, a single number called `theta`, `gain` or `offset` is the setting of some device."""
    if kind == "angles":
        return size == shape["views"]
    return size % shape["detectors"] == 0 or (size == 1 and "/" not in name)


def _follow_dicom_tags(found: Found, files: Sequence[Path]) -> None:
    headers = [read_dicom(path, header_only=True) for path in files]
    numbers = [int(header.get("InstanceNumber") or 0) for header in headers]
    if len(set(numbers)) == len(numbers) and numbers != sorted(numbers):
        in_order = [path for _, path in sorted(zip(numbers, files, strict=True))]
        found.data["file"] = Fact(in_order, "in the order of their InstanceNumber")
    first = headers[0]
    is_linear = first.get("PixelIntensityRelationship", "LIN") == "LIN"
    if not is_linear or first.get("PixelIntensityRelationshipSign") == -1:
        found.data["values"] = unknown("the tags say that the values are not proportional to the intensity")
    if "AXIAL" in (first.get("ImageType") or ()):
        found.notes.append(f"{files[0].name} is marked as a reconstructed slice, not as a projection.")


def sampled_views(array: LazyArray, axes: Sequence[str], views: Any = None) -> Any:
    """A few of the views, spread over the scan, at a few hundred pixels a side."""
    names = axis_names(array.shape, axes, "the array")
    picks = {
        name: np.arange(0, length, length // 400 + 1) for name, length in zip(names, array.shape, strict=True)
    }
    views = np.arange(array.shape[names.index("views")]) if views is None else views
    picks["views"] = views[:: max(len(views) // _SAMPLED_VIEWS, 1)]
    return gather(array, names, picks, {}, np.float64)[0]


def kind_of_values(sample: Any) -> Fact:
    finite = sample[np.isfinite(sample)]
    if finite.size == 0 or np.ptp(finite) == 0:
        return unknown("counts, transmission, attenuation or log_transmission")
    low, high = np.quantile(finite, [0.02, 0.98])
    source = f"told from the values, mostly {low:.3g} to {high:.3g}"
    if high > 40 or np.array_equal(finite, np.round(finite)):
        return Fact("counts", source)
    if -low > 3 * abs(high):
        return Fact("log_transmission", source)
    at_ends = np.nanmedian(sample[..., [0, -1]])
    if at_ends < 0.25 * high:
        return Fact("attenuation", source)
    if 0.8 < at_ends < 1.2 and high < 1.25:
        return Fact("transmission", source)
    return unknown(f"counts, transmission or attenuation: the values are mostly {low:.3g} to {high:.3g}")


def _axis_is_horizontal(sample: Any, values: str) -> bool:
    """Rotation moves matter across the axis, but keeps the total attenuation at each position along it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(sample) if values in ("counts", "transmission") else sample
    logs = np.nan_to_num(logs, nan=0, posinf=0, neginf=0)
    logs = logs - logs.mean(axis=(1, 2), keepdims=True)
    by_column, by_row = (logs.mean(axis=axis).std(axis=0).mean() for axis in (1, 2))
    return bool(by_row > 1.5 * by_column)
