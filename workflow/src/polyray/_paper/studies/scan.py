"""The simulated scan of a study's point."""

from collections.abc import Mapping

from polyray._common import Floats
from polyray._config import (
    AcquisitionConfig,
    MaterialConfig,
    PhantomConfig,
    RayDependenceConfig,
    Section,
    SpectrumConfig,
)
from polyray.geometry import ImageGrid
from polyray.io._internal import defined_materials, simulated_channels, source_spectra
from polyray.operators import ForwardModel
from polyray.physics import Spectrum
from polyray.physics._internal import Material
from polyray.solvers._internal import Measurements


class SimulatedScan(Section):
    phantom: PhantomConfig
    materials: dict[str, MaterialConfig]
    spectra: dict[str, SpectrumConfig]
    acquisition: AcquisitionConfig
    backend: str

    @property
    def ray_dependence(self) -> RayDependenceConfig:
        assert isinstance(self.acquisition.ray_dependence, RayDependenceConfig)
        return self.acquisition.ray_dependence

    @property
    def basis_materials(self) -> dict[str, Material]:
        """In the order of the basis images, which a job's settings do not keep."""
        return defined_materials({name: self.materials[name] for name in self.phantom.material_names})

    def model(
        self,
        grid: ImageGrid,
        sources: Mapping[str, Spectrum] | None = None,
        ray_dependence: RayDependenceConfig | None = None,
    ) -> ForwardModel:
        """As configured, or with other sources or strengths of ray dependence but the same random draws."""
        sources = sources or {name: source_spectra(spectrum) for name, spectrum in self.spectra.items()}
        acquisition = self.acquisition.model_copy(
            update={"ray_dependence": ray_dependence or self.ray_dependence}
        )
        channels = simulated_channels(acquisition, self.spectra, sources, grid)
        return ForwardModel(grid, channels, self.basis_materials, self.backend)

    def data(self, model: ForwardModel, basis: Floats) -> Measurements:
        return Measurements(tuple(model(basis)))
