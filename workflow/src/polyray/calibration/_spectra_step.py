"""Spectra and scatter, from a table of slabs and from regions of known composition."""

from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from polyray._common import Floats, InputError, near_match
from polyray.calibration._changes import Change, Fitted, Replace, SpectrumFactor
from polyray.calibration._options import KnownRegion, SpectraOptions
from polyray.calibration._regions import Region, RegionFit, fit_regions
from polyray.calibration._slabs import Slab, checked_slab, fit_tube
from polyray.calibration._tube import Tube, TubeFit, central_ray
from polyray.geometry._internal import ball_mask
from polyray.operators import ForwardModel
from polyray.scan import Finding, Scan
from polyray.scan._internal import about, correction, warning

# Worth a warning: a region that stays this many g/cm³ off, or whose attenuation varies by this share; and a
# mean energy that a fit to regions alone moves by this share.
_MISSED, _UNEVEN, _FAR = 0.02, 0.08, 0.25


class References:
    """What the spectra are fitted to. Making one checks it against the model."""

    def __init__(self, options: SpectraOptions, model: ForwardModel) -> None:
        self._regions = [_region(index, region, model) for index, region in enumerate(options.regions)]
        self._slabs = _slabs_by_channel(options.slabs, [one.name for one in model.channels])
        self._origin = getattr(options.slabs, "origin", "calibrate.spectra.slabs")
        self._materials = model.materials
        self._changes: dict[str, tuple[Change, ...]] = {one.name: () for one in model.channels}
        self._values: dict[str, dict[str, Any]] = {one.name: {} for one in model.channels}
        self._findings: list[Finding] = []

    def fit(self, scan: Scan) -> Fitted:
        fits = [self._from_slabs(scan, source) for source in scan.sources]
        if self._regions:
            channels = [
                replace(one, scatter=self._values[one.name].get("scatter", one.scatter) or None)
                for one in scan.model.channels
            ]
            unknown = [
                index
                for source, indices in scan.sources.items()
                for index in indices
                if not (scan.statement.gives_scatter(source) or self._slabs[channels[index].name])
            ]
            try:
                fit = fit_regions(scan.model.with_channels(channels), scan.data, self._regions, fits, unknown)
            except InputError as error:
                raise InputError(f"calibrate.spectra.{error}") from None
            self._report(fit)
            fits = list(fit.tubes)
        for (source, indices), known in zip(scan.sources.items(), fits, strict=True):
            names = [scan.model.channels[index].name for index in indices]
            if self._regions or any(self._slabs[name] for name in names):
                self._apply(names, known)
            else:
                message = "There is no slab for it, so its spectrum stays as stated."
                self._findings.append(warning("no-slabs", message).about(source))
        return Fitted("spectra", self._changes, self._values, tuple(self._findings))

    def _from_slabs(self, scan: Scan, source: str) -> TubeFit:
        channels = [scan.model.channels[index] for index in scan.sources[source]]
        tube = Tube(scan.model.energies_kev, [central_ray(one.spectrum, one.geometry) for one in channels])
        slabs = [self._slabs[one.name] for one in channels]
        if not any(slabs):
            return TubeFit.as_stated(tube)
        try:
            fit = fit_tube(tube, slabs, np.array([np.mean(one.scatter or 0.0) for one in channels]))
        except InputError as error:
            raise InputError(f"{self._origin}, channel '{source}': {error}") from None
        doubts = [warning("slab-misfit", doubt) for doubt in fit.doubts()]
        self._findings += about(source, [correction("slabs", fit.summary()), *doubts])
        for place, channel in enumerate(channels):
            sentence = "It has no slab, and gets only the change that all bins of its tube share."
            if slabs[place]:
                sentence, share = fit.scatter_sentence(place), float(fit.scatter[place])
                self._values[channel.name].update(scatter=share, slab_misfit=fit.misfit)
                self._changes[channel.name] += (Replace({"scatter": share or None}),)
            self._findings.append(correction("slabs", sentence).about(channel.name))
        return fit

    def _apply(self, names: list[str], fit: TubeFit) -> None:
        energies_kev = fit.tube.energies_kev
        for name, stated, factor in zip(
            names, fit.tube.stated, fit.tube.factors(fit.parameters), strict=True
        ):
            before, after = float(stated @ energies_kev), float(stated * factor @ energies_kev)
            aluminium_mm, *smooth = (fit.parameters * fit.tube.usual).tolist()
            self._values[name].update(
                stated_mean_kev=before, mean_kev=after, added_aluminium_mm=aluminium_mm, smooth_terms=smooth
            )
            if not fit.parameters.any():
                continue
            self._changes[name] += (SpectrumFactor(energies_kev, factor),)
            moved = (
                f"The spectrum's mean energy moves from {before:.2f} to {after:.2f} keV, by "
                f"{aluminium_mm:+.2f} mm of aluminium and the smooth terms "
                f"{', '.join(f'{term:.2g}' for term in smooth)}."
            )
            self._findings.append(correction("spectrum", moved).about(name))
            if abs(after / before - 1) > _FAR and not self._slabs[name]:
                far = (
                    "The fitted spectrum is far from the stated one. Check the regions' densities, the "
                    "lengths and the stated tube."
                )
                self._findings.append(warning("spectrum-far", far).about(name))

    def _report(self, fit: RegionFit) -> None:
        def listed(densities: Floats) -> str:
            pairs = zip(densities, self._materials, strict=True)
            return ", ".join(f"{round(density, 3) + 0.0:.3f} {material}" for density, material in pairs)

        def note(code: str, message: str) -> None:
            self._findings.append(correction(code, message))

        def warn(code: str, message: str) -> None:
            self._findings.append(warning(code, message))

        is_kept = fit.after is fit.before
        for index, region in enumerate(self._regions):
            name = f"The known region at ({', '.join(f'{value:g}' for value in region.centre_cm)}) cm"
            earlier = (
                "" if is_kept else f"read {listed(fit.before.densities[index])} before the fit, and now "
            )
            reads = f"reads {listed(fit.after.densities[index])} (± {fit.noise[index].max():.1g} g/cm³)"
            note("known-region", f"{name} {earlier}{reads}.")
            if (np.abs(fit.after.densities[index] - region.density) > _MISSED + 3 * fit.noise[index]).any():
                warn(
                    "known-region-missed",
                    f"{name} still {reads}, not {listed(region.density)}. No plausible spectra meet all "
                    "that is declared; check the densities, or give the scatter.",
                )
            if fit.unevenness[index] > _UNEVEN:
                warn(
                    "known-region-uneven",
                    f"{name} is uneven: its attenuation varies by {100 * fit.unevenness[index]:.0f} %. If "
                    "it holds an edge or another material, all densities are off.",
                )
        if fit.suggests_scatter:
            warn(
                "scatter-or-spectrum",
                "Scatter explains the residual better than the fitted spectra do. Regions cannot tell the "
                "two apart, so dense materials may be far off. Add `slabs`, or give each channel's "
                "`scatter`.",
            )
        note(
            "known-region",
            "The regions give no reason to change the spectra."
            if is_kept
            else f"The fit to the regions took the smoothed residual from {fit.before.residual:.2g} to "
            f"{fit.after.residual:.2g}. What neither they nor the residual identify stays as it was.",
        )


