"""The benchmark as a Markdown page. The text and the tables are in document.jinja."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import jinja2

from polyray_benchmark.goals import NOT_MEASURED
from polyray_benchmark.tables import Row, Rows, Tables, distinct, where


def as_markdown(
    tables: Tables, goals: Rows, conditions: Rows, departures: Mapping[str, Sequence[str]]
) -> str:
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(number=number, duration=duration, threads=_threads, targets=_targets)
    environment.filters.update(where=where, distinct=distinct)
    environment.globals.update(table=_table, NOT_MEASURED=NOT_MEASURED)
    template = environment.from_string(Path(__file__).with_suffix(".jinja").read_text(encoding="utf-8"))
    page = template.render(tables=tables, goals=goals, conditions=conditions, departures=departures)
    return re.sub(r"\n{3,}", "\n\n", page).strip() + "\n"


def number(value: float, unit: str = "") -> str:
    """Three digits, or the whole number if it has more; nothing for NaN."""
    if math.isnan(value):
        return ""
    return f"{value:.0f}{unit}" if abs(value) >= 100 else f"{value:.3g}{unit}"


def duration(seconds: float) -> str:
    return number(seconds, " s") if seconds >= 1 else number(1e3 * seconds, " ms")


def _threads(counts: Sequence[int], *beside: str) -> list[str]:
    """The headings of a column for each thread count, each followed by those `beside` it."""
    return [heading for count in counts for heading in (f"{count} thread{'s' * (count > 1)}", *beside)]


def _targets(errors: Sequence[float]) -> list[str]:
    return [f"RE_f {error:.0e}".replace("e-0", "e-") for error in errors]


def _table(rows: Rows, *headings: str, caller: Callable[[Row], str]) -> str:
    """For a `call` block, whose body gives a row's cells, one on each line."""
    if not rows:
        return "Not measured: the config lacks the experiment.\n"
    lines = headings, ["---"] * len(headings), *(caller(row).splitlines() for row in rows)
    return "".join(f"| {' | '.join(cell.strip() for cell in line)} |\n" for line in lines)
