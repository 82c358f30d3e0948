"""The benchmark in one figure."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from polyray._paper import PAGE_WIDTH_IN, method_label, method_style, save, theme
from polyray._report import BLUE, GREY, INDIGO
from polyray_benchmark.tables import Row, Rows, Tables, distinct, where

_OWN_STYLES: dict[str, tuple[str, dict[str, Any]]] = {
    "rtk": ("RTK", {"color": GREY, "linestyle": "-", "marker": "X"}),
    "proposed-anderson": (
        "Proposed, Anderson",
        {"color": INDIGO, "linestyle": (0, (4, 2)), "marker": ">"},
    ),
}


@theme()
def save_plot(stem: Path | str, tables: Tables) -> None:
    figure = Figure(figsize=(PAGE_WIDTH_IN, 8), layout="constrained")
    halves = figure.add_gridspec(2, 1, height_ratios=(3, 2))
    upper, lower = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    (speed, share), (solvers, rtk) = upper.subplots(1, 2), lower.subplots(1, 2)
    kernels = [
        row
        for row in tables["kernels"]
        if row["case"] == "regular" or row["kernel"] in ("projection", "iteration")
    ]

    speed.set(title="Speed against ASTRA's CPU code", xlabel="times as fast", xscale="log")
    _dots(speed, kernels, lambda row: row["astra_seconds"] / row["seconds"])
    speed.axvline(1, color=GREY, linewidth=0.8)
    speed.xaxis.set_major_formatter("{x:g}")
    share.set(title="Share of the limit that binds", xlabel="%")
    _dots(
        share,
        where(kernels, case="regular"),
        lambda row: 100 * row["limit_seconds"] / row["seconds"],
        "limit",
    )
    share.set_xlim(0, max(100, share.get_xlim()[1]))
    if kernels:
        upper.legend(*speed.get_legend_handles_labels(), loc="outside lower center", ncols=2)

    solvers.set_title("Solvers on noiseless data")
    _curves(solvers, tables["solver_curves"])
    rtk.set_title("Against RTK, with matched views")
    _curves(rtk, tables["rtk_curves"])
    if tables["rtk"]:
        rtk.axhline(tables["rtk"][0]["target"], color=GREY, linewidth=0.6, linestyle=":")
    entries = {
        line.get_label(): line for axes in (solvers, rtk) for line in axes.get_legend_handles_labels()[0]
    }
    if entries:
        lower.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=4)
    save(figure, stem)


def _dots(axes: Axes, rows: Rows, value: Callable[[Row], float], remark: str | None = None) -> None:
    """A line for each kernel and case, with a dot for each thread count."""

    def label(row: Row) -> str:
        return f"{row['kernel']}, {row['pixels']}²" + ("" if row["case"] == "regular" else f", {row['case']}")

    order = distinct(rows, "kernel")
    rows = sorted(
        (row for row in rows if math.isfinite(value(row))), key=lambda row: order.index(row["kernel"])
    )
    if not rows:
        return _not_measured(axes)
    keys = [(row["kernel"], row["experiment"], row["case"]) for row in rows]
    lines = dict(zip(keys, rows, strict=True))
    for count in distinct(rows, "threads"):
        own = [
            (value(row), list(lines).index(key))
            for key, row in zip(keys, rows, strict=True)
            if row["threads"] == count
        ]
        fill, name = ("white", "1 thread") if count == 1 else (BLUE, f"{count} threads")
        axes.plot(*zip(*own, strict=True), "o", color=BLUE, markerfacecolor=fill, markersize=4.5, label=name)
    labels = [label(row) + (f" ({row[remark]})" if remark else "") for row in lines.values()]
    axes.set_yticks(range(len(lines)), labels)
    axes.set_ylim(len(lines) - 0.5, -0.5)
    axes.grid()


def _curves(axes: Axes, rows: Rows) -> None:
    if not rows:
        return _not_measured(axes)
    for method in distinct(rows, "method"):
        own = [row for row in where(rows, method=method) if row["seconds"] > 0]
        label, look = _OWN_STYLES.get(method, (method_label(method), method_style(method)))
        seconds, errors = ([row[key] for row in own] for key in ("seconds", "re_f"))
        axes.plot(seconds, errors, label=label, markevery=[-1] if own else None, **look)
    axes.set(xscale="log", yscale="log", xlabel="solver time (s)", ylabel="RE$_f$")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.grid()


def _not_measured(axes: Axes) -> None:
    axes.text(0.5, 0.5, "not measured", ha="center", transform=axes.transAxes, color=GREY)
    axes.set_axis_off()
