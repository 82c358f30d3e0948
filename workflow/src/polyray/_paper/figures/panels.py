"""Grids of images: a row per method, and a column with one colour scale per material and VMI."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LogNorm, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import NullLocator

from polyray._common import Floats, Mask
from polyray._config import FiguresConfig
from polyray._paper.figures.layout import Page, height_in, wrapped
from polyray._paper.figures.methods import method_style, run_label
from polyray._paper.figures.style import ROCKET, theme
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
_BELOW, _ABOVE = "#3B8BD9", "#E8743B"
_SLACK = 0.01  # of a window: clipping by less is not marked
_CLIPPING = (
    "Blue and orange: below and above the grey scale, where the truth is not. Their share is in the corner."
)
_TRUTH: dict[str, Any] = {"color": "0.75", "linewidth": 2.5}
_OUTLINE: dict[str, Any] = {"color": "#F0E442", "linewidth": 0.7, "scalex": False, "scaley": False}
_AUTOMATIC = FiguresConfig()


@dataclass(frozen=True)
class Column:
    title: str
    unit: str  # the colour bar's label
    scale: Normalize
    colours: Colormap
    box: tuple[slice, ...] = ()  # the part that is shown


@dataclass(frozen=True)
class Row:
    label: str
    images: Sequence[Floats]
    diverged: bool = False
    tags: Sequence[str] = ()  # a short text on each image
    uncovered: Mask | None = None


def grey_window(image: Floats) -> Normalize:
    return Normalize(*window(image))


def _names(images: Images) -> list[str]:
    return [picture.name for picture in images.pictures()][: len(headings(images))]


def _usable(view: FiguresConfig, truth: Images) -> tuple[FiguresConfig, list[str]]:
    """The settings that fit these images, and notes on the rest, which may be meant for another phantom."""
    names, half_cm, zoom = _names(truth), truth.grid.width_cm / 2, view.zoom
    named = [*view.windows, *view.difference_windows, *([zoom.image] if zoom else [])]
    notes = [
        f"Left out of `figures`: there is no image '{name}'. They are: {', '.join(names)}."
        for name in dict.fromkeys(named)
        if name not in names
    ]
    reach_cm = {
        "zoom": np.abs(zoom.centre_cm).max() + zoom.width_cm / 2 if zoom else 0,
        "profile_cm": np.abs(view.profile_cm or 0).max(),
    }
    unfit = [key for key, reach in reach_cm.items() if reach > half_cm * (1 + 1e-9)]
    notes += [f"Left out of `figures`: {key} leaves the image, which spans ±{half_cm:g} cm." for key in unfit]
    unfit += ["zoom"] if zoom and zoom.image not in names else []
    return view.model_copy(update=dict.fromkeys(unfit)), notes


def _windowed(columns: list[Column], truth: Images, windows: Mapping[str, Any]) -> list[Column]:
    return [
        replace(column, scale=Normalize(*windows[name])) if name in windows else column
        for column, name in zip(columns, _names(truth), strict=True)
    ]


def _pixel_coordinates(points_cm: Any, grid: ImageGrid) -> Floats:
    """The rows and columns of points (x, y), with pixel centres at whole numbers."""
    x, y = np.transpose(points_cm) / grid.pixel_cm
    return np.clip(np.array([-y, x]) + (grid.pixels - 1) / 2, 0, grid.pixels - 1)


def difference_scale(differences: Sequence[Floats]) -> Normalize:
    """Linear, unless that would leave the best method's map blank beside the worst one's."""
    peaks = [peak for each in differences if (peak := float(np.quantile(each, 0.995)) or each.max()) > 0]
    if not peaks:
        return Normalize(0, 1)
    if max(peaks) <= 4 * min(peaks):
        return Normalize(0, max(peaks))
    return LogNorm(min(peaks) / 10, max(peaks))


def _clipped(image: Floats, scale: Any) -> tuple[Mask, Mask]:
    """The pixels below a scale, and those above it."""
    slack = _SLACK * (scale.vmax - scale.vmin)
    return image < scale.vmin - slack * (not isinstance(scale, LogNorm)), image > scale.vmax + slack


def _mark_clipping(axes: Axes, image: Floats, truth: Floats, scale: Normalize) -> bool:
    """Colour the errors that the window would hide, and say whether there are any."""
    marks, shares = np.zeros((*image.shape, 4)), []
    sides = zip(
        _clipped(image, scale), _clipped(truth, scale), (_BELOW, _ABOVE), ("below", "above"), strict=True
    )
    for ours, true, colour, word in sides:
        if (hidden := ours & ~true).any():
            marks[hidden] = to_rgba(colour)
            shares.append(f"{100 * hidden.mean():.2g} % {word}".replace("1e+02", "100"))
    if shares:
        axes.imshow(marks, aspect="auto", interpolation="none" if len(marks[0]) <= 320 else "antialiased")
        axes.text(
            0.97, 0.03, ", ".join(shares), ha="right", color="w", size=6, bbox=_TAG, transform=axes.transAxes
        )
    return bool(shares)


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
            tinted[column.box][..., None] * np.array(UNCOVERED_RGBA, np.uint8),
            aspect="auto",
            interpolation="none",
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


def _draw_colour_bar(axes: Axes, column: Column, planes: Sequence[Floats]) -> None:
    """An arrow at either end shows that some values lie beyond it."""
    below, above = np.any([[side.any() for side in _clipped(each, column.scale)] for each in planes], axis=0)
    extend = ("neither", "min", "max", "both")[below + 2 * above]
    colours = ScalarMappable(column.scale, column.colours)
    bar = axes.figure.colorbar(colours, axes, orientation="horizontal", extend=extend)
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
) -> list[list[Axes]]:
    """Add column titles, the images and colour bars to the page. Row labels go to the left of `left`."""
    lefts = [left + index * (CELL_IN + GAP_IN) for index in range(len(columns))]
    titles = [wrapped(column.title, CELL_IN) for column in columns]
    planes = [
        [flattened(row.images[i], grid)[column.box] for row in rows] for i, column in enumerate(columns)
    ]
    heights = [CELL_IN * len(plane) / len(plane[0]) for plane, *_ in planes]
    page.top += height_in(titles) + 0.06
    cells = []
    for number, row in enumerate(rows):
        cells.append(
            [page.axes(start, CELL_IN, height) for start, height in zip(lefts, heights, strict=True)]
        )
        for index, (column, axes) in enumerate(zip(columns, cells[-1], strict=True)):
            _draw_image(axes, planes[index][number], column, row.uncovered)
            place: dict[str, Any] = {"transform": axes.transAxes}
            if number == 0:
                axes.set_title(titles[index], y=1, pad=4)
            if index == 0:
                label = wrapped(row.label, CELL_IN)
                axes.text(-0.03, 0.5, label, rotation=90, ha="right", va="center", ma="center", **place)
            if row.tags:
                axes.text(0.97, 0.03, row.tags[index], ha="right", color="w", size=6, bbox=_TAG, **place)
            if row.diverged:
                box = _TAG | {"facecolor": VERMILION, "alpha": 1}
                axes.text(0.03, 0.97, "diverged", va="top", color="w", size=7, bbox=box, **place)
        page.top += heights[0] + GAP_IN
    _draw_scale_bar(cells[0][0], grid, heights[0])
    for start, column, shown in zip(lefts, columns, planes, strict=True):
        _draw_colour_bar(page.axes(start + 0.17, CELL_IN - 0.34, 0.08), column, shown)
    page.top += 0.48
    return cells


def _page(columns: Sequence[Column], rows: Sequence[Row]) -> tuple[Page, float]:
    """A page as wide as the grid, and the grid's left edge."""
    left = height_in([wrapped(row.label, CELL_IN) for row in rows]) + 0.12
    return Page(left + len(columns) * (CELL_IN + GAP_IN)), left


