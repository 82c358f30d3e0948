"""Drawing report.html from a scan's stored files. Images are PNGs and charts SVG, all inside the page."""

import base64
import io
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from polyray._common import Floats, Mask
from polyray._report.chart import COLOURS, Chart, Line, convergence_charts
from polyray._report.planes import captions, rendered, ticks_cm, uncovered, window
from polyray._report.trust import REMEDIES, answer, evidence
from polyray.checks._internal import ChannelFit
from polyray.geometry._internal import flattened
from polyray.io._internal import (
    Images,
    Picture,
    Record,
    atomic,
    images_in,
    opened,
    read_metrics,
    record_in,
)
from polyray.operators import ScatterField
from polyray.scan._internal import messages

_MOST_PIXELS = 768
_NARROW_HU = 400
_AIR_HU = -1000


@dataclass(frozen=True)
class _Tile:
    title: str
    units: str
    limits: tuple[float, float]
    png: str
    definition: str = ""


def save_report(path: Path | str, images: Path | str, metrics: Path | str) -> None:
    """Write the report of the scan with this images.h5 and this metrics.csv."""
    with opened(images) as file:
        content = _content(images_in(file), record_in(file), read_metrics(metrics))
        content["version"] = file.attrs["polyray_version"]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(
        number=_number, rounded=_rounded, outline=_outline, unit=lambda text: text.replace("^3", "³")
    )
    template = environment.from_string(Path(__file__).with_suffix(".html").read_text(encoding="utf-8"))
    with atomic(path) as partial:
        partial.write_text(template.render(content), encoding="utf-8", errors="replace")


def _content(images: Images, record: Record, metrics: Mapping[str, Floats]) -> dict[str, Any]:
    points = evidence(images, record, metrics)
    regions = list(zip(record.regions, cycle(COLOURS)))

    def curves(row: int, label: str) -> Chart:
        lines = [Line(one.curve[0], one.curve[row], colour, one.name) for one, colour in regions]
        return Chart(lines, "Energy (keV)", label)

    return {
        "images": images,
        "record": record,
        "answer": answer(images, record.budget, points),
        "points": points,
        "said": partial(messages, record.findings),
        "tiles": _tiles(images, record),
        "captions": captions(images),
        "ticks": ticks_cm(images.grid),
        "remedies": REMEDIES,
        "pictures": images.pictures(),
        "regions": regions,
        "region_charts": [curves(1, "Attenuation (1/cm)"), curves(2, "CT number (HU)")] if regions else [],
        "residuals": [_residual_tile(fit) for fit in record.fits],
        "scatter": [_scatter_tile(*each) for each in record.scatter.items()],
        "spectra": _spectra_chart(record.spectra) if record.spectra else None,
        "convergence": convergence_charts(metrics),
        "last": {name: column[-1] for name, column in metrics.items()},
        "settings": json.dumps(images.settings, indent=1, ensure_ascii=False),
    }


def _tiles(images: Images, record: Record) -> dict[str, list[_Tile]]:
    tinted, truth = uncovered(images), record.truth

    def tile(of: Picture, plane: Floats, limits: tuple[float, float], remark: str = "") -> _Tile:
        return _Tile(of.title + remark, of.units, limits, _png(plane, limits, tinted), of.definition)

    tiles: dict[str, list[_Tile]] = {"basis": [], "systematic": [], "truth": [], "vmi": [], "maps": []}
    for index, picture in enumerate(images.pictures()):
        if picture.units == "1/cm":
            continue
        plane = flattened(picture.values, images.grid)
        wide = _window(plane, picture.units)
        if index < len(images.materials):
            limits = wide if truth is None else window(truth[index])
            tiles["basis"].append(tile(picture, plane, limits))
            if record.systematic is not None:
                error = record.systematic[index]
                tiles["systematic"].append(tile(picture, error, window(error), ", ±"))
            if truth is not None:
                error = plane - truth[index]
                tiles["truth"].append(tile(picture, truth[index], limits, ", true"))
                tiles["truth"].append(tile(picture, error, _around_zero(error), ", minus the truth"))
        elif picture.definition:
            tiles["maps"].append(tile(picture, plane, wide))
        else:
            tiles["vmi"].append(tile(picture, plane, wide))
            tiles["vmi"].append(tile(picture, plane, _narrow(plane), ", narrow window"))
    return tiles


def _window(plane: Floats, units: str) -> tuple[float, float]:
    if units != "HU":
        return window(plane)
    return _AIR_HU, float(np.ceil(window(plane - _AIR_HU)[1])) + _AIR_HU


def _narrow(hu: Floats) -> tuple[float, float]:
    """Around the value that most of the object has."""
    inside = hu[hu > _AIR_HU / 2]
    level = round(float(np.median(inside)), -1) if inside.size else 0.0
    half = max(_NARROW_HU / 2, 0.05 * level)
    return level - half, level + half


def _around_zero(values: Floats) -> tuple[float, float]:
    known = np.abs(values[np.isfinite(values)])
    reach = float(np.quantile(known, 0.99) or known.max()) if known.size else 0.0
    return -(reach or 1.0), reach or 1.0


def _residual_tile(fit: ChannelFit) -> _Tile:
    limits = _around_zero(fit.residual)
    return _Tile(fit.name, "data − model", limits, _png(fit.residual, limits, np.isnan(fit.residual)))


def _scatter_tile(name: str, field: ScatterField) -> _Tile:
    percent = 100 * field.at_height(0).shares[:, 0]
    limits = 0.0, float(percent.max()) or 1.0
    return _Tile(name, "% of the air signal", limits, _png(percent, limits, None))


def _png(plane: Floats, limits: tuple[float, float], tinted: Mask | None) -> str:
    picture = rendered(plane, limits, tinted if tinted is not None and tinted.any() else None)
    picture.reduce(-(-picture.width // _MOST_PIXELS)).save(encoded := io.BytesIO(), "PNG")
    return base64.b64encode(encoded.getbuffer()).decode()


def _spectra_chart(spectra: Mapping[str, Floats]) -> Chart:
    lines = []
    for (name, (centres, *rows)), colour in zip(spectra.items(), cycle(COLOURS)):
        energies, bins = np.unique(centres.round(), return_inverse=True)  # joins the parts of split bins
        stated, *fitted = (np.bincount(bins, row).astype(float) for row in rows)
        lines.append(Line(energies, stated, colour, f"{name}, stated", dashed=bool(fitted)))
        lines += [Line(energies, each, colour, f"{name}, fitted") for each in fitted]
    return Chart(lines, "Energy (keV)", "Share of the signal (1/keV)")


def _outline(mask: Mask) -> str:
    """An SVG path along the edges of the mask's pixels."""
    padded = np.pad(mask, 1)
    level = [f"M{x - 1} {y}h1" for y, x in np.argwhere(np.diff(padded, axis=0))]
    upright = [f"M{x} {y - 1}v1" for y, x in np.argwhere(np.diff(padded, axis=1))]
    return "".join(level + upright)


def _number(value: float, digits: int = 3) -> str:
    if not np.isfinite(value):
        return "–"
    text = f"{value:.0f}" if 10**digits <= abs(value) + 0.5 < 1e6 else f"{value:.{digits}g}"
    return text.replace("-", "−")


def _rounded(value: float, mean: float, spread: float) -> str:
    """To the second digit of the spread, but no finer than the fourth of the mean."""
    last = max(spread, abs(mean) / 100, 1e-3)
    if not (last < 1e5 and np.isfinite(value)):
        return _number(value)
    return f"{value:z.{max(0, 1 - int(np.floor(np.log10(last))))}f}".replace("-", "−")
