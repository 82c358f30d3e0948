"""A channel's geometry from the quantities in its header."""

import math
import re

import numpy as np

from polyray._common import InputError
from polyray.io._scanners.facts import Fact, Found, known, unknown
from polyray.io._scanners.headers import Header
from polyray.io._scans.angle_files import read_angles

UNCONFIRMED, SENSE = "unconfirmed convention", "calibrate.geometry checks the sense"


def add_geometry(found: Found, header: Header) -> None:
    """Add all of the geometry except the angles."""
    to_axis, to_detector = _distances(header)
    at_axis, is_hdf5 = header.cm("axis_pitch"), not header.vendor.suffix
    is_parallel = not known(to_axis) and (
        "synchrotron" in header.text("source_type").lower() or bool(is_hdf5 and at_axis)
    )
    if is_hdf5 and at_axis and known(to_axis) and not known(to_detector):
        to_detector = Fact(to_axis.value, "not recorded; the pitch is that at the axis")
    magnification = to_detector.value / to_axis.value if known(to_axis) and known(to_detector) else None
    pitch, row_pitch = _pitches(header, 1.0 if is_parallel else magnification, found.notes)
    if known(pitch) and (aspect := header.number("aspect", positive=True)):
        row_pitch = Fact(pitch.value * aspect.value, f"that times {aspect.source}")
    geometry, has_rows = found.geometry, "rows" in found.data["axes"].value
    is_cone = has_rows and not is_parallel
    if is_parallel:
        geometry["beam"] = Fact("parallel", f"{header.path.name} gives no distance to the source")
        if has_rows:
            found.data["row"] = Fact(found.shape["rows"] // 2, "the middle; a parallel beam gives one slice")
    else:
        assumed = "assumed; for `parallel`, remove the two distances and reversed_rows, and give data.row"
        source = "a flat panel and a source distance" if known(to_axis) else assumed
        geometry["beam"] = Fact("cone" if is_cone else "fan", source)
        geometry |= {"source_to_axis_cm": to_axis, "source_to_detector_cm": to_detector}
    geometry["pitch_cm"] = pitch
    if known(pitch):
        if offset := _offset(found, header, pitch.value, magnification):
            geometry["offset_cm"] = offset
        if row_pitch and is_cone and not math.isclose(row_pitch.value, pitch.value, rel_tol=1e-6):
            geometry["row_pitch_cm"] = row_pitch
        if offset := _row_offset(found, header, (row_pitch or pitch).value):
            geometry["row_offset_cm"] = offset
        if tilt := _tilt(found, header, (row_pitch or pitch).value):
            geometry["tilt_deg"] = tilt
    for key, usual, quantity, meaning in (
        ("reversed_detector", header.vendor.reversed_detector, "columns_flipped", "seen from behind"),
        ("reversed_rows", True, "rows_flipped", "stored top row first"),
    )[: 2 if is_cone else 1]:
        flips = [header.number(one) for one in (quantity, "both_flipped") if header.is_flipped(one)]
        if len(flips) == 1 and flips[0]:
            geometry[key] = Fact(not usual, flips[0].source)
        elif usual:
            geometry[key] = Fact(True, f"pictures are {meaning} ({UNCONFIRMED})")
    lengths = map(header.cm, ("source_to_axis", "axis_to_detector", "pitch", "axis_pitch"))
    guesses = (fact.source for fact in lengths if fact and ", taken as" in fact.source)
    if header.vendor.pixel_unit and (listing := "; ".join(guesses)):
        found.notes.append(f"Check the lengths that have no unit: {listing}.")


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
    def magnified(quantity: str) -> Fact | None:
        size = header.cm(quantity)
        if not (size and magnification):
            return None
        remark = ", times the magnification" * (magnification != 1)
        return Fact(size.value * magnification, size.source + remark)

    effective = magnified("axis_pitch") or magnified("voxel")
    if effective and not re.search(r"\d", header.text("lens") or "1"):  # An objective known only by name.
        return effective, magnified("axis_row_pitch")
    pitch = _as_recorded(header, "pitch", "binning")
    lacking = header.lacks("pitch" if header.vendor.keys_of("pitch") else "axis_pitch")
    recorded = pitch or lacking, _as_recorded(header, "row_pitch", "row_binning")
    if effective is None:
        return recorded
    if pitch is None:
        return effective, magnified("axis_row_pitch")
    ratio = effective.value / pitch.value
    if abs(ratio - 1) < 0.01:
        return recorded
    if header.entry("axis_pitch"):
        # Some writers only copy the detector's size.
        overrules = not math.isclose(ratio, magnification or 1, rel_tol=1e-4)
    else:
        overrules = round(ratio) > 1 and abs(ratio - round(ratio)) < 0.01
    if header.entry("axis_pitch") or not overrules:
        used = "is used" if overrules else "is not used"
        notes.append(f"{effective.source}, {used}. It is {ratio:.4g} times the detector's pixel size.")
    return (effective, magnified("axis_row_pitch")) if overrules else recorded


def _as_recorded(header: Header, quantity: str, binning: str) -> Fact | None:
    pitch = header.cm(quantity)
    for factor, power, word in ((binning, 1, "times"), ("lens", -1, "over")):
        by = header.number(factor, positive=True)
        if pitch and by and by.value != 1:
            source = f"{pitch.source}, {word} {by.source.rpartition('/')[2]}"
            pitch = Fact(pitch.value * by.value**power, source)
    return pitch


def _offset(found: Found, header: Header, pitch: float, magnification: float | None) -> Fact | None:
    shift, top, bottom = (
        header.cm(key, signed=True) for key in ("axis_shift", "shadow_top", "shadow_bottom")
    )
    terms = [
        _from_pixel(found, header, "axis_column", "detectors", pitch),
        header.cm("detector_shift", signed=True),
    ]
    if columns := header.number("axis_columns"):
        terms.append(Fact(-columns.value * pitch, columns.source))
    if position := header.number("axis_position"):
        choices = _possible_offsets(header, position, found.shape["detectors"], pitch)
        found.possible_offsets = choices if choices[1:] else []
        if not choices:
            raise header.error("axis_position", f"lies outside the {found.shape['detectors']} detectors")
        terms.append(choices[0])
    if shift and shift.value and magnification:
        terms.append(Fact(-shift.value * magnification, shift.source))
    elif top and bottom:
        terms.append(Fact(-(top.value + bottom.value) / 2, f"{top.source} and {bottom.source}"))
    return _sum(terms)


def _possible_offsets(header: Header, position: Fact, detectors: int, pitch: float) -> list[Fact]:
    """ESRF's tools count from the middle, while the `nxtomo` package calls the position absolute."""
    if position.value == 0:
        return [position]
    ways = {"the middle": -position.value, "column 0": (detectors - 1) / 2 - position.value}
    # It may count in the picture after flipping.
    ways |= {
        f"{way}, flipped": -columns for way, columns in ways.items() if header.is_flipped("columns_flipped")
    }
    return [
        Fact(columns * pitch, f"{position.source}, counted from {way}")
        for way, columns in ways.items()
        if abs(columns) < detectors / 2
    ]


def _tilt(found: Found, header: Header, row_pitch: float) -> Fact | None:
    top, bottom = (header.cm(key, signed=True) for key in ("shadow_top", "shadow_bottom"))
    roll, rows = header.number("roll"), found.shape.get("rows")
    if not (roll and roll.value) and top and bottom and rows:
        lean = math.atan2(bottom.value - top.value, rows * row_pitch)
        roll = Fact(math.degrees(lean), f"{top.source} and {bottom.source}")
    return _sum([roll])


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
    source = f"{' and '.join(term.source for term in given)} ({UNCONFIRMED})"
    return Fact(sum(term.value for term in given), source) if given else None


def stepped_angles(found: Found, header: Header, views: int | None) -> Fact:
    """From a text header, or the file of angles beside it. `views` counts all pictures."""
    start, step, sector = (header.number(quantity) for quantity in ("start", "step", "sector"))
    if sector and (count := header.count("views")):
        step = Fact(sector.value / count, f"{sector.source} over the number of views")
    if step and step.value == 0:
        raise header.error("sector" if sector else "step", "leaves all views at one angle")
    first = start.value if start else 0.0
    clockwise = header.vendor.clockwise != (header.text("direction").upper() == "CW")
    folder = header.path.parent
    listed = [path for pattern in header.vendor.angle_files for path in sorted(folder.glob(pattern))]
    listed = [path for path in listed if not path.name.startswith(".")]
    own = [path for path in listed if path.name.startswith(header.text("prefix") or header.path.stem)]
    if views and listed:
        path = (own or listed)[0]
        angles = np.unwrap(read_angles(path, None), period=360)
        # A closing picture may have a line or not.
        is_short = "views" in found.data and len(angles) == views - 1
        if len(angles) != views and not is_short:
            problem = f"does not fit '{path}', which lists {len(angles)} angles"
            raise header.error("views", problem) if header.entry("views") else InputError(problem)
        # The two kinds of file count in opposite directions, so the header's step decides.
        sign = -1 if step and (angles[-1] - angles[0]) * step.value < 0 else 1
        # A list that starts at 0 counts from the initial angle.
        plus = first if abs((angles[0] + 180) % 360 - 180) < 1e-3 else 0.0
        if step and abs(abs(np.median(np.diff(angles)) / step.value) - 1) > 0.05:
            found.notes.append(
                f"The angles in {path.name} are used, though their step is not that of {step.source}."
            )
        listing = {"values": [*angles.tolist(), float(angles[0])]} if is_short else {"file": path}
        keys = listing | {"clockwise": clockwise != (sign < 0), "plus": sign * plus}
        return Fact({key: value for key, value in keys.items() if value}, f"{path.name}; {SENSE}")
    if step is None:
        return header.lacks("sector" if header.vendor.keys_of("sector") else "step")
    keys = {"start": first, "step": step.value} | ({"clockwise": True} if clockwise else {})
    return Fact(keys, f"{step.source}; {SENSE}")


def stored_angles(header: Header, frames: int) -> Fact:
    """From an array in an HDF5 header."""
    entry = header.entry("angles")
    if entry is None:
        return unknown(f"{header.path.name} lists no angles; give {{start, step}}, a list or a file")
    angles = read_angles(header.path, entry.key)
    if len(angles) != frames:
        raise header.error("angles", f"has {len(angles)} angles, but the data have {frames} frames")
    radians = entry.unit.lower().startswith("rad") if entry.unit else bool(np.ptp(angles) < 7)
    unit = f"in {entry.unit}" if entry.unit else f"taken as {'radians' if radians else 'degrees'}"
    keys = {"file": header.path, "key": entry.key, "radians": radians, "clockwise": header.vendor.clockwise}
    return Fact({key: value for key, value in keys.items() if value}, f"{unit}; {SENSE}")
