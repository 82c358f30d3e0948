"""The one way from settings to a simulated scan. The workflow takes the same steps, with files between."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from polyray._config import (
    AcquisitionConfig,
    DataSourceConfig,
    MaterialConfig,
    NoiseConfig,
    PhantomConfig,
    Section,
    SpectrumConfig,
    SpectrumErrorsConfig,
)
from polyray.geometry import ImageGrid
from polyray.io._experiments.channels import simulated_channels
from polyray.io._phantoms.build import Phantom, build_phantom
from polyray.io._physics.materials import defined_materials
from polyray.io._physics.source import source_spectra
from polyray.operators import ForwardModel, Glare, object_scatter
from polyray.scan import Scan
from polyray.scan._internal import with_noise
from polyray.solvers._internal import norm

if TYPE_CHECKING:  # An edit to the other sections' code must not rerun a simulation.
    from polyray._config import WorkflowConfig


class Simulation(Section):
    """All that decides a simulated scan."""

    phantom: PhantomConfig
    materials: dict[str, MaterialConfig]
    spectra: dict[str, SpectrumConfig]
    acquisition: AcquisitionConfig
    noise: NoiseConfig | None = None
    backend: str = "numba"

    @classmethod
    def of(cls, config: "WorkflowConfig", name: str) -> "Simulation":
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

    def model(self, grid: ImageGrid, errors: SpectrumErrorsConfig | None = None) -> ForwardModel:
        """The true one, or the one with these errors."""
        sources = {name: source_spectra(spectrum) for name, spectrum in self.spectra.items()}
        channels = simulated_channels(self.acquisition, self.spectra, sources, grid, errors)
        # In the order of the basis images, which a job's settings do not keep.
        materials = defined_materials({name: self.materials[name] for name in self.phantom.materials})
        return ForwardModel(grid, channels, materials, self.backend)

    def scan(self, phantom: Phantom | None = None) -> tuple[Scan, Phantom]:
        """The scan and its truth. A `phantom` that is built already takes the place of the described one."""
        phantom = phantom or build_phantom(self.phantom)
        clean, truth = scanned(self.model(phantom.grid), phantom, self.phantom, self.acquisition.data)
        scan, errors = noisy(clean, self.noise, self.acquisition.seed), self.acquisition.spectrum_errors
        return scan.changed(model=self.model(phantom.grid, errors)) if errors else scan, truth


def scanned(
    model: ForwardModel, phantom: Phantom, described: PhantomConfig, how: DataSourceConfig | None
) -> tuple[Scan, Phantom]:
    """A scan without noise, and its truth. A finer phantom is built as `described`.

    Scatter and glare go into the data alone: the scan's model does not know of them.
    """
    how, grid, fine, maker = how or DataSourceConfig(), phantom.grid, phantom, model
    if (factor := how.refinement) > 1:
        size = {"pixels": factor * grid.pixels, "slices": grid.slices and factor * grid.slices}
        fine = build_phantom(described.model_copy(update=size))
        maker = model.with_channels(model.channels, fine.grid)
        blocks = fine.basis.reshape(-1, *(length for side in grid.shape for length in (side, factor)))
        phantom = replace(phantom, basis=blocks.mean(axis=tuple(range(2, blocks.ndim, 2))))
    if how.scatter or how.glare:
        glare = Glare(**dict(how.glare)) if how.glare else None
        fields = (
            object_scatter(maker, fine.basis, **dict(how.scatter))
            if how.scatter
            else [None] * len(model.channels)
        )
        pairs = zip(model.channels, fields, strict=True)
        maker = maker.with_channels([replace(one, object_scatter=field, glare=glare) for one, field in pairs])
    if how.projector == "line":
        return Scan(model, maker(fine.basis)), phantom
    from polyray.operators._internal import AstraProjector

    paths = [AstraProjector(fine.grid, each.geometry, kind="strip")(fine.basis) for each in model.channels]
    return Scan(model, maker.transmit(paths)), phantom


def misfit_of_truth(clean: Scan, truth: Phantom) -> float:
    """RE_g of the true images, which is 0 in the inverse crime."""
    gaps = (ours - theirs for ours, theirs in zip(clean.model(truth.basis), clean.data, strict=True))
    return norm(*gaps) / norm(*clean.data)


def noisy(clean: Scan, noise: NoiseConfig | None, seed: int) -> Scan:
    """The noise's own seed comes first."""
    return with_noise(clean, **{"seed": seed} | noise.model_dump(exclude_none=True)) if noise else clean
