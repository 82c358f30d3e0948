"""Adding an experiment's virtual monochromatic images to basis images."""

from dataclasses import replace

from polyray.io._internal import Images, read_attenuation
from polyray.physics._internal import hounsfield, monochromatic


def with_vmis(images: Images, attenuation: str) -> Images:
    table = read_attenuation(attenuation)
    vmi = monochromatic(images.basis, table.at_vmi)
    return replace(images, vmi_kev=table.vmi_kev, vmi=vmi, vmi_hu=hounsfield(vmi, table.vmi_kev))
