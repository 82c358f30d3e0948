"""Matter outside a model's grid, which is known on a coarser one and held fixed."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyray._common import Floats, Mask
from polyray.geometry import ImageGrid
from polyray.geometry._internal import regridded
from polyray.operators._backend import Backend


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The object on a coarse `grid`. The model's own grid holds all the pixels that are `replaced`."""

    grid: ImageGrid
    basis: Floats  # (materials, *grid.shape)
    replaced: Mask

    def on(self, grid: ImageGrid, basis: Floats | None = None) -> Floats:
        """These or other coarse images on another grid, in the way that the projector reads them."""
        return regridded(self.basis if basis is None else basis, self.grid, grid, linear=bool(grid.slices))


class Surrounded(Backend):
    """P f plus the paths through the surroundings. The adjoint is that of P.

    What the fine grid has of the surroundings is taken off f, so that the object goes on smoothly up to the
    grid's edge: a cone beam could not measure a flat face there, and a prior would round it.

    A volume's rays are too many to keep those paths, so they are projected anew, piece by piece.
    """

    def __init__(self, inner: Backend, outer: Backend, surroundings: Surroundings, grid: ImageGrid) -> None:
        super().__init__(inner.grid, inner.geometry)
        self._inner, self._outer, self._surroundings, self._grid = inner, outer, surroundings, grid

    @property
    def linear(self) -> Backend:
        return self._inner

    def by_views(self, images: Floats) -> Iterator[tuple[slice, Floats]]:
        outside = self._outside()
        fixed = self._outer.by_views(outside) if self.grid.slices else self._of_a_slice
        images = images - self._surroundings.on(self._grid, outside)
        for (views, paths), (_, added) in zip(self._inner.by_views(images), fixed, strict=True):
            paths += added
            yield views, paths

    def adjoint_by_views(self, pieces: Iterable[tuple[slice, Floats]]) -> Floats:
        return self._inner.adjoint_by_views(pieces)

    def _outside(self) -> Floats:
        return self._surroundings.basis * ~self._surroundings.replaced

    @cached_property
    def _of_a_slice(self) -> list[tuple[slice, Floats]]:
        return list(self._outer.by_views(self._outside()))

    def _project(self, images: Floats) -> Floats:
        return np.concatenate([paths for _, paths in self.by_views(images)], axis=1)

    def _adjoint(self, sinograms: Floats) -> Floats:
        return self._inner.adjoint(sinograms)
