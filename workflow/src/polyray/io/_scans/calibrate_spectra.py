"""Spectra and scatter, from a table of slabs and from regions of known composition."""

from dataclasses import replace

import numpy as np

from polyray._common import Floats, InputError, near_match
from polyray._config import KnownRegionConfig, SpectraCalibrationConfig
from polyray.calibration._internal import Region, RegionFit, Tube, TubeFit, central_ray, fit_regions, fit_tube
from polyray.io._formats.slab_files import read_slabs
from polyray.io._scans.calibrate_findings import Findings
from polyray.operators import ForwardModel

# Worth a warning: a region that stays this many g/cm³ off, or whose attenuation varies by this share; and a
# mean energy that a fit to regions alone moves by this share.
_MISSED, _UNEVEN, _FAR = 0.02, 0.08, 0.25


class References:
    """What the spectra are fitted to. Making one checks it against the model."""

    def __init__(self, config: SpectraCalibrationConfig, model: ForwardModel) -> None:
        self._model, self._table = model, config.slabs
        self._regions = [_region(index, region, model) for index, region in enumerate(config.regions)]
        self._slabs = read_slabs(config.slabs, [one.name for one in model.channels]) if config.slabs else {}

    def correct(self, found: Findings) -> None:
        fits = [self._from_slabs(found, name) for name in found.entries]
        if self._regions:
            model, unknown = self._model.with_channels(found.channels), self._open_scatter(found)
            try:
                fit = fit_regions(model, found.data, self._regions, fits, unknown)
            except InputError as error:
                raise InputError(f"calibrate.spectra.{error}") from None
            self._report(found, fit)
            fits = list(fit.tubes)
        for (name, indices), known in zip(found.entries.items(), fits, strict=True):
            if self._regions or any(self._slabs[found.channels[index].name] for index in indices):
                self._apply(found, indices, known)
            else:
                found.warn(name, f"'{self._table}' has no slab for it, so its spectrum stays as stated.")
        found.references = ["regions"] * bool(self._regions) + ["slabs"] * bool(self._slabs)

    def _open_scatter(self, found: Findings) -> list[int]:
        """The channels for which neither the description nor a slab has a word on scatter."""
        return [
            index
            for name, entry in found.config.channels.items()
            if "scatter" not in entry.model_fields_set and not entry.data.scatter
            for index in found.entries[name]
            if not self._slabs.get(found.channels[index].name)
        ]

    def _from_slabs(self, found: Findings, name: str) -> TubeFit:
        indices = found.entries[name]
        channels = [found.channels[index] for index in indices]
        tube = Tube(self._model.energies_kev, [central_ray(one.spectrum, one.geometry) for one in channels])
        slabs = [self._slabs.get(one.name, []) for one in channels]
        if not any(slabs):
            return TubeFit.as_stated(tube)
        try:
            fit = fit_tube(tube, slabs, np.resize(found.config.channels[name].scatter, len(indices)))
        except InputError as error:
            raise InputError(f"'{self._table}', channel '{name}': {error}") from None
        found.note(name, fit.summary())
        found.warn(name, *fit.doubts())
        for place, (index, channel) in enumerate(zip(indices, channels, strict=True)):
            if not slabs[place]:
                found.note(
                    channel.name, "It has no slab, and gets only the change that all bins of its tube share."
                )
                continue
            found.note(channel.name, fit.scatter_sentence(place))
            found.store(index, scatter=float(fit.scatter[place]), slab_misfit=fit.misfit)
            found.channels[index] = replace(channel, scatter=float(fit.scatter[place]) or None)
        return fit

    def _apply(self, found: Findings, indices: list[int], fit: TubeFit) -> None:
        energies_kev = fit.tube.energies_kev
        for index, stated, factor in zip(
            indices, fit.tube.stated, fit.tube.factors(fit.parameters), strict=True
        ):
            channel = found.channels[index]
            found.spectra[channel.name] = energies_kev, stated, stated * factor
            before, after = float(stated @ energies_kev), float(stated * factor @ energies_kev)
            aluminium_mm, *smooth = (fit.parameters * fit.tube.usual).tolist()
            found.store(
                index,
                stated_mean_kev=before,
                mean_kev=after,
                added_aluminium_mm=aluminium_mm,
                smooth_terms=smooth,
            )
            if not fit.parameters.any():
                continue
            terms = ", ".join(f"{term:.2g}" for term in smooth)
            found.factors[index] = factor
            found.channels[index] = replace(channel, spectrum=channel.spectrum.times(factor))
            found.note(
                channel.name,
                f"The spectrum's mean energy moves from {before:.2f} to {after:.2f} keV, by "
                f"{aluminium_mm:+.2f} mm of aluminium and the smooth terms {terms}.",
            )
            if abs(after / before - 1) > _FAR and not self._slabs.get(channel.name):
                found.warn(
                    channel.name,
                    "The fitted spectrum is far from the stated one. Check the regions' densities, the "
                    "lengths and the stated tube.",
                )

    def _report(self, found: Findings, fit: RegionFit) -> None:
        def listed(densities: Floats) -> str:
            pairs = zip(densities, self._model.materials, strict=True)
            return ", ".join(f"{round(density, 3) + 0.0:.3f} {material}" for density, material in pairs)

        is_kept = fit.after is fit.before
        for index, region in enumerate(self._regions):
            name = f"The known region at ({', '.join(f'{value:g}' for value in region.centre_cm)}) cm"
            earlier = (
                "" if is_kept else f"read {listed(fit.before.densities[index])} before the fit, and now "
            )
            reads = f"reads {listed(fit.after.densities[index])} (± {fit.noise[index].max():.1g} g/cm³)"
            found.notes.append(f"{name} {earlier}{reads}.")
            if (np.abs(fit.after.densities[index] - region.density) > _MISSED + 3 * fit.noise[index]).any():
                found.warnings.append(
                    f"{name} still {reads}, not {listed(region.density)}. No plausible spectra meet all "
                    "that is declared; check the densities, or give the scatter."
                )
            if fit.unevenness[index] > _UNEVEN:
                found.warnings.append(
                    f"{name} is uneven: its attenuation varies by {100 * fit.unevenness[index]:.0f} %. If "
                    "it holds an edge or another material, all densities are off."
                )
        if fit.suggests_scatter:
            found.warnings.append(
                "Scatter explains the residual better than the fitted spectra do. Regions cannot tell the "
                "two apart, so dense materials may be far off. Add `slabs`, or give each channel's `scatter`."
            )
        found.notes.append(
            "The regions give no reason to change the spectra."
            if is_kept
            else f"The fit to the regions took the smoothed residual from {fit.before.residual:.2g} to "
            f"{fit.after.residual:.2g}. What neither they nor the residual identify stays as it was."
        )


def _region(index: int, config: KnownRegionConfig, model: ForwardModel) -> Region:
    try:
        config.mask(model.grid)
        for name in config.density.keys() - model.materials:
            hint = near_match(name, model.materials) or f" Its materials: {', '.join(model.materials)}."
            raise InputError(f"its density names '{name}', which is no material of this scan.{hint}")
    except InputError as error:
        raise InputError(f"calibrate.spectra.regions[{index}]: {error}") from None
    density = np.array([config.density.get(name, 0.0) for name in model.materials])
    return Region(config.centre_cm, config.radius_cm, density)
