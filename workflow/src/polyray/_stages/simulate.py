"""The stage that scans a phantom."""

from dataclasses import replace

import numpy as np

from polyray._config.experiment import NoiseConfig
from polyray._io.results import read_images, write_images
from polyray._model import ForwardModel
from polyray._simulation.noise import add_noise, signal_to_noise
from polyray._stages.monochromatic import with_vmis
from polyray._stages.stored import Settings, read_scanner, write_data


def make_data(
    *, data: str, truth: str, phantom: str, spectra: str, attenuation: str, settings: Settings
) -> None:
    images = read_images(phantom)
    scanner = read_scanner(spectra, attenuation, images.grid)
    clean = ForwardModel(scanner, backend=settings["backend"])(images.basis)
    noise = NoiseConfig.model_validate(settings["noise"]) if settings["noise"] else None
    measured = add_noise(clean, scanner, noise, np.random.default_rng(settings["noise_seed"]))
    snr = signal_to_noise(clean, measured.log_transmission) if noise else {}
    write_data(data, scanner, measured, snr, settings)
    write_images(truth, with_vmis(replace(images, settings=settings), attenuation))

    report = [f"{sum(g.size for g in clean):,} rays", *(f"{name} {value:.1f}" for name, value in snr.items())]
    if missing := sum(int(np.isnan(g).sum()) for g in measured.log_transmission):
        report.append(f"{missing:,} rays counted no photon and are missing")
    print(", ".join(report))
