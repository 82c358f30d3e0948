"""Materials as the library takes them."""

from collections.abc import Mapping

import numpy as np

from polyray._common import Floats, InputError
from polyray._config import MaterialConfig, layer_density
from polyray.io._formats.attenuation_files import read_attenuation
from polyray.physics._internal import Material, Tabulated, attenuation_table, optical_depth


def defined_materials(configs: Mapping[str, MaterialConfig]) -> dict[str, Material]:
    materials = {}
    for name, config in configs.items():
        try:
            materials[name] = defined_material(config)
        except InputError as error:
            raise InputError(f"material '{name}': {error}") from error
    return materials


def defined_material(config: MaterialConfig) -> Material:
    if config.file is None:
        return config.mass_fractions or str(config.compound)
    return Tabulated(*read_attenuation(config), f"the table '{config.file}'")


def layer_depth(
    layers_mm: Mapping[str, float | Floats], materials: Mapping[str, MaterialConfig], energies_kev: Floats
) -> Floats:
    """Σ μ t as `optical_depth` gives it, for layers that may also be entries of `materials`."""
    depth = optical_depth({name: mm for name, mm in layers_mm.items() if name not in materials}, energies_kev)
    own = defined_materials({name: materials[name] for name in layers_mm if name in materials})
    for name, per_gram in zip(own, attenuation_table(own, energies_kev), strict=True):
        depth = depth + np.multiply.outer(layers_mm[name], per_gram * layer_density(name, materials) / 10)
    return depth
