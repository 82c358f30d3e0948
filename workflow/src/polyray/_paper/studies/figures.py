"""A function for each study, with its name. It draws the study's table and curves, inside `theme()`."""

from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from polyray._paper.figures.methods import method_style
from polyray._paper.figures.style import literal
from polyray._paper.studies import drawing
from polyray._paper.studies.choice_figure import choices as choices
from polyray._paper.studies.drawing import CEILING, crosses, legend, line, log_scale, panels
from polyray._report import BLUE, GREEN, ORANGE, VERMILION, log_ticks

_ERRORS = {
    "kvp": "Voltage error (kV)",
    "filter_mm": "Filter error (mm Al)",
    "bowtie": "Bow-tie error (relative)",
    "ensemble": "Ensemble",
}
_OPTIONS = {
    "constant": ("Constant C, with FBP", "{:g} g/cm²"),
    "art": ("Sweeps of ART", "{:g}"),
    "cg": ("Conjugate-gradient steps", "{:g}"),
}
_REFERENCES = {"none": "no reference", "region": "one known region"}
_BIAS = {"color": BLUE, "marker": "o"}
_RMS = {"color": ORANGE, "marker": "s", "linestyle": "--"}


def wrong_spectra(rows: pd.DataFrame, _: pd.DataFrame) -> Figure:
    errors = [error for error in _ERRORS if (rows["error"] == error).any()] or ["kvp"]
    figure, grid = panels(rows["image"].nunique(), len(errors), 1.45, sharex="col", sharey="row")
    for (image, of_image), row in zip(rows.groupby("image", sort=False), grid, strict=True):
        for error, axes in zip(errors, row, strict=True):
            axes.axhline(0, color="0.8", linewidth=0.6, zorder=0)
            if error == "ensemble":
                _ensembles(axes, of_image[of_image["error"] == error])
            else:
                runs = of_image[of_image["error"].isin([error, "none"])]
                line(axes, runs, "size", "bias", **_BIAS)
                line(axes, runs, "size", "rms", **_RMS)
                crosses(axes, runs.assign(bias=0), "size", "bias")
                axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            axes.set(xlabel=_ERRORS[error], ylabel=literal(f"{image} ({of_image['unit'].iloc[0]})"))
            axes.label_outer()
    legend(figure, rows, [("mean error in the body", _BIAS), ("RMS error in the body", _RMS)])
    return figure


def _ensembles(axes: Axes, members: pd.DataFrame) -> None:
    labels = []
    for place, (name, runs) in enumerate(members.groupby("ensemble", sort=False)):
        # Side by side in order: seaborn's jitter is random, and the figure should not be.
        runs = runs.assign(x=place + np.linspace(-0.35, 0.35, len(runs)))
        for column, look in (("bias", _BIAS), ("rms", _RMS)):
            line(axes, runs, "x", column, **look | {"linestyle": "", "markersize": 2.2})
        crosses(axes, runs.assign(bias=0), "x", "bias")
        labels.append(literal(str(name)))
    axes.set_xticks(range(len(labels)), labels, rotation=0 if len(labels) < 3 else 45)


def coverage(rows: pd.DataFrame, _: pd.DataFrame) -> Figure:
    """Each member's error and interval, region by region. An interval that crosses zero holds the truth."""
    figure, grid = panels(rows["experiment"].nunique(), len(_REFERENCES), 2.2, sharex=True)
    for (experiment, runs), row in zip(rows.groupby("experiment", sort=False), grid, strict=True):
        for (reference, title), axes in zip(_REFERENCES.items(), row, strict=True):
            own = runs[runs["reference"] == reference]
            groups = own.groupby(["region", "map"], sort=False)
            x = groups.ngroup() + 0.7 * (own["member"] / own["member"].max() - 0.5)
            mean, low, high = (own[key].astype(float) - own["truth"] for key in ("mean", "low", "high"))
            colours = np.where(own["held"], _BIAS["color"], _RMS["color"]).tolist()
            axes.axhline(0, color="0.6", linewidth=0.6, zorder=0)
            axes.vlines(x, low, high, colours, linewidth=0.8)
            axes.scatter(x, mean, 5, colours)
            crosses(axes, own.assign(x=x, y=0), "x", "y")
            names = [literal(f"{name.removeprefix('basis_')},\n{region}") for (region, name), _ in groups]
            axes.set_xticks(range(len(names)), names)
            axes.set(title=f"{experiment}, {title}: {own['held'].mean():.0%} held", ylabel="Error (g/cm³)")
    looks = {"95 % interval holds the truth": _BIAS["color"], "it does not": _RMS["color"]}
    legend(figure, rows, [(label, {"color": colour}) for label, colour in looks.items()])
    return figure


