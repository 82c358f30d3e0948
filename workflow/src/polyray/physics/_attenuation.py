"""Mass attenuation of basis materials, and the attenuation of filters and sensors."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import xraylib
from numpy.typing import ArrayLike

from polyray._common import Floats, InputError, naming, number, real_array, shaped_array
from polyray.physics._substances import Substance, mixture

XRAYLIB_RANGE_KEV = (0.1, 800.0)
_TRACE = 1e-4

Material = str | Mapping[str, float] | Callable[[Floats], ArrayLike]


def mass_attenuation(material: Material, energies_kev: ArrayLike) -> Floats:
    """μ/ρ in cm²/g, with coherent scattering, in the shape of `energies_kev`.

    `material` is a name or a formula, a mapping of those to mass fractions, or a function of the energies.
    """
    energies = real_array("energies_kev", energies_kev)
    if callable(material):
        values = shaped_array("the material's attenuation", material(energies.copy()), energies.shape)
        if (values <= 0).any():
            raise InputError("the material's attenuation must be positive")
        return values
    with naming("material"):
        mixed = mixture(_mass_fractions(material))
    return _from_xraylib(mixed, energies)


def attenuation_table(materials: Mapping[str, Material], energies_kev: Floats) -> Floats:
    """(materials, energies) in cm²/g."""
    rows = []
    for name, material in materials.items():
        try:
            rows.append(mass_attenuation(material, energies_kev))
        except InputError as error:
            raise InputError(f"material '{name}': {str(error).removeprefix('material: ')}") from error
    return np.array(rows)


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A material given by cm²/g at rising energies. An edge's energy is listed twice."""

    energies_kev: Floats
    values: Floats
    source: str = "the table"

    def __call__(self, energies_kev: Floats) -> Floats:
        _require_covered(energies_kev, (self.energies_kev[0], self.energies_kev[-1]), self.source)
        # Attenuation is close to a power law between edges.
        return np.exp(np.interp(np.log(energies_kev), np.log(self.energies_kev), np.log(self.values)))


def absorption_edges(materials: Iterable[Material]) -> list[float]:
    """In keV: the K-edges of all but trace elements, and the energies that a table lists twice."""
    edges = []
    for material in materials:
        if isinstance(material, Tabulated):
            edges += material.energies_kev[1:][np.diff(material.energies_kev) < 1e-3].tolist()
        elif not callable(material):
            shares = mixture(_mass_fractions(material)).fractions.items()
            edges += [xraylib.EdgeEnergy(z, xraylib.K_SHELL) for z, share in shares if share >= _TRACE]
    return [edge for edge in edges if edge > 1.5]


def _mass_fractions(material: object) -> dict[str, float]:
    given = {material: 1.0} if isinstance(material, str) else material
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f"expected a name, mass fractions by name or a function, not {material!r:.60}")
    fractions = {name: number(f"the mass fraction of {name}", share) for name, share in given.items()}
    if min(fractions.values(), default=0) < 0 or abs(sum(fractions.values()) - 1) > 0.005:
        raise InputError(f"mass fractions must not be negative and must sum to 1, unlike {fractions}")
    return fractions


def _from_xraylib(material: Substance, energies_kev: Floats) -> Floats:
    _require_covered(energies_kev, XRAYLIB_RANGE_KEV, "energies_kev: xraylib")
    values = [
        sum(fraction * xraylib.CS_Total(element, energy) for element, fraction in material.fractions.items())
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
