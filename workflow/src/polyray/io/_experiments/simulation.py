"""The one way from settings to a simulated scan. The workflow takes the same steps, with files between."""

from collections.abc import Mapping
from typing import Any, Self

from polyray._common import Floats
from polyray._config import (
    AcquisitionConfig,
    MaterialConfig,
    NoiseConfig,
    PhantomConfig,
    Section,
    SpectrumConfig,
    WorkflowConfig,
)
from polyray.geometry import ImageGrid
from polyray.io._experiments.channels import simulated_channels
from polyray.io._phantoms.build import Phantom, build_phantom
from polyray.io._physics.materials import defined_materials
from polyray.io._physics.source import source_spectra
from polyray.operators import ForwardModel
from polyray.physics import Spectrum
from polyray.scan import Scan
from polyray.scan._internal import with_noise


class Simulation(Section):
    """All that decides a simulated scan."""

    phantom: PhantomConfig
    materials: dict[str, MaterialConfig]
    spectra: dict[str, SpectrumConfig]
    acquisition: AcquisitionConfig
    noise: NoiseConfig | None = None
    backend: str = "numba"

    @classmethod
    def of(cls, config: WorkflowConfig, name: str) -> "Simulation":
        experiment = config.experiments[name]
        return cls.model_construct(
            phantom=config.phantoms[experiment.phantom],
            materials=config.materials_of(name),
            spectra=config.spectra_of(name),
            acquisition=experiment.acquisition,
            noise=experiment.noise,
            backend=config.backend,
        )

    def changed(self, **keys: Any) -> Self:
        """With other keys of the acquisition."""
        return self.model_copy(update={"acquisition": AcquisitionConfig(**dict(self.acquisition) | keys)})

    def model(self, grid: ImageGrid, sources: Mapping[str, Spectrum] | None = None) -> ForwardModel:
        sources = sources or {name: source_spectra(spectrum) for name, spectrum in self.spectra.items()}
        channels = simulated_channels(self.acquisition, self.spectra, sources, grid)
        # In the order of the basis images, which a job's settings do not keep.
        materials = defined_materials({name: self.materials[name] for name in self.phantom.material_names})
        return ForwardModel(grid, channels, materials, self.backend)

    def scan(self, phantom: Phantom | None = None) -> tuple[Scan, Phantom]:
        """The scan and its truth. A `phantom` that is built already takes the place of the described one."""
        phantom = phantom or build_phantom(self.phantom)
        clean = scanned(self.model(phantom.grid), phantom.basis)
        return noisy(clean, self.noise, self.acquisition.seed), phantom


def scanned(model: ForwardModel, basis: Floats) -> Scan:
    return Scan(model, model(basis))


def noisy(clean: Scan, noise: NoiseConfig | None, seed: int) -> Scan:
    """The noise's own seed comes first."""
    return with_noise(clean, **{"seed": seed} | noise.model_dump(exclude_none=True)) if noise else clean
