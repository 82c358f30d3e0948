"""What spectrum and attenuation tables share: a column of energies in some unit, and columns of values."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from polyray._common import Floats, InputError
from polyray._config import EnergyAxisConfig
from polyray.io._formats.arrays import read_array
from polyray.io._formats.tables import Table

_KEV_PER_UNIT = {"ev": 1e-3, "kev": 1.0, "mev": 1e3}
_UNIT = re.compile(r"(?<![a-z])[km]?ev(?![a-z])", re.IGNORECASE)
_ENERGY_HEADING = re.compile(r"\W*(photon[ _]?)?([eé]nerg[a-zí]*|e)?[\W_]*(in )?([km]?ev)?\W*", re.IGNORECASE)


def energies_first(table: Table, key: str | None) -> Table:
    """Put the energies in the first column, followed by the column `key` or else all others."""
    count = table.values.shape[1]
    if count < 2:
        raise InputError(f"'{table.path}' has one column, but needs the energies and then the values")
    named = [
        i
        for i, name in enumerate(table.headings)
        if re.search(r"\w", name) and _ENERGY_HEADING.fullmatch(name)
    ]
    first = named[0] if named and not _UNIT.search(table.headings[0]) else 0
    order = [
        first,
        *([index for index in range(count) if index != first] if key is None else [table.column(key)]),
    ]
    if first in order[1:]:
        raise InputError(f"the column '{key}' of '{table.path}' holds the energies; `key` names the values")
    return replace(table, values=table.values[:, order], headings=tuple(table.headings[i] for i in order))


def energy_table(path: Path, key: str | None) -> Table:
    """An array with sorted energies in its first column, or in the first of its two rows."""
    array = read_array(path, key)
    # Two rows of two are no table by columns if only their first row rises.
    is_by_row = array.shape == (2, 2) and array[1, 0] < array[0, 0] < array[0, 1]
    if array.ndim == 2 and min(array.shape) >= 2 and not is_by_row:
        values = array.T if len(array) == 2 and array.shape[1] > 2 else array
        steps = np.diff(values[:, 0])
        # Two spectra side by side are not taken for such a table: they rise and fall, or start with zeros.
        if ((steps >= 0).all() or (steps <= 0).all()) and 2 * np.count_nonzero(steps) > len(steps):
            return Table(path, values, ("",) * values.shape[1])
    raise InputError(
        f"'{path}' holds an array of shape {array.shape}, not a table with sorted energies in its "
        "first column; give the energies of its last axis with `energies_kev` or `energies_key`"
    )


def energy_axis(path: Path, count: int, even: EnergyAxisConfig | None, key: str | None) -> Floats:
    """The energies of an array's axis of this length: evenly spaced, or from another array in its file."""
    energies = even.start + even.step * np.arange(count) if even else read_array(path, key).ravel()
    if len(energies) != count:
        raise InputError(
            f"'{path}' has {len(energies)} energies under '{key}', but {count} values along the axis that "
            "they describe; a spectrum needs `axes` unless energy is its last"
        )
    return energies


def stated_unit(table: Table) -> str | None:
    """The energy unit in the first column's heading, or else the first one in the line above the numbers."""
    for text in (table.headings[0], *(() if any(table.headings) else table.preamble[-1:])):
        if match := _UNIT.search(text):
            return match.group()
    return None


def in_kev(energies: Floats, unit: str) -> Floats:
    """Convert, with rounding so that 0.07 MeV is exactly 70 keV."""
    return np.round(energies * _KEV_PER_UNIT[unit.casefold()], 9)
