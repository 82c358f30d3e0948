"""Data from the true spectra, reconstructed with wrong ones."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from polyray._common import Floats
from polyray._config import MAX_DEVIATIONS, EnsembleConfig, RayDependenceConfig, parse_method
from polyray._paper.studies.outcome import Outcome
from polyray.io._internal import Simulation, build_phantom, perturbed, run, source_spectra
from polyray.operators import ForwardModel
from polyray.physics._internal import attenuation_table, hounsfield, monochromatic, optical_depth
from polyray.scan._internal import named_rng

_BODY_DENSITY = 0.5


@dataclass(frozen=True)
class Errors:
    """Assumed minus true. The first two are by spectrum."""

    kvp: Mapping[str, float] = field(default_factory=dict)
    filter_mm: Mapping[str, float] = field(default_factory=dict)
    bowtie: float = 0.0
    detector_sd: float = 0.0
    detector_seed: int = 0


def measure(settings: Mapping[str, Any]) -> Outcome:
    scan, ((name, options),) = Simulation(**settings["scan"]), settings["methods"]
    phantom, energies = build_phantom(scan.phantom), np.array(settings["vmi_kev"], dtype=np.float64)
    true, _ = scan.scan(phantom)
    attenuation = attenuation_table(true.model.definitions, energies)

    def images(basis: Floats) -> Floats:
        return np.concatenate([basis, hounsfield(monochromatic(basis, attenuation), energies)])

    titles = [*phantom.materials, *(f"VMI {energy:g} keV" for energy in energies)]
    units = ["g/cm³"] * len(phantom.materials) + ["HU"] * len(energies)
    truth, density = images(phantom.basis), phantom.basis.sum(axis=0)
    body = density > min(_BODY_DENSITY, density.max() / 2)
    point = {"error": settings["error"], "size": settings.get("size"), "ensemble": settings.get("name")}
    outcome, moments = Outcome(), Moments(truth.shape)
    for member, errors in enumerate(_members(scan, settings)):
        assumed, method = assumed_model(scan, true.model, errors), parse_method(options)
        result = run(true.changed(assumed.channels), method, settings["iterations"], truth=phantom.basis)
        labels = point | {"member": member, "method": name}
        outcome.add_curve(labels, result)
        difference = images(result.basis) - truth
        # Where a run diverges, its last iterate says when it was stopped, not what the spectra cost.
        if result.status == "diverged":
            difference[...] = np.nan
        else:
            moments.add(difference)
        for title, unit, values in zip(titles, units, difference[:, body], strict=True):
            sizes = {"bias": float(values.mean()), "rms": float(np.sqrt(np.mean(values**2)))}
            ending = {"status": result.status, "re_g": float(result.metrics["re_g"][-1])}
            outcome.rows.append(labels | {"image": title, "unit": unit} | sizes | ending)
    outcome.maps = {"truth": truth, "body": body, "bias": moments.mean, "deviation": moments.deviation}
    outcome.about = point | {"images": titles, "units": units, "width_cm": phantom.grid.width_cm}
    outcome.about |= {"members": member + 1, "diverged": member + 1 - moments.count}
    return outcome


def _members(scan: Simulation, settings: Mapping[str, Any]) -> Iterator[Errors]:
    names, error = scan.acquisition.spectra, settings["error"]
    if error == "ensemble":
        ensemble = EnsembleConfig(**settings["ensemble"])
        for member in range(ensemble.members):
            yield drawn_errors(ensemble, names, named_rng(scan.acquisition.seed, "ensemble", str(member)))
    else:
        kvp, filter_mm, bowtie = (
            settings["size"] * (error == each) for each in ("kvp", "filter_mm", "bowtie")
        )
        yield Errors(dict.fromkeys(names, kvp), dict.fromkeys(names, filter_mm), bowtie)


def drawn_errors(ensemble: EnsembleConfig, names: list[str], rng: np.random.Generator) -> Errors:
    """Each tube has its own voltage and filter; they share the bow-tie."""

    def draw(deviation: float) -> float:
        return deviation * float(np.clip(rng.standard_normal(), -MAX_DEVIATIONS, MAX_DEVIATIONS))

    return Errors(
        {name: draw(ensemble.kvp_sd) for name in names},
        {name: draw(ensemble.filter_sd_mm) for name in names},
        draw(ensemble.bowtie_sd),
        ensemble.detector_sd,
        int(rng.integers(2**63)),
    )


def assumed_model(scan: Simulation, true: ForwardModel, errors: Errors) -> ForwardModel:
    ripple = RayDependenceConfig(bowtie_mm=0, detector_noise=errors.detector_sd, view_noise=0)
    sources = {}
    for name, spectrum in scan.spectra.items():
        if spectrum.kvp is not None:
            spectrum = spectrum.model_copy(update={"kvp": spectrum.kvp + errors.kvp.get(name, 0.0)})
        source = source_spectra(spectrum)
        depth = errors.filter_mm.get(name, 0.0) * optical_depth({"Al": 1.0}, source.energies_kev)
        source = source.times(np.exp(-depth))
        rng = named_rng(errors.detector_seed, name)
        sources[name] = perturbed(source, ripple, true.channels[0].geometry, rng)
    rays = scan.acquisition.ray_dependence
    assert rays
    rays = rays.model_copy(update={"bowtie_mm": rays.bowtie_mm * (1 + errors.bowtie)})
    return scan.changed(ray_dependence=rays).model(true.grid, sources)


class Moments:
    """Welford's running mean and sample standard deviation; NaN while there are too few arrays."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.count, self._mean, self._squares = 0, np.zeros(shape), np.zeros(shape)

    def add(self, values: Floats) -> None:
        self.count += 1
        step = values - self._mean
        self._mean += step / self.count
        self._squares += step * (values - self._mean)

    @property
    def mean(self) -> Floats:
        return self._mean if self.count else np.full_like(self._mean, np.nan)

    @property
    def deviation(self) -> Floats:
        return np.sqrt(self._squares / (self.count - 1 if self.count > 1 else np.nan))
