"""An experiment's forward model and monochromatic images, from the files of its earlier stages."""

from dataclasses import replace

from polyray.geometry import ImageGrid
from polyray.io._internal import Images, read_attenuation, read_channels
from polyray.operators import ForwardModel
from polyray.physics._internal import Tabulated, hounsfield, monochromatic


def read_model(
    spectra: str, attenuation: str, grid: ImageGrid, backend: str, *, assumed: bool = False
) -> ForwardModel:
    """The true one, or the one that the solvers assume."""
    table = read_attenuation(attenuation)
    rows = zip(table.materials, table.on_grid, strict=True)
    materials = {name: Tabulated(table.energies_kev, values) for name, values in rows}
    return ForwardModel(grid, read_channels(spectra, assumed=assumed), materials, backend)


def with_vmis(images: Images, attenuation: str) -> Images:
    table = read_attenuation(attenuation)
    vmi = monochromatic(images.basis, table.at_vmi)
    return replace(images, vmi_kev=table.vmi_kev, vmi=vmi, vmi_hu=hounsfield(vmi, table.vmi_kev))
