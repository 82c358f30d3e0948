"""The cone beam's projector."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from polyray._common import Floats, Ints, Mask
from polyray.geometry import ConeBeam, ImageGrid
from polyray.operators._backend import Backend, checked_stack, view_directions
from polyray.operators._kernels import columns
from polyray.operators._kernels.compile import aligned_empty, aligned_zeros
from polyray.operators._kernels.threads import in_pieces
from polyray.operators._panel import (
    UprightPanel,
    in_pairs,
    in_views,
    lowest_slices,
    true_spans,
    vector_of,
    view_pieces,
    whole_vectors,
)

_GROUPS_PER_PIECE = 4
_LONGEST_STEP = 2**0.5


class JosephProjector(Backend):
    """A ray takes one sample, by bilinear interpolation, in each upright plane of voxels that it crosses.

    Outside the volume there is nothing or, with open ends, more of the first and of the last slice.
    """

    geometry: ConeBeam

    def __init__(self, grid: ImageGrid, geometry: ConeBeam, has_open_ends: bool = False) -> None:
        super().__init__(grid, geometry)
        self._panel, self._has_open_ends = UprightPanel(geometry), has_open_ends
        rays, self._slices = self._panel.rays, grid.shape[0]
        fan, levels = self._panel.fan_angles_rad, 1 - lowest_slices(grid, rays)
        self._views = np.column_stack([view_directions(rays), levels])
        radius = rays.source_to_axis_cm / grid.pixel_cm
        centre = (np.full_like(fan, each / grid.pixel_cm) for each in rays.shift_cm[:2])
        self._rays = np.dstack([np.cos(fan), np.sin(fan), radius * np.sin(fan), *centre, self._panel.rises])
        self._layout = radius, self._slices, has_open_ends
        directions = rays.angles_rad[:, None] - fan
        self._steps_cm = grid.pixel_cm / np.maximum(np.abs(np.cos(directions)), np.abs(np.sin(directions)))

    def _project(self, images: Floats) -> Floats:
        sinograms = np.empty((len(images), *self.geometry.shape), images.dtype)
        volumes, occupied = self._upended(images)
        for views in view_pieces(self.geometry):
            self._project_views(volumes, occupied, views, sinograms[:, views])
        return sinograms

    def _adjoint(self, sinograms: Floats) -> Floats:
        return self.adjoint_by_views((views, sinograms[:, views]) for views in view_pieces(self.geometry))

    def by_views(self, images: Floats) -> Iterator[tuple[slice, Floats]]:
        volumes, occupied = self._upended(checked_stack(images, self.grid.shape))
        for views in view_pieces(self.geometry):
            piece = np.empty((len(images), views.stop - views.start, *self.geometry.shape[1:]), volumes.dtype)
            self._project_views(volumes, occupied, views, piece)
            yield views, piece

    def adjoint_by_views(self, pieces: Iterable[tuple[slice, Floats]]) -> Floats:
        volumes: list[Floats] = []
        for views, piece in pieces:
            volumes = volumes or list(self._zeros(len(piece), piece.dtype))
            for volume, values in zip(volumes, piece, strict=True):
                self._scatter_views(values, views, volume)
        images = np.empty((len(volumes), *self.grid.shape), volumes[0].dtype)
        for volume, image in zip(volumes, images, strict=True):
            inner = volume[1:-1, 1:-1]
            if self._has_open_ends:
                inner[..., 1] += inner[..., 0]
                inner[..., self._slices] += inner[..., self._slices + 1]
            for row, by_column in enumerate(inner):
                image[:, row] = by_column[:, 1 : self._slices + 1].T
        return images

    def _zeros(self, count: int, dtype: np.dtype) -> Floats:
        side = self.grid.pixels + 2
        # An entry beyond either end, and one more that interpolation reads with a weight of zero.
        return aligned_zeros(count, side, side, whole_vectors(self._slices + 3, dtype), dtype=dtype)

    def _upended(self, images: Floats) -> tuple[Floats, Mask]:
        """Volumes in the memory layout that the kernels take, and which columns of voxels hold anything."""
        volumes, occupied = self._zeros(len(images), images.dtype), np.empty(images.shape[2:], bool)

        def copy(row: int, _: int) -> None:
            by_column = volumes[:, row + 1, 1:-1]
            # Copied first: slices often lie a power of two apart, and would evict each other from the cache.
            plane = images[:, :, row].copy()
            by_column[..., 1 : self._slices + 1], occupied[row] = plane.swapaxes(1, 2), plane.any(axis=(0, 1))
            if self._has_open_ends:
                by_column[..., 0], by_column[..., self._slices + 1] = images[:, 0, row], images[:, -1, row]

        in_pieces(copy, self.grid.pixels, 1)
        return volumes, occupied

    def _lengths(self, views: slice, view: int, dtype: np.dtype) -> Floats:
        """The length of a step along each ray of one view, in cm."""
        return np.multiply(
            self._panel.obliquity(views.start + view, dtype), self._steps_cm[views][view], dtype=dtype
        )

    def _project_views(self, volumes: Floats, occupied: Mask, views: slice, out: Floats) -> None:
        (_, rows, detectors), dtype = self._panel.rays.shape, volumes.dtype
        sums = aligned_zeros(*out.shape[:2], detectors, whole_vectors(rows, dtype), dtype=dtype)
        group = self._panel.group(self.grid, _LONGEST_STEP, dtype)
        rays = self._views[views], in_views(self._rays, views), self._layout, group, _spans(occupied, group)
        for own, lanes in in_pairs(volumes):
            work = partial(columns.project, volumes[own], *rays, lanes, sums[own])
            in_pieces(work, detectors, columns.TILE_DETECTORS)

        def finish(view: int, _: int) -> None:
            lengths = self._lengths(views, view, dtype)
            for own, values in zip(sums[:, view], out[:, view], strict=True):
                values[...] = self._panel.to_real(own[:, :rows].T * lengths)

        in_pieces(finish, out.shape[1], 1)

    def _scatter_views(self, values: Floats, views: slice, volume: Floats) -> None:
        (_, rows, detectors), dtype = self._panel.rays.shape, volume.dtype
        weighted = aligned_empty(len(values), detectors, whole_vectors(rows, dtype), dtype=dtype)
        weighted[..., rows:] = 0.0

        def weigh(view: int, _: int) -> None:
            upright = self._panel.to_real_adjoint(values[view])
            weighted[view, :, :rows] = (upright * self._lengths(views, view, dtype)).T

        in_pieces(weigh, len(values), 1)
        group = self._panel.group(self.grid, _LONGEST_STEP, dtype)
        rays = self._views[views], in_views(self._rays, views), self._layout, group
        for runs_across in (False, True):
            work = partial(columns.scatter, weighted, *rays, vector_of(dtype), volume, runs_across)
            in_pieces(work, self.grid.pixels, group * _GROUPS_PER_PIECE)


def _spans(occupied: Mask, group: int) -> Ints:
    """Those of `columns.project`."""
    firsts = np.arange(0, len(occupied), group)
    return np.array([true_spans(np.logical_or.reduceat(each, firsts)) for each in (occupied, occupied.T)])
