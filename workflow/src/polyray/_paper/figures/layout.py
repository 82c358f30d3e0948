"""Placing axes by the inch. Matplotlib's layout engines would triple the time that a figure takes."""

import textwrap
from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from polyray._paper.figures.style import literal

LINE_IN = 0.135  # a line of 8 pt text
_NARROW_CHARACTER_IN = 0.055
_MARGIN_IN = 0.06


def _width_in(text: str) -> float:
    font = FontProperties(family="DejaVu Sans", size=8)
    widths = [text_to_path.get_text_width_height_descent(line, font, False)[0] for line in text.splitlines()]
    return max(widths, default=0) / 72 * 1.05  # hinting widens the letters in a PNG


def wrapped(text: str, width_in: float) -> str:
    """Literal text, broken into lines of at most this width."""
    characters = int(width_in / _NARROW_CHARACTER_IN)
    while _width_in(lines := textwrap.fill(text, characters)) > width_in and characters > 8:
        characters = int(0.95 * characters)
    return literal(lines)


def height_in(texts: Sequence[str]) -> float:
    """The height of the tallest text."""
    return LINE_IN * max((text.count("\n") + 1 for text in texts), default=0)


class Page:
    """A figure that is filled from the top down and grows as needed. Lengths are inches."""

    def __init__(self, width: float) -> None:
        self.width, self.figure = width, Figure(figsize=(width, 1))
        self.top = _MARGIN_IN  # where the next block starts
        self._boxes: dict[Axes, tuple[float, float, float, float]] = {}

    def axes(self, left: float, width: float, height: float) -> Axes:
        """New axes whose upper edge is at `top`."""
        axes = self.figure.add_axes((0, 0, 1, 1))
        self._boxes[axes] = (left, self.top, width, height)
        return axes

    def _band(self, height: float) -> Axes:
        axes = self.axes(_MARGIN_IN, self.width - 2 * _MARGIN_IN, height)
        axes.set_axis_off()
        self.top += height
        return axes

    def legend(self, handles: Sequence[Artist], labels: Sequence[str]) -> None:
        """A band with as many entries side by side as fit."""
        labels = [wrapped(label, self.width - 1) for label in labels]
        entry = 0.7 + max(map(_width_in, labels))
        rows = -(-len(labels) // max(1, int(self.width / entry)))
        band = self._band(rows * (height_in(labels) + 0.05) + 0.1)
        band.legend(handles, labels, loc="center", ncols=-(-len(labels) // rows), borderaxespad=0)

    def notes(self, notes: Sequence[str]) -> None:
        """A band of small print."""
        if notes:
            text = "\n".join(wrapped(note, (self.width - 2 * _MARGIN_IN) * 8 / 7) for note in notes)
            self._band(height_in([text])).text(0, 0.5, text, va="center", fontsize=7)

    def finished(self) -> Figure:
        total = self.top + _MARGIN_IN
        self.figure.set_size_inches(self.width, total)
        for axes, (left, top, width, height) in self._boxes.items():
            axes.set_position(
                (left / self.width, 1 - (top + height) / total, width / self.width, height / total)
            )
        return self.figure
