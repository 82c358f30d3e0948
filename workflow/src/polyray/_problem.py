"""What a reconstruction starts from: a scanner and what it measured."""

from dataclasses import dataclass

import numpy as np

from polyray._errors import InputError
from polyray._geometry import Geometry, ImageGrid
from polyray._physics.ray_spectra import RaySpectra
from polyray._types import Floats


@dataclass(frozen=True)
class Channel:
    """One of the paper's Q spectra, with the rays it is measured on."""

    name: str
    geometry: Geometry
    spectra: RaySpectra


@dataclass(frozen=True)
class Scanner:
    """Everything the forward model depends on. The spectra and `attenuation` share one energy grid."""

    grid: ImageGrid
    materials: tuple[str, ...]
    attenuation: Floats  # the paper's b_dm: (materials, energies), cm²/g
    channels: tuple[Channel, ...]

    def __post_init__(self) -> None:
        if len(self.channels) < len(self.materials):
            raise InputError(
                f"{len(self.materials)} materials ({', '.join(self.materials)}) need at least as many "
                f"channels, but there are {len(self.channels)}"
            )

    @property
    def energies_kev(self) -> Floats:
        return self.channels[0].spectra.energies_kev

    def attenuation_at(self, energy_kev: float) -> Floats:
        """Each material's cm²/g, interpolated on the energy grid."""
        return np.array([np.interp(energy_kev, self.energies_kev, row) for row in self.attenuation])


@dataclass(frozen=True)
class Measurements:
    """A (views, detectors) array per channel."""

    log_transmission: tuple[Floats, ...]  # the paper's g; NaN marks a missing ray
    # Where the data are photon counts: the count each ray would have in air. Broadcasts to g.
    air_counts: tuple[Floats | None, ...] | None = None