def ray_dependence(rows: pd.DataFrame, _: pd.DataFrame) -> Figure:
    figure, ((errors, counts),) = panels(1, 2, 2.5, sharex=True)
    thicknesses = sorted(rows["bowtie_mm"].unique())
    rows = rows.assign(place=rows["bowtie_mm"].map(thicknesses.index), re_f=rows["re_f"].clip(upper=CEILING))
    for method, runs in rows.groupby("method", sort=False):
        line(errors, runs, "place", "re_f", **method_style(method))
        line(counts, runs, "place", "iterations_to_1e-6", **method_style(method))
    crosses(errors, rows, "place", "re_f")
    log_scale([errors])
    for axes, label in ((errors, "Final image error RE$_f$"), (counts, "Iterations to RE$_f$ = 10⁻⁶")):
        axes.set_xticks(range(len(thicknesses)), [f"{each:g}" for each in thicknesses])
        axes.set(xlabel="Bow-tie at the detector's ends (mm Al)", ylabel=label)
    counts.set_ylim(bottom=0)
    legend(figure, rows, drawing.method_entries(rows))
    return figure


def sampling(rows: pd.DataFrame, _: pd.DataFrame) -> Figure:
    axis_of = {
        "detectors": ("detectors_per_pixel", "Detectors per pixel"),
        "offset": ("offset", "Offset (steps)"),
    }
    sweeps = list(rows["sweep"].unique())
    figure, grid = panels(rows["method"].nunique(), len(sweeps), 2.4)
    rows = rows.assign(decades=np.log10(rows["re_f"].clip(1e-16, 1)), note=rows.apply(_cell_note, axis=1))
    rows.loc[rows["status"] == "diverged", "decades"] = np.nan
    for (method, runs), row in zip(rows.groupby("method", sort=False), grid, strict=True):
        for sweep, axes in zip(sweeps, row, strict=True):
            column, label = axis_of[sweep]
            table = runs[runs["sweep"] == sweep].pivot(index="views_per_pixel", columns=column)[::-1]
            decades, notes = table["decades"], table["note"]
            ticks = {
                "xticklabels": decades.columns.map("{:g}".format),
                "yticklabels": decades.index.map("{:g}".format),
            }
            look = {"vmin": -14, "vmax": 0, "cmap": "mako", "linewidths": 0.5, "cbar": False}
            sns.heatmap(decades, annot=notes, fmt="", annot_kws={"size": 7}, ax=axes, **look, **ticks)
            for y, x in np.argwhere(decades.isna().to_numpy()):
                axes.text(x + 0.5, y + 0.5, "diverged", ha="center", va="center", size=6.5, color=VERMILION)
            axes.set(
                title=drawing.shown_method(method), xlabel=label, ylabel="Views per pixel", facecolor="0.95"
            )
            axes.tick_params(length=0, labelrotation=0)
    figure.colorbar(grid[0, 0].collections[0], ax=grid, label="log₁₀ of the final image error", shrink=0.6)
    figure.suptitle("Final image error, and below it the iterations to 10⁻⁶", size=8)
    return figure


def _cell_note(run: pd.Series) -> str:
    count = run["iterations_to_1e-6"]
    error = f"{run['re_f']:.2g}" if run["re_f"] >= 0.01 else f"{run['re_f']:.0e}".replace("e-0", "e-")
    # The error is rising, but too slowly for `solve`, which sees only the residual, to report divergence.
    if run["status"] == "limit" and run["re_f"] > max(2 * run["best_re_f"], 1e-10):
        return f"{error}\nrising"
    return error + ("" if pd.isna(count) else f"\n{count:.0f}")


def inverse_crime(rows: pd.DataFrame, curves: pd.DataFrame) -> Figure:
    keys = ["projector", "refinement"]
    sources = rows.groupby(keys, sort=False)
    figure, (row,) = panels(1, len(sources), 2.6)
    by_run = curves.groupby([*keys, "method"])
    for ((projector, factor), runs), axes in zip(sources, row, strict=True):
        for run in runs.itertuples():
            curve = by_run.get_group((projector, factor, run.method))
            drawing.error_curve(axes, curve, run.status, **method_style(run.method))
        grid = "same grid" if factor == 1 else f"{factor}× finer grid"
        axes.set_title("The solvers' own model" if projector == "line" else f"Strip projector, {grid}")
    log_scale(row)
    limits = [axes.get_ylim() for axes in row[1:]]
    for axes in row[1:]:
        axes.set(ylabel="", ylim=(np.min(limits), np.max(limits)))
        axes.set_yticks(*log_ticks(np.min(limits), np.max(limits), 8))
        axes.yaxis.set_minor_locator(NullLocator())
    legend(figure, rows, drawing.method_entries(rows, marker=None))
    return figure


