"""The photons that leave the source: from SpekPy, from a file, or of one energy."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from polyray._config import SpectrumConfig
from polyray.io._formats.bowtie_files import read_bowtie
from polyray.io._formats.response_files import read_response
from polyray.io._formats.spectrum_files import read_spectrum
from polyray.io._physics.materials import defined_layers
from polyray.io._physics.tube_cache import cached_tube
from polyray.physics import Spectrum, filtered
from polyray.physics._internal import (
    USUAL_MIN_KEV,
    Edges,
    Material,
    Tabulated,
    absorption_edges,
    bin_edges,
    emitted,
    layer_materials,
    resolved,
    share_below,
)

# A scan's basis materials. An experiment gives None: it keeps plain bins, by default from 10 keV up.
Basis = Mapping[str, Material] | None


def source_spectra(config: SpectrumConfig, basis: Basis = None) -> Spectrum:
    """Photons per bin behind the flat filters, before the bow-tie and the detector."""
    make = partial(_source, config, keep_lines=basis is not None)
    if basis is None:
        return make(config.min_kev or _floor_kev(config, basis), None)
    edges_kev = absorption_edges(_in_the_beam(config, basis))
    return resolved(make, config.min_kev, edges_kev, _floor_kev(config, basis))


def soft_warnings(config: SpectrumConfig, basis: Basis) -> list[str]:
    """Where photons under 10 keV matter, and `min_kev` does not say what to do with them."""
    if config.min_kev or ((floor_kev := _floor_kev(config, basis)) == 1 and config.file is None):
        return []
    # Tables cannot filter below their first energy, so the shares are those in front of them.
    tables = {name for name, material in config.materials.items() if material.file}
    others = {name: mm for name, mm in config.filters_mm.items() if name not in tables}
    source = _source(config.model_copy(update={"filters_mm": others}), 1, None, keep_lines=True)
    lost, soft = share_below(source, np.array([floor_kev, USUAL_MIN_KEV]))
    if lost > 0.01:
        cause = "by default" if basis is None else "where a table of attenuation or of the response ends"
        return [
            f"{lost:.0%} of {describe(config)} is below {floor_kev:g} keV (`min_kev`), and left out {cause}."
        ]
    if soft > 0.01 and config.file and len(source.energies_kev) > 1 and config.photons != "lines":
        return [
            f"{soft:.0%} of {describe(config)} is below 10 keV, and counts. If it is noise, set `min_kev`."
        ]
    return []


def describe(config: SpectrumConfig) -> str:
    """What messages call this spectrum."""
    if config.file:
        return f"the spectrum in '{config.file}'"
    return f"the {config.kvp:g} kV spectrum" if config.kvp else f"the beam of {config.energy_kev:g} keV"


def _source(config: SpectrumConfig, min_kev: float, edges_kev: Edges | None, keep_lines: bool) -> Spectrum:
    own = {name: mm for name, mm in config.filters_mm.items() if name in config.materials}
    built_in = {name: mm for name, mm in config.filters_mm.items() if name not in own}
    if config.kvp:
        detector = config.detector
        if edges_kev is not None and not (detector.fwhm_kev or detector.response):
            edges_kev = [*edges_kev, *(detector.thresholds_kev or ())]  # sharp ones are edges too
        spectra = cached_tube(config.anode, built_in, min_kev, edges_kev)
    else:
        line = np.array([config.energy_kev or 0.0]), np.ones(1)
        energies_kev, photons = read_spectrum(config, edges_kev or (), keep_lines) if config.file else line
        spectra = emitted(energies_kev, photons, built_in, min_kev, describe(config))
    return filtered(spectra, defined_layers(own, config.materials)).require_signal(describe(config))


def _in_the_beam(config: SpectrumConfig, basis: Mapping[str, Material]) -> list[Material]:
    layers: dict[str, Any] = config.detector.absorber_mm | config.filters_mm
    for table in filter(None, (config.bowtie, config.heel)):
        layers |= read_bowtie(table, config.materials).layers_mm
    return [*basis.values(), *layer_materials(defined_layers(layers, config.materials))]


def _floor_kev(config: SpectrumConfig, basis: Basis) -> float:
    """How far down the energies may go by default: a scan's to where its tables end."""
    if config.energy_kev or basis is None:
        return 1 if config.energy_kev else USUAL_MIN_KEV
    ends = [each.energies_kev[0] for each in _in_the_beam(config, basis) if isinstance(each, Tabulated)]
    if config.detector.response:
        ends.append(bin_edges(read_response(config.detector.response).incident_kev)[0])
    return min(float(np.ceil(max([1, *ends]))), USUAL_MIN_KEV)
