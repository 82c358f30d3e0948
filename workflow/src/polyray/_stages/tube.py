"""The stage that computes or reads a spectrum."""

from polyray._config.physics import SpectrumConfig
from polyray._physics.tube import source_spectra
from polyray._stages.stored import Settings, write_source


def make_source(output: str, spectrum: Settings) -> None:
    source = source_spectra(SpectrumConfig.model_validate(spectrum))
    write_source(output, source, spectrum)
    print(f"{source.energies_kev[0]:g} to {source.energies_kev[-1]:g} keV")
