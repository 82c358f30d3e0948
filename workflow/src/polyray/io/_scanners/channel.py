"""One folder or file as a channel: finding its header, and checking that against the projections."""

import re
from pathlib import Path

import numpy as np

from polyray._common import InputError
from polyray.io._formats.arrays import array_shape, is_hdf5_file, open_array, read_array, reading
from polyray.io._formats.projections import refuse_zeiss
from polyray.io._formats.series import first_gap
from polyray.io._formats.text import read_text
from polyray.io._scanners.axis import place_axis
from polyray.io._scanners.bare import NO_FLAT, bare_channel, kind_of_values, sampled_views
from polyray.io._scanners.facts import Fact, Found, known, unknown
from polyray.io._scanners.folders import field_files, file_fact, view_files
from polyray.io._scanners.geometry import add_geometry, stepped_angles, stored_angles
from polyray.io._scanners.headers import Header, folded, hdf5_header, text_header
from polyray.io._scanners.heights import add_helix
from polyray.io._scanners.heltomo import heltomo_header
from polyray.io._scanners.spectrum import spectrum_of
from polyray.io._scanners.stack import joined, part_logs, stack_name, whole_log
from polyray.io._scanners.vendors import DATA_EXCHANGE, HELTOMO, TEXT_VENDORS
from polyray.io._scans.layout import IMAGE_KEYS, Source

_AXES = ["views", "rows", "detectors"]
_HDF5_SUFFIXES = (".nx", ".nxs", ".h5", ".hdf5", ".hdf")


def inspect_channel(path: Path) -> Found:
    if not path.exists():
        raise InputError(f"there is no file or folder '{path}'")
    notes: list[str] = []
    header = _header_in(path, notes) if path.is_dir() else _header_of(path, notes, named=True)
    if header is None:
        files = view_files(path) if path.is_dir() else [path]
        if not files:
            for file in sorted(path.iterdir()):
                refuse_zeiss(file)
            raise InputError(f"the folder '{path}' holds no scanner's header, and no pictures or arrays")
        return bare_channel(path, files)
    logs = part_logs(header, not path.is_dir(), notes)
    if not logs:
        found = _described(header, notes)
        place_axis(found)
        return found
    headers = [text_header(log, header.vendor, notes) for log in logs]
    whole = text_header(whole_log(header), header.vendor, [])
    return joined([_described(part, notes) for part in headers], headers, whole)


def _described(header: Header, notes: list[str]) -> Found:
    header.require_complete()
    found = Found(f"{header.vendor.name}, {header.path.name}", spectrum=spectrum_of(header), notes=notes)
    angles = (_add_pictures if header.vendor.suffix else _add_datasets)(found, header)
    add_geometry(found, header)
    found.geometry["angles_deg"] = angles
    add_helix(found, header)
    for key, usual in header.vendor.unmodelled.items():
        entry = header.entries.get(folded(key))
        if entry and not re.fullmatch(rf"(-?{usual}([.,]0*)?)?", text := str(entry.value), re.IGNORECASE):
            notes.append(f"{header.path.name} has {entry.key} = {text[:40]}, which this description ignores.")
    return found


def _header_of(path: Path, notes: list[str], named: bool = False) -> Header | None:
    vendor = TEXT_VENDORS.get(path.suffix.lower())
    if vendor and (named or vendor.suffix != ".log" or _is_skyscan_log(path)):
        return text_header(path, vendor, notes)
    if path.suffix.lower() == ".mat":
        return heltomo_header(path, notes)
    if not ((named or path.suffix.lower() in _HDF5_SUFFIXES) and is_hdf5_file(path)):
        return None
    import h5py

    from polyray.io._scanners.nexus import nexus_header

    with reading(path), h5py.File(path, "r") as file:
        header = nexus_header(path, file, notes)
        return header or (hdf5_header(path, DATA_EXCHANGE, file) if "exchange" in file else None)


def _is_skyscan_log(path: Path) -> bool:
    """Tell SkyScan's log from those of other programs, even if it is truncated."""
    try:
        text = read_text(path).lstrip().lower()
    except InputError:
        return False
    return "[acquisition]" in text or (bool(text) and "[system]".startswith(text[:8]))


