"""The figure of the study of choices: a verdict for each claim under each value of each choice."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from polyray._paper.claims.statements import CLAIMS
from polyray._paper.figures import style
from polyray._report import BLACK, BLUE, GREY, VERMILION

_TITLES = {
    "bowtie_mm": "Bow-tie,\nmm Al",
    "perturbation_scale": "Pertur-\nbation ×",
    "seed": "Seed",
    "nkm_order_relaxation": "NKM's order\nand relaxation",
    "ncpd_balance": "NCPD's\nbalance",
    "snr_reading": "Read-\ning",
}
_VERDICTS: dict[str, dict[str, Any]] = {
    "holds": {"marker": "o", "color": BLUE, "markersize": 4.5},
    "fails": {"marker": "X", "color": VERMILION, "markersize": 7, "markeredgewidth": 0},
    "undecided": {"marker": "$?$", "color": GREY, "markersize": 6},
}
_CONFIGURED: dict[str, Any] = {"marker": "s", "color": BLACK, "markersize": 9.5, "fillstyle": "none"}
_MATTERS = "#FBE3C8"


def choices(rows: pd.DataFrame, _: pd.DataFrame) -> Figure:
    claims = [claim.id for claim in CLAIMS if (rows["claim"] == claim.id).any()]
    rows = rows.assign(y=rows["claim"].map(claims.index))
    panels = {name: rows[rows["choice"] == name] for name in _TITLES if (rows["choice"] == name).any()}
    figure = Figure(figsize=(style.PAGE_WIDTH_IN, 1.7 + 0.17 * len(claims)), layout="constrained")
    widths = [panel["value"].nunique() for panel in panels.values()]
    (grid,) = figure.subplots(1, len(panels), sharey=True, squeeze=False, width_ratios=widths)
    fragile: set[int] = set()
    for (name, panel), axes in zip(panels.items(), grid, strict=True):
        fragile |= _panel(axes, panel)
        axes.set_title(_TITLES[name])
        for y in range(1, len(claims)):
            if claims[y].partition(".")[0] != claims[y - 1].partition(".")[0]:
                axes.axhline(y - 0.5, color="0.6", linewidth=0.6)
    sizes = rows.groupby("y")["pixels"].agg(lambda own: ", ".join(f"{size}²" for size in sorted(set(own))))
    grid[0].set_yticks(range(len(claims)), [f"{claim} ({sizes[y]})" for y, claim in enumerate(claims)])
    grid[0].set_ylim(len(claims) - 0.5, -0.5)
    for y in fragile:
        grid[0].get_yticklabels()[y].set_fontweight("bold")
    looks = {name: look for name, look in _VERDICTS.items() if (rows["verdict"] == name).any()}
    looks |= {
        "as configured": _CONFIGURED,
        "changes the verdict": {"marker": "s", "color": _MATTERS, "ms": 10},
    }
    handles = [Line2D([], [], linestyle="", **look) for look in looks.values()]
    figure.legend(handles, list(looks), loc="outside upper center", ncols=len(looks), handlelength=1)
    return figure


def _panel(axes: Axes, rows: pd.DataFrame) -> set[int]:
    """Draw one choice, and return the rows in which it changes the verdict."""
    values = list(rows["value"].unique())
    rows = rows.assign(x=rows["value"].map(values.index))
    verdicts = rows.groupby("y")["verdict"].nunique()
    fragile = set(verdicts.index[verdicts > 1])
    for y in fragile:
        axes.axhspan(y - 0.5, y + 0.5, color=_MATTERS, linewidth=0, zorder=0)
    marks = [(rows["verdict"] == name, look) for name, look in _VERDICTS.items()]
    for chosen, look in [*marks, (rows["configured"], _CONFIGURED)]:
        axes.plot(rows["x"][chosen], rows["y"][chosen], linestyle="", **look)
    axes.set_xticks(range(len(values)), values, rotation=90)
    axes.set_xlim(-0.6, len(values) - 0.4)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.grid(axis="y")
    return fragile
