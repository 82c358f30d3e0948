"""The back-projection of Feldkamp, Davis and Kress."""

from functools import partial

import numpy as np

from polyray._common import Floats
from polyray.geometry import ConeBeam, ImageGrid
from polyray.geometry._internal import widened
from polyray.operators._backend import Pieces, Ramp, checked_stack, view_directions
from polyray.operators._kernels import columns
from polyray.operators._kernels.compile import aligned_zeros
from polyray.operators._kernels.threads import in_pieces
from polyray.operators._panel import UprightPanel, vector_of, view_pieces, whole_vectors

# In a solver's step, the allowed shift of samples along z is this many times larger.
_ROUGHNESS = 2.5


class Fdk:
    """From (n, views, rows, detectors) to (n, slices, rows, columns), in the precision that it is given.

    Where a voxel leaves the cone, the nearest row stands in, as if the object went on unchanged.
    """

    def __init__(self, grid: ImageGrid, geometry: ConeBeam, rough: bool = False) -> None:
        self._grid, self._geometry, self._panel = grid, geometry, UprightPanel(geometry)
        self.rays = rays = self._panel.rays
        self._views, self._cosines = view_directions(rays), 1 / self._panel.obliquity
        wide = widened(rays)
        self.columns = wide.detectors
        middle, (x, y, _) = (grid.pixels - 1) / 2, np.divide(rays.shift_cm, grid.pixel_cm)
        layout = (
            rays.source_to_axis_cm / grid.pixel_cm,
            x - middle,
            y + middle,
            rays.slice_heights_cm(grid)[0] / grid.pixel_cm,
            1 - wide.positions_cm[0] / rays.pitch_cm,
            -rays.row_positions_cm[0] / rays.row_pitch_cm,
            rays.rows - 1,
            rays.source_to_detector_cm / rays.pitch_cm,
            rays.source_to_detector_cm / rays.row_pitch_cm,
        )
        self._layout = tuple(map(float, layout))
        # How far a voxel at the edge of the field of view moves from one view to the next.
        turn = np.hypot(*np.diff(self._views, axis=0).T).max(initial=0)
        self._travel = (grid.pixels / 2 + np.hypot(x, y)) * turn / (_ROUGHNESS if rough else 1)

    def __call__(self, pieces: Pieces, count: int, ramp: Ramp) -> Floats:
        slices, pixels, _ = self._grid.shape
        sums: list[Floats] = []
        for views in view_pieces(self._geometry):
            piece = checked_stack(pieces(views), (views.stop - views.start, *self._geometry.shape[1:]))
            shape = pixels, pixels, whole_vectors(slices, piece.dtype)
            sums = sums or [aligned_zeros(*shape, dtype=piece.dtype) for _ in range(count)]
            for values, out in zip(piece, sums, strict=True):
                filtered = self._filtered(values, views, ramp, out.dtype)
                group, width = self._panel.group(self._grid, self._travel, out.dtype), vector_of(out.dtype)
                arguments = filtered, self._views[views], self._layout, group, self.rays.curved, width, out
                in_pieces(partial(columns.smear, *arguments), pixels, columns.TILE_PIXELS)

        images = np.empty((count, *self._grid.shape), sums[0].dtype)

        def copy(volume: Floats, image: Floats, row: int, _: int) -> None:
            image[:, row] = volume[row, :, :slices].T

        for image in images:
            in_pieces(partial(copy, sums.pop(0), image), pixels, 1)
        return images

    def _filtered(self, values: Floats, views: slice, ramp: Ramp, dtype: np.dtype) -> Floats:
        rows, cosines = self.rays.rows, self._cosines.astype(dtype)
        # One entry more than the rows, which interpolation reads with a weight of zero.
        filtered = aligned_zeros(len(values), self.columns + 2, whole_vectors(rows + 1, dtype), dtype=dtype)

        def filter_view(view: int, _: int) -> None:
            weighted = self._panel.to_upright(values[view]) * cosines
            filtered[view, 1:-1, :rows] = ramp(weighted, views.start + view).T

        in_pieces(filter_view, len(values), 1)
        return filtered
