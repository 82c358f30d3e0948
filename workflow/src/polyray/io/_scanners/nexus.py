"""The header of a NeXus file: NXtomo in its versions, or a facility's own layout with an `image_key`."""

import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from polyray.io._formats.arrays import array_shapes
from polyray.io._scanners.headers import Header, hdf5_header, unit_of
from polyray.io._scanners.vendors import NXTOMO, Vendor

_DETECTOR = "instrument/detector/"
_ANGLE = re.compile(r"theta|angle|rot|omega|phi|psi", re.IGNORECASE)


def nexus_header(path: Path, file: h5py.File, notes: list[str]) -> Header | None:
    groups = [group for group in map(file.get, file) if isinstance(group, h5py.Group)]
    groups += [sub for group in groups if isinstance(sub := group.get("tomo_entry"), h5py.Group)]
    entries = [group for group in groups if _is_nxtomo(group)]
    if entries[1:]:
        notes.append(f"{path.name} has {len(entries)} scans; this is the first, {entries[0].name}.")
    for group in entries[:1] or groups:
        if vendor := _with_its_names(_of_its_version(group, notes), path, group, bool(entries)):
            header = hdf5_header(path, vendor, group)
            # Distances without a unit are in mm for ESRF's tools, but no source is under 5 mm from the axis.
            source = header.number("source_to_axis")
            in_metres = source is not None and 0 < abs(source.value) < 5
            return replace(header, vendor=replace(vendor, length_unit="m")) if in_metres else header
    return None


def _is_nxtomo(group: h5py.Group) -> bool:
    definition = group["definition"][()] if "definition" in group else group.attrs.get("definition", "")
    return "NXtomo" in str(definition) or f"{_DETECTOR}image_key" in group


def _of_its_version(group: h5py.Group, notes: list[str]) -> Vendor:
    """Before nxtomo 3.0, z pointed up and x along the beam. Only later files name their system or have rx."""
    system, turns = group.attrs.get("NeXus_Coordinate_System"), f"{_DETECTOR}transformations"
    if "McStas" in str(system) or (system is None and f"{turns}/rx" in group):
        return NXTOMO
    if system is None and "version" not in group.attrs and turns in group:
        notes.append("No coordinate system is named, so rz is taken to flip left and right, ry up and down.")
    flips = {
        "columns_flipped": f"{turns}/rz|{_DETECTOR}x_flipped",
        "rows_flipped": f"{turns}/ry|{_DETECTOR}y_flipped",
    }
    keys = {quantity: key for quantity, key in NXTOMO.keys.items() if quantity != "both_flipped"}
    if system is not None or "version" in group.attrs:  # Other writers follow NeXus, whose y points up.
        keys["lifts"] = "sample/z_translation"
    return replace(NXTOMO, keys=keys | flips)


def _with_its_names(vendor: Vendor, path: Path, group: h5py.Group, is_nxtomo: bool) -> Vendor | None:
    """What is not where NXtomo has it is sought by its length, which is the number of frames."""
    usual = {quantity: hdf5_header(path, vendor, group).entry(quantity) for quantity in vendor.always}
    if all(usual.values()) and np.size(getattr(usual["angles"], "value", 0)) > 1:
        return vendor
    start = group.name.strip("/") + "/"
    shapes = {
        key.removeprefix(start): shape for key, shape in array_shapes(path).items() if key.startswith(start)
    }
    for marks in (key for key in shapes if re.search(r"(^|/)image_?key(/image_?key)?$", key, re.IGNORECASE)):
        frames = np.prod(shapes[marks])
        if stacks := [key for key, shape in shapes.items() if len(shape) == 3 and shape[0] == frames]:
            break
    else:
        return vendor if is_nxtomo else None
    lists = [key for key, shape in shapes.items() if np.prod(shape) == frames == max(shape, default=0)]
    angles = [key for key in lists if _ANGLE.search(key) or unit_of(group[key]).startswith(("deg", "rad"))]
    is_view = np.ravel(group[marks]) == 0
    # Of a stage's several angles, the one that moves.
    sweeps = {key: np.ptp(np.ravel(group[key])[is_view]) for key in angles if is_view.any()}
    found = {
        "image_key": marks,
        "data": max(stacks, key=lambda key: np.prod(shapes[key])),
        "angles": max(filter(sweeps.get, sweeps), key=sweeps.__getitem__, default=""),
    }
    beside = marks.rpartition("/")[0] + "/"
    keys = {quantity: f"{key}|{key.replace(_DETECTOR, beside)}" for quantity, key in vendor.keys.items()}
    keys |= {quantity: key for quantity, key in found.items() if quantity == "angles" or not usual[quantity]}
    keys = {quantity: key for quantity, key in keys.items() if key}
    return replace(
        vendor, name=vendor.name if is_nxtomo else "NeXus", keys=keys, always=("data", "image_key")
    )
