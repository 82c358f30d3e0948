"""A configured experiment from start to data, with the same numbers as the workflow's jobs give."""

import numpy as np

from polyray._config import WorkflowConfig
from polyray.geometry import ImageGrid
from polyray.io._experiments.channels import simulated_channels
from polyray.io._experiments.noise import add_noise
from polyray.io._phantoms.build import Phantom, build_phantom
from polyray.io._physics.materials import defined_materials
from polyray.io._physics.source import source_spectra
from polyray.operators import ForwardModel
from polyray.solvers._internal import Measurements


def experiment_model(config: WorkflowConfig, experiment: str, grid: ImageGrid) -> ForwardModel:
    spectra = config.spectra_of(experiment)
    sources = {name: source_spectra(spectrum) for name, spectrum in spectra.items()}
    channels = simulated_channels(config.experiments[experiment], spectra, sources, grid)
    return ForwardModel(grid, channels, defined_materials(config.materials_of(experiment)), config.backend)


def simulate_experiment(
    config: WorkflowConfig, experiment: str
) -> tuple[ForwardModel, Measurements, Phantom]:
    settings = config.experiments[experiment]
    phantom = build_phantom(config.phantoms[settings.phantom])
    model = experiment_model(config, experiment, phantom.grid)
    clean = model(phantom.basis)
    rng = np.random.default_rng(settings.noise_seed)
    return model, add_noise(clean, model, settings.noise, rng), phantom
