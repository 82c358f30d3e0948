"""From the photons that leave the source to the signal in each channel."""

import re

import numpy as np

from polyray._common import Floats, InputError
from polyray._config import DetectorConfig, SpectrumConfig
from polyray.geometry._internal import Geometry
from polyray.io._formats.response_files import is_xcist, read_response
from polyray.io._physics.bowtie import bowtie_transmission, heel_transmission
from polyray.io._physics.materials import layer_depth
from polyray.io._physics.source import describe, require_signal
from polyray.physics import Spectrum

_FWHM_PER_SIGMA = 2 * np.sqrt(2 * np.log(2))
# Where a Gaussian response is sampled within a bin of 1 keV.
_WITHIN_BIN_KEV = (np.arange(20) + 0.5) / 20 - 0.5


def detected_spectra(config: SpectrumConfig, source: Spectrum, geometry: Geometry) -> list[Spectrum]:
    """The signal per energy behind the bow-tie, for each of `config.channels`, on one common scale."""
    source = source.for_rays(geometry.shape)
    require_fit(config, source, geometry)
    if config.heel is not None:
        source = source.times(
            row_factor=heel_transmission(config.heel, config.materials, geometry, source.energies_kev)
        )
    if config.bowtie is not None:
        source = source.times(
            bowtie_transmission(config.bowtie, config.materials, geometry, source.energies_kev)
        )
    channels = [source.times(row) for row in sensitivities(config, source.energies_kev)]
    for index, channel in enumerate(channels):
        thresholds = config.detector.thresholds_kev
        part = f"the bin from {thresholds[index]:g} keV" if thresholds else "the detected part"
        require_signal(channel, f"{part} of {describe(config)}")
    return channels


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


def require_fit(config: SpectrumConfig, source: Spectrum, geometry: Geometry) -> None:
    """Check that spectra given per detector or per ray are as many as the geometry has."""
    *lines, detectors = source.rays
    if all(given in (1, needed) for given, needed in zip(source.rays, geometry.shape, strict=True)):
        return
    if (views := max(lines)) == 1:
        raise InputError(
            f"{describe(config)} has {detectors} columns of photons, but the geometry has "
            f"{geometry.detectors} detectors. Give one for each detector, or choose one with `key`"
        )
    if len(lines) > 1:
        raise InputError(
            f"{describe(config)} is for {views} × {detectors} rays, but a cone needs (rows, detectors) or "
            f"(views, detectors), and has {geometry.shape} views, rows and detectors"
        )
    swapped = "; its first two axes seem to be swapped" if (detectors, views) == geometry.shape else ""
    raise InputError(
        f"{describe(config)} is for {views} views × {detectors} detectors, "
        f"but the geometry has {geometry.shape[0]} × {geometry.detectors}{swapped}"
    )


def sensitivities(config: SpectrumConfig, energies_kev: Floats) -> Floats:
    """(channels, energies): the signal that one incident photon leaves in each channel."""
    detector = config.detector
    signal = energies_kev if detector.kind == "integrating" else np.ones(len(energies_kev))
    if detector.absorber_mm:
        signal = signal * -np.expm1(-layer_depth(detector.absorber_mm, config.materials, energies_kev))
    if detector.thresholds_kev is None:
        return signal[None, :]
    above = _counts_above(detector, np.array(detector.thresholds_kev), energies_kev)
    return signal * np.maximum(-np.diff(above, axis=0, append=0.0), 0.0)


def _counts_above(detector: DetectorConfig, thresholds_kev: Floats, energies_kev: Floats) -> Floats:
    """(thresholds, energies): counts above each threshold, for photons spread evenly over their 1 keV bin."""
    if detector.response is not None:
        return read_response(detector.response).counts_above(thresholds_kev, energies_kev)
    excess_kev = energies_kev - thresholds_kev[:, None]
    if not detector.fwhm_kev:
        return np.clip(excess_kev + 0.5, 0.0, 1.0)
    from scipy.special import ndtr

    return ndtr((excess_kev[..., None] + _WITHIN_BIN_KEV) * _FWHM_PER_SIGMA / detector.fwhm_kev).mean(axis=-1)
