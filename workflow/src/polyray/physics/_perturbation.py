"""The ray dependence of simulated spectra: a smooth bow-tie times random factors."""

import numpy as np

from polyray._common import Floats
from polyray.physics._filters import optical_depth
from polyray.physics._spectrum import Spectrum


def ray_dependent(
    source: Spectrum,
    shape: tuple[int, ...],
    rng: np.random.Generator,
    bowtie_mm: float,
    detector_noise: float,
    view_noise: float,
) -> Spectrum:
    """Give every ray its own spectrum, as a table per detector times a factor per view.

    The draw for a detector or view at an energy depends on `rng` and the data's shape alone, so runs
    that differ in tube voltage or in the strengths share their randomness. A cone's rows are alike.
    """
    views, detectors = shape[0], shape[-1]
    detector_seed, view_seed = rng.integers(2**63, size=2)
    spectra, energies = source, source.energies_kev
    if bowtie_mm:
        across = (2 * np.arange(detectors) - (detectors - 1)) / max(detectors - 1, 1)
        spectra = spectra.times(np.exp(-optical_depth({"Al": bowtie_mm * across**2}, energies)))
    if detector_noise:
        spectra = spectra.times(_random_factors(detector_seed, detector_noise, detectors, energies))
    if view_noise:
        spectra = spectra.times(view_factor=_random_factors(view_seed, view_noise, views, energies))
    return spectra.require_signal("with this much ray dependence, the spectrum")


def _random_factors(seed: int, deviation: float, count: int, energies_kev: Floats) -> Floats:
    """(count, energies) factors around 1. Row E of the draws is for E keV, whatever the spectrum."""
    rows = energies_kev.astype(int)
    draws = np.random.default_rng(seed).standard_normal((rows[-1] + 1, count))
    return np.maximum(1 + deviation * draws[rows].T, 0.0)
