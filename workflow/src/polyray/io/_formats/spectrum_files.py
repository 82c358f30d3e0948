"""Spectra from text tables, SpekPy, SpekCalc and XCIST files and arrays, rebinned to bins of 1 keV."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from polyray._common import Floats, InputError, naming
from polyray._config import SpectrumConfig
from polyray.io._formats.arrays import is_array_file, read_array
from polyray.io._formats.energy_tables import (
    energies_first,
    energy_axis,
    energy_table,
    in_kev,
    stated_unit,
)
from polyray.io._formats.tables import Table, parse_table
from polyray.io._formats.text import read_text
from polyray.physics._internal import Edges, bin_edges, bin_widths, in_usual_order, overlaps

# Where xraylib's attenuation ends.
HIGHEST_KEV = 800
_SPEKCALC_START = re.compile(r"\*+ *CALCULATED SPECTRUM *\*+")
_XCIST_ROW = re.compile(r"[-+.\deE]+[,\s]+[-+.\deE]+")
_PER_ENERGY = re.compile(
    r"(/|per)[ _(]*[km]?ev|[km]?ev\W*(\^|\*\*)?\W*-1|ev⁻¹|\[kev[^]]*\]\^-1|dn/de", re.IGNORECASE
)
_CHANNEL = re.compile(
    r"\W*((mca|adc|pha)[\W_]*)?(ch|chn|chan|channels?|[ck]anal|canale|adc|adu|bin|index)"
    r"[\W_]*(n[or]?|num|number|nummer|index|id)?\W*",
    re.IGNORECASE,
)
_PER_BIN = re.compile(r"(/|per)[ _]*(bin|channel)", re.IGNORECASE)


def read_spectrum(config: SpectrumConfig, edges_kev: Edges, keep_lines: bool) -> tuple[Floats, Floats]:
    """The centres of the bins, or with `keep_lines` any lines as they are; and the photons in each."""
    path = config.file
    assert path is not None
    unit: str | None = config.unit
    meaning: str | None = config.photons
    if config.energies_key is not None or config.energies_kev is not None:
        energies, photons = _array_with_axis(path, config)
        unit = "keV" if config.energies_kev else unit
    else:
        table = energy_table(path, config.key) if is_array_file(path) else _text_table(path, config.key)
        if unit is None and _is_by_channel(table):
            raise InputError(
                f"the first column of '{path}' holds an analyser's channel numbers, not energies. Give "
                "its calibration as `energies_kev: {start: <keV of channel 0>, step: <keV per channel>}`; "
                "if the numbers are keV after all, set `unit: keV`"
            )
        energies, photons = table.values[:, 0], table.values[:, 1:].T[None]
        unit, meaning = unit or stated_unit(table), meaning or _stated_meaning(table)

    for name, values in (("energies", energies), ("photon numbers", photons)):
        wrong = ~np.isfinite(values) | (values < 0)
        if wrong.any():
            at = energies[np.argwhere(wrong)[0][-1]]
            raise InputError(
                f"'{path}' has negative or missing {name}: {values[wrong][0]:g} at energy {at:g}"
            )
    if not photons.any():
        raise InputError(f"the spectrum in '{path}' is empty: all its values are zero")
    energies_kev = in_kev(energies, unit or _evident_unit(energies, path))
    filled = photons.reshape(-1, len(energies)).any(axis=0)
    if (top := energies_kev[filled].max()) >= HIGHEST_KEV:
        raise InputError(
            f"the spectrum in '{path}' reaches {top:g} keV, but attenuation is known only below "
            f"{HIGHEST_KEV} keV; if its energies are in eV, set `unit: eV`"
        )
    is_lines = meaning == "lines" or len(energies) == 1
    if keep_lines and is_lines and len(np.unique(energies)) == len(energies):
        return np.sort(energies_kev), photons[..., np.argsort(energies_kev)]
    return _rebinned(energies_kev, photons, meaning, path, edges_kev)


def _text_table(path: Path, key: str | None) -> Table:
    text = read_text(path)
    if start := _SPEKCALC_START.search(text):
        # The settings above are rows of numbers too. Blank lines keep the line numbers of messages right.
        text = "\n" * text.count("\n", 0, start.end()) + text[start.end() :]
    else:
        text = _without_xcist_frame(text, path)
    table = parse_table(text, path)
    if table.values.shape[1] == 3 and any("exported_spectrum" in line for line in table.preamble):
        # SpekPy's third column is the characteristic part of the second.
        table = replace(table, values=table.values[:, :2], headings=("keV", "photons per keV"))
    table = energies_first(table, key)
    if len(table.headings) > 2:
        # An analyser lists its channel numbers beside their energies.
        kept = [i for i, heading in enumerate(table.headings) if not (i and _CHANNEL.fullmatch(heading))]
        table = replace(table, values=table.values[:, kept], headings=tuple(table.headings[i] for i in kept))
    # PENELOPE and MC-GPU end a spectrum with a negative weight.
    if len(table.values) > 1 and (table.values[-1, 1:] < 0).all():
        table = replace(table, values=table.values[:-1])
    return table


def _without_xcist_frame(text: str, path: Path) -> str:
    """Blank the row count above an XCIST spectrum, and the anode angle that may follow it."""
    lines = [line.strip() for line in text.split("\n")]
    content = [index for index, line in enumerate(lines) if line and not line.startswith("#")]
    if len(content) < 2 or not lines[content[0]].isdecimal() or not _XCIST_ROW.fullmatch(lines[content[1]]):
        return text
    frame = [content[0], content[-1]] if re.fullmatch(r"[-+.\deE]+", lines[content[-1]]) else content[:1]
    count, rows = int(lines[content[0]]), len(content) - len(frame)
    if count != rows:
        raise InputError(f"'{path}' announces {count} rows in its first line, but has {rows}")
    return "\n".join("" if index in frame else line for index, line in enumerate(lines))


def _is_by_channel(table: Table) -> bool:
    """Whether the first column counts channels: by its heading, or by being a whole analyser's range."""
    first, heading = table.values[:, 0], table.headings[0]
    if stated_unit(table) or (first % 1).any():
        return False
    if _CHANNEL.fullmatch(heading):
        # A column headed "bin" holds energies as often as channel numbers.
        return "bin" not in heading.casefold() or first.min() <= 1
    count = len(first)
    is_whole_range = count >= 256 and count.bit_count() == 1 and np.ptp(first) == count - 1
    return bool(is_whole_range and first.min() <= 1 and "energ" not in heading.casefold())


