"""The stage that gives an experiment its rays and their spectra."""

from collections.abc import Sequence

from polyray._config import AcquisitionConfig, SpectrumConfig
from polyray.io._internal import Settings, read_images, read_source, simulated_channels, write_channels
from polyray.operators._internal import on_common_grid


def make_channels(output: str, phantom: str, tubes: Sequence[str], settings: Settings) -> None:
    """`tubes` are the files of the acquisition's spectra, in its order."""
    acquisition = AcquisitionConfig.model_validate(settings["acquisition"])
    spectra = {name: SpectrumConfig.model_validate(given) for name, given in settings["spectra"].items()}
    sources = dict(zip(acquisition.spectra, map(read_source, tubes), strict=True))
    images = read_images(phantom)
    channels = simulated_channels(acquisition, spectra, sources, images.grid)
    count = len(channels)
    if errors := acquisition.spectrum_errors:
        # One table of attenuation serves both, so they share their energies.
        channels = on_common_grid(
            channels + simulated_channels(acquisition, spectra, sources, images.grid, errors)
        )
    channels, assumed = channels[:count], channels[count:]
    write_channels(output, channels, images.materials, settings, assumed)
    rays = "{} views × {} rows × {} detectors" if images.grid.slices else "{} views × {} detectors"
    print(", ".join(f"{channel.name}: {rays.format(*channel.geometry.shape)}" for channel in channels))
