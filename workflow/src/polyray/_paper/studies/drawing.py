"""What the studies' figures share. A cross always marks a run that diverged."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from polyray._paper.figures.methods import method_label, method_style
from polyray._paper.figures.style import PAGE_WIDTH_IN, literal
from polyray._report import BLACK

ERROR_LABEL = "Image error RE$_f$"
ITERATION_LABEL = "Iteration $k$"
# A diverged run's error can be arbitrarily large, so it is clipped to this for drawing.
CEILING = 1e2
_CROSS: dict[str, Any] = {"marker": "x", "color": BLACK, "linestyle": "", "markersize": 7, "zorder": 5}


def panels(rows: int, columns: int, row_height_in: float = 2.3, **sharing: Any) -> tuple[Figure, np.ndarray]:
    size = (max(PAGE_WIDTH_IN, 1.7 * columns), rows * row_height_in + 0.4)
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def line(axes: Axes, frame: pd.DataFrame, x: str, y: str, **style: Any) -> None:
    """A line with gaps where y is missing, which seaborn would join up."""
    frame = frame.sort_values(x).astype({y: float})
    pieces = frame.assign(piece=frame[y].isna().cumsum()).dropna(subset=y)
    if len(pieces):
        sns.lineplot(pieces, x=x, y=y, units="piece", estimator=None, ax=axes, markeredgewidth=0, **style)


def crosses(axes: Axes, frame: pd.DataFrame, x: str, y: str) -> None:
    diverged = frame[frame["status"] == "diverged"]
    axes.plot(diverged[x], diverged[y], **_CROSS)


def error_curve(axes: Axes, curve: pd.DataFrame, status: str, **style: Any) -> None:
    """RE_f against the iteration."""
    curve = curve.assign(re_f=curve["re_f"].clip(upper=CEILING), status=status)
    line(axes, curve, "iteration", "re_f", **style | {"marker": None})
    crosses(axes, curve.tail(1), "iteration", "re_f")
    axes.set(xlabel=ITERATION_LABEL, ylabel=ERROR_LABEL)


def log_scale(all_axes: Iterable[Axes]) -> None:
    """Call after drawing: on a log axis, seaborn would take the data through a logarithm and back."""
    for axes in all_axes:
        axes.set_yscale("log")
        axes.grid(axis="y")


def shown_method(method: str) -> str:
    return literal(method_label(method))


def legend(figure: Figure, rows: pd.DataFrame, entries: Sequence[tuple[str, dict[str, Any]]]) -> None:
    entries = [*entries, *([("diverged", _CROSS)] if (rows["status"] == "diverged").any() else [])]
    if entries:
        handles, labels = [Line2D([], [], **style) for _, style in entries], [label for label, _ in entries]
        columns = len(entries) if len(entries) <= 4 else 4 if len(entries) > 6 else 3
        figure.legend(handles, labels, loc="outside upper center", ncols=columns)


def method_entries(rows: pd.DataFrame, **changes: Any) -> list[tuple[str, dict[str, Any]]]:
    return [(shown_method(method), method_style(method) | changes) for method in rows["method"].unique()]
