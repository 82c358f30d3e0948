"""Thickness tables of bow-tie filters, XCIST's included."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from polyray._common import Floats, InputError
from polyray._config import BowtieConfig, MaterialConfig, layer_density
from polyray.io._formats.arrays import is_array_file
from polyray.io._formats.tables import Table, array_table, read_table

_XCIST_MATERIALS = re.compile(r"\bal\W+graphite\W+cu\W+ti\b", re.IGNORECASE)
_XCIST_HEADINGS = ("rad", "Al cm", "graphite cm", "Cu cm", "Ti cm")
_LENGTH_UNIT = re.compile(r"[\s_/\[(]*(?<![a-z])(?:in )?(mm|cm)(?![a-z])[\])]?", re.IGNORECASE)
_POSITIONS = {
    "fan_angle_rad": r"(?<![a-z])rad(ians?)?(?![a-z])",
    "fan_angle_deg": r"(?<![a-z])deg|°",
    "axis_cm": r"axis.*cm",
    "detector_cm": r"detector.*cm",
}


@dataclass(frozen=True)
class Bowtie:
    """Thicknesses at rising positions. Without a kind of `position`, there is a row for each detector."""

    position: str | None
    positions: Floats
    layers_mm: dict[str, Floats]


def read_bowtie(config: BowtieConfig, materials: Mapping[str, MaterialConfig]) -> Bowtie:
    """Read the table. What the config leaves out must be in the headings."""
    table = _table(config)
    if table.values.shape[1] == 1:
        return Bowtie(None, np.arange(len(table.values), dtype=float), _layers_mm(table, config, materials))

    stated = [
        (index, kind)
        for index, heading in enumerate(table.headings)
        for kind, pattern in _POSITIONS.items()
        if re.search(pattern, heading, re.IGNORECASE)
    ]
    if config.position is None and len(stated) != 1:
        raise InputError(
            f"the first column of '{config.name}' does not say what it holds; "
            f"set the bow-tie's `position` to one of {', '.join(_POSITIONS)}"
        )
    column, position = (0, config.position) if config.position else stated[0]
    values = table.values[np.argsort(table.values[:, column])]
    if len(values) < 2 or (np.diff(values[:, column]) == 0).any():
        raise InputError(f"the bow-tie '{config.name}' needs two or more rows, each at a position of its own")
    headings = table.headings[:column] + table.headings[column + 1 :]
    thicknesses = replace(table, values=np.delete(values, column, axis=1), headings=headings)
    return Bowtie(position, values[:, column], _layers_mm(thicknesses, config, materials))


def _table(config: BowtieConfig) -> Table:
    if config.file is None:
        columns = config.table or {}
        return Table(Path(config.name), np.array(list(columns.values())).T, tuple(columns))
    table = array_table(config.file) if is_array_file(config.file) else read_table(config.file)
    xcist = table.values.shape[1] == 5 and _XCIST_MATERIALS.search(" ".join(table.preamble))
    if xcist and not any(map(_LENGTH_UNIT.search, table.headings[2:])):
        table = replace(table, headings=_XCIST_HEADINGS)
    unsplit = table.values.shape[1] == 2 and not any(table.headings) and config.position is None
    if unsplit and table.preamble and len(_LENGTH_UNIT.findall(table.preamble[-1])) == 1:
        # One heading over two columns: the commas are decimal marks.
        table = read_table(config.file, columns=1)
    return table


def _layers_mm(
    table: Table, config: BowtieConfig, materials: Mapping[str, MaterialConfig]
) -> dict[str, Floats]:
    if config.materials is not None and len(config.materials) != len(table.headings):
        raise InputError(
            f"'{config.name}' has {len(table.headings)} columns of thicknesses, "
            f"but `materials` names {len(config.materials)}"
        )
    if table.values.min() < 0:
        raise InputError(f"'{config.name}' has a negative thickness, {table.values.min():g}")
    layers: dict[str, Floats] = {}
    for index, heading in enumerate(table.headings):
        name = config.materials[index] if config.materials else _material_in(heading, config, materials)
        stated = _LENGTH_UNIT.search(heading)
        unit = config.unit or (stated and stated.group(1).lower())
        if not unit:
            raise InputError(
                f"'{config.name}' does not give the unit of its thicknesses; set `unit` to mm or cm"
            )
        layers[name] = layers.get(name, 0.0) + table.values[:, index] * (10 if unit == "cm" else 1)
    return layers


def _material_in(heading: str, config: BowtieConfig, materials: Mapping[str, MaterialConfig]) -> str:
    name = re.sub(r"thickness", "", _LENGTH_UNIT.sub("", heading), flags=re.IGNORECASE).strip(" _")
    try:
        layer_density(name, materials)
    except InputError as error:
        cause = f" ({error})" if name else ""
        raise InputError(
            f"the headings of '{config.name}' do not name its materials; list them under `materials`{cause}"
        ) from error
    return name
