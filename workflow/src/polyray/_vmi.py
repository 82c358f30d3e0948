"""Virtual monochromatic images."""

import numpy as np

from polyray._config.physics import MaterialConfig
from polyray._physics.attenuation import mass_attenuation
from polyray._types import Floats


def monochromatic(basis: Floats, attenuation: Floats) -> Floats:
    """Linear attenuation (energies, rows, columns) in 1/cm, from cm²/g of shape (materials, energies)."""
    return np.einsum("de,drc->erc", attenuation, basis)


def hounsfield(vmi: Floats, energies_kev: Floats) -> Floats:
    """HU, against water of 1 g/cm³ at each image's own energy."""
    water = mass_attenuation(MaterialConfig.model_validate("water"), np.asarray(energies_kev, np.float64))
    return 1000 * (vmi / water[:, None, None] - 1)
