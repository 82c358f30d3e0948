"""The stage that scans a phantom."""

import json
from dataclasses import replace

import numpy as np

from polyray._config import DataSourceConfig, MaterialConfig, NoiseConfig, PhantomConfig
from polyray._workflow.stored_model import read_model, with_vmis
from polyray.io._internal import (
    Phantom,
    Settings,
    defined_materials,
    misfit_of_truth,
    noisy,
    opened,
    read_images,
    scanned,
    write_data,
    write_images,
)
from polyray.operators import ForwardModel
from polyray.scan._internal import signal_to_noise


def make_data(
    *, data: str, truth: str, phantom: str, spectra: str, attenuation: str, settings: Settings
) -> None:
    images = read_images(phantom)
    model = read_model(spectra, attenuation, images.grid, settings["backend"])
    # From the earlier stages' files, so that it also works with the rules that earlier releases wrote.
    with opened(spectra) as file:
        how = json.loads(file.attrs["settings"])["acquisition"].get("data")
    if how and how.get("scatter"):  # The table of attenuation has no cross sections.
        with opened(attenuation) as file:
            given = json.loads(file.attrs["settings"])["materials"]
        materials = defined_materials({name: MaterialConfig(**given[name]) for name in model.materials})
        model = ForwardModel(model.grid, model.channels, materials, model.backend)
    coarse, described = Phantom(images.basis, images.materials, images.grid), PhantomConfig(**images.settings)
    clean, true = scanned(model, coarse, described, how and DataSourceConfig(**how))
    noise = NoiseConfig.model_validate(settings["noise"]) if settings["noise"] else None
    scan = noisy(clean, noise, settings["noise_seed"])
    snr = signal_to_noise(clean.data, scan.data) if noise else {}
    write_data(data, scan, snr, settings)
    write_images(truth, with_vmis(replace(images, basis=true.basis, settings=settings), attenuation))

    report = [
        f"{sum(g.size for g in scan.data):,} rays",
        *(f"{name} {value:.1f}" for name, value in snr.items()),
    ]
    if how:
        report.append(
            f"before the noise, the truth misses the data by RE_g {misfit_of_truth(clean, true):.2g}"
        )
    if missing := sum(int(np.isnan(g).sum()) for g in scan.data):
        report.append(f"{missing:,} rays counted no photon and are missing")
    print(", ".join(report))
