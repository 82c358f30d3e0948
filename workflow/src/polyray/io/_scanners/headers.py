"""A scanner's header, as text or in HDF5, read through its vendor's table of keys."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import InputError
from polyray.io._formats.text import read_text
from polyray.io._scanners.facts import Fact, unknown
from polyray.io._scanners.vendors import Vendor

_CM = {"m": 100.0, "cm": 1.0, "mm": 0.1, "um": 1e-4, "nm": 1e-7}
_KV = {"v": 1e-3, "kv": 1.0}
_LARGEST_PIXEL_M = 0.005
_SPELLINGS = {
    "[µμ]|micro": "u",
    "met(er|re)s?": "m",
    "volts?": "v",
    "milli": "m",
    "centi": "c",
    "nano": "n",
    "kilo": "k",
    "^uns?$": "um",
}


@dataclass(frozen=True)
class Entry:
    key: str
    value: Any  # text, or an array from HDF5
    unit: str | None = None


@dataclass(frozen=True)
class Header:
    path: Path
    vendor: Vendor
    entries: dict[str, Entry]  # by `folded` key

    def entry(self, quantity: str) -> Entry | None:
        """The first of the quantity's keys that has a value."""
        present = (self.entries.get(folded(key)) for key in self.vendor.keys_of(quantity))
        with_value = (one for one in present if one and not (isinstance(one.value, str) and not one.value))
        return next(with_value, None)

    def require_complete(self) -> None:
        for quantity in self.vendor.always:
            keys = self.vendor.keys_of(quantity)
            if not any(folded(key) in self.entries for key in keys):
                name = keys[0].rpartition("/")[2] if self.vendor.suffix else keys[0]
                raise InputError(
                    f"'{self.path}' has no key '{name}', which every {self.vendor.name} "
                    "header has. Is the file cut short?"
                )

    def text(self, quantity: str) -> str:
        entry = self.entry(quantity)
        return str(entry.value) if entry else ""

    def number(self, quantity: str, *, positive: bool = False) -> Fact | None:
        entry = self.entry(quantity)
        if entry is None:
            return None
        try:
            value = entry.value
            if isinstance(value, str):
                times = re.search(r"([\d.,]+) ?[xX×]", value) if quantity == "lens" else None
                value = (times[1] if times else value).replace(",", ".")
            numbers = np.ravel(value).astype(float)
        except ValueError:
            numbers = np.array([np.nan])
        if entry.key.endswith("translation/distances"):
            numbers = numbers[-1:]  # The beam runs along z.
        if not np.isfinite(numbers).all() or np.ptp(numbers) > 1e-4 * np.abs(numbers).max():
            raise self.error(quantity, "is not one number")
        if positive and numbers[0] <= 0:
            raise self.error(quantity, "must be above 0")
        return Fact(float(numbers[0]), f"{self.path.name}: {entry.key}")

    def count(self, quantity: str) -> int | None:
        fact = self.number(quantity, positive=True)
        if fact and not fact.value.is_integer():
            raise self.error(quantity, "is not a whole number")
        return int(fact.value) if fact else None

    def cm(self, quantity: str, *, signed: bool = False) -> Fact | None:
        """A length, without its sign unless `signed`: NeXus gives the source a negative distance."""
        is_text = isinstance(getattr(self.entry(quantity), "value", None), str)
        unit = self.vendor.length_unit
        if "pitch" in quantity and self.vendor.pixel_unit and (size := self.number(quantity)):
            unit = self.vendor.pixel_unit if abs(size.value) > _LARGEST_PIXEL_M else "m"
        fact = self._converted(quantity, unit, positive=is_text and not signed)
        if fact is None or signed:
            return fact
        return Fact(math.fabs(fact.value), fact.source) if fact.value else None

    def is_flipped(self, quantity: str) -> bool:
        """From a flag, or from a rotation in degrees or radians that is half a turn."""
        entry, fact = self.entry(quantity), self.number(quantity)
        if entry is None or fact is None or entry.key.endswith("flipped"):
            return bool(fact and fact.value)
        return math.cos(fact.value if (entry.unit or "").startswith("rad") else math.radians(fact.value)) < 0

    def kv(self, quantity: str) -> Fact | None:
        return self._converted(quantity, "kV", positive=True)

    def lacks(self, quantity: str) -> Fact:
        keys = self.vendor.keys_of(quantity)
        if not keys:
            return unknown(f"{self.vendor.name} files do not record it")
        return unknown(f"{self.path.name} gives no {keys[0].removeprefix('/')}")

    def error(self, quantity: str, problem: str) -> InputError:
        entry = self.entry(quantity)
        assert entry is not None
        shown = f" = {str(entry.value)[:40]}" if np.size(entry.value) == 1 else ""
        return InputError(f"'{self.path}': {entry.key}{shown} {problem}")

    def _converted(self, quantity: str, default: str, positive: bool) -> Fact | None:
        fact = self.number(quantity, positive=positive)
        if fact is None:
            return None
        unit = self.unit(quantity, default)
        return Fact(fact.value * unit.value, unit.source)

    def unit(self, quantity: str, default: str) -> Fact:
        """The quantity's unit in cm or in kV. `default` is taken where the header states none."""
        entry, factors = self.entry(quantity), _KV if default == "kV" else _CM
        assert entry is not None
        unit = (entry.unit or default).strip().lower()
        for pattern, short in _SPELLINGS.items():
            unit = re.sub(pattern, short, unit)
        if unit not in factors:
            raise self.error(quantity, f"has the unit '{entry.unit}', which is none of {', '.join(factors)}")
        stated = f", in {entry.unit}" if entry.unit else f", taken as {default}"
        return Fact(factors[unit], f"{self.path.name}: {entry.key}" + stated * (not entry.key.endswith(")")))


