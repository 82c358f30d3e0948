"""The photons that leave the source, from SpekPy or from a file."""

from functools import lru_cache

import numpy as np

from polyray._config.physics import SpectrumConfig
from polyray._errors import InputError
from polyray._io.spectrum_files import read_spectrum
from polyray._physics.attenuation import optical_depth
from polyray._physics.ray_spectra import RaySpectra
from polyray._physics.substances import substance
from polyray._types import Floats

# SpekPy's elements end at uranium.
_LAST_SPEKPY_ELEMENT = 92


def source_spectra(config: SpectrumConfig) -> RaySpectra:
    """Photons per whole keV behind the flat filters, before the bow-tie and the detector."""
    filters_mm = dict(config.filters_mm)
    if config.kvp is None:
        energies_kev, photons = read_spectrum(config)
    else:
        # SpekPy applies the filters that it knows, so that its users get the very spectrum they are used to.
        own = tuple(
            (symbol, filters_mm.pop(name)) for name in config.filters_mm if (symbol := _spekpy_name(name))
        )
        energies_kev, spectrum = _tungsten_tube(config.kvp, config.anode_angle_deg, own)
        photons = spectrum[None, None, :]
    kept = energies_kev >= config.min_kev
    energies_kev = energies_kev[kept]
    photons = photons[..., kept] * np.exp(-optical_depth(filters_mm, energies_kev))

    if not photons.any():
        behind = " behind its filters" if config.filters_mm else ""
        raise InputError(
            f"{describe(config)} is empty: it has no photons from {config.min_kev:g} keV up{behind}"
        )
    filled = np.flatnonzero(photons.any(axis=(0, 1)))
    span = slice(filled[0], filled[-1] + 1)
    table = np.ascontiguousarray(photons[..., span])
    spectra = RaySpectra(energies_kev[span], table, np.ones((1, table.shape[-1])))
    require_signal(spectra, describe(config))
    return spectra


def describe(config: SpectrumConfig) -> str:
    """What messages call this spectrum."""
    return f"the {config.kvp:g} kV spectrum" if config.file is None else f"the spectrum in '{config.file}'"


def require_signal(spectra: RaySpectra, what: str) -> None:
    """A ray without any signal has no normalised spectrum."""
    dark = ~(spectra.flux() >= np.finfo(np.float64).tiny)
    if dark.all():
        raise InputError(f"{what} is empty")
    if dark.any():
        view, detector = np.argwhere(dark)[0]
        where = f"view {view}, detector {detector}" if len(dark) > 1 else f"detector {detector}"
        raise InputError(f"{what} is empty for {where} (counted from 0; {dark.sum()} in all)")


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
