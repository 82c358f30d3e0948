"""Data from the true spectra, reconstructed with wrong ones."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from polyray._common import Floats, named_rng
from polyray._config import MAX_DEVIATIONS, EnsembleConfig, SpectrumErrorsConfig, parse_method
from polyray._paper.studies.outcome import Outcome
from polyray.io._internal import Simulation, build_phantom, run
from polyray.physics._internal import attenuation_table, hounsfield, monochromatic

_BODY_DENSITY = 0.5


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
    for member, errors in enumerate(members(scan, settings)):
        assumed, method = scan.model(phantom.grid, errors), parse_method(options)
        result = run(true.changed(model=assumed), method, settings["iterations"], truth=phantom.basis)
        labels = point | {"member": member, "method": name}
        outcome.add_curve(labels, result.metrics)
        difference = images(result.basis) - truth
        # A diverged run's last iterate depends on when it was stopped, so it does not measure a bias.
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


def members(scan: Simulation, settings: Mapping[str, Any]) -> Iterator[SpectrumErrorsConfig]:
    names, error = scan.acquisition.spectra, settings["error"]
    if error == "ensemble":
        ensemble = EnsembleConfig(**settings["ensemble"])
        for member in range(ensemble.members):
            yield drawn_errors(ensemble, names, named_rng(scan.acquisition.seed, "ensemble", str(member)))
    else:
        yield SpectrumErrorsConfig(**{} if error == "none" else {error: settings["size"]})


def drawn_errors(
    ensemble: EnsembleConfig, names: list[str], rng: np.random.Generator
) -> SpectrumErrorsConfig:
    """Each tube has its own voltage and filter; they share the bow-tie."""

    def draw(deviation: float) -> float:
        return deviation * float(np.clip(rng.standard_normal(), -MAX_DEVIATIONS, MAX_DEVIATIONS))

    return SpectrumErrorsConfig(
        kvp={name: draw(ensemble.kvp_sd) for name in names},
        filter_mm={name: draw(ensemble.filter_sd_mm) for name in names},
        bowtie=draw(ensemble.bowtie_sd),
        detector_sd=ensemble.detector_sd,
        seed=int(rng.integers(2**63)),
    )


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
