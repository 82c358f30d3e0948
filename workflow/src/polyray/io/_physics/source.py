"""The photons that leave the source, from SpekPy or from a file."""

import numpy as np

from polyray._common import InputError
from polyray._config import SpectrumConfig
from polyray.io._formats.spectrum_files import read_spectrum
from polyray.io._physics.materials import layer_depth
from polyray.io._physics.tube_cache import cached_tube
from polyray.physics import Spectrum
from polyray.physics._internal import filtered


def source_spectra(config: SpectrumConfig) -> Spectrum:
    """Photons per whole keV behind the flat filters, before the bow-tie and the detector."""
    own = {name: mm for name, mm in config.filters_mm.items() if name in config.materials}
    built_in = {name: mm for name, mm in config.filters_mm.items() if name not in own}
    if config.kvp is None:
        spectra = filtered(*read_spectrum(config), built_in, config.min_kev, describe(config))
    else:
        spectra = cached_tube(config.kvp, built_in, config.anode_angle_deg, config.min_kev)
    if own:
        spectra = spectra.times(np.exp(-layer_depth(own, config.materials, spectra.energies_kev)))
    require_signal(spectra, describe(config))
    return spectra


def describe(config: SpectrumConfig) -> str:
    """What messages call this spectrum."""
    return f"the {config.kvp:g} kV spectrum" if config.file is None else f"the spectrum in '{config.file}'"


def require_signal(spectra: Spectrum, what: str) -> None:
    """A ray without any signal has no normalised spectrum."""
    dark = ~(spectra.flux() >= np.finfo(np.float64).tiny)
    if dark.all():
        raise InputError(f"{what} is empty")
    if dark.any():
        axes = ("view", "row", "detector") if dark.ndim == 3 else ("view", "detector")
        places = zip(axes, np.argwhere(dark)[0], dark.shape, strict=True)
        where = ", ".join(f"{axis} {index}" for axis, index, size in places if size > 1)
        raise InputError(f"{what} is empty for {where} (counted from 0; {dark.sum()} in all)")
