"""Grids of images: a row per method, and a column with one colour scale per material and VMI."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import NullLocator

from polyray._common import Floats, Mask
from polyray._paper.figures.layout import Page, height_in, wrapped
from polyray._paper.figures.style import ROCKET, method_label, theme
from polyray._report import (
    UNCOVERED_RGBA,
    VERMILION,
    captions,
    flattened,
    headings,
    linear_ticks,
    log_ticks,
    scale_bar_cm,
    shown_images,
    uncovered,
    window,
)
from polyray.geometry import ImageGrid
from polyray.io._internal import Images, Run

CELL_IN = 1.6
GAP_IN = 0.06
_TAG = {"facecolor": "black", "edgecolor": "none", "alpha": 0.65, "pad": 1.5}


@dataclass(frozen=True)
class Column:
    title: str
    unit: str  # the colour bar's label
    scale: Normalize
    colours: Colormap


@dataclass(frozen=True)
class Row:
    label: str
    images: Sequence[Floats]
    diverged: bool = False
    tags: Sequence[str] = ()  # a short text on each image
    uncovered: Mask | None = None


def grey_window(image: Floats) -> Normalize:
    return Normalize(*window(image))


def grey_columns(images: Images) -> list[Column]:
    """Columns whose windows suit these images."""
    return [
        Column(title, f"{quantity} ({unit})", grey_window(plane), colormaps["gray"])
        for (title, quantity, unit), plane in zip(headings(images), shown_images(images), strict=True)
    ]


def difference_scale(differences: Sequence[Floats]) -> Normalize:
    """Linear, unless that would leave the best method's map blank beside the worst one's."""
    peaks = [peak for each in differences if (peak := float(np.quantile(each, 0.995)) or each.max()) > 0]
    if not peaks:
        return Normalize(0, 1)
    if max(peaks) <= 100 * min(peaks):
        return Normalize(0, max(peaks))
    return LogNorm(10 ** np.floor(np.log10(min(peaks)) - 1), 10 ** np.ceil(np.log10(max(peaks))))


def _draw_image(axes: Axes, image: Floats, column: Column, tinted: Mask | None) -> None:
    axes.imshow(
        np.clip(image, column.scale.vmin, column.scale.vmax),  # a diverged run's values overflow float32
        cmap=column.colours,
        norm=column.scale,
        aspect="auto",
        interpolation="none" if image.shape[1] <= 320 else "antialiased",
    )
    if tinted is not None:
        axes.imshow(
            tinted[..., None] * np.array(UNCOVERED_RGBA, np.uint8), aspect="auto", interpolation="none"
        )
    axes.set_axis_off()


def _draw_scale_bar(axes: Axes, grid: ImageGrid, height: float) -> None:
    length, scale = scale_bar_cm(grid), CELL_IN / height
    place: dict[str, Any] = {"transform": axes.transAxes, "color": "white"}
    ends = [0.03, 0.03 + length / grid.width_cm]
    outlined: dict[str, Any] = {
        "solid_capstyle": "butt",
        "path_effects": [withStroke(linewidth=2.5, foreground="k")],
    }
    axes.plot(ends, [0.025 * scale] * 2, linewidth=1.5, scalex=False, scaley=False, **outlined, **place)
    axes.text(0.035, 0.055 * scale, f"{length:g} cm", fontsize=6, bbox=_TAG, **place)


def _draw_colour_bar(axes: Axes, column: Column) -> None:
    bar = axes.figure.colorbar(ScalarMappable(column.scale, column.colours), axes, orientation="horizontal")
    bar.set_label(column.unit, fontsize=7, labelpad=2)
    low, high = axes.get_xlim()
    if isinstance(column.scale, LogNorm):
        ticks, labels = log_ticks(low, high, 4)
        bar.minorlocator = NullLocator()
    else:
        # Written out, because a common factor beside the bar would run into its label.
        most = 4 if 0.01 <= max(high, -low) < 1e4 else 2
        ticks, labels = linear_ticks(low, high, most)
    bar.set_ticks(ticks, labels=labels)


def add_grid(
    page: Page, left: float, columns: Sequence[Column], rows: Sequence[Row], grid: ImageGrid
) -> None:
    """Add column titles, the images and colour bars to the page. Row labels go to the left of `left`."""
    lefts = [left + index * (CELL_IN + GAP_IN) for index in range(len(columns))]
    titles = [wrapped(column.title, CELL_IN) for column in columns]
    page.top += height_in(titles) + 0.06
    for row in rows:
        for index, (column, image) in enumerate(zip(columns, row.images, strict=True)):
            plane = flattened(image, grid)
            height = CELL_IN * len(plane) / grid.pixels
            axes = page.axes(lefts[index], CELL_IN, height)
            _draw_image(axes, plane, column, row.uncovered)
            place: dict[str, Any] = {"transform": axes.transAxes}
            if row is rows[0]:
                axes.set_title(titles[index], y=1, pad=4)
            if index == 0:
                label = wrapped(row.label, CELL_IN)
                axes.text(-0.03, 0.5, label, rotation=90, ha="right", va="center", ma="center", **place)
            if index == 0 and row is rows[0]:
                _draw_scale_bar(axes, grid, height)
            if row.tags:
                axes.text(0.97, 0.03, row.tags[index], ha="right", color="w", size=6, bbox=_TAG, **place)
            if row.diverged:
                box = _TAG | {"facecolor": VERMILION, "alpha": 1}
                axes.text(0.03, 0.97, "diverged", va="top", color="w", size=7, bbox=box, **place)
        page.top += height + GAP_IN
    for column_left, column in zip(lefts, columns, strict=True):
        _draw_colour_bar(page.axes(column_left + 0.17, CELL_IN - 0.34, 0.08), column)
    page.top += 0.48


def _grid_figure(columns: Sequence[Column], rows: Sequence[Row], grid: ImageGrid, notes: list[str]) -> Figure:
    left = height_in([wrapped(row.label, CELL_IN) for row in rows]) + 0.12
    page = Page(left + len(columns) * (CELL_IN + GAP_IN))
    add_grid(page, left, columns, rows, grid)
    page.notes(notes)
    return page.finished()


def _label(run: Run, labels: Mapping[str, str] | None) -> str:
    return f"{(labels or {}).get(run.method, method_label(run.method))}, k\u00a0=\u00a0{run.iterations}"


def _notes(runs: Sequence[Run], labels: Mapping[str, str] | None) -> list[str]:
    diverged = [f"{_label(run, labels)}: diverged. {run.images.reason}" for run in runs if run.diverged]
    return [*dict.fromkeys(line for run in runs for line in captions(run.images)), *diverged]


@theme()
def images_figure(truth: Images, runs: Sequence[Run], labels: Mapping[str, str] | None = None) -> Figure:
    """The truth above each run's last iterate, all in the truth's grey windows."""
    rows = [Row("Truth", shown_images(truth))]
    rows += [
        Row(_label(run, labels), shown_images(run.images), run.diverged, (), uncovered(run.images))
        for run in runs
    ]
    return _grid_figure(grey_columns(truth), rows, truth.grid, _notes(runs, labels))


def _trusted(run: Run) -> Mask | slice:
    """The slices that the cone covers."""
    covered = run.images.covered
    return covered if covered is not None and covered.any() else slice(None)


def _rms(difference: Floats) -> float:
    peak = difference.max()  # scaled first: a diverged run's squares overflow
    return float(peak * np.sqrt(np.mean((difference / peak) ** 2))) if peak > 0 else 0.0


@theme()
def differences_figure(truth: Images, runs: Sequence[Run], labels: Mapping[str, str] | None = None) -> Figure:
    """Each run's absolute difference from the truth. Diverged runs have no say in the colour scales."""
    rows = []
    for run in runs:
        maps = [
            np.abs(ours - true)
            for ours, true in zip(shown_images(run.images), shown_images(truth), strict=True)
        ]
        tags = [f"RMS {_rms(each[_trusted(run)]):.2g}" for each in maps]
        rows.append(Row(_label(run, labels), maps, run.diverged, tags, uncovered(run.images)))
    sound = [row for row in rows if not row.diverged] or rows
    columns = [
        Column(title, f"|Difference| ({unit})", difference_scale([row.images[i] for row in sound]), ROCKET)
        for i, (title, _, unit) in enumerate(headings(truth))
    ]
    return _grid_figure(columns, rows, truth.grid, _notes(runs, labels))