def folded(key: str) -> str:
    """A key with its case and spacing normalised, since vendors change both between versions."""
    return "".join(key.split()).casefold()


def text_header(path: Path, vendor: Vendor, notes: list[str]) -> Header:
    """`key=value` lines under [sections]. A key is found by `section/key`, and by its name alone."""
    entries: dict[str, Entry] = {}
    section, lines = "", [line.strip() for line in read_text(path).split("\n")]
    for line in lines:
        if line.startswith("[") and line.endswith("]"):
            section = line[1:-1]
        elif "=" in line:
            key, _, value = (part.strip() for part in line.partition("="))
            unit = re.search(r"\((\w+)\)$", key)
            if folded(key) in map(folded, vendor.keys_of("position")) and (
                unit := re.search(r"\s*([a-zµ]+)$", value) or unit
            ):
                value = value.removesuffix(unit[0])
            entry = Entry(key, value.strip('"'), unit[1] if unit else None)
            entries.setdefault(folded(f"{section}/{key}"), entry)
            entries.setdefault(folded(key), entry)
    header = Header(path, vendor, entries)
    if "=" in lines[-1] and entry in map(header.entry, vendor.keys):
        notes.append(f"{path.name} ends in the line of {entry.key}; check that its value is not cut short.")
    return header


def hdf5_header(path: Path, vendor: Vendor, group: Any) -> Header:
    """The vendor's keys below an open group. Images stay in the file, and have their axes as the value."""
    import h5py

    entries = {}
    for key in (*(key for quantity in vendor.keys for key in vendor.keys_of(quantity)), *vendor.unmodelled):
        name = f"{group.name}/{key}".strip("/")
        node = group.get(key)
        if node is None and _is_link(group, key):
            entries[folded(key)] = Entry(name, "?")  # Reading it reports the broken link.
        elif isinstance(node, h5py.Dataset) and node.size:
            value = _decoded(node[()] if node.ndim < 2 else node.attrs.get("axes", "?"))
            entries[folded(key)] = Entry(name, value, unit_of(node) or None)
    return Header(path, vendor, entries)


def unit_of(dataset: Any) -> str:
    return str(_decoded(dataset.attrs.get("units", dataset.attrs.get("unit", ""))))


def _is_link(group: Any, key: str) -> bool:
    parent = group.get(key.rpartition("/")[0] or ".")
    return hasattr(parent, "keys") and key.rpartition("/")[2] in list(parent)


def _decoded(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "SOU":
        return ":".join(map(_decoded, value.ravel()))
    return value.decode(errors="replace").strip() if isinstance(value, bytes) else value
