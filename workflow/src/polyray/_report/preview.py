"""One picture of a scan's reconstruction. Pillow draws it, in a tenth of the time that matplotlib takes."""

from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from polyray._common import Floats
from polyray._report.chart import VERMILION, Chart, convergence_charts, linear_ticks
from polyray._report.planes import captions, headings, rendered, shown_images, ticks_cm, uncovered, window
from polyray.geometry._internal import flattened
from polyray.io._internal import Images, atomic

_PER_ROW, _CELL, _GAP, _LINE = 4, 320, 12, 27
_MARGIN = 44  # for the axis on the left
_WIDTH = _PER_ROW * (_CELL + _GAP) + _GAP + _MARGIN
_INK, _GRID = "#262626", "#e6e6e6"
_OUTCOMES = {"converged": "Converged", "diverged": "Diverged"}


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    """The font of all figures, found without importing matplotlib. Distributions move it to the system's."""
    spec = find_spec("matplotlib")
    own = Path(str(spec and spec.origin)).parent / "mpl-data" / "fonts" / "ttf" / "DejaVuSans.ttf"
    return ImageFont.truetype(own if own.is_file() else own.name, size, layout_engine=ImageFont.Layout.BASIC)


class _Band:
    """A strip of the page."""

    def __init__(self, height: int, width: int = _WIDTH) -> None:
        self.image = Image.new("RGB", (width, height), "white")
        self.draw = ImageDraw.Draw(self.image)

    def text(self, x: float, y: float, text: str, anchor: str, size: int = 19, colour: str = _INK) -> None:
        self.draw.text((x, y), text, colour, _font(size), anchor)

    def tag(self, x: float, y: float, text: str, anchor: str, background: str) -> None:
        left, top, right, bottom = self.draw.textbbox((x, y), text, _font(17), anchor)
        self.draw.rectangle((left - 4, top - 4, right + 4, bottom + 4), background)
        self.text(x, y, text, anchor, 17, "white")


def _wrapped(text: str, width: int, size: int) -> list[str]:
    lines = [""]
    for word in text.split():
        if lines[-1] and _font(size).getlength(f"{lines[-1]} {word}") > width:
            lines.append("")
        lines[-1] = f"{lines[-1]} {word}".lstrip()
        # A word that is too long by itself is cut where the line ends.
        while _font(size).getlength(line := lines[-1]) > width:
            fitting = max(n for n in range(len(line)) if _font(size).getlength(line[:n]) <= width)
            lines[-1:] = line[:fitting], line[fitting:]
    return lines


def _image_band(images: Images, cells: list[tuple[str, str, Floats]]) -> _Band:
    titles = [_wrapped(title, _CELL, 22) for title, _, _ in cells]
    top = _GAP + _LINE * max(map(len, titles)) + 6
    height = round(_CELL * len(cells[0][2]) / images.grid.pixels)
    band, bottom = _Band(top + height + 96 + _LINE), top + height
    first = (_WIDTH + _MARGIN + _GAP - len(cells) * (_CELL + _GAP)) // 2
    across, down = ticks_cm(images.grid)
    resampling = Image.Resampling.NEAREST if images.grid.pixels <= _CELL else Image.Resampling.BOX
    for index, (title, (_, unit, plane)) in enumerate(zip(titles, cells, strict=True)):
        left, limits = first + index * (_CELL + _GAP), window(plane)
        for above, line in enumerate(reversed(title)):
            band.text(left + _CELL / 2, top - 10 - above * _LINE, line, "ms", 22)
        band.image.paste(
            rendered(plane, limits, uncovered(images)).resize((_CELL, height), resampling), (left, top)
        )
        if images.status == "diverged":
            band.tag(left + 12, top + 12, "diverged", "lt", VERMILION)
        _draw_grey_bar(band, left + 32, bottom + _GAP + _LINE, limits, unit)
        for share, label in across:
            band.draw.line((x := left + share * _CELL, bottom, x, bottom + 5), _INK, 2)
            band.text(x, bottom + 7, label, "ma", 15)
    for share, label in down:
        band.draw.line((first - 5, y := top + share * height, first, y), _INK, 2)
        band.text(first - 8, y, label, "rm", 15)
    band.text(first - 14, bottom + 7, "cm", "ra", 15)
    return band