def _header_in(folder: Path, notes: list[str]) -> Header | None:
    files = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    headers = [header for path in files if (header := _header_of(path, notes))]
    # Reconstructions leave copies of the header under longer names.
    own = [header for header in headers if header.path.stem == header.text("prefix").rstrip("_ ")]
    own = own or [one for one in headers if all(each.path.stem.startswith(one.path.stem) for each in headers)]
    # Any part of a stack stands for all of it.
    by_stack = {stack_name(header) or header.path: header for header in reversed(own or headers)}
    scans = list(reversed(by_stack.values()))
    if len(scans) > 1:
        names = ", ".join(whole_log(header).name for header in scans[:8])
        raise InputError(
            f"the folder '{folder}' holds several scans; name one file for each channel: {names}"
        )
    return next(iter(scans), None)


def _add_pictures(found: Found, header: Header) -> Fact:
    """The data of a text header, which lie beside it. Returns the angles."""
    folder, data = header.path.parent, found.data
    below = folder / header.text("folder").replace("\\", "/")
    files = view_files(below if below.is_dir() else folder, header.text("prefix") or header.path.stem)
    stated = {axis: header.count(axis) for axis in _AXES}
    white = header.number("white", positive=True)
    if not files:
        data["file"] = unknown(
            f"no projections lie beside {header.path.name}; give their folder or a pattern"
        )
        subject = header.error("views", "announces pictures") if stated["views"] else header.path
        found.notes.append(f"{subject}, but none lie beside it.")
        found.shape = {axis: length for axis, length in stated.items() if length}
    else:
        data["file"] = file_fact(files)
        source = Source(files, None, None)
        with source.open() as array:
            if len(array.shape) != len(_AXES):
                quantity = "views" if stated["views"] else "rows"
                raise header.error(quantity, f"does not fit {source}, of shape {array.shape}")
            found.shape = dict(zip(_AXES, array.shape, strict=True))
            _check_shape(found, header, stated, files)
            brightest = np.nanquantile(sampled_views(array, _AXES), 0.99)
        if white and not 0.5 < brightest / white.value < 1.5:
            misfit = header.error("white", f"does not fit the projections, which read up to {brightest:.5g}")
            if brightest > white.value:
                raise misfit
            found.notes.append(f"{misfit}, unless the object covers the whole detector.")
    data["axes"] = Fact(_AXES, "one picture for each view")
    data["values"] = Fact("counts", f"as {header.vendor.name} scanners save them")
    if white:
        data["flat"] = Fact(white.value, f"{white.source}; the scanner has applied its flat and dark fields")
    else:
        no_flat = unknown(f"{header.lacks('white').source}, and {NO_FLAT}")
        data["flat"] = field_files("flat", folder, files) or no_flat
        if dark := field_files("dark", folder, files):
            data["dark"] = dark
    return stepped_angles(found, header, len(files) if files[1:] else found.shape["views"] if files else None)


def _check_shape(found: Found, header: Header, stated: dict[str, int | None], files: list[Path]) -> None:
    views = found.shape["views"]
    gap = first_gap(files)
    if header.vendor.closing_view and stated["views"] == views - 1 and not gap:
        found.data["views"] = Fact({"stop": views - 1}, "the last picture repeats the first")
        found.shape["views"] = views - 1
        stated = stated | {"views": None}
    # SkyScan counts its scout picture among the files.
    if stated["views"] == views + 1 and any(header.path.parent.glob("*_arc.tif")):
        stated = stated | {"views": None}
    skips = f" (their numbers skip from '{gap[0].name}' to '{gap[1].name}')" if gap else ""
    if stated["views"] not in (None, views):
        raise header.error("views", f"does not fit the {views} pictures like '{files[0].name}'{skips}")
    for axis in _AXES[1:]:
        if stated[axis] not in (None, found.shape[axis]):
            size = f"{found.shape['rows']} rows of {found.shape['detectors']} pixels"
            raise header.error(axis, f"does not fit '{files[0].name}', which has {size}")


