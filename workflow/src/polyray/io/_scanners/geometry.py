"""A channel's geometry from the quantities in its header."""

import math

import numpy as np

from polyray._common import InputError
from polyray.io._scanners.facts import Fact, Found, known, unknown
from polyray.io._scanners.headers import Header
from polyray.io._scans.angle_files import read_angles

_UNCONFIRMED = "unconfirmed convention"


def add_geometry(found: Found, header: Header) -> None:
    """All but the angles."""
    to_axis, to_detector = _distances(header)
    is_parallel = not known(to_axis) and "synchrotron" in header.text("source_type").lower()
    magnification = to_detector.value / to_axis.value if known(to_axis) and known(to_detector) else None
    pitch, row_pitch = _pitches(header, 1.0 if is_parallel else magnification, found.notes)
    geometry = found.geometry
    if is_parallel:
        geometry["beam"] = Fact("parallel", f"{header.path.name}: a synchrotron, and no distance to it")
        found.data["row"] = Fact(found.shape["rows"] // 2, "the middle; a parallel beam gives one slice")
    else:
        assumed = "assumed; for `parallel`, remove the two distances and reversed_rows, and give data.row"
        geometry["beam"] = Fact("cone", "a flat panel and a source distance" if known(to_axis) else assumed)
        geometry |= {"source_to_axis_cm": to_axis, "source_to_detector_cm": to_detector}
    geometry["pitch_cm"] = pitch
    if known(pitch):
        if offset := _offset(found, header, pitch.value, magnification):
            geometry["offset_cm"] = offset
        if row_pitch and not is_parallel and not math.isclose(row_pitch.value, pitch.value, rel_tol=1e-6):
            geometry["row_pitch_cm"] = row_pitch
        if offset := _row_offset(found, header, (row_pitch or pitch).value):
            geometry["row_offset_cm"] = offset
    for key, usual, quantity, meaning in (
        ("reversed_detector", header.vendor.reversed_detector, "columns_flipped", "seen from behind"),
        ("reversed_rows", True, "rows_flipped", "stored top row first"),
    ):
        flipped = header.number(quantity)
        if key == "reversed_rows" and is_parallel:
            continue
        if flipped and flipped.value:
            geometry[key] = Fact(not usual, flipped.source)
        elif usual:
            geometry[key] = Fact(True, f"pictures are {meaning} ({_UNCONFIRMED})")


def _distances(header: Header) -> tuple[Fact, Fact]:
    to_axis, to_detector = header.cm("source_to_axis"), header.cm("source_to_detector")
    if to_axis and to_detector and to_detector.value < to_axis.value:
        raise header.error("source_to_detector", f"is less than {to_axis.source.partition(': ')[2]}")
    if to_axis and (beyond := header.cm("axis_to_detector")):
        to_detector = Fact(to_axis.value + beyond.value, f"that plus {beyond.source}")
    other = "axis_to_detector" if header.vendor.keys_of("axis_to_detector") else "source_to_detector"
    lacking = header.lacks("source_to_axis" if header.entry(other) else other)
    return to_axis or header.lacks("source_to_axis"), to_detector or lacking


def _pitches(header: Header, magnification: float | None, notes: list[str]) -> tuple[Fact, Fact | None]:
    pitch = _as_recorded(header, "pitch", "binning")
    row_pitch = _as_recorded(header, "row_pitch", "row_binning")
    at_axis = header.cm("axis_pitch")
    if not (at_axis and magnification):
        return pitch or header.lacks("pitch" if header.vendor.keys_of("pitch") else "axis_pitch"), row_pitch
    magnified = Fact(at_axis.value * magnification, f"{at_axis.source}, times the magnification")
    ratio = magnified.value / pitch.value if pitch else None
    # A whole ratio is a binning that the stated size of the pixels leaves out.
    if pitch is None or ratio is None or (round(ratio) > 1 and abs(ratio - round(ratio)) < 0.01):
        return magnified, None
    if abs(ratio - 1) > 0.01:
        notes.append(f"{magnified.source}, gives {ratio:.4g} times the pitch that is used.")
    return pitch, row_pitch


def _as_recorded(header: Header, quantity: str, binning: str) -> Fact | None:
    pitch = header.cm(quantity)
    for factor, power, word in ((binning, 1, "times"), ("lens", -1, "over")):
        by = header.number(factor, positive=True)
        if pitch and by and by.value != 1:
            pitch = Fact(
                pitch.value * by.value**power, f"{pitch.source}, {word} {by.source.rpartition('/')[2]}"
            )
    return pitch


def _offset(found: Found, header: Header, pitch: float, magnification: float | None) -> Fact | None:
    shift, top, bottom = (
        header.cm(key, signed=True) for key in ("axis_shift", "shadow_top", "shadow_bottom")
    )
    terms = [
        _from_pixel(found, header, "axis_column", "detectors", pitch),
        header.cm("detector_shift", signed=True),
    ]
    if shift and magnification:
        terms.append(Fact(-shift.value * magnification, shift.source))
    elif top and bottom:
        terms.append(Fact(-(top.value + bottom.value) / 2, f"{top.source} and {bottom.source}"))
    return _sum(terms)


def _row_offset(found: Found, header: Header, pitch: float) -> Fact | None:
    rise = header.cm("detector_rise", signed=True)
    terms = [_from_pixel(found, header, quantity, "rows", pitch) for quantity in ("axis_row", "axis_line")]
    return _sum([*terms, Fact(-rise.value, rise.source) if rise else None])


def _from_pixel(found: Found, header: Header, quantity: str, axis: str, pitch: float) -> Fact | None:
    pixel, length = header.number(quantity), found.shape.get(axis) or header.count(axis)
    # Scanners write 0 for a position that was never measured.
    if not (pixel and pixel.value and length):
        return None
    if not 0 < pixel.value < length:
        raise header.error(quantity, f"lies outside the {length} {axis} of the projections")
    middle = length / 2 if quantity == "axis_line" else (length - 1) / 2
    return Fact((middle - pixel.value) * pitch, pixel.source)


def _sum(terms: list[Fact | None]) -> Fact | None:
    given = [term for term in terms if term and term.value]
    source = f"{' and '.join(term.source for term in given)} ({_UNCONFIRMED})"
    return Fact(sum(term.value for term in given), source) if given else None


def stepped_angles(header: Header, views: int | None, notes: list[str]) -> Fact:
    """From a text header, or the file of angles beside it."""
    start, step, sector = (header.number(quantity) for quantity in ("start", "step", "sector"))
    if sector and (count := header.count("views")):
        step = Fact(sector.value / count, f"{sector.source} over the number of views")
    if step and step.value == 0:
        raise header.error("sector" if sector else "step", "leaves all views at one angle")
    first = start.value if start else 0.0
    clockwise = header.vendor.clockwise != (header.text("direction").upper() == "CW")
    sense = "; calibrate.geometry checks the sense"
    folder = header.path.parent
    listed = [path for pattern in header.vendor.angle_files for path in sorted(folder.glob(pattern))]
    listed = [path for path in listed if not path.name.startswith(".")]
    own = [path for path in listed if path.name.startswith(header.text("prefix") or header.path.stem)]
    if views and listed:
        path = (own or listed)[0]
        angles = np.unwrap(read_angles(path, None), period=360)
        if len(angles) != views:
            problem = f"does not fit '{path}', which lists {len(angles)} angles"
            raise header.error("views", problem) if header.entry("views") else InputError(problem)
        # The two kinds of file count in opposite directions, so the header's step decides.
        sign = -1 if step and (angles[-1] - angles[0]) * step.value < 0 else 1
        # A list that starts at 0 counts from the initial angle.
        plus = first if abs((angles[0] + 180) % 360 - 180) < 1e-3 else 0.0
        if step and abs(abs(np.median(np.diff(angles)) / step.value) - 1) > 0.05:
            notes.append(
                f"The angles in {path.name} are used, though their step is not that of {step.source}."
            )
        keys = {"file": path, "clockwise": clockwise != (sign < 0), "plus": sign * plus}
        return Fact({key: value for key, value in keys.items() if value}, path.name + sense)
    if step is None:
        return header.lacks("sector" if header.vendor.keys_of("sector") else "step")
    keys = {"start": first, "step": step.value} | ({"clockwise": True} if clockwise else {})
    return Fact(keys, step.source + sense)


def stored_angles(header: Header, frames: int) -> Fact:
    """From an array in an HDF5 header."""
    entry = header.entry("angles")
    if entry is None:
        return unknown(f"{header.lacks('angles').source}; give {{start, step}}, a list or a file")
    angles = read_angles(header.path, entry.key)
    if len(angles) != frames:
        raise header.error("angles", f"has {len(angles)} angles, but the data have {frames} frames")
    radians = entry.unit.lower().startswith("rad") if entry.unit else bool(np.ptp(angles) < 7)
    unit = f"in {entry.unit}" if entry.unit else f"taken as {'radians' if radians else 'degrees'}"
    keys = {"file": header.path, "key": entry.key, "radians": radians, "clockwise": header.vendor.clockwise}
    return Fact(
        {key: value for key, value in keys.items() if value}, f"{unit}; calibrate.geometry checks the sense"
    )