def _array_with_axis(path: Path, config: SpectrumConfig) -> tuple[Floats, Floats]:
    if is_array_file(path):
        photons = read_array(path, config.key)
    else:
        table = parse_table(read_text(path), path)
        photons = table.values
        is_by_channel = photons.shape[1] > 1 and (_is_by_channel(table) or _is_numbered(table))
        if config.energies_kev and is_by_channel and not config.axes:
            columns = [table.column(config.key)] if config.key else slice(1, None)
            energies = config.energies_kev.start + config.energies_kev.step * photons[:, 0]
            # A calibration often puts the first few channels below zero.
            return energies[energies >= 0], photons[energies >= 0][:, columns].T[None]
    # MATLAB and text files have no one-dimensional arrays.
    if photons.ndim == 2 and photons.shape[1] == 1 and len(config.axes or ()) != 2:
        photons = photons[:, 0]
    if not 1 <= photons.ndim <= 4:
        raise InputError(
            f"'{path}' holds an array of shape {photons.shape}, not (views, detectors, energies)"
        )
    with naming(f"'{path}'"):
        photons = in_usual_order(photons, config.axes)
    energies = energy_axis(path, photons.shape[-1], config.energies_kev, config.energies_key)
    return energies, photons.reshape((1,) * (3 - photons.ndim) + photons.shape)


def _is_numbered(table: Table) -> bool:
    return len(table.values) > 2 and bool((np.diff(table.values[:, 0]) == 1).all())


def _stated_meaning(table: Table) -> str | None:
    text = table.headings[1] or " ".join(table.preamble[-1:])
    return "per_kev" if _PER_ENERGY.search(text) else "per_bin" if _PER_BIN.search(text) else None


def _evident_unit(energies: Floats, path: Path) -> str:
    """The only unit in which these energies are those of an X-ray tube."""
    top = energies.max()
    if top < 1:
        return "MeV"
    if top <= 1024:
        return "keV"
    if top >= 10_000:
        return "eV"
    raise InputError(f"the energies in '{path}' reach {top:g}; state their `unit` (eV or keV)")


def _rebinned(
    energies_kev: Floats, photons: Floats, meaning: str | None, path: Path, edges_kev: Edges
) -> tuple[Floats, Floats]:
    """Share each bin's photons among those of ours that it overlaps."""
    if _is_outline(energies_kev, photons):
        energies_kev, photons = (energies_kev[::2] + energies_kev[1::2]) / 2, photons[..., ::2]
    order = np.argsort(energies_kev)
    centres = energies_kev[order]
    steps = np.diff(centres)
    if (steps == 0).any():
        raise InputError(f"'{path}' lists {centres[np.argmin(steps)]:g} keV more than once")
    # The tolerance allows for energies that were printed with few digits.
    uneven = len(steps) > 0 and np.ptp(steps) > 0.05 * steps.max()
    like_lines = 0 < len(steps) < 3 and steps.max() > 5
    if meaning is None and (uneven or like_lines):
        raise InputError(
            f"the energies in '{path}' are {'unevenly spaced' if uneven else 'few and far apart'}, so its "
            "values can be read in several ways; set `photons` to per_bin, per_kev or lines"
        )
    edges = bin_edges(centres)
    low, high = (centres - 0.5, centres + 0.5) if meaning == "lines" else (edges[:-1], edges[1:])
    if meaning == "split_bins":
        low, high = centres - bin_widths(centres) / 2, centres + bin_widths(centres) / 2
        edges_kev = [*np.where(centres < centres.round(), high, low)[centres % 1 > 0].tolist(), *edges_kev]
    grid, overlap = overlaps(low, high, edges_kev)
    shares = overlap if meaning == "per_kev" else overlap / (high - low)[:, None]
    return grid, photons @ shares[np.argsort(order)]


def _is_outline(energies_kev: Floats, photons: Floats) -> bool:
    """Whether each bin is listed by both its edges, as SpekPy does for plots."""
    return (
        len(energies_kev) >= 4
        and len(energies_kev) % 2 == 0
        and np.allclose(energies_kev[1:-1:2], energies_kev[2::2])
        and np.array_equal(photons[..., ::2], photons[..., 1::2])
    )
