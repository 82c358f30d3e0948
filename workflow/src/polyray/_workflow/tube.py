"""The stage that computes or reads a spectrum."""

from polyray._config import SpectrumConfig
from polyray.io._internal import Settings, soft_warnings, source_spectra, spectrum_warnings, write_source


def make_source(output: str, spectrum: Settings) -> None:
    config = SpectrumConfig.model_validate(spectrum)
    source = source_spectra(config)
    write_source(output, source, spectrum)
    for warning in spectrum_warnings(config) + soft_warnings(config, None):
        print(f"Warning: {warning}")
    print(f"{source.energies_kev[0]:g} to {source.energies_kev[-1]:g} keV")
