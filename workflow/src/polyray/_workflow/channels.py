"""The stage that gives an experiment its rays and their spectra."""

from collections.abc import Sequence

from polyray._config import AcquisitionConfig, SpectrumConfig
from polyray.io._internal import Settings, read_images, read_source, simulated_channels, write_channels


def make_channels(output: str, phantom: str, tubes: Sequence[str], settings: Settings) -> None:
    """`tubes` are the files of the acquisition's spectra, in its order."""
    acquisition = AcquisitionConfig.model_validate(settings["acquisition"])
    spectra = {name: SpectrumConfig.model_validate(given) for name, given in settings["spectra"].items()}
    sources = dict(zip(acquisition.spectra, map(read_source, tubes), strict=True))
    images = read_images(phantom)
    channels = simulated_channels(acquisition, spectra, sources, images.grid)
    write_channels(output, channels, images.materials, settings)
    rays = "{} views × {} rows × {} detectors" if images.grid.slices else "{} views × {} detectors"
    print(", ".join(f"{channel.name}: {rays.format(*channel.geometry.shape)}" for channel in channels))
