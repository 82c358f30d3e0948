"""A sweep's error against each swept key, with bands over the seeds."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from textwrap import fill

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from polyray._config import is_seed
from polyray._paper.figures.methods import method_style
from polyray._paper.figures.style import literal, save, theme
from polyray._paper.studies.drawing import legend, panels

_MOST_ROWS = 12


def save_sweep_figures(
    folder: Path, rows: pd.DataFrame, keys: Sequence[str], names: Mapping[str, str]
) -> None:
    for key in keys:
        others = [other for other in keys if other != key and not is_seed(other)]
        save(sweep_figure(rows, key, others, names), folder / f"sweep_{key}_rmse")


@theme()
def sweep_figure(rows: pd.DataFrame, key: str, others: list[str], names: Mapping[str, str]) -> Figure:
    """A column for each image, and a row for each combination of the `others`."""
    groups = list(rows.groupby(others, sort=False)) if others else [((), rows)]
    images = rows.drop_duplicates("image")
    figure, grid = panels(min(len(groups), _MOST_ROWS), len(images), 2.6, sharex=True)
    texts = rows[key].unique()
    numbers = pd.to_numeric(pd.Series(texts, texts), errors="coerce")
    places = numbers if numbers.notna().all() else pd.Series(range(len(texts)), texts)
    for (values, group), row in zip(groups, grid, strict=False):
        fixed = [f"{other}: {value}" for other, value in zip(others, values, strict=True)]
        for image, axes in zip(images.itertuples(), row, strict=True):
            for method, runs in group[group["image"] == image.image].groupby("method", sort=False):
                _band(axes, runs.assign(x=runs[key].map(places)), method)
            title = "\n".join(fill(line, 28) for line in (image.image, *fixed))
            axes.set(title=literal(title), ylabel=f"RMSE ({image.unit.replace('^3', '³')})")
            axes.set_yscale("log" if 0 < 10 * axes.dataLim.y0 < axes.dataLim.y1 else "linear")
            if places is not numbers:
                axes.set_xticks(places, map(literal, texts), rotation=45, ha="right", rotation_mode="anchor")
            elif 0 < 20 * places.min() <= places.max():
                axes.set_xscale("log")
            elif len(places) <= 4:
                axes.set_xticks(places, texts)
            axes.grid(axis="y")
    cut = f" (the first {_MOST_ROWS} of {len(groups)} combinations)" if len(groups) > _MOST_ROWS else ""
    figure.supxlabel(literal(key + cut), size=8)
    legend(figure, rows, [(literal(name), method_style(method)) for method, name in names.items()])
    return figure


def _band(axes: Axes, runs: pd.DataFrame, method: str) -> None:
    """The mean, and the range of the seeds. A run that diverged is a cross at the top."""
    style, diverged = method_style(method), runs["status"] == "diverged"
    errors = runs["rmse"].mask(diverged).groupby(runs["x"]).agg(["mean", "min", "max"])
    axes.plot(errors.index, errors["mean"], **style)
    axes.fill_between(
        errors.index, errors["min"], errors["max"], color=style["color"], alpha=0.2, linewidth=0
    )
    at = runs["x"][diverged]
    axes.plot(at, [0.98] * len(at), "x", color=style["color"], transform=axes.get_xaxis_transform())
