"""The answer to "can I trust these numbers?", and the evidence for it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from polyray._common import Floats
from polyray.io._internal import Budget, Images, Record
from polyray.scan._internal import messages

Level = Literal["good", "doubt", "bad"]
# Errors at edges alone give a good reconstruction of a real object an RE_f of about 0.1.
_FAR_FROM_TRUTH = 0.25
_REFERENCES = {"regions": "regions of known composition", "slabs": "slab measurements"}
_ENDINGS: dict[str, Level] = {"converged": "good", "diverged": "bad"}

# What would shrink each cause in a budget.
REMEDIES = {
    "spectra": "Measure slabs of two materials, or declare a known region like the one you measure.",
    "constant scatter": "Measure slabs that are thicker than the object.",
    "glare": "Use calibrate.glare if it is off. Beyond that: more air beside the object, or slabs.",
    "scatter": "Use calibrate.scatter if it is off. Beyond that, narrow the beam.",
    "level": "Use calibrate.gain if it is off. Beyond that, leave more air beside the object.",
    "alignment": "Use calibrate.alignment if it is off. Beyond that, measure further from edges.",
    "misfit": "Look for its cause in the residuals below.",
}


@dataclass(frozen=True)
class Point:
    topic: str
    level: Level
    text: str


def evidence(images: Images, record: Record, metrics: Mapping[str, Floats]) -> list[Point]:
    always = [_solver(images), _fit(record), _warnings(record), _spectra(record)]
    return [*always, *_more(images, record, metrics)]


def answer(images: Images, budget: Budget | None, points: list[Point]) -> Point:
    """The size of the error bars, unless a finding says that they may not hold."""
    if images.status == "diverged":
        return Point("No.", "bad", "The solver diverged, so these images are not a reconstruction.")
    if any(point.level == "bad" for point in points):
        return Point("Not as they stand.", "bad", f"Settle what is marked below first. {budget or ''}")
    if budget is None:
        return Point("Not known.", "doubt", "These images come without error bars.")
    is_open = any(point.level == "doubt" and point.topic != "Coverage" for point in points)
    sizes = f"To ± {budget.typical:.2g} g/cm³, in places ± {budget.worst:.2g}."
    text = "These are 95 % intervals without noise: the median inside the object, and its worst twentieth."
    return Point(sizes, "doubt" if is_open else "good", text)


def _solver(images: Images) -> Point:
    level = _ENDINGS.get(images.status, "doubt")
    word = {"limit": "Not converged"}.get(images.status, images.status.capitalize())
    return Point("Solver", level, f"{word}. {images.reason}")


def _fit(record: Record) -> Point:
    if not record.fits:
        return Point("Fit", "doubt", "The images were not compared with the data.")
    if poor := [fit.name for fit in record.fits if fit.is_poor]:
        text = f"The residual is larger than the model expects, in: {', '.join(poor)}."
        return Point("Fit", "doubt", text + " The error bars are wider for it." * bool(record.budget))
    if any(each.code == "rows" for each in record.findings):
        return Point("Fit", "doubt", "The residual is larger than the model expects in some rows.")
    return Point("Fit", "good", "The residual is what the model expects of this scan.")


def _warnings(record: Record) -> Point:
    if count := len(messages(record.findings, "warning")):
        return Point("Checks", "bad", f"{count} warning{'s' * (count > 1)}, listed below.")
    return Point("Checks", "good", "No warning about the data or the result.")


def _spectra(record: Record) -> Point:
    if not record.references:
        text = "They rest on no reference, and a wrong voltage or filter fits as well as the right one."
        text += " The error bars assume that the tube is about as stated." * bool(record.budget)
        return Point("Spectra", "doubt", text)
    text = f"Fitted to {' and '.join(_REFERENCES[kind] for kind in record.references)}."
    if "regions" in record.references:
        text += " Those regions read right by construction, so they are no evidence."
    stated = [name for name, rows in record.spectra.items() if len(rows) < 3]
    if 0 < len(stated) < len(record.spectra):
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
            runs = np.split(covered, np.flatnonzero(np.diff(covered) > 1) + 1)  # A stack may leave gaps.
            spans = ", ".join(f"{run[0]} to {run[-1]}" for run in runs)
            text = f"The cone covers slices {spans} of 0 to {len(images.covered) - 1}."
            yield Point("Coverage", "doubt", f"{text} Do not measure in the others.")
        else:
            yield Point("Coverage", "bad", "The cone covers no slice in every view.")
    if np.isfinite(re_f := metrics["re_f"][-1]):
        level: Level = "good" if re_f < _FAR_FROM_TRUTH else "bad"
        yield Point("Truth", level, f"The images differ from the given truth by {100 * re_f:.3g} % (RE_f).")
