"""A configured experiment from start to data, with the same numbers as the workflow's jobs give."""

import numpy as np

from polyray._assembly import assemble_scanner
from polyray._config.workflow import WorkflowConfig
from polyray._geometry import ImageGrid
from polyray._model import ForwardModel
from polyray._phantoms.build import Phantom, build_phantom
from polyray._physics.tube import source_spectra
from polyray._problem import Measurements, Scanner
from polyray._simulation.channels import simulated_channels
from polyray._simulation.noise import add_noise


def experiment_scanner(config: WorkflowConfig, experiment: str, grid: ImageGrid) -> Scanner:
    spectra = config.spectra_of(experiment)
    sources = {name: source_spectra(spectrum) for name, spectrum in spectra.items()}
    channels = simulated_channels(config.experiments[experiment], spectra, sources, grid)
    return assemble_scanner(grid, config.materials_of(experiment), channels)


def simulate_experiment(config: WorkflowConfig, experiment: str) -> tuple[Scanner, Measurements, Phantom]:
    settings = config.experiments[experiment]
    phantom = build_phantom(config.phantoms[settings.phantom])
    scanner = experiment_scanner(config, experiment, phantom.grid)
    clean = ForwardModel(scanner, backend=config.backend)(phantom.basis)
    rng = np.random.default_rng(settings.noise_seed)
    return scanner, add_noise(clean, scanner, settings.noise, rng), phantom
