"""The back-projection of Feldkamp, Davis and Kress."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from polyray._common import Floats, Ints, Mask
from polyray.geometry import ConeBeam, ImageGrid
from polyray.geometry._internal import TurnShares, widened
from polyray.operators._backend import Pieces, checked_stack, view_directions
from polyray.operators._fourier import upending
from polyray.operators._kernels import columns
from polyray.operators._kernels.compile import aligned_zeros
from polyray.operators._kernels.simd import vector_of
from polyray.operators._kernels.threads import in_pieces
from polyray.operators._panel import (
    UprightPanel,
    among,
    few_at_a_time,
    in_pairs,
    lowest_slices,
    true_spans,
    view_pieces,
    whole_vectors,
)

# In a solver's step, the allowed shift of samples along z is this many times larger.
_ROUGHNESS = 2.5

RowFilter = Callable[[Floats, slice, Floats], None]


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

    def __call__(self, pieces: Pieces, count: int, ramp: RowFilter, wanted: Mask | None = None) -> Floats:
        slices, pixels, _ = self._grid.shape
        spans = true_spans(np.ones((pixels, pixels), bool) if wanted is None else wanted)
        sums: Floats = np.empty(0)
        for views in view_pieces(self._geometry):
            piece = checked_stack(pieces(views), (views.stop - views.start, *self._geometry.shape[1:]))
            if not sums.size:
                dtype = piece.dtype
                sums = aligned_zeros(count, pixels, pixels, whole_vectors(slices, dtype), dtype=dtype)
                # One entry more than the rows, which interpolation reads with a weight of zero.
                view = self.columns + 2, whole_vectors(self.rays.rows + 1, dtype)
                filtered = aligned_zeros(count, piece.shape[1], *view, dtype=dtype)
            self._filter(piece, views, ramp, filtered)
            rays = self._views[views], self._layout, *self.groups(views, sums.dtype), self.rays.curved, spans
            for own, lanes in in_pairs(sums):
                work = partial(columns.smear, filtered[own], *rays, lanes, sums[own])
                in_pieces(work, pixels, columns.TILE_PIXELS)

        del filtered, piece, work
        images = np.empty((count, *self._grid.shape), sums.dtype)

        def copy(rows: slice) -> None:
            planes = np.empty((rows.stop - rows.start, slices, pixels), dtype)
            for image, own in zip(images, sums, strict=True):
                upending(slices, dtype)(own[rows], planes)
                image[:, rows] = planes.swapaxes(0, 1)

        few_at_a_time(copy, pixels, slices * pixels)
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

    def _filter(self, values: Floats, views: slice, ramp: RowFilter, filtered: Floats) -> None:
        def work(own: slice) -> None:
            obliquity = self._panel.obliquity(among(views, own), values.dtype)
            for given, out in zip(values[:, own], filtered[:, own], strict=True):
                ramp(np.divide(self._panel.to_upright(given), obliquity, order="C"), among(views, own), out)

        few_at_a_time(work, values.shape[1], values[0, 0].size)
