"""The channels of a simulated scan: their rays, and a spectrum for each ray."""

from collections.abc import Mapping

import numpy as np

from polyray._common import InputError, named_rng, naming
from polyray._config import (
    AcquisitionConfig,
    RayDependenceConfig,
    SpectrumConfig,
    SpectrumErrorsConfig,
    beam_of,
)
from polyray.geometry import ImageGrid
from polyray.geometry._internal import Geometry
from polyray.io._physics.detection import described_detector, detected_spectra
from polyray.io._physics.source import source_spectra
from polyray.operators import Channel
from polyray.operators._internal import on_common_grid
from polyray.physics import Detection, Spectrum
from polyray.physics._internal import optical_depth, ray_dependent


def simulated_channels(
    acquisition: AcquisitionConfig,
    spectra: Mapping[str, SpectrumConfig],
    sources: Mapping[str, Spectrum],
    grid: ImageGrid,
    errors: SpectrumErrorsConfig | None = None,
) -> tuple[Channel, ...]:
    """Channels on one energy grid. The bins of spectrum `s` share its rays and are called `s-0`, `s-1`, ...

    A spectrum's bins are scaled together, so that their flux adds up to 1 on its brightest ray. With
    `errors`, these are the channels that the solvers assume, with the same random draws as the true ones.
    """
    channels: list[Channel] = []
    for name in acquisition.spectra:
        with naming(f"spectrum '{name}'"):
            geometry = beam_of(acquisition.rays(name, grid.pixels, grid.width_cm, grid.slices))
            source = sources[name].for_rays(geometry.shape)
            dependence = _ray_dependence(acquisition, spectra[name], source)
            if errors:
                seed = acquisition.seed if errors.seed is None else errors.seed
                source = _assumed_source(name, spectra[name], errors, geometry, named_rng(seed, name))
                dependence = _assumed_dependence(dependence, errors.bowtie)
            if dependence:
                rng = named_rng(acquisition.seed, "rays", name)
                source = ray_dependent(source, geometry.shape, rng, **dict(dependence))
            bins = detected_spectra(spectra[name], source, geometry)
            is_scattered = acquisition.data and acquisition.data.scatter
            detections = Detection.of(described_detector(spectra[name]), source) if is_scattered else None
        brightest = np.max(sum(part.flux() for part in bins))
        for index, part in enumerate(bins):
            label = name if len(bins) == 1 else f"{name}-{index}"
            detection = detections[index] if detections else None
            channels.append(
                Channel(geometry, part.times(np.asarray(1 / brightest)), label, detection=detection)
            )
    return on_common_grid(channels)


def _ray_dependence(
    acquisition: AcquisitionConfig, spectrum: SpectrumConfig, source: Spectrum
) -> RayDependenceConfig | None:
    if acquisition.ray_dependence is not None:
        return acquisition.ray_dependence or None
    has_its_own = spectrum.bowtie or spectrum.heel or max(source.rays) > 1
    return None if has_its_own else RayDependenceConfig()


def _assumed_source(
    name: str,
    spectrum: SpectrumConfig,
    errors: SpectrumErrorsConfig,
    geometry: Geometry,
    rng: np.random.Generator,
) -> Spectrum:
    kvp, filter_mm = errors.of(name)
    source = source_spectra(spectrum.model_copy(update={"kvp": spectrum.kvp and spectrum.kvp + kvp}))
    source = source.times(np.exp(-filter_mm * optical_depth({"Al": 1.0}, source.energies_kev)))
    ripple = RayDependenceConfig(bowtie_mm=0, detector_noise=errors.detector_sd, view_noise=0)
    return ray_dependent(source.for_rays(geometry.shape), geometry.shape, rng, **dict(ripple))


def _assumed_dependence(true: RayDependenceConfig | None, error: float) -> RayDependenceConfig | None:
    if true is None and error:
        raise InputError("spectrum_errors.bowtie changes the bow-tie of `ray_dependence`, which it lacks")
    return true and true.model_copy(update={"bowtie_mm": true.bowtie_mm * (1 + error)})
