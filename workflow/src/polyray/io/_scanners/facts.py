"""Values with a record of their source, and a scan description made of them."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import Floats
from polyray.io._scans.description import FILL_IN


@dataclass(frozen=True)
class Fact:
    value: Any
    source: str


def unknown(reason: str) -> Fact:
    return Fact(FILL_IN, reason)


def known(fact: Fact | None) -> Any:
    """The value, or None if it is absent or left to the user."""
    return None if fact is None or fact.value == FILL_IN else fact.value


@dataclass(frozen=True)
class Travel:
    """The source's z as the header has it, in each view of a helix or each part of a stack."""

    z_cm: Floats
    source: str
    stored: dict[str, Any] | None = None  # the `file`, `key` and `scale` that give it


@dataclass
class Found:
    """One channel. The three sections have the keys of a scan's YAML file."""

    kind: str
    shape: dict[str, int] = field(default_factory=dict)  # by axis; empty if there are no projections
    data: dict[str, Fact] = field(default_factory=dict)
    spectrum: dict[str, Fact] = field(default_factory=dict)
    geometry: dict[str, Fact] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    possible_offsets: list[Fact] = field(default_factory=list)  # where the header can be read in several ways
    parts: list["Found"] = field(default_factory=list)  # of a stack; `data` then lists a fact for each
    travel: Travel | None = None


def values(section: Mapping[str, Any]) -> dict[str, Any]:
    """Nested mappings of facts, without the sources."""

    def plain(item: Any) -> Any:
        if isinstance(item, list):
            return list(map(plain, item))
        return item.value if isinstance(item, Fact) else values(item)

    return {key: plain(item) for key, item in section.items()}


def yaml_lines(section: Mapping[str, Any], folder: Path, indent: str = "") -> Iterator[str]:
    """A line for each fact in nested mappings, with its source as a comment and paths seen from `folder`."""
    for key, item in section.items():
        if isinstance(item, Fact):
            yield f"{f'{indent}{key}: {_flow(item.value, folder)}':<44}  {comment(item.source)}"
        elif isinstance(item, list):
            yield f"{indent}{key}:"
            yield from (f"{indent}  - {_flow(each.value, folder)}  {comment(each.source)}" for each in item)
        else:
            yield f"{indent}{_flow(key, folder)}:"
            yield from yaml_lines(item, folder, indent + "  ")


def comment(text: str) -> str:
    """A YAML comment that stays on one line, whatever the header or file name in it contains."""
    return "# " + "".join(letter if letter.isprintable() else " " for letter in text)


def _flow(value: Any, folder: Path) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(k, folder)}: {_flow(v, folder)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(_flow(item, folder) for item in value) + "]"
    if isinstance(value, float):
        return np.format_float_positional(value + 0.0, precision=8, fractional=False, trim="-")
    if isinstance(value, Path):
        value = _relative(value, folder)
    is_word = isinstance(value, str) and re.fullmatch(r"(\.\.?/|[A-Za-z])[\w./*~-]*", value)
    if is_word and value.lower() not in ("true", "false", "null", "yes", "no", "on", "off"):
        return str(value)
    return json.dumps(value, ensure_ascii=isinstance(value, str) and not value.isprintable())


def _relative(path: Path, folder: Path) -> str:
    full = path.parent.resolve() / path.name
    if full.parts[:2] != folder.resolve().parts[:2]:  # Far apart, or on another drive.
        return full.as_posix()
    text = Path(os.path.relpath(full, folder.resolve())).as_posix()
    # So that a folder called `air`, `1e5` or `~old` is still a path.
    return text if re.match(r"[^~].*[/.][^\d]|\.", text) else f"./{text}"