def _label(run: Run) -> str:
    return f"{run_label(run)}, k\u00a0=\u00a0{run.iterations}"


def _notes(runs: Sequence[Run]) -> list[str]:
    diverged = [f"{_label(run)}: diverged. {run.images.reason}" for run in runs if run.diverged]
    return [*dict.fromkeys(line for run in runs for line in captions(run.images)), *diverged]


def _add_profiles(page: Page, left: float, truth: Images, runs: Sequence[Run], line: Floats) -> None:
    """Under each image, the pixels that a line passes through."""
    steps = np.linspace(0, 1, int(np.abs(np.diff(line)).max()) + 2)
    pixels = tuple(np.rint(line[:, :1] + np.diff(line) * steps).astype(int))
    along_cm = steps * np.linalg.norm(np.diff(line)) * truth.grid.pixel_cm
    for index, image in enumerate(shown_images(truth)):
        axes = page.axes(left + index * (CELL_IN + GAP_IN) + 0.3, CELL_IN - 0.35, 1.1)
        axes.plot(along_cm, flattened(image, truth.grid)[pixels], **_TRUTH)
        for run in (run for run in reversed(runs) if not run.diverged):
            style: dict[str, Any] = method_style(run.method) | {"marker": "", "linewidth": 0.7}
            axes.plot(along_cm, flattened(shown_images(run.images)[index], truth.grid)[pixels], **style)
        axes.set_xlabel("Along the line (cm)", fontsize=7, labelpad=2)
    page.top += 1.5


