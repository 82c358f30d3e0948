"""The simulated scan of a study's point."""

from collections.abc import Mapping

from polyray._assembly import assemble_scanner
from polyray._config.base import Section
from polyray._config.experiment import AcquisitionConfig
from polyray._config.phantom import PhantomConfig
from polyray._config.physics import MaterialConfig, RayDependenceConfig, SpectrumConfig
from polyray._geometry import ImageGrid
from polyray._model import ForwardModel
from polyray._physics.ray_spectra import RaySpectra
from polyray._physics.tube import source_spectra
from polyray._problem import Measurements, Scanner
from polyray._simulation.channels import simulated_channels
from polyray._types import Floats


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
    def basis_materials(self) -> dict[str, MaterialConfig]:
        """In the order of the basis images, which a job's settings do not keep."""
        return {name: self.materials[name] for name in self.phantom.material_names}

    def scanner(
        self,
        grid: ImageGrid,
        sources: Mapping[str, RaySpectra] | None = None,
        ray_dependence: RayDependenceConfig | None = None,
    ) -> Scanner:
        """As configured, or with other sources or strengths of ray dependence but the same random draws."""
        sources = sources or {name: source_spectra(spectrum) for name, spectrum in self.spectra.items()}
        acquisition = self.acquisition.model_copy(
            update={"ray_dependence": ray_dependence or self.ray_dependence}
        )
        channels = simulated_channels(acquisition, self.spectra, sources, grid)
        return assemble_scanner(grid, self.basis_materials, channels)

    def data(self, scanner: Scanner, basis: Floats) -> Measurements:
        return Measurements(tuple(ForwardModel(scanner, self.backend)(basis)))
