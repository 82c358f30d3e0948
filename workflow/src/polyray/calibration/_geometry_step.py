"""The axis' offset, the sense of rotation and a panel's tilt, shared between channels or for each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polyray.calibration._changes import ByView, Change, Fitted
from polyray.calibration._circle import brightest, circle_of, telling_circle
from polyray.calibration._geometry import GeometryFit, fit_geometry, fit_shift
from polyray.geometry import ConeBeam
from polyray.geometry._internal import Crop, circles, is_tall
from polyray.operators import Channel
from polyray.scan import Finding, Scan
from polyray.scan._internal import about, correction, warning

# Channels share a fit while their own agree to this many detectors, beyond three standard errors.
_SAME_AXIS = 0.1
_CONVENTION = (
    "A mirrored detector fits the data as well as the other sense of rotation does. The detector's "
    "direction is taken as stated, and a wrong sense is corrected by negating every angle, the first "
    "included. If the images come out mirrored, change `reversed_detector` instead."
)


@dataclass(frozen=True, eq=False)
class _Moved(Change):
    fit: GeometryFit

    def channel(self, channel: Channel, crop: Crop) -> Channel:
        return replace(channel, geometry=self.fit.applied_to(channel.geometry))

    def added_to(self, key: str) -> float:
        return (self.fit.shift_cm or 0.0) * (key == "offset_cm")


def fit_geometries(scan: Scan, choice: bool | str) -> Fitted:
    changes, values, findings = {}, {}, []
    circle, first = telling_circle(scan), scan.model.channels[0].geometry
    rows = first.shape[1] if is_tall(first) else None
    for source, fit in _fits(circle, choice, rows).items():
        own, found = _described(circle, source, fit)
        further, more = _of_each_circle(scan, source, fit)
        findings += about(source, found + more)
        for channel in (scan.model.channels[index] for index in scan.sources[source]):
            changes[channel.name], values[channel.name] = (_Moved(fit), *further), own
    return Fitted("geometry", changes, values, (*findings, correction("mirror-convention", _CONVENTION)))


def _of_each_circle(scan: Scan, source: str, fit: GeometryFit) -> tuple[list[Change], list[Finding]]:
    """A stage that moves up seldom keeps its axis in place, so each circle of a stack may have its own."""
    index = brightest(scan, source)
    cone = fit.applied_to(scan.model.channels[index].geometry)
    if not isinstance(cone, ConeBeam) or len(stack := circles(cone)) < 2:
        return [], []
    added, findings = np.zeros(cone.shape[0]), []
    moved = _Moved(fit).channel(scan.model.channels[index], Crop())
    for views in stack:
        height_cm = float(cone.view_heights_cm[views].mean())
        own, logs = circle_of(moved, scan.data[index], views)
        where = f"the circle at {height_cm:z.4g} cm"
        if not (axis := fit_shift(own.geometry, logs)):
            findings.append(
                correction("geometry-not-identified", f"The data do not show the axis in {where}.")
            )
        elif abs(axis.shift_cm) > _SAME_AXIS * cone.pitch_cm + 3 * axis.error_cm:
            added[views] = axis.shift_cm
            rays = replace(own.geometry, offset_cm=own.geometry.offset_cm + axis.shift_cm)
            offset_cm = scan.statement.geometry(source, rays)["offset_cm"]
            message = f"In {where}, the offset is {offset_cm:.5g} ± {axis.error_cm:.1g} cm instead."
            findings.append(correction("geometry", message, offset_cm=offset_cm, height_cm=height_cm))
    return [ByView("offset_cm", added)], findings


def _fits(scan: Scan, choice: bool | str, rows: int | None) -> dict[str, GeometryFit]:
    def fit(indices: list[int]) -> GeometryFit:
        return fit_geometry(
            [scan.model.channels[i].geometry for i in indices], [scan.data[i] for i in indices], rows
        )

    if choice != "shared" and len(scan.sources) > 1:
        own = {name: fit(indices) for name, indices in scan.sources.items()}
        # The tubes of one scanner turn together, so a channel that cannot tell the sense follows the others.
        if len(senses := {each.reverse for each in own.values()} - {None}) == 1:
            own = {name: replace(each, reverse=True in senses) for name, each in own.items()}
        if choice == "per_channel" or len(senses) > 1 or not _agree(scan, list(own.values())):
            return own
    return dict.fromkeys(scan.sources, fit(list(range(len(scan.data)))))


def _agree(scan: Scan, fits: list[GeometryFit]) -> bool:
    rays = list(scan.geometries.values())
    if len({(*each.shape[1:], each.pitch_cm) for each in rays}) > 1:
        return False
    shifts = [(fit.shift_cm, 3 * fit.shift_error_cm) for fit in fits if fit.shift_cm is not None]
    gap_cm = max((a - b - np.hypot(error, other) for a, error in shifts for b, other in shifts), default=0.0)
    tilts = [fit.tilt_rad for fit in fits if fit.tilt_rad is not None] or [0.0]
    return gap_cm < _SAME_AXIS * rays[0].pitch_cm and np.ptp(tilts) * rays[0].detectors / 2 < 5 * _SAME_AXIS


def _described(scan: Scan, source: str, fit: GeometryFit) -> tuple[dict[str, Any], list[Finding]]:
    """In the user's terms."""
    rays = scan.model.channels[scan.sources[source][0]].geometry
    stated, fitted = (scan.statement.geometry(source, each) for each in (rays, fit.applied_to(rays)))
    values: dict[str, Any] = {}
    sentences = []
    if fit.shift_cm is not None:
        values["offset_cm"] = fitted["offset_cm"]
        sentences.append(
            f"The offset is {round(fitted['offset_cm'], 5):z.5g} ± {fit.shift_error_cm:.1g} cm, which is "
            f"{(fitted['offset_cm'] - stated['offset_cm']) / rays.pitch_cm:+z.2f} detectors from the stated "
            "one."
        )
    if fit.tilt_rad is not None:
        values["tilt_deg"] = fitted["tilt_deg"]
        sentences.append(
            f"The detector's tilt is {fitted['tilt_deg']:.3g}°; stated was {stated['tilt_deg']:g}°."
        )
    if fit.reverse is not None:
        values["angles_negated"] = fit.reverse
        sense = "wrong, so every angle is negated" if fit.reverse else "right"
        sentences.append(f"The stated sense of rotation is {sense}.")
    doubts = [doubt for doubt in fit.doubts if fit.reverse is None or "sense" not in doubt]
    level = warning if fit.shift_cm is None else correction
    found = [correction("geometry", sentence, **values) for sentence in sentences]
    return values, found + [level("geometry-not-identified", doubt) for doubt in doubts]