def _draw_grey_bar(band: _Band, left: int, top: int, limits: tuple[float, float], unit: str) -> None:
    low, high = limits
    band.image.paste(Image.fromarray(np.tile(np.arange(256, dtype=np.uint8), (16, 1))), (left, top))
    band.draw.rectangle((left, top, left + 256, top + 16), outline=_INK)
    for tick, label in zip(*linear_ticks(low, high, 4 if 0.01 <= max(high, -low) < 1e4 else 2), strict=True):
        x = left + 256 * (tick - low) / (high - low)
        band.draw.line((x, top + 16, x, top + 23), _INK, 2)
        band.text(x, top + 26, label, "ma")
    band.text(left + 128, top + 52, unit, "ma")


def _draw_chart(band: _Band, chart: Chart, left: int) -> None:
    top, width, height = 24, 510, 300
    right, bottom = left + width, top + height
    for share, label in chart.x_ticks:
        band.draw.line((x := left + share * width, top, x, bottom), _GRID)
        band.text(x, bottom + 8, label, "ma")
    for share, label in chart.y_ticks:
        band.draw.line((left, y := top + share * height, right, y), _GRID)
        band.text(left - 8, y, label, "rm")
    band.draw.line((left, top, left, bottom, right, bottom), _INK, 2)
    for index, (line, shares) in enumerate(chart.lines):
        # Drawn large and then shrunk, because Pillow does not smooth lines.
        stroke = Image.new("L", (3 * (width + 12), 3 * (height + 12)))
        pen, points = ImageDraw.Draw(stroke), 3 * (shares * (width, height) + 6)
        pen.line(points.ravel().tolist() * (len(points) > 1), 255, 9)
        for x, y in points[:: 1 + len(points) // 25]:
            pen.ellipse((x - 13, y - 13, x + 13, y + 13), 255)
        band.image.paste(line.colour, (left - 6, top - 6), stroke.reduce(3))
        band.text(right - 6, top + index * _LINE, line.label, "ra", colour=line.colour)
    band.text(left + width / 2, bottom + 36, chart.x_label, "ma", 22)
    upright = _Band(_LINE + 3, height + 2 * top)
    upright.text(top + height / 2, 0, chart.y_label, "ma", 20)
    band.image.paste(upright.image.rotate(90, expand=True), (left - 110, 0))


def preview_image(images: Images, metrics: Mapping[str, Floats]) -> Image.Image:
    """Basis images and VMIs, the errors and the step size, and why the solver stopped."""
    cells = [
        (title, f"{quantity} ({unit})", flattened(values, images.grid))
        for (title, quantity, unit), values in zip(headings(images), shown_images(images), strict=True)
    ]
    bands = [*_image_bands(images, cells), _Band(400)]
    for index, chart in enumerate(convergence_charts(metrics)):
        _draw_chart(bands[-1], chart, 130 + index * (_WIDTH // 2 - 10))
    outcome = f"{_OUTCOMES.get(images.status, 'Stopped')} at iteration {metrics['iteration'][-1]:.0f}."
    return _page(bands, [*captions(images), f"{outcome} {images.reason}", *images.choices])


def _image_bands(images: Images, cells: list[tuple[str, str, Floats]]) -> list[_Band]:
    return [_image_band(images, cells[start : start + _PER_ROW]) for start in range(0, len(cells), _PER_ROW)]


def _page(bands: list[_Band], notes: list[str]) -> Image.Image:
    lines = [line for note in notes for line in _wrapped(note, _WIDTH - 2 * _GAP, 19)]
    bands.append(_Band(_LINE * len(lines) + _GAP))
    for index, line in enumerate(lines):
        bands[-1].text(_GAP, index * _LINE, line, "la")
    return Image.fromarray(np.vstack([np.asarray(band.image) for band in bands]))


def save_preview(path: Path | str, images: Images, metrics: Mapping[str, Floats]) -> None:
    """Write the preview to `path`, which ends in .png."""
    _save(path, preview_image(images, metrics))


def save_attenuation(path: Path, frame: Images, channels: Mapping[str, Floats]) -> None:
    """Each channel's filtered back-projection. `frame` gives the grid and what is covered."""
    cells = [(name, "Attenuation (1/cm)", flattened(values, frame.grid)) for name, values in channels.items()]
    note = "Filtered back-projection of binned data, not calibrated and not corrected for beam hardening."
    _save(path, _page(_image_bands(frame, cells), [*captions(frame), note]))


def _save(path: Path | str, page: Image.Image) -> None:
    with atomic(path) as partial:
        page.save(partial, dpi=(200, 200), compress_level=3)
