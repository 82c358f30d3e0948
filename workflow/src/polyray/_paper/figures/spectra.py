"""A sample of each channel's ray-dependent spectra."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from polyray._common import Floats, Ints
from polyray._paper.figures.layout import Page, height_in, wrapped
from polyray._paper.figures.style import CREST, PAGE_WIDTH_IN, theme
from polyray.operators import Channel

_RAYS = 6
_MEAN: dict[str, Any] = {"color": "black", "linewidth": 0.9, "linestyle": (0, (3, 1.5))}


def _spectra(channel: Channel, view: int, detectors: Ints) -> Floats:
    """(detectors, energies), in the middle row of a cone."""
    _, *rows, _ = channel.geometry.shape
    spectrum = channel.spectrum.take(np.array([view]), detectors, *(np.array([count // 2]) for count in rows))
    return spectrum.dense().reshape(-1, len(spectrum.energies_kev))


def mean_spectrum(channel: Channel) -> Floats:
    """The mean of the normalised spectra over all rays, a view at a time to spare memory."""
    views, *_, detectors = channel.geometry.shape
    return np.mean(
        [_spectra(channel, view, np.arange(detectors)).mean(axis=0) for view in range(views)], axis=0
    )


def _ray_spectrum(channel: Channel, outwards: float) -> Floats:
    """The spectrum of a ray that moves through the views, and from the centre to the edge, from 0 to 1."""
    views, *_, detectors = channel.geometry.shape
    view, detector = int(outwards * (views - 1)), int((1 + outwards) / 2 * (detectors - 1))
    return _spectra(channel, view, np.array([detector]))[0]


def _draw_channel(axes: Axes, channel: Channel, colours: ScalarMappable) -> None:
    energies, mean = channel.spectrum.energies_kev, mean_spectrum(channel)
    for outwards in np.linspace(0, 1, _RAYS):
        axes.plot(energies, _ray_spectrum(channel, outwards), color=colours.cmap(outwards), linewidth=0.7)
    axes.plot(energies, mean, **_MEAN)
    axes.set(xlabel="Energy (keV)", ylabel="Share of the ray's signal (1/keV)")
    axes.set(xlim=(0, energies[mean > 0].max() + 5), ylim=(0, None))
    axes.grid(True)


@theme()
def spectra_figure(channels: Sequence[Channel]) -> Figure:
    """A plot per channel, from the softest to the hardest."""
    channels = sorted(channels, key=lambda each: float(_ray_spectrum(each, 0) @ each.spectrum.energies_kev))
    colours = ScalarMappable(Normalize(0, 1), CREST)
    page, slot = Page(PAGE_WIDTH_IN), (PAGE_WIDTH_IN - 0.15) / 2
    page.legend(
        [Line2D([], [], color=colours.cmap(0.5), linewidth=0.7), Line2D([], [], **_MEAN)],
        [f"{_RAYS} rays from different views", "Mean over all rays"],
    )
    for start in range(0, len(channels), 2):
        titles = [wrapped(f"Spectrum “{each.name}”", slot - 0.72) for each in channels[start : start + 2]]
        page.top += height_in(titles) + 0.08
        for column, title in enumerate(titles):
            axes = page.axes(column * slot + 0.7, slot - 0.72, 2.1)
            axes.set_title(title, y=1)
            _draw_channel(axes, channels[start + column], colours)
        page.top += 2.6
    bar = page.figure.colorbar(colours, page.axes(2.75, 2.0, 0.08), orientation="horizontal")
    bar.set_ticks([0, 1], labels=["centre", "edge"])
    bar.set_label("The ray's place on the detector", fontsize=7, labelpad=2)
    page.top += 0.45
    return page.finished()
