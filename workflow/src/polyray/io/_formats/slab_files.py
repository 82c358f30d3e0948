"""Tables of the transmission through slabs."""

import re
from collections.abc import Sequence
from pathlib import Path

from polyray._common import InputError, near_match
from polyray.calibration._internal import checked_slab
from polyray.io._formats.tables import read_records


class SlabRows(list[tuple[str, str, float, float]]):
    origin: str  # what messages call them


def read_slabs(path: Path, channels: Sequence[str]) -> SlabRows:
    """The rows, for these channels. A table for a single channel need not name it."""
    columns = ("channel", "material", "thickness_mm", "transmission")
    slabs = SlabRows()
    slabs.origin = f"'{path}'"
    for record in read_records(path, columns[len(channels) == 1 :]):
        given = record.text("channel") if "channel" in record.headings else channels[0]
        row = record.text("material"), record.number("thickness_mm"), record.number("transmission")
        try:
            slabs.append((_channel(given, channels), *checked_slab(row)))
        except InputError as error:
            raise InputError(f"'{path}', line {record.line}: {error}") from None
    return slabs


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
