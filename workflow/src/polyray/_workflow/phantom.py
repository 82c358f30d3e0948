"""The stage that builds a phantom's basis images."""

from collections.abc import Mapping
from typing import Any

from polyray._config import PhantomConfig
from polyray.io._internal import Images, build_phantom, write_images


def make_phantom(output: str, settings: Mapping[str, Any]) -> None:
    phantom = build_phantom(PhantomConfig.model_validate(settings))
    write_images(output, Images(phantom.basis, tuple(phantom.materials), phantom.grid, settings=settings))
    grid = phantom.grid
    size = f"{grid.slices} slices of {grid.pixels}²" if grid.slices else f"{grid.pixels}²"
    print(f"{', '.join(phantom.materials)}: {size} pixels, {grid.width_cm:.4g} cm wide")
