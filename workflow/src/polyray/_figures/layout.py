"""Placing axes by the inch. Matplotlib's layout engines would triple the time that a figure takes."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from polyray._figures.style import literal

LINE_IN = 0.135  # a line of 8 pt text
CHARACTER_IN = 0.07  # a generous mean width in 8 pt text
_MARGIN_IN = 0.06


def wrapped(text: str, width_in: float) -> str:
    """Literal text, broken into lines of at most this width."""
    return literal(textwrap.fill(text, max(8, int(width_in / CHARACTER_IN))))


def height_in(texts: Sequence[str]) -> float:
    """The height of the tallest text."""
    return LINE_IN * max((text.count("\n") + 1 for text in texts), default=0)


@dataclass
class Page:
    """A figure that is filled from the top down and grows as needed. Lengths are inches."""

    width: float

    def __post_init__(self) -> None:
        self.figure = Figure(figsize=(self.width, 1))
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
        entry = 0.65 + CHARACTER_IN * max(len(line) for label in labels for line in label.split("\n"))
        rows = -(-len(labels) // max(1, int(self.width / entry)))
        band = self._band(rows * (height_in(labels) + 0.05) + 0.1)
        band.legend(handles, labels, loc="center", ncols=-(-len(labels) // rows), borderaxespad=0)

    def notes(self, notes: Sequence[str]) -> None:
        """A band of small print."""
        if notes:
            text = "\n".join(wrapped(note, self.width * 8 / 7) for note in notes)
            self._band(height_in([text])).text(0, 0.5, text, va="center", fontsize=7)

    def finished(self) -> Figure:
        total = self.top + _MARGIN_IN
        self.figure.set_size_inches(self.width, total)
        for axes, (left, top, width, height) in self._boxes.items():
            axes.set_position(
                (left / self.width, 1 - (top + height) / total, width / self.width, height / total)
            )
        return self.figure
