"""The ray dependence of simulated spectra: a smooth bow-tie times random factors."""

import numpy as np

from polyray._common import Floats
from polyray._config import RayDependenceConfig
from polyray.geometry._internal import Geometry
from polyray.io._physics.source import require_signal
from polyray.physics import Spectrum
from polyray.physics._internal import optical_depth


def perturbed(
    source: Spectrum, config: RayDependenceConfig, geometry: Geometry, rng: np.random.Generator
) -> Spectrum:
    """Give every ray its own spectrum, as a table per detector times a factor per view.

    The draw for a detector or view at an energy depends on `rng` and the geometry's shape alone, so runs
    that differ in tube voltage or in the strengths share their randomness. A cone's rows are alike.
    """
    views, detectors = geometry.shape[0], geometry.detectors
    detector_seed, view_seed = rng.integers(2**63, size=2)
    spectra, energies = source, source.energies_kev
    if config.bowtie_mm:
        across = (2 * np.arange(detectors) - (detectors - 1)) / max(detectors - 1, 1)
        spectra = spectra.times(np.exp(-optical_depth({"Al": config.bowtie_mm * across**2}, energies)))
    if config.detector_noise:
        spectra = spectra.times(_random_factors(detector_seed, config.detector_noise, detectors, energies))
    if config.view_noise:
        spectra = spectra.times(view_factor=_random_factors(view_seed, config.view_noise, views, energies))
    require_signal(spectra, "with this much ray dependence, the spectrum")
    return spectra


def _random_factors(seed: int, deviation: float, count: int, energies_kev: Floats) -> Floats:
    """(count, energies) factors around 1. Row E of the draws is for E keV, whatever the spectrum."""
    rows = energies_kev.astype(int)
    draws = np.random.default_rng(seed).standard_normal((rows[-1] + 1, count))
    return np.maximum(1 + deviation * draws[rows].T, 0.0)