def options(rows: pd.DataFrame, curves: pd.DataFrame) -> Figure:
    groups, by_run = rows.groupby("option", sort=False), curves.groupby(["option", "value"])
    figure, (row,) = panels(1, len(groups), 2.6, sharey=True)
    for (option, runs), axes in zip(groups, row, strict=True):
        title, label = _OPTIONS[option]
        runs = runs[runs["value"] > 0].sort_values("value")
        paper = by_run.get_group(("constant", 0))
        drawing.error_curve(axes, paper, rows["status"].iloc[0], color=BLUE, linestyle="--")
        for run, colour in zip(runs.itertuples(), sns.color_palette("flare", len(runs)), strict=True):
            curve = by_run.get_group((option, run.value))
            drawing.error_curve(axes, curve, run.status, color=colour, label=label.format(run.value))
        axes.set_title(title)
        if len(runs):
            axes.legend(handlelength=1.2, fontsize=7)
        axes.label_outer()
    log_scale(row)
    legend(figure, rows, [("the default: C = 0 and FBP", {"color": BLUE, "linestyle": "--"})])
    return figure


def theory(rows: pd.DataFrame, curves: pd.DataFrame) -> Figure:
    looks: dict[str, dict[str, Any]] = {
        "observed": {"color": BLUE},
        "spectral radius to the power k": {"color": GREEN, "linestyle": "--"},
        "theorem, with η along the iterates": {"color": VERMILION, "linestyle": ":"},
    }
    observed, linearised, predicted = looks.values()
    figure, (row,) = panels(1, len(rows), 2.6, sharey=True)
    for case, axes in zip(rows.itertuples(), row, strict=True):
        curve = curves[curves["case"] == case.case].assign(status=case.status)
        line(axes, curve, "iteration", "error", **observed)
        crosses(axes, curve.tail(1), "iteration", "error")
        for rate, look in ((case.spectral_radius, linearised), (case.predicted_rate_on_path, predicted)):
            powers = 10 ** np.clip(curve["iteration"] * np.log10(rate), -30, 30)
            line(axes, curve.assign(error=powers), "iteration", "error", **look)
        rates = f"rate {case.observed_rate:.2f}, predicted {case.predicted_rate_on_path:.3g}"
        axes.set(title=literal(f"{case.case}: condition {case.condition}\n{rates}"))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        axes.set(xlabel=drawing.ITERATION_LABEL, ylabel="Relative error in the norm ‖DK(0) ·‖")
        axes.label_outer()
    log_scale(row)
    row[0].set_ylim(curves["error"].min() / 10, CEILING)
    row[0].yaxis.set_minor_locator(NullLocator())
    legend(figure, rows, list(looks.items()))
    return figure


def cone_angle(rows: pd.DataFrame, curves: pd.DataFrame) -> Figure:
    rows, curves = (
        each.assign(pitch=each.get("helix_pitch", 0)).fillna({"pitch": 0}) for each in (rows, curves)
    )
    figure, grid = panels(
        rows["pitch"].nunique(), 1 + rows["method"].nunique(), 2.5, sharey=True, sharex="col"
    )
    angles = sorted(rows["half_angle_deg"].unique())
    looks = dict(zip(angles, sns.color_palette("viridis", len(angles)), strict=True))
    rows = rows.assign(re_f=rows["re_f"].clip(upper=CEILING))
    by_run = curves.groupby(["pitch", "method", "half_angle_deg"])
    for (errors, *by_method), (pitch, of_orbit) in zip(grid, rows.groupby("pitch"), strict=True):
        for axes, (method, runs) in zip(by_method, of_orbit.groupby("method", sort=False), strict=True):
            line(errors, runs, "half_angle_deg", "re_f", **method_style(method))
            for run in runs.itertuples():
                curve = by_run.get_group((pitch, method, run.half_angle_deg))
                drawing.error_curve(axes, curve, run.status, color=looks[run.half_angle_deg])
            axes.set(title=drawing.shown_method(method))
            axes.label_outer()
        crosses(errors, of_orbit, "half_angle_deg", "re_f")
        orbit = f"helix of pitch {pitch:g}" if pitch else "circle"
        errors.set(xlabel="Half cone angle (°)", ylabel=drawing.ERROR_LABEL, title=f"Final error, {orbit}")
        errors.label_outer()
    log_scale(grid.flat)
    by_angle = [(f"{angle:g}°", {"color": colour}) for angle, colour in looks.items()]
    legend(figure, rows, drawing.method_entries(rows) + by_angle)
    return figure
