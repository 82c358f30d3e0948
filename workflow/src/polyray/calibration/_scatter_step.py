"""`calibrate.scatter`: photon transport and a solver in turn. Also a rough estimate for other scans."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast
from weakref import WeakKeyDictionary

import numpy as np

from polyray._common import Floats, InputError
from polyray.calibration._changes import AddScatter, Change, Fitted
from polyray.calibration._scatter import AirEvidence, CoarseObject, Fields
from polyray.geometry import ConeBeam
from polyray.operators._internal import TransportOptions, require_air_gap
from polyray.scan import Finding, Scan
from polyray.scan._internal import correction, warning

# Rounds take the same random numbers, so they settle with few. Only the last takes all.
_FEW_PHOTONS, _FEWEST_PHOTONS = 256, 64
_SETTLED, _MOST_ROUNDS = 0.01, 8
# From this share of a reading on, an error of 1 % in the scatter is one of over 3 % in the primary.
_DOMINANT = 0.75


def fit_scatter(scan: Scan, options: TransportOptions) -> Fitted:
    if scan.rows:
        raise InputError(
            "the stored scatter is another sample's, and a slab's rows are too few to work it out anew. Add "
            "`calibrate: {scatter: true}`"
        )
    for channel in scan.model.channels:
        require_air_gap(channel, scan.grid, options)
    coarse = CoarseObject(scan, options)
    fields, change, rounds = coarse.scatter(coarse.uncorrected, _FEW_PHOTONS), np.inf, 0
    while change > _SETTLED and rounds < _MOST_ROUNDS:
        basis, before, rounds = coarse.corrected(fields), fields, rounds + 1
        fields = coarse.scatter(basis, _FEW_PHOTONS)
        change = max(_change(old.shares, new.shares) for old, new in zip(before, fields, strict=True))
        if rounds > 1 and change > _SETTLED:  # Behind a thick object, whole steps swing back and forth.
            pairs = zip(coarse.within_readings(before), fields, strict=True)
            fields = [replace(new, shares=(old.shares + new.shares) / 2) for old, new in pairs]
    fields = coarse.scatter(coarse.corrected(fields), options.photons)

    loads, findings = coarse.load(fields), _assumptions(scan, options)
    if change > _SETTLED:
        message = (
            f"The scatter has not settled: it changed by {100 * change:.0f} % in the last of {rounds} rounds."
        )
        findings.append(warning("scatter-unsettled", message, change=change))
    if options.grid_share > 0.5 and coarse.evidence(fields).shows_none:
        message = (
            "The air beside the object shows far less scatter than was computed and taken off. If the data "
            "are simulated or corrected already, remove `calibrate.scatter`. For a grid, give its "
            "`grid_share`."
        )
        findings.append(warning("scatter-absent", message))
    fields = coarse.within_readings(fields)
    changes: dict[str, tuple[Change, ...]] = {}
    values, gains = {}, coarse.gains(fields)
    for channel, field, load, gain in zip(scan.model.channels, fields, loads, gains, strict=True):
        changes[channel.name] = (AddScatter(field, gain),)
        mean, most = float(field.shares.mean()), float(field.shares.max())
        values[channel.name] = {
            "object_scatter_mean": mean,
            "object_scatter_max": most,
            "scatter_rounds": rounds,
        }
        message = (
            f"The object's scatter is {100 * mean:.2g} % of the air signal, and at most {100 * most:.2g} %."
        )
        if gain != 1:
            message += (
                f" The air served as the flat field, which is thus {100 / gain - 100:.2g} % too bright."
            )
        findings.append(correction("object-scatter", message, mean=mean, most=most).about(channel.name))
        if load > _DOMINANT:
            message = (
                f"The computed scatter is {100 * load:.0f} % of the darkest "
                f"readings{', and is cut to fit' * (load > 1)}. Little of the primary beam is left there, so "
                "dense parts may be far off. If the scanner has a grid or a narrower beam, give `grid_share` "
                "or `beam_height_cm`."
            )
            findings.append(warning("scatter-dominant", message, share=load).about(channel.name))
    return Fitted("scatter", changes, values, tuple(findings))


def _change(old: Floats, new: Floats) -> float:
    """Of the mean over views and rows, in which the noise of few histories is small."""
    return float(np.abs((new - old).sum(axis=(0, 1))).sum() / (new.sum() or 1))


def _assumptions(scan: Scan, options: TransportOptions) -> list[Finding]:
    assumed = [
        f"Material '{name}' has no cross sections, so it is taken to scatter as water does, gram for gram."
        for name, material in scan.model.definitions.items()
        if callable(material)
    ]
    if not scan.grid.slices and options.beam_height_cm is None:
        assumed.append("For scatter, the beam is taken to be as high as it is wide (`beam_height_cm`).")
    if not all(channel.detection for channel in scan.model.channels):
        assumed.append(
            "For scatter, a channel without `detection` is taken to have an ideal integrating detector."
        )
    return [Finding("scatter-assumption", "assumption", each) for each in assumed]


@dataclass(frozen=True)
class RoughScatter:
    """The scatter that a scan probably holds, good to about a tenth, and what it does to the images."""

    fields: Fields
    air: AirEvidence
    errors: Floats  # (materials, voxels of matter): g/cm³ as read, less as corrected
    relative_error: float  # of the attenuation: a tenth of the voxels exceed it, in some material


_ROUGH: WeakKeyDictionary[Scan, RoughScatter | None] = WeakKeyDictionary()


def unknown_scatter(scan: Scan) -> RoughScatter | None:
    """The rough estimate, unless the model or the user has a word on scatter. It is kept with the scan."""
    is_known = any(each.object_scatter or each.scatter is not None for each in scan.model.channels)
    if scan not in _ROUGH and not (is_known or any(map(scan.statement.gives_scatter, scan.sources))):
        with suppress(InputError):  # No air gap is stated, or the solver will name what is wrong.
            _ROUGH[scan] = rough_scatter(scan)
    return _ROUGH.get(scan)


def rough_scatter(scan: Scan) -> RoughScatter | None:
    """For a cone beam with no grid. None if the air shows none; an error if there is no air gap."""
    if not all(isinstance(each, ConeBeam) for each in scan.geometries.values()):
        return None
    height_cm = None
    if scan.rows:  # The middle ones of a panel that is too large to read.
        (crop, *_), (beam, *_) = scan.rows.values(), cast(Iterable[ConeBeam], scan.geometries.values())
        height_cm = (crop.rows.start + crop.rows.stop) * beam.axis_row_pitch_cm
    coarse = CoarseObject(scan, TransportOptions(beam_height_cm=height_cm))
    fields = coarse.scatter(coarse.uncorrected, _FEWEST_PHOTONS)
    if (air := coarse.evidence(fields)).shows_none:
        return None
    basis = coarse.corrected(fields := coarse.scatter(coarse.corrected(fields), _FEWEST_PHOTONS))
    inside = coarse.interior(basis)
    errors = (coarse.uncorrected - basis)[:, inside]
    if not errors.size:
        return None
    shares = np.abs(errors) * coarse.rates[:, None] / (coarse.rates @ basis[:, inside])
    return RoughScatter(fields, air, errors, float(np.quantile(shares, 0.9, axis=1).max()))
