"""Materials as the library takes them."""

from collections.abc import Mapping

from polyray._common import naming
from polyray._config import MaterialConfig, layer_density
from polyray.io._formats.attenuation_files import read_attenuation
from polyray.physics._internal import Layers, Material, Tabulated


def defined_materials(configs: Mapping[str, MaterialConfig]) -> dict[str, Material]:
    materials = {}
    for name, config in configs.items():
        with naming(f"material '{name}'"):
            materials[name] = defined_material(config)
    return materials


def defined_material(config: MaterialConfig) -> Material:
    if config.file is None:
        return config.mass_fractions or str(config.compound)
    return Tabulated(*read_attenuation(config), f"the table '{config.file}'")


def defined_layers(layers_mm: Layers, materials: Mapping[str, MaterialConfig]) -> Layers:
    """With the definition and density of each layer that is an entry of `materials`."""
    own = defined_materials({name: materials[name] for name in layers_mm if name in materials})
    return dict(layers_mm) | {
        name: {"mm": layers_mm[name], "density": layer_density(name, materials), "material": material}
        for name, material in own.items()
    }
