"""Quantities that follow, pixel by pixel, from the densities of the basis materials."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xraylib

from polyray._common import Floats
from polyray.physics._substances import Substance, substance

# With this exponent, a water and bone basis gives plastics their own Z; the traditional 2.94 misses by 0.6.
Z_EXPONENT = 3.3
# Below this electron density, as in air, Z is a ratio of two values that are only noise.
LEAST_ELECTRON_DENSITY = 0.1
_IODINE = 53


@dataclass(frozen=True)
class Linear:
    """Σ weight × density + offset, of densities (materials, ...) in g/cm³."""

    weights: Floats
    offset: float = 0.0

    def __call__(self, densities: Floats) -> Floats:
        return np.einsum("d,d...->...", self.weights, densities) + self.offset


def hounsfield_units(attenuation: Floats, water: float) -> Linear:
    """HU at one energy, from the cm²/g of the materials and of water."""
    return Linear(1000 * attenuation / water, -1000)


def electron_density(materials: Sequence[Substance]) -> Linear:
    """Electrons per volume, relative to water of 1 g/cm³."""
    return _electrons(materials, 0)


@dataclass(frozen=True)
class EffectiveZ:
    """The mean of Zⁿ over all electrons, to the power 1/n. It is 0 where the electron density is too low."""

    materials: Sequence[Substance]

    def __call__(self, densities: Floats) -> Floats:
        electrons, powers = (_electrons(self.materials, power)(densities) for power in (0, Z_EXPONENT))
        defined = (electrons >= LEAST_ELECTRON_DENSITY) & (powers > 0)
        return np.divide(powers, electrons, out=np.zeros_like(powers), where=defined) ** (1 / Z_EXPONENT)


def is_contrast_element(material: Substance) -> bool:
    """Iodine or a heavier element."""
    return len(material.fractions) == 1 and min(material.fractions) >= _IODINE


def _electrons(materials: Sequence[Substance], power: float) -> Linear:
    """Electron density relative to water, with each electron weighted by its Z to this power."""

    def per_gram(material: Substance, power: float) -> float:
        return sum(
            share * z ** (1 + power) / xraylib.AtomicWeight(z) for z, share in material.fractions.items()
        )

    return Linear(np.array([per_gram(each, power) for each in materials]) / per_gram(substance("water"), 0))
