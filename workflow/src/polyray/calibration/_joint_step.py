"""The joint fit as steps of a calibration: what it changes, and how that is told."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from polyray._common import Floats, InputError, naming
from polyray.calibration._changes import Aligned, Change, Fitted
from polyray.calibration._joint import JointFit, fit_jointly
from polyray.calibration._options import SpectraOptions
from polyray.calibration._parameters import GLARE, KEYS, LEVEL, MAGNIFICATION, SHARE, SPECTRUM, TURN, X
from polyray.calibration._references import Region, SlabReadings
from polyray.calibration._slabs import Slab, SlabTubeFit, checked_slab
from polyray.calibration._tube import Tube, central_ray
from polyray.operators import Channel
from polyray.scan import Finding, Scan
from polyray.scan._internal import about, correction, warning

JOINT_KEYS = ("spectra", "glare", "alignment")
# Worth a warning: a region that stays this many g/cm³ off, or whose attenuation varies by this share; and a
# mean energy that a fit to regions alone moves by this share.
_MISSED, _UNEVEN, _FAR = 0.02, 0.08, 0.25


class JointStep:
    """Making one checks the references against the scan."""

    def __init__(self, scan: Scan, asked: Mapping[str, Any]) -> None:
        self._asked, options = asked, asked.get("spectra") or SpectraOptions.model_construct()
        self._regions = [Region.of(index, each, scan.model) for index, each in enumerate(options.regions)]
        self._slabs = _slabs_by_channel(options.slabs, list(scan.geometries))
        self._origin = getattr(options.slabs, "origin", "calibrate.spectra.slabs")
        self._findings: dict[str, list[Finding]] = {key: [] for key in KEYS.values()}
        self._values: dict[str, dict[str, dict[str, Any]]] = {
            key: {name: {} for name in scan.geometries} for key in KEYS.values()
        }

    def __call__(self, scan: Scan) -> list[Fitted]:
        slabs = [each for source in scan.sources if (each := self._slab_readings(scan, source))]
        causes = [cause for cause, key in KEYS.items() if key in self._asked and cause != "constant scatter"]
        # A constant share is the part of glare that is too wide to show in the air. Slabs measure it
        # directly.
        causes += ["constant scatter"] * bool(slabs or "glare" in self._asked)
        measured = {index for each in slabs for index in each.channels}
        kept = [] if self._regions or not slabs else [q for q in range(len(scan.data)) if q not in measured]
        earlier = scan.calibration.parameters if scan.calibration else None
        fit = fit_jointly(scan, earlier, self._regions, slabs, causes, kept)

        self._findings["spectra"] += self._about_regions(fit, scan)
        if fit.is_adrift:
            adrift = (
                "The fit did not settle, and was stopped on its way to spectra that cannot tell the "
                "materials apart. Do not trust it. Declare a region of each material, or use slabs."
            )
            self._findings[next(key for key in KEYS.values() if key in self._asked)].append(
                warning("unsettled", adrift)
            )
        changes: dict[str, dict[str, tuple[Change, ...]]] = {key: {} for key in KEYS.values()}
        for index, channel in enumerate(scan.model.channels):
            added = fit.known.added(fit.applied)[index]
            for cause, change in fit.known.changes(index, channel, added).items():
                key = KEYS[cause] if KEYS[cause] in self._asked else "glare"
                changes[key][channel.name] = (*changes[key].get(channel.name, ()), change)
            # Even one that moves nothing is stored, so that the next sample is aligned too.
            changes["alignment"].setdefault(channel.name, (Aligned(added[X:SPECTRUM]),))
            self._tell(scan, index, fit, index in kept)

        references = ("regions",) * bool(self._regions) + ("slabs",) * bool(slabs)
        known = replace(
            fit.known,
            mean=fit.known.mean - fit.applied,
            is_fitted=np.ones(len(fit.applied), bool),
            references=tuple(dict.fromkeys(fit.known.references + references)),
        )
        return [
            Fitted(key, changes[key], self._values[key], tuple(self._findings[key]), self._asked[key], known)
            for key in dict.fromkeys(KEYS.values())
            if key in self._asked
        ]

    def _slab_readings(self, scan: Scan, source: str) -> SlabReadings | None:
        """Fitted by themselves first, which shows their noise and any mistake, and is a good start."""
        channels = [scan.model.channels[index] for index in scan.sources[source]]
        slabs, findings = [self._slabs[one.name] for one in channels], self._findings["spectra"]
        if not any(slabs):
            if "spectra" in self._asked and not self._regions:
                findings.append(
                    warning("no-slabs", "It has no slab, so its spectrum stays as stated.").about(source)
                )
            return None
        stated = np.array([np.min(0.0 if one.scatter is None else one.scatter) for one in channels])
        with naming(f"{self._origin}, channel '{source}'"):
            fit = SlabTubeFit(_tube(scan, source), slabs, stated)
        doubts = [warning("slab-misfit", doubt) for doubt in fit.doubts()]
        findings += about(source, [correction("slabs", fit.summary()), *doubts])
        for channel, own in zip(channels, slabs, strict=True):
            if own:
                self._values["spectra"][channel.name].update(slab_misfit=fit.misfit, scatter=0.0)
        return SlabReadings(scan.sources[source], fit, stated)

    def _tell(self, scan: Scan, index: int, fit: JointFit, is_kept: bool) -> None:
        stated, added = scan.model.channels[index], fit.known.added(fit.applied)[index]
        fitted = fit.known.adjusted(index, stated, added)
        modes = fit.known.modes[:, index]
        errors = np.sqrt(np.einsum("pf,pq,qf->f", modes, fit.known.covariance, modes))

        def tell(key: str, message: str, **values: Any) -> None:
            self._values[key][stated.name].update(values)
            self._findings[key].append(correction(key, message, **values).about(stated.name))

        if "spectra" in self._asked and not is_kept:
            exponents = np.interp(scan.model.energies_kev, fit.known.energies_kev, added[SPECTRUM:])
            values = _spectrum_values(scan, index, fitted, exponents)
            before, after = values["stated_mean_kev"], values["mean_kev"]
            moved = f"The spectrum's mean energy moves from {before:.2f} to {after:.2f} keV."
            kept = "The data give no reason to change its spectrum."
            tell("spectra", moved if added[SPECTRUM:].any() else kept, **values)
            if abs(after / before - 1) > _FAR and not self._slabs[stated.name]:
                far = (
                    "The fitted spectrum is far from the stated one. Check the regions' densities, the "
                    "lengths and the stated tube."
                )
                self._findings["spectra"].append(warning("spectrum-far", far).about(stated.name))
        if fitted.scatter is not None and fitted.scatter is not stated.scatter:
            share, key = float(np.mean(fitted.scatter)), "spectra" if "spectra" in self._asked else "glare"
            percent = f"{100 * share:.3g} ± {100 * errors[SHARE]:.1g} %"
            tell(key, f"Constant scatter is {percent} of the air signal.", scatter=share)
        if "glare" in self._asked and fitted.glare is not None and fitted.glare is not stated.glare:
            share, width_cm = fitted.glare.share, fitted.glare.width_cm
            percent = f"{100 * share:.2g} ± {100 * errors[GLARE]:.1g} %"
            message = f"Glare spreads {percent} of the signal over {width_cm:.2g} cm (σ)."
            tell("glare", message, glare_share=share, glare_width_cm=width_cm)
        elif "glare" in self._asked:
            tell("glare", f"The data show no further glare, to ± {100 * errors[GLARE]:.1g} % of the signal.")
        if "alignment" in self._asked and errors[X]:
            values = alignment_values(added, len(scan.grid.shape))
            moved = f"Against the first channel, the sample {alignment_text(values)}; that is corrected."
            kept = "It lines up with the first channel."
            tell("alignment", moved if added[X:SPECTRUM].any() else kept, **values)
        if added[LEVEL]:
            message = f"Its level is changed by a further {-100 * added[LEVEL]:+.2g} %."
            tell("gain", message, level=float(np.exp(added[LEVEL])))

    def _about_regions(self, fit: JointFit, scan: Scan) -> Iterator[Finding]:
        def listed(densities: Floats) -> str:
            pairs = zip(densities, scan.model.materials, strict=True)
            return ", ".join(f"{round(density, 3) + 0.0:.3f} {material}" for density, material in pairs)

        for before, after in zip(fit.before, fit.after, strict=True):
            name, wanted = f"The known {after.region.name}", after.region.density
            reads = f"reads {listed(after.density)} (± {after.noise.max():.1g} g/cm³)"
            yield correction(
                "known-region", f"{name} read {listed(before.density)} before the fit, and now {reads}."
            )
            if (np.abs(after.density - wanted) > _MISSED + 3 * after.noise).any():
                yield warning(
                    "known-region-missed",
                    f"{name} still {reads}, not {listed(wanted)}. No plausible spectra meet all that is "
                    "declared; check the densities, or calibrate the glare and the scatter too.",
                )
            if after.unevenness > _UNEVEN:
                yield warning(
                    "known-region-uneven",
                    f"{name} is uneven: its attenuation varies by {100 * after.unevenness:.0f} %. If it "
                    "holds an edge or another material, all densities are off.",
                )


def alignment_values(added: Floats, axes: int) -> dict[str, Any]:
    return {
        "shift_cm": added[X : X + axes].tolist(),
        "turn_deg": float(np.degrees(added[TURN])),
        "magnification": float(np.exp(added[MAGNIFICATION])),
    }


def alignment_text(values: Mapping[str, Any]) -> str:
    shift = ", ".join(f"{each:z.2g}" for each in values["shift_cm"])
    turn_deg, percent = values["turn_deg"], 100 * values["magnification"] - 100
    return f"is shifted by ({shift}) cm, turned by {turn_deg:z.2f}° and magnified by {percent:+z.2f} %"


def _tube(scan: Scan, source: str) -> Tube:
    channels = [scan.model.channels[index] for index in scan.sources[source]]
    return Tube(scan.model.energies_kev, [central_ray(one.spectrum, one.geometry) for one in channels])


def _spectrum_values(scan: Scan, index: int, fitted: Channel, exponents: Floats) -> dict[str, Any]:
    source, bins = next(each for each in scan.sources.items() if index in each[1])
    tube, own = _tube(scan, source), bins.index(index)
    aluminium_mm, *smooth = (np.linalg.lstsq(tube.shapes[:, own].T, exponents)[0] * tube.usual).tolist()
    return {
        "stated_mean_kev": float(tube.stated[own] @ tube.energies_kev),
        "mean_kev": float(central_ray(fitted.spectrum, fitted.geometry) @ tube.energies_kev),
        "added_aluminium_mm": aluminium_mm,
        "smooth_terms": smooth,
    }


def _slabs_by_channel(rows: Any, channels: list[str]) -> dict[str, list[Slab]]:
    slabs: dict[str, list[Slab]] = {name: [] for name in channels}
    if isinstance(rows, str | PathLike) or not isinstance(rows, Iterable | None):
        raise InputError(
            "calibrate.spectra.slabs: for a scan from arrays, give rows of (channel, material, thickness in "
            "mm, transmission)"
        )
    for index, row in enumerate(() if rows is None else rows):
        name, *slab = row if isinstance(row, list | tuple) and row else [None]
        with naming(f"calibrate.spectra.slabs[{index}]"):
            if name not in channels:
                raise InputError(f"a row starts with one of the channels {', '.join(channels)}, not {name!r}")
            slabs[name].append(checked_slab(slab))
    return slabs
