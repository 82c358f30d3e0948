"""Per-pixel bias and uncertainty from wrong spectra, stored and drawn."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np
import seaborn as sns
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from polyray._paper.figures.layout import Page
from polyray._paper.figures.panels import CELL_IN, GAP_IN, Column, Row, add_grid, grey_window
from polyray._paper.figures.style import save, theme
from polyray._paper.studies.outcome import Outcome, read_point
from polyray.geometry import ImageGrid
from polyray.io._internal import opened, writing

_LEFT_IN = 0.4


def write_maps(points: Sequence[str], *, maps: str, pdf: str, png: str) -> None:
    outcomes = {Path(path).stem: read_point(path) for path in points}
    first = next(iter(outcomes.values()))
    with opened(points[0]) as file:
        materials = list(file.attrs["materials"])
    settings = {name: outcome.about for name, outcome in outcomes.items()}
    with writing(maps, "error maps", units="see image_units", materials=materials, settings=settings) as file:
        for attribute, key in (("images", "images"), ("image_units", "units")):
            file.attrs[attribute] = np.array(first.about[key], dtype=h5py.string_dtype())
        file.attrs["width_cm"] = first.about["width_cm"]
        file["truth"], file["body"] = first.maps["truth"], first.maps["body"]
        for name, outcome in outcomes.items():
            group = file.create_group(name)
            group.attrs.update({key: outcome.about[key] for key in ("members", "diverged")})
            group["bias"] = outcome.maps["bias"]
            if outcome.about["ensemble"]:
                group["deviation"] = outcome.maps["deviation"]
    figure = maps_figure(outcomes)
    for path in (pdf, png):
        save(figure, path)


@theme()
def maps_figure(outcomes: Mapping[str, Outcome]) -> Figure:
    """The truth, the bias at the largest error of each kind, and each ensemble's standard deviation."""
    first = next(iter(outcomes.values()))
    titles, units, truth = first.about["images"], first.about["units"], first.maps["truth"]
    grid = ImageGrid(truth.shape[-1], first.about["width_cm"])
    page, notes = Page(_LEFT_IN + len(titles) * (CELL_IN + GAP_IN)), []
    greys = [
        Column(t, u, grey_window(i), colormaps["gray"]) for t, u, i in zip(titles, units, truth, strict=True)
    ]
    add_grid(page, _LEFT_IN, greys, [Row("Truth", list(truth))], grid)

    def add(rows: list[Row], quantity: str, signed: bool) -> None:
        colours = sns.color_palette("vlag" if signed else "rocket", as_cmap=True)
        # In mg/cm³, so that the colour bars' labels are short.
        factors = np.array([1 if unit == "HU" else 1000 for unit in units])[:, None, None]
        rows, columns = [Row(row.label, list(factors * row.images)) for row in rows], []
        for index, unit in enumerate(unit.replace("g/", "mg/") for unit in units):
            peak = max(float(np.quantile(np.abs(row.images[index]), 0.995)) for row in rows) or 1.0
            columns.append(Column("", f"{quantity} ({unit})", Normalize(-peak * signed, peak), colours))
        add_grid(page, _LEFT_IN, columns, rows, grid)

    biases = []
    for error, label in _LABELS.items():
        kept = [
            each for each in outcomes.values() if each.about["error"] == error and not each.about["diverged"]
        ]
        if largest := max(kept, key=lambda each: (abs(each.about["size"]), each.about["size"]), default=None):
            biases.append(Row(label.format(largest.about["size"]), list(largest.maps["bias"])))
    if biases:
        add(biases, "Error", signed=True)
    for name, outcome in outcomes.items():
        members, diverged = outcome.about["members"], outcome.about["diverged"]
        if diverged:
            notes.append(f"{name}: {diverged} of {members} runs diverged, and are left out.")
        elif outcome.about["ensemble"]:
            notes.append(f"Ensemble “{outcome.about['ensemble']}” has {members} members.")
        if outcome.about["ensemble"] and members - diverged > 1:
            label = f"Ensemble “{outcome.about['ensemble']}”"
            add([Row(label, list(outcome.maps["deviation"]))], "Standard deviation", signed=False)
    page.notes(notes)
    return page.finished()


_LABELS = {"kvp": "Voltage {:+g} kV", "filter_mm": "Filter {:+g} mm Al", "bowtie": "Bow-tie {:+.0%}"}
