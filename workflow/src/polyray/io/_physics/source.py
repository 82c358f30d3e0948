"""The photons that leave the source, from SpekPy or from a file."""

from polyray._config import SpectrumConfig
from polyray.io._formats.spectrum_files import read_spectrum
from polyray.io._physics.materials import defined_layers
from polyray.io._physics.tube_cache import cached_tube
from polyray.physics import Spectrum, filtered
from polyray.physics._internal import emitted


def source_spectra(config: SpectrumConfig) -> Spectrum:
    """Photons per whole keV behind the flat filters, before the bow-tie and the detector."""
    own = {name: mm for name, mm in config.filters_mm.items() if name in config.materials}
    built_in = {name: mm for name, mm in config.filters_mm.items() if name not in own}
    if config.kvp is None:
        spectra = emitted(*read_spectrum(config), built_in, config.min_kev, describe(config))
    else:
        spectra = cached_tube(config.kvp, built_in, config.anode_angle_deg, config.min_kev)
    return filtered(spectra, defined_layers(own, config.materials)).require_signal(describe(config))


def describe(config: SpectrumConfig) -> str:
    """What messages call this spectrum."""
    return f"the {config.kvp:g} kV spectrum" if config.file is None else f"the spectrum in '{config.file}'"
