"""The photons that leave an X-ray tube."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from polyray._common import Floats, InputError, naming, number, positive, require_type, store
from polyray.physics._attenuation import Material, absorption_edges
from polyray.physics._bins import USUAL_MIN_KEV, Edges, overlaps, resolved, share_below
from polyray.physics._filters import Layers, checked_layers, layer_materials, optical_depth
from polyray.physics._spectrum import Spectrum
from polyray.physics._substances import element_name, substance

# SpekPy's anodes and their voltages, repeated here because importing it takes seconds.
KVP_RANGES = {"W": (10.0, 500.0)} | dict.fromkeys(("Mo", "Rh", "Ag", "Cu", "Cr", "Au"), (10.0, 50.0))
_TARGETS = {name: symbol for symbol in KVP_RANGES for name in (symbol.lower(), element_name(symbol))}
DEFAULT_ANODE_ANGLE_DEG = 12.0
# SpekPy's elements end at uranium.
_LAST_SPEKPY_ELEMENT = 92
_FINE_KEV = 0.1
_HALVED = range(1, 10)  # the bins where attenuation is too steep for 1 keV


def tube_spectrum(
    kvp: float,
    filters_mm: Layers | None = None,
    *,
    anode_angle_deg: float = DEFAULT_ANODE_ANGLE_DEG,
    min_kev: float | None = USUAL_MIN_KEV,
    target: str = "W",
    transmission_um: float | None = None,
    edges_of: Sequence[Material] | None = None,
) -> Spectrum:
    """A tube's photons in bins of 1 keV, from SpekPy, as an ideal counter sees them.

    A filter is a thickness, or `{"mm": ..., "density": ...}` for a formula or an unusual density.
    `min_kev=None` keeps every energy that carries signal. With `edges_of`, a list of the basis materials and
    the sensor, bins are split at their K-edges and the filters'. A scan's description does both.
    """
    anode = Anode(kvp, anode_angle_deg, target, transmission_um)
    layers = checked_layers("filters_mm", filters_mm)
    lowest = None if min_kev is None else positive("min_kev", min_kev)
    make = partial(tube_photons, anode, layers)
    if min_kev is USUAL_MIN_KEV and (lost := share_below(make(1, None), USUAL_MIN_KEV)) > 0.01:
        text = f"{lost:.0%} of this tube's photons are below 10 keV, and left out. min_kev=None keeps them."
        warnings.warn(text, stacklevel=2)
    if edges_of is None:
        return make(lowest, None) if lowest else resolved(make, None, ())
    require_type("edges_of", edges_of, list | tuple, "a list of materials")  # type: ignore[arg-type]
    with naming("edges_of"):
        edges_kev = absorption_edges([*edges_of, *layer_materials(layers)])
    return resolved(make, lowest, edges_kev)


@dataclass(frozen=True)
class Anode:
    """What SpekPy needs to know of a tube. A transmission target has a thickness, and radiates forwards."""

    kvp: float
    angle_deg: float
    target: str
    transmission_um: float | None

    def __post_init__(self) -> None:
        store(self, kvp=number("kvp", self.kvp), angle_deg=positive("anode_angle_deg", self.angle_deg))
        if not isinstance(self.target, str) or self.target.lower() not in _TARGETS:
            raise InputError(f"target must be one of {', '.join(KVP_RANGES)}, not {self.target!r:.60}")
        store(self, target=_TARGETS[self.target.lower()])
        low, high = KVP_RANGES[self.target]
        if not low <= self.kvp <= high:
            raise InputError(
                f"kvp of {self.kvp:g} is outside SpekPy's range of {low:g} to {high:g} kV for {self.target}"
            )
        if self.angle_deg >= 90:
            raise InputError(f"anode_angle_deg must be below 90, not {self.angle_deg:g}")
        if self.transmission_um is not None:
            store(self, transmission_um=positive("transmission_um", self.transmission_um))
            if self.angle_deg != DEFAULT_ANODE_ANGLE_DEG:
                raise InputError("a target with transmission_um has no anode_angle_deg")


def tube_photons(anode: Anode, filters_mm: Layers, min_kev: float, edges_kev: Edges | None) -> Spectrum:
    """With `edges_kev`, or for any but a thick tungsten anode, the bins are filled from finer ones."""
    # SpekPy applies the filters that it knows, so that the spectrum equals the one its users get from it.
    layers = dict(filters_mm)
    usual = [name for name, layer in layers.items() if not isinstance(layer, Mapping)]
    own = tuple((symbol, layers.pop(name)) for name in usual if (symbol := _spekpy_name(name)))
    if edges_kev is None and anode.target == "W" and not anode.transmission_um:
        centres, photons = _from_spekpy(anode, own, 1.0)
        energies_kev = np.round(centres)
    else:
        centres, photons = _from_spekpy(anode, own, _FINE_KEV)
        centres = np.minimum(centres, np.ceil(anode.kvp) - 1)  # the plain bins end there, and so may tables
        # Spread over a bin's width, a characteristic line goes to two bins and keeps its mean energy.
        # Near an edge there is less room, since no photon may cross it.
        room = np.abs(centres[:, None] - np.array(edges_kev or [0])).min(axis=1)
        half = np.clip(room, _FINE_KEV / 2, np.where(centres < _HALVED[-1] + 0.5, 0.25, 0.5))
        energies_kev, inside = overlaps(centres - half, centres + half, [*(edges_kev or ()), *_HALVED])
        photons = photons / (2 * half) @ inside
    return emitted(energies_kev, photons, layers, min_kev, f"the {anode.kvp:g} kV spectrum")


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
def _from_spekpy(
    anode: Anode, filters_mm: tuple[tuple[str, float], ...], step_kev: float
) -> tuple[Floats, Floats]:
    import spekpy

    keys = (
        {"trans": True, "thick": anode.transmission_um} if anode.transmission_um else {"th": anode.angle_deg}
    )
    # SpekPy counts its bins down from the tube voltage; this shift puts those of 1 keV on whole keV.
    shift = 0.5 - anode.kvp % 1 if step_kev == 1 else None
    tube = spekpy.Spek(kvp=anode.kvp, targ=anode.target, dk=step_kev, shift=shift, **keys)
    for symbol, thickness_mm in filters_mm:
        tube.filter(symbol, thickness_mm)
    energies_kev, per_kev = tube.get_spectrum()
    return energies_kev, np.maximum(per_kev, 0.0) * step_kev
