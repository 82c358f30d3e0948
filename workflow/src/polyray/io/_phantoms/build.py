"""From a phantom's settings to its basis images."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from polyray._common import Floats, InputError, naming
from polyray._config import MAX_PIXELS, MAX_VOXELS, PhantomConfig
from polyray.geometry import ImageGrid
from polyray.io._formats.arrays import FORMATS, is_array_file
from polyray.io._formats.dicom import is_dicom
from polyray.io._formats.ellipse_files import read_ellipses
from polyray.io._formats.nifti import is_nifti
from polyray.io._formats.own_images import DENSITY, own_images
from polyray.io._phantoms import ct, drawn
from polyray.io._phantoms.basis_files import basis_images
from polyray.io._phantoms.source import Source
from polyray.phantoms import forbild, shepp_logan
from polyray.phantoms._internal import whole_cells

_BUILT_IN: dict[str, Callable[[PhantomConfig], Source]] = {
    "forbild": lambda config: drawn.head(config, forbild),
    "shepp-logan": lambda config: drawn.head(config, shepp_logan),
    "abdomen": ct.abdomen,
    "ellipses": drawn.empty,
}


@dataclass(frozen=True, eq=False)
class Phantom:
    """`basis` is (materials, *grid.shape) in g/cm³, with row 0 on top."""

    basis: Floats
    materials: tuple[str, ...]
    grid: ImageGrid


def build_phantom(config: PhantomConfig) -> Phantom:
    source = _source(config)
    pixels, slices = _size(config, source)
    basis, own_width_cm = source.render(pixels)
    if slices is not None and basis.ndim == 3:
        basis = np.repeat(basis[:, None], slices, axis=1)
    grid = ImageGrid(pixels, config.width_cm or own_width_cm, None if slices is None else basis.shape[1])
    if config.scale_to_unit:
        for image in basis:
            if image.max() > 0:
                image /= image.max()
    # Inserts come after the scaling, so that they keep their densities.
    drawn.draw_listed(basis, config, grid)
    if not (basis > 0).any():
        raise InputError(f"the phantom from '{config.source}' is empty: it holds nothing but air")
    return Phantom(basis, config.materials, grid)


def phantom_size(config: PhantomConfig) -> tuple[int, int | None]:
    """Its pixels and slices. Also raises on whatever the files' headers show to be wrong.

    With `crop_to_body`, a whole volume gets more slices than this, since its voxels shrink.
    """
    return _size(config, _source(config))


def phantom_pixels(config: PhantomConfig) -> int:
    return phantom_size(config)[0]


def _size(config: PhantomConfig, source: Source) -> tuple[int, int | None]:
    own = source.own_pixels
    if config.pixels is None and not 4 <= own <= MAX_PIXELS:
        raise InputError(f"'{config.source}' is {own} pixels wide; set `pixels` between 4 and {MAX_PIXELS}")
    pixels = config.pixels or own
    slices = whole_cells(pixels * (source.length or 1)) if config.slices == "all" else config.slices
    if slices and math.prod((slices, pixels, pixels)) > MAX_VOXELS:
        raise InputError(
            f"'{config.source}' would have {slices} slices of {pixels}², beyond the limit of {MAX_VOXELS:,} "
            "voxels; set fewer `pixels` or `slices`"
        )
    return pixels, slices


def _source(config: PhantomConfig) -> Source:
    path = config.source
    if isinstance(path, dict):
        return basis_images(config)
    if not isinstance(path, Path):
        return _BUILT_IN[path](config)
    # DICOM comes first because its preamble may hold a TIFF header.
    if is_dicom(path):
        return ct.dicom(config)
    own = own_images(path)
    if own and own.units != DENSITY and not (own.units == "HU" and is_nifti(path)):
        raise InputError(f"'{path}' is an image in {own.units}; for a phantom, name the images.h5 beside it")
    if is_array_file(path) or (own and own.units == DENSITY):
        return basis_images(config)
    if is_nifti(path):
        return ct.nifti(config)
    with naming(f"'{path}' is not a DICOM, NIfTI, {FORMATS} file, nor a usable table of ellipses"):
        rows = read_ellipses(path)
    return drawn.summed_table(config, rows)
