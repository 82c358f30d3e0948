"""The photons that leave an X-ray tube."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from polyray._common import Floats, InputError, number, positive
from polyray.physics._filters import Layers, checked_layers, optical_depth
from polyray.physics._spectrum import Spectrum
from polyray.physics._substances import substance

# SpekPy's range for a tungsten anode, repeated here because importing it takes seconds.
KVP_RANGE = (10.0, 500.0)
DEFAULT_ANODE_ANGLE_DEG = 12.0
# SpekPy's elements end at uranium.
_LAST_SPEKPY_ELEMENT = 92


def tube_spectrum(
    kvp: float,
    filters_mm: Layers | None = None,
    *,
    anode_angle_deg: float = DEFAULT_ANODE_ANGLE_DEG,
    min_kev: float = 10.0,
) -> Spectrum:
    """A tungsten tube's photons in bins of 1 keV, from SpekPy, as an ideal counter sees them.

    A filter is a thickness, or `{"mm": ..., "density": ...}` for a formula or an unusual density.
    """
    kvp, angle = number("kvp", kvp), positive("anode_angle_deg", anode_angle_deg)
    if not KVP_RANGE[0] <= kvp <= KVP_RANGE[1]:
        raise InputError(f"kvp must be from {KVP_RANGE[0]:g} to {KVP_RANGE[1]:g} kV, not {kvp:g}")
    if angle >= 90:
        raise InputError(f"anode_angle_deg must be below 90, not {angle:g}")
    layers = checked_layers("filters_mm", filters_mm)
    # SpekPy applies the filters that it knows, so that its users get the very spectrum they are used to.
    usual = [name for name, layer in layers.items() if not isinstance(layer, Mapping)]
    own = tuple((symbol, layers.pop(name)) for name in usual if (symbol := _spekpy_name(name)))
    energies_kev, photons = _tungsten_tube(kvp, angle, own)
    return emitted(energies_kev, photons, layers, positive("min_kev", min_kev), f"the {kvp:g} kV spectrum")


def emitted(energies_kev: Floats, photons: Floats, filters_mm: Layers, min_kev: float, what: str) -> Spectrum:
    """The photons from `min_kev` up that pass the filters, without empty bins at either end."""
    kept = energies_kev >= min_kev
    energies_kev = energies_kev[kept]
    photons = photons[..., kept] * np.exp(-optical_depth(filters_mm, energies_kev))
    if not photons.any():
        raise InputError(f"{what} is empty: no photons from {min_kev:g} keV up (min_kev) pass its filters_mm")
    filled = np.flatnonzero(photons.reshape(-1, len(energies_kev)).any(axis=0))
    span = slice(filled[0], filled[-1] + 1)
    return Spectrum(energies_kev[span], photons[..., span])


def _spekpy_name(name: str) -> str | None:
    material = substance(name)
    return material.symbol if max(material.fractions) <= _LAST_SPEKPY_ELEMENT else None


@lru_cache(maxsize=32)
def _tungsten_tube(
    kvp: float, anode_angle_deg: float, filters_mm: tuple[tuple[str, float], ...]
) -> tuple[Floats, Floats]:
    import spekpy

    # SpekPy counts its bins down from the tube voltage; this shift puts their centres on whole keV.
    tube = spekpy.Spek(kvp=kvp, th=anode_angle_deg, dk=1, shift=0.5 - kvp % 1)
    for symbol, thickness_mm in filters_mm:
        tube.filter(symbol, thickness_mm)
    energies_kev, photons = tube.get_spectrum()
    return np.round(energies_kev), np.maximum(photons, 0.0)
