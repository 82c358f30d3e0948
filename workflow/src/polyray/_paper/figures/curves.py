"""Convergence curves on logarithmic axes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from polyray._common import Floats
from polyray._paper.figures.layout import Page
from polyray._paper.figures.methods import method_label, method_style, run_label
from polyray._paper.figures.style import PAGE_WIDTH_IN, literal, theme
from polyray._report import CEILING, log_limits, log_ticks
from polyray.io._internal import Run

AXIS_LABELS = {
    "iteration": "Iteration $k$",
    "seconds": "Solver time (s)",
    "re_f": r"Image error $\mathrm{RE}_{\mathbf{f}}^{k}$",
    "re_g": r"Data error $\mathrm{RE}_{\mathbf{g}}^{k}$",
    "delta_f": r"Image step $\Delta_{\mathbf{f}}^{k}$",
    "delta_g": r"Data step $\Delta_{\mathbf{g}}^{k}$",
}


@dataclass(frozen=True)
class Plot:
    """One pair of axes: metric `y` of each run against metric `x`."""

    runs: Sequence[Run]
    x: str
    y: str
    title: str = ""
    log_x: bool = False


def times_differ_widely(runs: Sequence[Run]) -> bool:
    """Whether a linear time axis would squeeze the fastest run into its first tenth."""
    totals = [total for run in runs if (total := run.metrics["seconds"][-1]) > 0]
    return bool(totals) and max(totals) > 10 * min(totals)


def _points(run: Run, plot: Plot) -> tuple[Floats, Floats]:
    x, y = run.metrics[plot.x], run.metrics[plot.y]
    if plot.x == "iteration" and plot.y.startswith("delta"):
        x = x - 1  # the paper's Δᵏ is the step that leaves iterate k; our row k has the step that reaches it
    shown = np.isfinite(x) & np.isfinite(y)
    if plot.log_x:
        shown &= (x > 0) & (run.metrics["iteration"] > 0)
    return x[shown], y[shown]


def draw_plot(axes: Axes, plot: Plot) -> None:
    points = [_points(run, plot) for run in plot.runs]
    values = np.concatenate([y for _, y in points])
    low, high = log_limits(np.minimum(values, CEILING))
    if (values == 0).any():
        low /= 10  # a decade of their own, so that zeros are not taken for small values
    axes.set(xlabel=AXIS_LABELS[plot.x], ylabel=AXIS_LABELS[plot.y], yscale="log", ylim=(low, high))
    axes.set_title(literal(plot.title), y=1)
    axes.set_yticks(*log_ticks(low, high, 9))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.grid(True)

    for index, (run, (x, y)) in enumerate(zip(plot.runs, points, strict=True)):
        style = method_style(run.method)
        # Staggered markers keep coinciding curves distinguishable.
        spacing = (0.12 * index / len(plot.runs), 0.12) if len(x) > 12 else None
        axes.plot(x, np.clip(y, low, high * 10), markevery=spacing, **style)
        flag = {"color": style["color"], "linestyle": "", "clip_on": False, "zorder": 3}
        if (y == 0).any():
            axes.plot(x[y == 0], np.full((y == 0).sum(), low), marker="v", markerfacecolor="white", **flag)
        if run.diverged and len(x):
            axes.plot(x[-1], np.clip(y[-1], low, high), marker="X", markersize=8, markeredgecolor="w", **flag)

    if not values.size:
        axes.text(0.5, 0.5, "no values", transform=axes.transAxes, ha="center", va="center")
    elif plot.log_x:
        left, right = log_limits(np.concatenate([x for x, _ in points]))
        axes.set(xscale="log", xlim=(left, right))
        axes.set_xticks(*log_ticks(left, right, 6))
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.set_xlim(left=0)
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=plot.x == "iteration"))


def add_plots(page: Page, plots: Sequence[Plot], height: float) -> None:
    """Add a row of plots to the page."""
    slot = (page.width - 0.15) / len(plots)
    page.top += 0.22 if any(plot.title for plot in plots) else 0.05
    for column, plot in enumerate(plots):
        draw_plot(page.axes(column * slot + 0.7, slot - 0.72, height), plot)
    page.top += height + 0.45


def _notes(plots: Sequence[Plot], labels: Mapping[str, str]) -> list[str]:
    notes = [
        f"✖ {labels[run.method]} diverged{f' ({plot.title})' if plot.title else ''}. {run.images.reason}"
        for plot in plots
        for run in plot.runs
        if run.diverged
    ]
    if any((_points(run, plot)[1] == 0).any() for plot in plots for run in plot.runs):
        notes.append("▽ Exactly zero, drawn on the lower edge.")
    return list(dict.fromkeys(notes))


@theme()
def curves_figure(rows: Sequence[Sequence[Plot]]) -> Figure:
    """Rows of plots under one legend."""
    plots = [plot for row in rows for plot in row]
    names: dict[str, str] = {}
    for run in (run for plot in plots for run in plot.runs):
        name = run_label(run)
        if names.setdefault(run.method, name) != name:
            names[run.method] = f"{method_label(run.method)} (settings differ by row)"
    sound = {run.method for plot in plots for run in plot.runs if not run.diverged}
    page = Page(PAGE_WIDTH_IN)
    page.legend(
        [Line2D([], [], **method_style(method)) for method in names],
        [name if method in sound else f"{name} (diverged)" for method, name in names.items()],
    )
    for row in rows:
        add_plots(page, row, 2.1 if len(rows) == 1 else 1.75)
    page.notes(_notes(plots, names))
    return page.finished()
