"""The bow-tie, heel effect and detector that a config describes, on a geometry's rays."""

import re
from dataclasses import replace

import numpy as np

from polyray._common import Floats, InputError, naming
from polyray._config import BowtieConfig, SpectrumConfig
from polyray.geometry import ConeBeam, FanBeam
from polyray.geometry._internal import Geometry
from polyray.io._formats.bowtie_files import read_bowtie
from polyray.io._formats.response_files import is_xcist, read_response
from polyray.io._physics.materials import defined_layers
from polyray.io._physics.source import describe
from polyray.physics import Detector, Spectrum, filtered
from polyray.physics._internal import Layers, along_rays, bin_edges, optical_depth


def detected_spectra(config: SpectrumConfig, source: Spectrum, geometry: Geometry) -> list[Spectrum]:
    """The signal per energy behind the bow-tie, for each of `config.channels`, on one common scale."""
    source = source.for_rays(geometry.shape, describe(config))
    if config.heel is not None:
        depth = optical_depth(_heel(config.heel, config, geometry), source.energies_kev)
        source = source.times(row_factor=np.exp(-depth))
    if config.bowtie is not None:
        source = filtered(source, _bowtie(config.bowtie, config, geometry))
    detector, (first, last) = described_detector(config), source.energies_kev[[0, -1]]
    if config.detector.response and detector._response:
        low, high = bin_edges(detector._response.incident_kev)[[0, -1]]
        if first < low or last > high:
            raise InputError(
                f"the response '{config.detector.response.file}' covers {max(low, 0):g} to {high:g} keV, "
                f"but the spectrum spans {first:g} to {last:g} keV"
            )
    return detector.signals(source)


def described_detector(config: SpectrumConfig) -> Detector:
    stated = config.detector
    sensor = defined_layers(stated.absorber_mm, config.materials)
    response = read_response(stated.response) if stated.response else None
    return Detector(stated.kind, sensor, stated.thresholds_kev, stated.fwhm_kev, _response=response)


def spectrum_warnings(config: SpectrumConfig) -> list[str]:
    response = config.detector.response
    if response is None or config.detector.absorber_mm or not is_xcist(response.file):
        return []
    # XCIST names its files after the sensor and its pixel's three sides in mm.
    named = re.search(r"([A-Za-z]+)[\d.]+x[\d.]+x(\d+(\.\d+)?)", response.file.name)
    sensor = f"{named[1]}: {named[2]}" if named else "<sensor>: <thickness>"
    return [
        f"'{response.file}' is an XCIST response, which leaves out the photons that pass through the sensor. "
        f"To match XCIST, add `absorber_mm: {{{sensor}}}` to the detector."
    ]


def _bowtie(table: BowtieConfig, config: SpectrumConfig, geometry: Geometry) -> Layers:
    """The path through each of its materials to each detector."""
    bowtie = read_bowtie(table, config.materials)
    if bowtie.position is None:
        if len(bowtie.positions) != geometry.detectors:
            raise InputError(
                f"'{table.name}' has {len(bowtie.positions)} thicknesses, "
                f"but the geometry has {geometry.detectors} detectors"
            )
        return defined_layers(bowtie.layers_mm, config.materials)
    rays = _ray_positions(bowtie.position, table, geometry)
    what = f"the bow-tie '{table.name}' covers {bowtie.position}"
    return defined_layers(along_rays(bowtie.positions, bowtie.layers_mm, rays, what), config.materials)


def _heel(table: BowtieConfig, config: SpectrumConfig, geometry: Geometry) -> Layers:
    """The same to each row, with the detector's middle column taken for a fan."""
    if not isinstance(geometry, ConeBeam):
        raise InputError("`heel` varies along the detector's rows, so it needs a cone beam")
    rows, pitch_cm, offset_cm = geometry.rows, geometry.row_pitch_cm, geometry.row_offset_cm
    column = replace(geometry.fan, detectors=rows, pitch_cm=pitch_cm, offset_cm=offset_cm, curved=False)
    with naming("heel (where the rows stand for the detectors)"):
        return _bowtie(table, config, column)


def _ray_positions(position: str, config: BowtieConfig, geometry: Geometry) -> Floats:
    if position == "axis_cm":
        return geometry.axis_distances_cm
    if position == "detector_cm":
        return geometry.positions_cm
    if isinstance(geometry, FanBeam):
        angles = geometry.fan_angles_rad
    elif config.source_to_axis_cm is None:
        raise InputError(
            f"the bow-tie '{config.name}' is listed by fan angle, but the beam is parallel; "
            "give the bow-tie the `source_to_axis_cm` of the scanner that it comes from"
        )
    else:
        angles = np.arcsin(np.clip(geometry.axis_distances_cm / config.source_to_axis_cm, -1, 1))
    return np.degrees(angles) if position == "fan_angle_deg" else angles
