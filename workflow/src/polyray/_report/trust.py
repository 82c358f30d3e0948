"""The answer to "can I trust these numbers?", and the evidence for it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from polyray._common import Floats
from polyray.io._internal import Images, Record
from polyray.scan._internal import messages

Level = Literal["good", "doubt", "bad"]
# Errors at edges alone give a good reconstruction of a real object an RE_f of about 0.1.
_FAR_FROM_TRUTH = 0.25
_REFERENCES = {"regions": "regions of known composition", "slabs": "slab measurements"}


@dataclass(frozen=True)
class Point:
    topic: str
    level: Level
    text: str


def evidence(images: Images, record: Record, metrics: Mapping[str, Floats]) -> list[Point]:
    return [
        _solver(images),
        _fit(record),
        _warnings(record),
        _spectra(record),
        *_more(images, record, metrics),
    ]


def answer(images: Images, points: list[Point]) -> Point:
    """The most serious finding decides the answer."""
    if images.status == "diverged":
        return Point("No.", "bad", "The solver diverged, so these images are not a reconstruction.")
    if any(point.level == "bad" for point in points):
        return Point("Not as they stand.", "bad", "Settle what is marked below before you use them.")
    doubts = {point.topic for point in points if point.level == "doubt"} - {"Coverage"}
    if doubts == {"Spectra"}:
        text = "No check found a fault, but the data cannot show whether the spectra are the real ones."
        return Point("Only as far as the stated spectra are right.", "doubt", text)
    if doubts:
        return Point("Only with care.", "doubt", "No check found a fault, but see the open points below.")
    text = "The spectra are calibrated, and no check found a fault."
    return Point("Yes, as far as the data can tell.", "good", text)


def _solver(images: Images) -> Point:
    level: Level = (
        "good" if images.status == "converged" else "bad" if images.status == "diverged" else "doubt"
    )
    word = {"limit": "Not converged"}.get(images.status, images.status.capitalize())
    return Point("Solver", level, f"{word}. {images.reason}")


def _fit(record: Record) -> Point:
    if not record.fits:
        return Point("Fit", "doubt", "The images were not compared with the data.")
    if poor := [fit.name for fit in record.fits if fit.is_poor]:
        return Point(
            "Fit", "bad", f"The images miss the data by well over their noise in: {', '.join(poor)}."
        )
    return Point("Fit", "good", "No residual is beyond what noise and the pixels' size can explain.")


def _warnings(record: Record) -> Point:
    if count := len(messages(record.findings, "warning")):
        return Point("Checks", "bad", f"{count} warning{'s' * (count > 1)}, listed below.")
    return Point("Checks", "good", "No warning about the data or the result.")


def _spectra(record: Record) -> Point:
    stated = [name for name, rows in record.spectra.items() if len(rows) < 3]
    if len(stated) == len(record.spectra):
        return Point(
            "Spectra",
            "doubt",
            "Used as stated, not calibrated in this run. A good fit proves little: with a wrong voltage or "
            "filter, the images fit as well and densities can be off by over 0.1 g/cm³. Unless the spectra "
            "come from a calibration, give calibrate.spectra slabs or a region of known composition.",
        )
    text = f"Fitted to {' and '.join(_REFERENCES[kind] for kind in record.references) or 'references'}."
    if "regions" in record.references:
        text += " Those regions read right by construction, so they are no evidence."
    text += " Materials unlike the references are less certain."
    if stated:
        return Point("Spectra", "doubt", f"{text} Used as stated: {', '.join(stated)}.")
    return Point("Spectra", "good", text)


def _more(images: Images, record: Record, metrics: Mapping[str, Floats]) -> Iterator[Point]:
    for advice in messages(record.findings, "advice"):
        yield Point("Advice", "doubt", advice)
    if radius := images.covered_radius_cm:
        text = f"Only the {radius:.3g} cm around the axis are covered by every channel."
        yield Point("Coverage", "doubt", f"{text} Do not measure further out.")
    if images.covered is not None and not images.covered.all():
        if (covered := np.flatnonzero(images.covered)).size:
            text = f"The cone covers slices {covered[0]} to {covered[-1]} of 0 to {len(images.covered) - 1}."
            yield Point("Coverage", "doubt", f"{text} Do not measure in the others.")
        else:
            yield Point("Coverage", "bad", "The cone covers no slice in every view.")
    if np.isfinite(re_f := metrics["re_f"][-1]):
        level: Level = "good" if re_f < _FAR_FROM_TRUTH else "bad"
        yield Point("Truth", level, f"The images differ from the given truth by {100 * re_f:.3g} % (RE_f).")
