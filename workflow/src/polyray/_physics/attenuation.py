"""Mass attenuation of basis materials, and the attenuation of filters and sensors."""

from collections.abc import Mapping

import numpy as np
import xraylib
from numpy.typing import ArrayLike

from polyray._config.physics import MaterialConfig
from polyray._errors import InputError
from polyray._io.attenuation_files import read_attenuation
from polyray._physics.substances import Substance, density_of, mixture, substance
from polyray._types import Floats

XRAYLIB_RANGE_KEV = (0.1, 800.0)


def mass_attenuation(config: MaterialConfig, energies_kev: ArrayLike) -> Floats:
    """μ/ρ in cm²/g, with coherent scattering, in the shape of `energies_kev`."""
    energies = np.asarray(energies_kev, dtype=np.float64)
    if config.file is None:
        return _from_xraylib(mixture(config.mass_fractions or {str(config.compound): 1.0}), energies)
    tabulated_kev, values = read_attenuation(config.file, config.key, config.unit)
    _require_covered(energies, (tabulated_kev[0], tabulated_kev[-1]), f"the table '{config.file}'")
    # Attenuation is close to a power law between edges, and a table lists an edge's energy twice.
    return np.exp(np.interp(np.log(energies), np.log(tabulated_kev), np.log(values)))


def energy_range_kev(config: MaterialConfig) -> tuple[float, float]:
    """The lowest and highest energy at which the material's attenuation is known."""
    if config.file is None:
        return XRAYLIB_RANGE_KEV
    tabulated_kev, _ = read_attenuation(config.file, config.key, config.unit)
    return float(tabulated_kev[0]), float(tabulated_kev[-1])


def optical_depth(layers_mm: Mapping[str, float | Floats], energies_kev: Floats) -> Floats:
    """Σ μ t through the layers. Arrays of thicknesses give the leading axes, energy the last."""
    depth = np.zeros(len(energies_kev))
    for name, thickness_mm in layers_mm.items():
        per_mm = _from_xraylib(substance(name), energies_kev) * density_of(name) / 10
        depth = depth + np.multiply.outer(thickness_mm, per_mm)
    return depth


def _from_xraylib(material: Substance, energies_kev: Floats) -> Floats:
    _require_covered(energies_kev, XRAYLIB_RANGE_KEV, "xraylib")
    values = [
        sum(fraction * xraylib.CS_Total(number, energy) for number, fraction in material.fractions.items())
        for energy in energies_kev.ravel().tolist()
    ]
    return np.reshape(np.array(values, dtype=np.float64), energies_kev.shape)


def _require_covered(energies_kev: Floats, known_kev: tuple[float, float], source: str) -> None:
    low, high = known_kev
    if not ((low <= energies_kev) & (energies_kev <= high)).all():
        first, last = energies_kev.min(), energies_kev.max()
        needed = f"{first:g}" if first == last else f"{first:g} to {last:g}"
        raise InputError(
            f"{source} covers {low:g} to {high:g} keV, but attenuation is needed at {needed} keV"
        )
