"""Putting channels and materials on one energy grid."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from polyray._config.physics import MaterialConfig
from polyray._errors import InputError
from polyray._geometry import ImageGrid
from polyray._physics.attenuation import mass_attenuation
from polyray._problem import Channel, Scanner
from polyray._types import Floats


def assemble_scanner(
    grid: ImageGrid, materials: Mapping[str, MaterialConfig], channels: Sequence[Channel]
) -> Scanner:
    """A scanner whose energy grid is the narrowest run of whole keV that holds every channel's."""
    channels = on_common_grid(channels)
    attenuation = attenuation_table(materials, channels[0].spectra.energies_kev)
    return Scanner(grid, tuple(materials), attenuation, channels)


def on_common_grid(channels: Sequence[Channel]) -> tuple[Channel, ...]:
    lowest = min(channel.spectra.energies_kev[0] for channel in channels)
    highest = max(channel.spectra.energies_kev[-1] for channel in channels)
    energies_kev = np.arange(lowest, highest + 1, dtype=np.float64)
    return tuple(replace(channel, spectra=channel.spectra.on_grid(energies_kev)) for channel in channels)


def attenuation_table(materials: Mapping[str, MaterialConfig], energies_kev: Floats) -> Floats:
    """(materials, energies) in cm²/g."""
    rows = []
    for name, material in materials.items():
        try:
            rows.append(mass_attenuation(material, energies_kev))
        except InputError as error:
            raise InputError(f"material '{name}': {error}") from error
    return np.array(rows)
