"""The back-projection of Feldkamp, Davis and Kress."""

from functools import partial
from itertools import pairwise

import numpy as np

from polyray._common import Floats, Ints
from polyray.geometry import ConeBeam, ImageGrid
from polyray.geometry._internal import TurnShares, widened
from polyray.operators._backend import Pieces, Ramp, checked_stack, view_directions
from polyray.operators._kernels import columns
from polyray.operators._kernels.compile import aligned_zeros
from polyray.operators._kernels.threads import in_pieces
from polyray.operators._panel import UprightPanel, lowest_slices, vector_of, view_pieces, whole_vectors

# In a solver's step, the allowed shift of samples along z is this many times larger.
_ROUGHNESS = 2.5


class Fdk:
    """From (n, views, rows, detectors) to (n, slices, rows, columns), in the precision that it is given.

    Views at different heights share the voxels as `TurnShares` says. Where a voxel leaves every cone, the
    nearest row stands in, as if the object went on unchanged.
    """

    def __init__(self, grid: ImageGrid, geometry: ConeBeam, rough: bool = False) -> None:
        self._grid, self._geometry, self._panel = grid, geometry, UprightPanel(geometry)
        self.rays = rays = self._panel.rays
        wide, self._turns = widened(rays), TurnShares(grid, geometry)
        self.columns = wide.detectors
        middle, (x, y, _) = (grid.pixels - 1) / 2, np.divide(rays.shift_cm, grid.pixel_cm)
        jitter, zooms = rays.jitter_cm, self._turns.zooms * grid.pixel_cm
        centres = 1 - (wide.positions_cm[0] + jitter[0]) / rays.pitch_cm
        levels = -(rays.row_positions_cm[0] + jitter[1]) / rays.row_pitch_cm
        self._views = np.column_stack([view_directions(rays), centres, levels, lowest_slices(grid, rays)])
        layout = (
            rays.source_to_axis_cm / grid.pixel_cm,
            x - middle,
            y + middle,
            rays.rows - 1,
            rays.source_to_detector_cm / rays.pitch_cm,
            rays.source_to_detector_cm / rays.row_pitch_cm,
            0.5 - zooms[0] / (zooms[1] - zooms[0]),
            1 / (zooms[1] - zooms[0]),
        )
        self._layout = tuple(map(float, layout))
        changes = np.diff(self._views, axis=0)
        self._moves = np.abs(changes[:, 2:]).sum(axis=1) > 0
        # How far a voxel at the edge of the field of view moves from one view to the next.
        turn = np.hypot(*changes[~self._moves, :2].T).max(initial=0)
        self._travel = (grid.pixels / 2 + np.hypot(x, y)) * turn / (_ROUGHNESS if rough else 1)

    def __call__(self, pieces: Pieces, count: int, ramp: Ramp) -> Floats:
        slices, pixels, _ = self._grid.shape
        sums: list[Floats] = []
        for views in view_pieces(self._geometry):
            piece = checked_stack(pieces(views), (views.stop - views.start, *self._geometry.shape[1:]))
            shape = pixels, pixels, whole_vectors(slices, piece.dtype)
            sums = sums or [aligned_zeros(*shape, dtype=piece.dtype) for _ in range(count)]
            groups = self.groups(views, piece.dtype)
            for values, out in zip(piece, sums, strict=True):
                filtered = self._filtered(values, views, ramp, out.dtype)
                arguments = (
                    filtered,
                    self._views[views],
                    self._layout,
                    *groups,
                    self.rays.curved,
                    vector_of(out.dtype),
                    out,
                )
                in_pieces(partial(columns.smear, *arguments), pixels, columns.TILE_PIXELS)

        images = np.empty((count, *self._grid.shape), sums[0].dtype)

        def copy(volume: Floats, image: Floats, row: int, _: int) -> None:
            image[:, row] = volume[row, :, :slices].T

        for image in images:
            in_pieces(partial(copy, sums.pop(0), image), pixels, 1)
        return images

    def groups(self, views: slice, dtype: np.dtype) -> tuple[Ints, Floats]:
        """Those of `columns.smear`, with their shares. A group has one height and the same offsets."""
        size, count = self._panel.group(self._grid, self._travel, dtype), views.stop - views.start
        runs = [0, *np.flatnonzero(self._moves[views.start : views.stop - 1]) + 1, count]
        bounds = [*(first for run in pairwise(runs) for first in range(*run, size)), count]
        spans, width = self._turns.spans[views][bounds[:-1]], len(vector_of(dtype))
        starts, stops = spans[:, 0] // width * width, -(-spans[:, 1] // width) * width
        tables = (
            self._turns.shares
            if self._geometry.is_circle
            else [
                np.mean(self._turns.shares[views.start + first : views.start + stop], axis=0)
                for first, stop in pairwise(bounds)
            ]
        )
        shares = aligned_zeros(len(tables), len(self._turns.zooms), (stops - starts).max(), dtype=dtype)
        for out, table, skipped in zip(shares, tables, spans[:, 0] - starts, strict=False):
            out[:, skipped : skipped + table.shape[1]] = table
        return np.column_stack([bounds[:-1], bounds[1:], starts, stops]), shares

    def _filtered(self, values: Floats, views: slice, ramp: Ramp, dtype: np.dtype) -> Floats:
        rows = self.rays.rows
        # One entry more than the rows, which interpolation reads with a weight of zero.
        filtered = aligned_zeros(len(values), self.columns + 2, whole_vectors(rows + 1, dtype), dtype=dtype)

        def filter_view(view: int, _: int) -> None:
            weighted = self._panel.to_upright(values[view]) / self._panel.obliquity(views.start + view, dtype)
            filtered[view, 1:-1, :rows] = ramp(weighted, views.start + view).T

        in_pieces(filter_view, len(values), 1)
        return filtered
