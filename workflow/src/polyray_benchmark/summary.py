"""From the parts' CSV files to the goals, the page and the figure."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from polyray.io._internal import atomic
from polyray_benchmark.document import as_markdown
from polyray_benchmark.goals import goal_rows
from polyray_benchmark.plot import save_plot
from polyray_benchmark.tables import read_rows, write_rows


def write_benchmark_summary(
    folder: Path | str, parts: Mapping[str, Sequence[str]], departures: Mapping[str, Sequence[str]]
) -> None:
    """`parts` names each part's tables."""
    folder = Path(folder)
    tables = {name: read_rows(folder / f"{name}.csv") for names in parts.values() for name in names}
    conditions = [{"part": part} | read_rows(folder / "conditions" / f"{part}.csv")[0] for part in parts]
    goals = goal_rows(tables, departures)
    write_rows(folder / "goals.csv", goals)
    save_plot(folder / "benchmark", tables)
    with atomic(folder / "benchmark.md") as partial:
        partial.write_text(as_markdown(tables, goals, conditions, departures), encoding="utf-8")


write_summary = write_benchmark_summary  # its name in folders that release 1798741 wrote
