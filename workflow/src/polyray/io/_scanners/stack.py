"""SkyScan's connected scans: `rat~00.log`, `rat~01.log` and so on are the circles of the stack `rat.log`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from polyray._common import InputError
from polyray.io._scanners.axis import place_axis
from polyray.io._scanners.facts import Fact, Found, Travel, known, values
from polyray.io._scanners.headers import Header, folded
from polyray.io._scans.layout import Source

_PART = re.compile(r"(.*)~\d+_?")
_OWN_KEYS = ("file", "flat", "dark", "angles_deg", "row_offset_cm")


def stack_name(header: Header) -> str | None:
    """What the names of all parts begin with, if the header is of a stack."""
    named = _PART.fullmatch(header.path.stem) or _PART.fullmatch(header.text("prefix"))
    return named[1] if named and (header.count("parts") or 1) > 1 else None


def whole_log(header: Header) -> Path:
    """The log of the whole stack if there is one, or else the header's own."""
    name = stack_name(header)
    whole = header.path.parent / f"{name}{header.path.suffix}"
    return whole if name and whole.is_file() else header.path


def part_logs(header: Header, is_named: bool, notes: list[str]) -> list[Path]:
    """The logs of the stack's parts. There are none for a single scan, or if the user named one part."""
    name, stated = stack_name(header), header.count("parts") or 1
    beside = sorted(header.path.parent.iterdir()) if name else []
    parts = [path for path in beside if (part := _PART.fullmatch(path.stem)) and part[1] == name]
    logs = [path for path in parts if path.suffix.lower() == header.vendor.suffix]
    if is_named and header.path in logs and logs[1:]:
        notes.append(f"{header.path.name} is one of {stated} connected scans. Name its folder to join them.")
        return []
    if stated > max(len(logs), 1):
        notes.append(
            f"{header.path.name} counts {stated} connected scans, but the folder has the logs of only "
            f"{max(len(logs), 1)}. The others are left out."
        )
    return logs if logs[1:] else []


def joined(parts: Sequence[Found], headers: Sequence[Header], whole: Header) -> Found:
    """One channel of these circles. Their heights are left to `settle_heights`."""
    keys = [values(part.data | part.spectrum | part.geometry) | part.shape for part in parts]
    differing = set()
    for key in dict.fromkeys(key for own in keys for key in own):
        for own, header in zip(keys, headers, strict=True):
            if own.get(key) != keys[0].get(key):
                differing.add(key)
                if key not in (*_OWN_KEYS, "views"):
                    raise InputError(
                        f"'{headers[0].path}' and '{header.path.name}' are parts of one stack, but differ in "
                        f"{key}. To read one part alone, name its log"
                    )
    for part, header in zip(parts, headers, strict=True):
        # Without pictures of its own, a part has found those of another.
        file, prefix = known(part.data["file"]), header.text("prefix") or header.path.stem
        is_shared = file and sum(own["file"] == file for own in keys) > 1
        if is_shared and not Source.of([file], None, None).files[0].name.startswith(prefix):
            raise InputError(f"'{header.path}' is part of a stack, but no pictures are called {prefix:.60}*")
    # The middle part is the likeliest to show the object.
    shared = parts[len(parts) // 2]
    place_axis(shared)
    for part in parts:
        part.geometry |= {key: fact for key, fact in shared.geometry.items() if key == "offset_cm"}
    own_keys = [key for key in _OWN_KEYS if key in differing or key == "file"]
    data = {key: fact for key, fact in shared.data.items() if key not in own_keys}
    listed = [{key: own[key] for key in own_keys if key in own} for own in keys]
    # A description needs angles for the channel, even if every part has its own.
    moved = set(own_keys) - {"angles_deg"}
    geometry = {key: fact for key, fact in shared.geometry.items() if key not in moved}
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    if (spread := _spread_of_the_axis(whole, len(parts))) > 1:
        notes.append(
            f"By {whole.path.name}, NRecon found the axis up to {spread:g} pixels apart in the parts. Each "
            "part may have an offset_cm of its own."
        )
    return replace(
        shared,
        kind=f"{whole.vendor.name}, {headers[0].path.name} to {headers[-1].path.name}",
        shape={"parts": len(parts)} | shared.shape,
        data={"parts": [Fact(own, "") for own in listed]} | data,  # type: ignore[arg-type]
        geometry=geometry,
        notes=notes,
        parts=list(parts),
        travel=_positions(headers),
    )


def _positions(headers: Sequence[Header]) -> Travel:
    positions: list[Fact] = []
    for header in headers:
        position = header.cm("position", signed=True)
        if position is None:
            raise InputError(
                f"{header.lacks('position').source}, so the parts in '{header.path.parent}' cannot be "
                "joined. To read one part alone, name its log"
            )
        if any(position.value == other.value for other in positions):
            raise header.error("position", "is that of another part too, so the parts cannot be joined")
        positions.append(position)
    return Travel(np.array([each.value for each in positions]), positions[0].source.partition(": ")[2])


def _spread_of_the_axis(whole: Header, parts: int) -> float:
    entries = (whole.entries.get(folded(f"Sub-scan post alignment [{part}]")) for part in range(parts))
    try:
        return float(np.ptp([float(entry.value.replace(",", ".")) for entry in entries if entry]))
    except ValueError:
        return 0.0
