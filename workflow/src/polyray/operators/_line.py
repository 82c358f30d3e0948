"""Our own float64 projector."""

from functools import partial

import numpy as np

from polyray._common import Floats
from polyray.geometry import ImageGrid
from polyray.geometry._internal import Geometry
from polyray.operators._backend import Backend, detector_rays, view_directions
from polyray.operators._kernels import crossings
from polyray.operators._kernels.compile import aligned_empty, aligned_zeros
from polyray.operators._kernels.simd import Lanes, lanes
from polyray.operators._kernels.threads import in_pieces, sum_of_parts

_MAX_LANES = 4
TILE_VIEWS = 32


class LineProjector(Backend):
    def __init__(self, grid: ImageGrid, geometry: Geometry) -> None:
        super().__init__(grid, geometry)
        tile = crossings.TILE_DETECTORS
        rays = np.pad(detector_rays(grid, geometry), ((0, -geometry.detectors % tile), (0, 0)), mode="edge")
        self._rays = (
            view_directions(geometry),
            rays.reshape(-1, tile, rays.shape[1]).swapaxes(1, 2).copy(),
            grid.pixel_cm,
        )

    def _project(self, images: Floats) -> Floats:
        sinograms = np.empty((len(images), *self.geometry.shape))
        # Two images at a time: with more, the sums do not fit into the registers, nor the tables into the
        # cache.
        for first in range(0, len(images), 2):
            self._project_group(images[first : first + 2], sinograms[first : first + 2])
        return sinograms

    def _adjoint(self, sinograms: Floats) -> Floats:
        firsts = range(0, len(sinograms), _MAX_LANES)
        return np.concatenate(
            [self._adjoint_group(sinograms[first : first + _MAX_LANES]) for first in firsts]
        )

    def _layout(self, count: int) -> tuple[Lanes, tuple[int, ...], tuple[int, ...]]:
        """The lanes, and the shapes of the bordered images and of the tables."""
        size, side = 2 if count <= 2 else _MAX_LANES, self.grid.pixels + 2
        return lanes(size), (side, side, size), (2, side, crossings.table_rows(self.grid.pixels), 2 * size)

    def _project_group(self, images: Floats, sinograms: Floats) -> None:
        width, padded_shape, table_shape = self._layout(len(images))
        padded, tables = np.zeros(padded_shape), aligned_empty(*table_shape)
        for index, image in enumerate(images):
            padded[1:-1, 1:-1, index] = image
        in_pieces(lambda side, _: crossings.fill_tables(padded, width, tables, side), 2, 1)
        project = partial(crossings.project, tables, *self._rays, width, sinograms)
        in_pieces(project, sinograms.shape[1], TILE_VIEWS)

    def _adjoint_group(self, sinograms: Floats) -> Floats:
        width, padded_shape, table_shape = self._layout(len(sinograms))

        def part(start: int, stop: int) -> Floats:
            tables, padded = aligned_zeros(*table_shape), np.zeros(padded_shape)
            for first in range(start, stop, TILE_VIEWS):
                crossings.scatter(sinograms, *self._rays, width, tables, first, min(first + TILE_VIEWS, stop))
            crossings.spread_tables(tables, width, padded)
            return padded

        padded = sum_of_parts(part, sinograms.shape[1], TILE_VIEWS)
        return np.moveaxis(padded[1:-1, 1:-1, : len(sinograms)], 2, 0).copy()
