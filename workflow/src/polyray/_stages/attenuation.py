"""The stage that tabulates the basis materials' mass attenuation at an experiment's energies."""

import numpy as np

from polyray._assembly import attenuation_table
from polyray._config.physics import MaterialConfig
from polyray._io.results import opened
from polyray._stages.stored import Attenuation, Settings, write_attenuation


def make_attenuation(output: str, spectra: str, settings: Settings) -> None:
    with opened(spectra) as file:
        names, energies_kev = tuple(file.attrs["materials"]), file["channels/0/energies_kev"][()]
    materials = {name: MaterialConfig.model_validate(settings["materials"][name]) for name in names}
    vmi_kev = np.array(settings["vmi_kev"], dtype=np.float64)
    on_grid, at_vmi = attenuation_table(materials, energies_kev), attenuation_table(materials, vmi_kev)
    write_attenuation(output, Attenuation(names, energies_kev, on_grid, vmi_kev, at_vmi), settings)
    print(f"{', '.join(names)}: {energies_kev[0]:g} to {energies_kev[-1]:g} keV")
