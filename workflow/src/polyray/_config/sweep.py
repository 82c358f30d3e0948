"""Sweeps: every combination of values for some keys, and a folder name for each."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

from polyray._common import InputError

_PLAIN = re.compile(r"[\w.+-]{0,79}[\w+-]")


def combinations(sweep: Mapping[str, Sequence[Any]]) -> Iterator[dict[str, Any]]:
    """The last key changes fastest."""
    return (dict(zip(sweep, values, strict=True)) for values in product(*sweep.values()))


def varied(keys: Mapping[str, Any], changes: Mapping[str, Any], origin: str = "sweep") -> dict[str, Any]:
    """A copy with other values. `a.b` is the key `b` of the section `a`, whose other keys stay."""
    keys = dict(keys)
    for path in sorted(changes):  # A section comes before its keys.
        first, _, rest = path.partition(".")
        section = keys.get(first)
        if rest and not isinstance(section, dict | bool | None):
            raise InputError(f"{origin}: '{first}' has no keys of its own to sweep. Sweep '{first}' itself")
        section = section if isinstance(section, dict) else {}
        keys[first] = varied(section, {rest: changes[path]}, origin) if rest else changes[path]
    return keys


def as_meant(value: Any) -> Any:
    """`--config` leaves numbers as text. They must give the same folders as the numbers in a file."""
    if isinstance(value, str) and re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?", value):
        return json.loads(value)
    return value


def value_text(value: Any) -> str:
    """As tables show it: the same for `1e3` and `1000`, and without quotes."""
    text = json.dumps(value, sort_keys=True, ensure_ascii=False, default=str).replace('"', "")
    return re.sub(r"(?<=\d)\.0(?![\w.])", "", text)


def folder_name(changes: Mapping[str, Any]) -> str:
    """`key~value/key~value`, as in Snakemake's parameter spaces. It depends on nothing but these values."""
    parts = []
    for key in sorted(changes):
        text = value_text(changes[key])
        if not _PLAIN.fullmatch(text):
            words = "_".join(re.findall(r"[\w.+-]+", text))
            text = f"{words[:40]}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"
        parts.append(f"{key}~{text}")
    return "/".join(parts)


def is_seed(key: str) -> bool:
    """Such a key repeats a run, so tables and plots average over it."""
    return key.rpartition(".")[2] == "seed"
