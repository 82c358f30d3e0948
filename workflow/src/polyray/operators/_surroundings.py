"""Matter outside a model's grid, which is known on a coarser one and held fixed."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyray._common import Floats
from polyray.geometry import ImageGrid
from polyray.operators._backend import Backend


@dataclass(frozen=True, eq=False)
class Surroundings:
    grid: ImageGrid
    basis: Floats  # (materials, *grid.shape), and empty where the model's own grid takes over


class Surrounded(Backend):
    """P f plus the paths through the surroundings. The adjoint is that of P.

    A volume's rays are too many to keep those paths, so they are projected anew, piece by piece.
    """

    def __init__(self, inner: Backend, outer: Backend, basis: Floats) -> None:
        super().__init__(inner.grid, inner.geometry)
        self._inner, self._outer, self._basis = inner, outer, basis

    @property
    def linear(self) -> Backend:
        return self._inner

    def by_views(self, images: Floats) -> Iterator[tuple[slice, Floats]]:
        fixed = self._outer.by_views(self._basis) if self.grid.slices else self._of_a_slice
        for (views, paths), (_, outside) in zip(self._inner.by_views(images), fixed, strict=True):
            paths += outside
            yield views, paths

    def adjoint_by_views(self, pieces: Iterable[tuple[slice, Floats]]) -> Floats:
        return self._inner.adjoint_by_views(pieces)

    @cached_property
    def _of_a_slice(self) -> list[tuple[slice, Floats]]:
        return list(self._outer.by_views(self._basis))

    def _project(self, images: Floats) -> Floats:
        return np.concatenate([paths for _, paths in self.by_views(images)], axis=1)

    def _adjoint(self, sinograms: Floats) -> Floats:
        return self._inner.adjoint(sinograms)
