"""Tables of the transmission through slabs."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from polyray._common import InputError, naming, near_match
from polyray._config import usual_density
from polyray.calibration._internal import checked_slab
from polyray.io._formats.tables import read_records

_UNIT = re.compile(r"(?i)[\s_./,(\[-]+[cmµμu]m[)\].\s]*$")


class SlabRows(list[tuple[str, dict[str, float], float]]):
    origin: str  # what messages call them


def read_slabs(path: Path, channels: Sequence[str]) -> SlabRows:
    """The rows, for these channels. A table for a single channel need not name it.

    In place of `material` and `thickness_mm`, a table of stacks has a column for each material: `Al_mm`.
    """
    slabs, needed = SlabRows(), ["transmission"] + ["channel"] * (len(channels) > 1)
    slabs.origin = f"'{path}'"
    try:
        records, stacked = read_records(path, ["material", "thickness_mm", *needed]), {}
    except InputError:
        records = read_records(path, needed)
        if not (stacked := _stacked(path, records[0].headings)):
            raise
    for record in records:
        given = record.text("channel") if "channel" in record.headings else channels[0]
        layers = {name: record.number(column) for column, name in stacked.items() if column in record.cells}
        layers = layers if stacked else {record.text("material"): record.number("thickness_mm")}
        row = layers, record.number("transmission")
        with naming(f"'{path}', line {record.line}"):
            slabs.append((_channel(given, channels), *checked_slab(row)))
    return slabs


def _stacked(path: Path, headings: Mapping[str, str]) -> dict[str, str]:
    """The materials by column. A material in another unit or in none is refused, since it would be lost."""
    if {"material", "thickness_mm"} & set(headings):
        return {}
    names = {column: _UNIT.sub("", text) for column, text in headings.items()}
    for column, name in names.items():
        if not column.endswith("_mm") and usual_density(name):
            raise InputError(f"'{path}': give the column '{headings[column]}' in mm, headed '{name}_mm'")
    return {column: name for column, name in names.items() if column.endswith("_mm")}


def _channel(given: str, channels: Sequence[str]) -> str:
    def plain(name: str) -> str:
        return re.sub(r"[ _-]+(bin[ _-]*)?", " ", name.casefold())

    alike = [given] if given in channels else [name for name in channels if plain(name) == plain(given)]
    if len(alike) != 1:
        known = ", ".join(f"'{name}'" for name in channels)
        raise InputError(
            f"the scan has no channel '{given[:60]}'.{near_match(given, channels)} It has {known}"
        )
    return alike[0]
