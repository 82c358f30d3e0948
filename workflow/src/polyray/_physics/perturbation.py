"""The ray dependence of simulated spectra: a smooth bow-tie times random factors."""

import numpy as np

from polyray._config.physics import RayDependenceConfig
from polyray._geometry import Geometry
from polyray._physics.attenuation import optical_depth
from polyray._physics.ray_spectra import RaySpectra
from polyray._physics.tube import require_signal
from polyray._types import Floats


def perturbed(
    source: RaySpectra, config: RayDependenceConfig, geometry: Geometry, rng: np.random.Generator
) -> RaySpectra:
    """Give every ray its own spectrum, as a table per detector times a factor per view.

    The draw for a detector or view at an energy depends on `rng` and the geometry's shape alone, so runs
    that differ in tube voltage or in the strengths share their randomness.
    """
    views, detectors = geometry.shape
    detector_seed, view_seed = rng.integers(2**63, size=2)
    energies_kev, table, view_factor = source.energies_kev, source.table, source.view_factor
    if config.bowtie_mm:
        across = (2 * np.arange(detectors) - (detectors - 1)) / max(detectors - 1, 1)
        table = table * np.exp(-optical_depth({"Al": config.bowtie_mm * across**2}, energies_kev))
    if config.detector_noise:
        table = table * _random_factors(detector_seed, config.detector_noise, detectors, energies_kev)
    if config.view_noise:
        view_factor = view_factor * _random_factors(view_seed, config.view_noise, views, energies_kev)
    spectra = RaySpectra(energies_kev, np.ascontiguousarray(table), np.ascontiguousarray(view_factor))
    require_signal(spectra, "with this much ray dependence, the spectrum")
    return spectra


def _random_factors(seed: int, deviation: float, count: int, energies_kev: Floats) -> Floats:
    """(count, energies) factors around 1. Row E of the draws is for E keV, whatever the spectrum."""
    rows = energies_kev.astype(int)
    draws = np.random.default_rng(seed).standard_normal((rows[-1] + 1, count))
    return np.maximum(1 + deviation * draws[rows].T, 0.0)
