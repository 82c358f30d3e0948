"""The axis' offset, the sense of rotation and a panel's tilt, shared between channels or for each."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from polyray.io._scans.calibrate_findings import Findings

if TYPE_CHECKING:
    from polyray.calibration._internal import GeometryFit

# Channels share a fit while their own agree to this many detectors, beyond three standard errors.
_SAME_AXIS = 0.1
_CONVENTION = (
    "A mirrored detector fits the data as well as the other sense of rotation does. The detector's "
    "direction is taken as stated, and a wrong sense is corrected by negating every angle, the first "
    "included. If the images come out mirrored, change `reversed_detector` instead."
)


def correct_geometry(found: Findings) -> None:
    for name, fit in _fits(found).items():
        for index in found.entries[name]:
            channel = found.channels[index]
            found.channels[index] = replace(channel, geometry=fit.applied_to(channel.geometry))
        _record(found, name, fit)
    found.notes.append(_CONVENTION)


def _fits(found: Findings) -> "dict[str, GeometryFit]":
    from polyray.calibration._internal import fit_geometry

    def fit(indices: list[int]) -> "GeometryFit":
        return fit_geometry([found.channels[i].geometry for i in indices], [found.data[i] for i in indices])

    choice = found.config.calibrate.geometry
    if choice != "shared" and len(found.entries) > 1:
        own = {name: fit(indices) for name, indices in found.entries.items()}
        # The tubes of one scanner turn together, so a channel that cannot tell the sense follows the others.
        if len(senses := {each.reverse for each in own.values()} - {None}) == 1:
            own = {name: replace(each, reverse=True in senses) for name, each in own.items()}
        if choice == "per_channel" or len(senses) > 1 or not _agree(found, list(own.values())):
            return own
    return dict.fromkeys(found.entries, fit(list(range(len(found.channels)))))


def _agree(found: Findings, fits: "list[GeometryFit]") -> bool:
    rays = [channel.geometry for channel in found.channels]
    if len({(*each.shape[1:], each.pitch_cm) for each in rays}) > 1:
        return False
    shifts = [(fit.shift_cm, 3 * fit.shift_error_cm) for fit in fits if fit.shift_cm is not None]
    gap_cm = max((a - b - np.hypot(error, other) for a, error in shifts for b, other in shifts), default=0.0)
    tilts = [fit.tilt_rad for fit in fits if fit.tilt_rad is not None] or [0.0]
    return gap_cm < _SAME_AXIS * rays[0].pitch_cm and np.ptp(tilts) * rays[0].detectors / 2 < 5 * _SAME_AXIS


def _record(found: Findings, name: str, fit: "GeometryFit") -> None:
    """In the description's terms, which are those of the file."""
    stated = found.config.channels[name].geometry
    across, up = (
        -1 if is_reversed else 1 for is_reversed in (stated.reversed_detector, stated.reversed_rows)
    )
    values: dict[str, Any] = {}
    if fit.shift_cm is not None:
        values["offset_cm"] = float(stated.offset_cm + across * fit.shift_cm)
        found.note(
            name,
            f"The offset is {values['offset_cm']:.5g} ± {fit.shift_error_cm:.1g} cm, which is "
            f"{across * fit.shift_cm / stated.pitch_cm:+.2f} detectors from the stated one.",
        )
    if fit.tilt_rad is not None:
        values["tilt_deg"] = float(across * up * np.degrees(fit.tilt_rad))
        found.note(
            name, f"The detector's tilt is {values['tilt_deg']:.3g}°; stated was {stated.tilt_deg:g}°."
        )
    found.geometries[name] = dict(values)
    if fit.reverse is not None:
        values["angles_negated"] = fit.reverse
        sense = "wrong, so every angle is negated" if fit.reverse else "right"
        found.note(name, f"The stated sense of rotation is {sense}.")
    if fit.reverse:
        angles = stated.angles_deg
        found.geometries[name]["angles_deg"] = angles.model_copy(update={"clockwise": not angles.clockwise})
    doubts = [doubt for doubt in fit.doubts if fit.reverse is None or "sense" not in doubt]
    (found.warn if fit.shift_cm is None else found.note)(name, *doubts)
    for index in found.entries[name]:
        found.store(index, **values)
