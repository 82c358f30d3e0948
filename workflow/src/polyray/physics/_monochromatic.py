"""Virtual monochromatic images."""

import numpy as np

from polyray._common import Floats
from polyray.physics._attenuation import mass_attenuation


def monochromatic(basis: Floats, attenuation: Floats) -> Floats:
    """Linear attenuation (energies, *image) in 1/cm, from cm²/g of shape (materials, energies)."""
    return np.einsum("de,d...->e...", attenuation, basis)


def hounsfield(vmi: Floats, energies_kev: Floats) -> Floats:
    """HU, against water of 1 g/cm³ at each image's own energy."""
    water = mass_attenuation("water", energies_kev)
    return 1000 * (vmi / water.reshape(-1, *(1,) * (vmi.ndim - 1)) - 1)