def _add_datasets(found: Found, header: Header) -> Fact:
    """The data of an HDF5 or MATLAB header, which lie in the same file. Returns the angles."""
    path, data = header.path, found.data
    entry, marks = header.entry("data"), header.entry("image_key")
    assert entry is not None
    shape = array_shape(path, entry.key)
    is_sinogram = header.vendor is HELTOMO and len(shape) == 2
    axes = ["views", "detectors"] if is_sinogram else _stated_axes(str(entry.value))
    if len(shape) != len(axes):
        raise InputError(f"'{path}': {entry.key} has shape {shape}, not the axes {', '.join(axes)}")
    found.shape = dict(zip(axes, shape, strict=True))
    frames = found.shape["views"]
    views = np.arange(frames)
    data["file"], data["key"] = Fact(path, "as given"), Fact(entry.key, "the frames")
    is_usual = axes == _AXES or header.vendor is HELTOMO
    data["axes"] = Fact(axes, "the format's order" if is_usual else "the array's attribute `axes`")
    has_flat = header.entry("flat") is not None
    is_repeated = header.text("flat_times").lower() == "both"
    if marks:
        kinds = read_array(path, marks.key).ravel()
        if len(kinds) != frames:
            raise header.error("image_key", f"has {len(kinds)} entries, but the data have {frames} frames")
        counts = {kind: int((kinds == mark).sum()) for kind, mark in IMAGE_KEYS.items()}
        if counts["views"] < 2:
            raise header.error("image_key", f"marks {counts['views']} frames as projections")
        marked = "marks {views} views, {flat} flat and {dark} dark fields".format(**counts)
        data["image_key"] = Fact(marks.key, marked)
        is_repeated = len(np.unique(np.cumsum(kinds == 0)[kinds == IMAGE_KEYS["flat"]])) > 1
        views = np.flatnonzero(kinds == 0)
        found.shape["views"], has_flat = len(views), counts["flat"] > 0
    with open_array(path, entry.key) as array:
        if has_flat:
            data["values"] = Fact("counts", "there are flat fields")
        elif header.vendor is HELTOMO:
            data["values"] = Fact("attenuation", "as HelTomo saves them")
        else:
            data["values"] = kind_of_values(sampled_views(array, axes, views))
    for kind in ("flat", "dark") if data["values"].value == "counts" else ():
        stored, level = header.entry(kind), header.number(f"{kind}_level")
        if stored and not _is_placeholder(path, stored.key):
            data[kind] = _stored_field(found, header, kind, stored.key, axes)
        elif level and level.value:
            data[kind] = Fact(level.value, f"{level.source}; no {kind} field was taken")
        elif kind == "flat" and (stored or not has_flat):
            data[kind] = unknown(NO_FLAT)
    stack = known(data.get("flat"))
    has_halves = isinstance(stack, dict) and "frames" in stack["axes"]
    if is_repeated and (
        marks or (has_halves and array_shape(path, stack["key"])[stack["axes"].index("frames")] % 2 == 0)
    ):
        data["interpolate_flats"] = Fact(True, "they were taken at several times")
    return stored_angles(header, frames)


def _is_placeholder(path: Path, key: str) -> bool:
    """Where no frames were taken, acquisition software writes some of zeros."""
    with open_array(path, key) as array:
        rest = (slice(None),) * (len(array.shape) - 1)
        return not any(array.read((slice(index, index + 1), *rest)).any() for index in range(array.shape[0]))


def _stated_axes(attribute: str) -> list[str]:
    """Data Exchange names them, as in `y:theta:x`."""
    names = {"theta": "views", "y": "rows", "x": "detectors"}
    axes = [names.get(name.strip().partition("_")[0], "") for name in attribute.split(":")]
    return axes if sorted(axes) == sorted(_AXES) else _AXES


def _stored_field(found: Found, header: Header, kind: str, key: str, axes: list[str]) -> Fact:
    shape = array_shape(header.path, key)
    stated = header.text(kind)
    own = _stated_axes(stated) if ":" in stated else axes
    own = ["frames" if axis == "views" else axis for axis in own if len(shape) == len(own) or axis != "views"]
    lengths = dict(zip(own, shape, strict=False))
    if len(shape) != len(own) or any(lengths[axis] != found.shape[axis] for axis in _AXES[1:]):
        size = f"{found.shape['rows']} rows of {found.shape['detectors']} pixels"
        raise InputError(f"'{header.path}': {key} has shape {shape}, but the projections have {size}")
    return Fact({"file": header.path, "key": key, "axes": own}, f"the mean of {lengths.get('frames', 1)}")
