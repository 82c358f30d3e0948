"""The images that a run asks for beside the basis images. Each is computed when indexed."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyray._common import Floats, InputError, naming, near_match
from polyray._config import RunConfig
from polyray.geometry import ImageGrid
from polyray.io._internal import Images, Lazy, Picture, kev_text, single
from polyray.physics import mass_attenuation
from polyray.physics._internal import (
    LEAST_ELECTRON_DENSITY,
    Z_EXPONENT,
    EffectiveZ,
    Linear,
    Material,
    Substance,
    attenuation_table,
    electron_density,
    hounsfield_units,
    is_contrast_element,
    mixture,
)

_Formula = Callable[[Floats], Floats]
_ELECTRON_DENSITY = "Electrons per volume, divided by those of water at 1 g/cm³."
_EFFECTIVE_Z = (
    f"The mean of Z^{Z_EXPONENT} over all electrons, to the power 1/{Z_EXPONENT}; water has 7.48. "
    f"It is 0 where the electron density is under {LEAST_ELECTRON_DENSITY}."
)


@dataclass(frozen=True)
class _Derived:
    basis: Lazy
    formula: _Formula

    def __getitem__(self, part: tuple[Any, ...]) -> Floats:
        densities = self.basis[(slice(None), *part)]
        with np.errstate(over="ignore", invalid="ignore"):
            if densities.ndim < 4:
                return self.formula(densities)
            # A slice at a time, so that only the result has the size of the volume.
            volume = np.empty(densities.shape[1:], np.float32)
            for index in range(len(volume)):
                volume[index] = single(self.formula(densities[:, index]))
            return volume


def derived_images(
    config: RunConfig, materials: Mapping[str, Material], grid: ImageGrid, basis: Lazy
) -> Images:
    energies = np.array(list(dict.fromkeys(config.vmi_kev)), dtype=np.float64)
    with naming("vmi_kev"):
        table = attenuation_table(materials, energies).T
    waters = mass_attenuation("water", energies)
    substances = {
        name: mixture({material: 1.0} if isinstance(material, str) else material)
        for name, material in materials.items()
        if not callable(material)
    }
    contrast = _contrast_materials(config, list(materials), substances)
    maps = list(_composition_maps(config, list(materials), substances, basis))
    for material in contrast:
        chosen = np.array([name == material for name in materials])
        values = _Derived(basis, Linear(1000.0 * chosen))
        definition = f"The mass of the basis material {material} per volume."
        maps.append(Picture(f"{material}_mg_ml", f"Concentration of {material}", "mg/ml", values, definition))
    kept, without = np.array([name not in contrast for name in materials]), " and ".join(contrast)
    for energy, row, water in zip(map(kev_text, energies), table, waters, strict=True) if contrast else ():
        values = _Derived(basis, hounsfield_units(row * kept, water))
        definition = "The VMI of the other basis materials. Nothing fills the room that the contrast took."
        title = f"Without {without}, {energy} keV"
        maps.append(Picture(f"non_contrast_{energy}kev_hu", title, "HU", values, definition))
    return Images(
        basis,
        tuple(materials),
        grid,
        energies,
        [_Derived(basis, Linear(row)) for row in table],
        [_Derived(basis, hounsfield_units(row, water)) for row, water in zip(table, waters, strict=True)],
        maps=tuple(maps),
    )


def _composition_maps(
    config: RunConfig, materials: list[str], substances: dict[str, Substance], basis: Floats
) -> Iterator[Picture]:
    if tables := [name for name in materials if name not in substances]:
        if config.maps:
            raise InputError(
                f"maps: {config.maps[0]} needs the elements of every material, but '{tables[0]}' is given as "
                "a table. Give its `compound` or `mass_fractions`"
            )
        return
    for name, title, units, formula, definition in (
        ("electron_density", "Electron density", "relative to water", electron_density, _ELECTRON_DENSITY),
        ("effective_z", "Effective atomic number", "Z", EffectiveZ, _EFFECTIVE_Z),
    ):
        if config.maps is None or name in config.maps:
            values = _Derived(basis, formula(list(substances.values())))
            yield Picture(name, title, units, values, definition)


def _contrast_materials(
    config: RunConfig, materials: list[str], substances: dict[str, Substance]
) -> list[str]:
    if config.contrast is None:
        heavy = [name for name, each in substances.items() if is_contrast_element(each)]
        return heavy if len(heavy) < len(materials) else []
    for name in config.contrast:
        if name not in materials:
            hint = near_match(name, materials) or f" They are {', '.join(materials)}."
            raise InputError(f"contrast: '{name}' is not one of the scan's materials.{hint}")
    return list(dict.fromkeys(config.contrast))
