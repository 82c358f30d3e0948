"""The stage that tabulates the basis materials' mass attenuation at an experiment's energies."""

import numpy as np

from polyray._config import MaterialConfig
from polyray.io._internal import Attenuation, Settings, defined_materials, opened, write_attenuation
from polyray.physics._internal import attenuation_table


def make_attenuation(output: str, spectra: str, settings: Settings) -> None:
    with opened(spectra) as file:
        names, energies_kev = tuple(file.attrs["materials"]), file["channels/0/energies_kev"][()]
    configs = {name: MaterialConfig.model_validate(settings["materials"][name]) for name in names}
    materials = defined_materials(configs)
    vmi_kev = np.array(settings["vmi_kev"], dtype=np.float64)
    on_grid, at_vmi = attenuation_table(materials, energies_kev), attenuation_table(materials, vmi_kev)
    write_attenuation(output, Attenuation(names, energies_kev, on_grid, vmi_kev, at_vmi), settings)
    print(f"{', '.join(names)}: {energies_kev[0]:g} to {energies_kev[-1]:g} keV")