@theme()
def images_figure(truth: Images, runs: Sequence[Run], view: FiguresConfig = _AUTOMATIC) -> Figure:
    """The truth above each run's last iterate, all in the same grey windows."""
    grid, shown = truth.grid, list(range(len(headings(truth))))
    columns = [
        Column(title, f"{quantity} ({unit})", grey_window(plane), colormaps["gray"])
        for (title, quantity, unit), plane in zip(headings(truth), shown_images(truth), strict=True)
    ]
    view, notes = _usable(view, truth)
    columns = _windowed(columns, truth, view.windows)
    if zoom := view.zoom:
        shown.append(_names(truth).index(zoom.image))
        side = max(1, round(zoom.width_cm / grid.pixel_cm))
        corner = np.rint(_pixel_coordinates(zoom.centre_cm, grid) - (side - 1) / 2).astype(int)
        top, start = corner.clip(0, grid.pixels - side)
        whole = columns[shown[-1]]
        scale = Normalize(*zoom.window) if zoom.window else whole.scale
        part = np.s_[top : top + side, start : start + side]
        columns.append(replace(whole, title=f"{whole.title}, detail", scale=scale, box=part))

    def row(label: str, images: Images) -> Row:
        planes = shown_images(images)
        return Row(label, [planes[i] for i in shown], images.status == "diverged", (), uncovered(images))

    rows = [row("Truth", truth), *(row(_label(run), run.images) for run in runs)]
    page, left = _page(columns, rows)
    cells = add_grid(page, left, columns, rows, grid)
    marked = False
    for each, own in zip(rows[1:], cells[1:], strict=True):
        for axes, column, *images in zip(own, columns, each.images, rows[0].images, strict=True):
            ours, true = (flattened(image, grid)[column.box] for image in images)
            marked |= _mark_clipping(axes, ours, true, column.scale)
    if zoom:
        square = side * np.array([[0, 1, 1, 0, 0], [0, 0, 1, 1, 0]]) - 0.5
        cells[0][shown[-1]].plot(start + square[0], top + square[1], **_OUTLINE)
    if view.profile_cm:
        line = _pixel_coordinates(view.profile_cm, grid)
        for axes in cells[0][: len(headings(truth))]:
            axes.plot(*line[::-1], linestyle=":", **_OUTLINE)
        _add_profiles(page, left, truth, runs, line)
        styles: list[Any] = [_TRUTH, *(method_style(run.method) | {"marker": ""} for run in runs)]
        page.legend([Line2D([], [], **style) for style in styles], [each.label for each in rows])
    page.notes(_notes(runs) + notes + ([_CLIPPING] if marked else []))
    return page.finished()


def _trusted(run: Run) -> Mask | slice:
    """The slices that the cone covers."""
    covered = run.images.covered
    return covered if covered is not None and covered.any() else slice(None)


def _rms(difference: Floats) -> float:
    peak = difference.max()  # scaled first: a diverged run's squares overflow
    return float(peak * np.sqrt(np.mean((difference / peak) ** 2))) if peak > 0 else 0.0


@theme()
def differences_figure(truth: Images, runs: Sequence[Run], view: FiguresConfig = _AUTOMATIC) -> Figure:
    """Each run's absolute difference from the truth. Diverged runs do not affect the colour scales."""
    rows = []
    for run in runs:
        maps = [
            np.abs(ours - true)
            for ours, true in zip(shown_images(run.images), shown_images(truth), strict=True)
        ]
        tags = [f"RMS {_rms(each[_trusted(run)]):.2g}" for each in maps]
        rows.append(Row(_label(run), maps, run.diverged, tags, uncovered(run.images)))
    sound = [row for row in rows if not row.diverged] or rows
    columns = [
        Column(title, f"|Difference| ({unit})", difference_scale([row.images[i] for row in sound]), ROCKET)
        for i, (title, _, unit) in enumerate(headings(truth))
    ]
    page, left = _page(columns, rows)
    add_grid(page, left, _windowed(columns, truth, view.difference_windows), rows, truth.grid)
    page.notes(_notes(runs))
    return page.finished()
