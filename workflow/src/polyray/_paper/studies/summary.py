"""From a study's points to its tables and figure."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from polyray._paper.figures.style import save, theme
from polyray._paper.studies import figures
from polyray._paper.studies.outcome import read_point
from polyray.io._internal import atomic

# Where the figure needs more of a point's rows than the table shows.
_COLUMNS = {"choices": ["claim", "choice", "value", "measured", "verdict"]}


def write_summary(study: str, points: Sequence[str], *, table: str, curves: str, pdf: str, png: str) -> None:
    outcomes = [read_point(path) for path in points]
    rows = pd.DataFrame([row for outcome in outcomes for row in outcome.rows])
    iterates = pd.DataFrame([row for outcome in outcomes for row in outcome.curves])
    _write_csv(table, rows[_COLUMNS.get(study, rows.columns)])
    _write_csv(curves, iterates)
    with theme():
        figure = getattr(figures, study)(rows, iterates)
    for path in (pdf, png):
        save(figure, path)


def _write_csv(path: Path | str, frame: pd.DataFrame) -> None:
    # A column of counts with gaps would otherwise be written as 12.0.
    counts = dict.fromkeys(frame.filter(like="iterations_to"), "Int64")
    with atomic(path) as partial:
        frame.astype(counts).to_csv(partial, index=False, lineterminator="\n")
