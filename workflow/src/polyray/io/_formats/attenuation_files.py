"""Tables of mass attenuation against energy, NIST's and XCOM's included."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from polyray._common import Floats, InputError
from polyray._config import MaterialConfig
from polyray.io._formats.arrays import is_array_file
from polyray.io._formats.attenuation_units import to_cm2_per_g
from polyray.io._formats.energy_tables import (
    energies_first,
    energy_axis,
    energy_table,
    in_kev,
    stated_unit,
)
from polyray.io._formats.tables import Table, array_table, parse_table
from polyray.io._formats.text import read_text

# NIST starts the row above an edge with its shell, and in compounds with the atomic number too.
_EDGE_LABEL = re.compile(r"^[ \t]*(\d+ +)?(K|[L-O][1-7])(?=[ \t,;|]+\d)", re.MULTILINE)
_ENERGY_ABSORPTION = re.compile(
    r"(mu|μ|µ|(?<![a-z])u)[\W_]*(en|tr)(?![a-z])|energy[\W_]*(absorption|transfer)", re.IGNORECASE
)
_WITH_COHERENT = re.compile(r"(?<![a-z])(w|with)[\W_]+coh", re.IGNORECASE)
_WITHOUT_COHERENT = re.compile(r"(?<![a-z])(w/?o|without)[\W_]+coh", re.IGNORECASE)
# XCOM's download splits its headings over two lines: the words of the first, and their endings.
_XCOM_WORD = re.compile(r"photon|incoher\.|coherent|photoel\.|nuclear|electron|tot\. wo?/", re.IGNORECASE)
_XCOM_ENDINGS = {"photon": "Energy", "coherent": "Scatter.", "incoher.": "Scatter.", "photoel.": "Absorb."}
_XCOM_ENDINGS |= {
    "nuclear": "Pr. Prd.",
    "electron": "Pr. Prd.",
    "tot. w/": "Coherent",
    "tot. wo/": "Coherent",
}
# NIST's tables end at 20 MeV; larger numbers without a unit are more likely eV.
_HIGHEST_UNMARKED_KEV = 20_000


def read_attenuation(config: MaterialConfig) -> tuple[Floats, Floats]:
    """Rising energies in keV and μ/ρ in cm²/g. An energy listed twice is an edge."""
    path = config.file
    assert path is not None
    if config.energies_key or config.energies_kev or is_array_file(path):
        table = _from_arrays(path, config)
    else:
        table = _from_text(path, config.key)
    energies, values = table.values[:, 0], table.values[:, 1] * to_cm2_per_g(table, config.density)
    if not (rows := np.isfinite(energies + values) & (np.minimum(energies, values) > 0)).all():
        row = table.values[np.argmin(rows)]
        raise InputError(
            f"'{path}' has the row {row[0]:g}, {row[1]:g}; energy and attenuation must be positive"
        )
    unit = config.unit or stated_unit(table)
    if unit is None and energies.max() > _HIGHEST_UNMARKED_KEV:
        raise InputError(f"the energies in '{path}' reach {energies.max():g}; state their `unit` (eV or keV)")
    # Attenuation jumps upwards at an edge, which orders its two rows.
    order = np.lexsort((values, energies))
    return in_kev(energies[order], unit or "keV"), values[order]


def _from_arrays(path: Path, config: MaterialConfig) -> Table:
    """The arrays' names serve as headings, since they may hold a unit."""
    if not (config.energies_key or config.energies_kev):
        table = energy_table(path, config.key)
        values = table.values
    else:
        table = (
            array_table(path, config.key) if is_array_file(path) else parse_table(read_text(path), path, 1)
        )
        energies = energy_axis(path, len(table.values), config.energies_kev, config.energies_key)
        values = np.column_stack([energies, table.values])
    if values.shape[1] != 2:
        raise InputError(f"'{path}' has {values.shape[1] - 1} columns of values; save an array with just one")
    headings = ("keV" if config.energies_kev else config.energies_key or "", config.key or table.headings[-1])
    return replace(table, values=values, headings=headings)


def _from_text(path: Path, key: str | None) -> Table:
    """The energies and the column `key`, or else the one that holds the total attenuation."""
    table = energies_first(_with_xcom_headings(parse_table(_EDGE_LABEL.sub("", read_text(path)), path)), key)
    if key is not None:
        return table
    headings, above = table.headings, " ".join(table.preamble[-4:])
    totals = [index for index, heading in enumerate(headings) if index and _WITH_COHERENT.search(heading)]
    others = [
        index for index, heading in enumerate(headings) if index and not _ENERGY_ABSORPTION.search(heading)
    ]
    if len(headings) == 3 and len(others) == 2 and _ENERGY_ABSORPTION.search(above):
        # NIST's layout, whose headings may be spread over several lines.
        others = [1]
    columns = [1] if len(headings) == 2 else totals or others
    if len(columns) != 1:
        raise InputError(f"'{path}' has {len(headings) - 1} columns of values; name one's heading with `key`")
    heading = headings[columns[0]]
    said = heading or (" ".join(table.preamble[-1:]) if len(headings) == 2 else "")
    for pattern, what in (
        (_ENERGY_ABSORPTION, "energy absorption (mu_en/rho)"),
        (_WITHOUT_COHERENT, "attenuation without coherent scattering"),
    ):
        if pattern.search(said):
            raise InputError(
                f"'{path}' holds {what}, by its heading '{said.strip()}'. A beam is weakened by more than "
                "that: give the total mass attenuation mu/rho, with coherent scattering"
            )
    return replace(table, values=table.values[:, [0, *columns]], headings=(headings[0], heading))


def _with_xcom_headings(table: Table) -> Table:
    """XCOM spreads each heading over several lines, and its download gives no units: they are MeV, cm²/g."""
    count, above = len(table.headings), " ".join(table.preamble[-8:])
    for index, line in enumerate(table.preamble[:-1]):
        words = _XCOM_WORD.findall(line)
        below = " ".join(table.preamble[index + 1 :])
        if len(words) == count and words[0].casefold() == "photon" and "energy" in below.casefold():
            headings = [f"{word} {_XCOM_ENDINGS[word.casefold()]}" for word in words]
            break
    else:
        if count != 8 or not re.search(r"pair production.*\bwith\b.*\bwithout\b", above, re.IGNORECASE):
            return table
        # The program's and the web page's own table always has all eight columns.
        headings, below = [f"{word} {ending}" for word, ending in _XCOM_ENDINGS.items()], above
    units = re.findall(r"cm\S?[2²]\s*/\s*g|b(?:arns?)?/atom", below, re.IGNORECASE)
    energy_unit = stated_unit(replace(table, headings=(below,))) or "MeV"
    unit = units[-1] if units else "barns/atom" if _is_per_atom(table, headings, energy_unit) else "cm2/g"
    return replace(table, headings=(f"{headings[0]} {energy_unit}", *headings[1:]), preamble=(unit,))


def _is_per_atom(table: Table, headings: list[str], energy_unit: str) -> bool:
    """XCOM can list an element in barns. In cm²/g, even hydrogen stays under these two bounds."""
    fast = np.abs(in_kev(table.values[:, 0], energy_unit) - 3000) <= 2000
    incoherent = [index for index, heading in enumerate(headings) if heading.casefold().startswith("incoher")]
    return bool((table.values[fast, 1:] > 0.14).any() or (table.values[:, incoherent] > 0.4).any())