def _region(index: int, config: KnownRegion, model: ForwardModel) -> Region:
    try:
        ball_mask(model.grid, config.centre_cm, config.radius_cm)
        for name in config.density.keys() - model.materials:
            hint = near_match(name, model.materials) or f" Its materials: {', '.join(model.materials)}."
            raise InputError(f"its density names '{name}', which is no material of this scan.{hint}")
    except InputError as error:
        raise InputError(f"calibrate.spectra.regions[{index}]: {error}") from None
    density = np.array([config.density.get(name, 0.0) for name in model.materials])
    return Region(config.centre_cm, config.radius_cm, density)


def _slabs_by_channel(rows: Any, channels: list[str]) -> dict[str, list[Slab]]:
    slabs: dict[str, list[Slab]] = {name: [] for name in channels}
    if isinstance(rows, str | PathLike) or not isinstance(rows, Iterable | None):
        raise InputError(
            "calibrate.spectra.slabs: for a scan from arrays, give rows of (channel, material, thickness in "
            "mm, transmission)"
        )
    for index, row in enumerate(() if rows is None else rows):
        name, *slab = row if isinstance(row, list | tuple) and row else [None]
        try:
            if name not in channels:
                raise InputError(f"a row starts with one of the channels {', '.join(channels)}, not {name!r}")
            slabs[name].append(checked_slab(slab))
        except InputError as error:
            raise InputError(f"calibrate.spectra.slabs[{index}]: {error}") from None
    return slabs
