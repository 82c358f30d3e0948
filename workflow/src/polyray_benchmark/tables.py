"""The benchmark's measurements: lists of rows, each list kept as one CSV file."""

import csv
import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from polyray.io._internal import atomic

Row = dict[str, Any]
Rows = list[Row]
Tables = Mapping[str, Rows]


def where(rows: Rows, **wanted: Any) -> Rows:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def distinct(rows: Rows, key: str) -> list[Any]:
    return list(dict.fromkeys(row[key] for row in rows))


def write_rows(path: Path | str, rows: Rows) -> None:
    """NaN becomes an empty cell."""
    with atomic(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]) if rows else [], lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow({key: value for key, value in row.items() if not _is_nan(value)})


def read_rows(path: Path | str) -> Rows:
    """Numbers come back to the last bit, so that rows can be looked up by them."""
    with Path(path).open(encoding="utf-8", newline="") as file:
        return [{key: _parsed(cell) for key, cell in row.items()} for row in csv.DictReader(file)]


def _is_nan(value: object) -> bool:
    return isinstance(value, float) and math.isnan(value)


def _parsed(cell: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(cell)
    return {"": math.nan, "True": True, "False": False}.get(cell, cell)
