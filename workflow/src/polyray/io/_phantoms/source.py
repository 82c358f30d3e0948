"""What every source of phantoms provides, and how images from files are fitted to a grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from polyray._common import Floats, InputError
from polyray._config import PhantomConfig
from polyray.io._formats.ct_slice import chosen_slice
from polyray.phantoms._internal import fit_to_square, slice_edges, slice_shares, square_pixels

# The most values to read from a file at once: 4 GB in double precision.
_MAX_VALUES = 2**29


@dataclass(frozen=True)
class Source:
    """A source whose headers have been read.

    For a number of pixels, `render` gives the basis images and their width in cm: a volume if the config asks
    for one and the source has a `length`, which is its extent along z in units of its width.
    """

    own_pixels: int
    render: Callable[[int], tuple[Floats, float]]
    length: float | None = None


def split_basis(config: PhantomConfig, soft_and_bone: Sequence[Floats] | Floats) -> Floats:
    """The basis images that hold these two parts, which may be of one material."""
    basis = np.zeros((len(config.materials), *soft_and_bone[0].shape))
    for index, part in zip(config.split_indices(), soft_and_bone, strict=True):
        basis[index] += part
    return basis


def require_loadable(path: Path, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > _MAX_VALUES:
        raise InputError(
            f"'{path}' has the shape {shape}, beyond the limit of {_MAX_VALUES:,} values for a phantom; "
            "crop it or save it at a lower resolution"
        )


@dataclass(frozen=True)
class Stack:
    """Where a file's images lie. `spacing` and `positions` share a unit; one image needs no position."""

    path: Path
    shape: tuple[int, ...]
    spacing: tuple[float, float]
    positions: Floats

    @property
    def width(self) -> float:
        return max(self.shape[0] * self.spacing[0], self.shape[1] * self.spacing[1])

    def source(self, config: PhantomConfig, render: Callable[[int], tuple[Floats, float]]) -> Source:
        chosen_slice(config.slice, len(self.positions), self.path)
        length = float(np.ptp(slice_edges(self.positions))) / self.width if self._is_volume(config) else None
        return Source(square_pixels(self.shape, self.spacing), render, length)

    def shares(self, config: PhantomConfig, pixels: int) -> Floats:
        """The fraction of each phantom slice that each image fills: (slices, images)."""
        if not self._is_volume(config):
            count = len(self.positions)
            return (np.arange(count) == chosen_slice(config.slice, count, self.path))[None].astype(float)
        slices = None if config.slices == "all" else config.slices
        return slice_shares(self.positions * pixels / self.width, slices, config.slice)

    def fitted(
        self, densities: Callable[[int], Floats], config: PhantomConfig, pixels: int
    ) -> tuple[Floats, float]:
        """Average the images, each (materials, rows, columns), over the grid. One is in memory at a time."""
        shares = self.shares(config, pixels)
        basis = np.zeros((len(config.materials), len(shares), pixels, pixels))
        for image in np.flatnonzero(shares.any(axis=0)):
            square, _ = fit_to_square(densities(int(image)), self.spacing, pixels)
            for index in np.flatnonzero(shares[:, image]):
                basis[:, index] += shares[index, image] * square
        return basis if self._is_volume(config) else basis[:, 0], self.width

    def _is_volume(self, config: PhantomConfig) -> bool:
        return config.slices is not None and len(self.positions) > 1
