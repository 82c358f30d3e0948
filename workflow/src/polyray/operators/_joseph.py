"""The cone beam's projector."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from polyray._common import Floats, Ints, Mask
from polyray.geometry import ConeBeam, ImageGrid
from polyray.operators._backend import Backend, checked_stack, view_directions
from polyray.operators._fourier import upending
from polyray.operators._kernels import columns
from polyray.operators._kernels.compile import aligned_empty, aligned_zeros
from polyray.operators._kernels.simd import vector_of
from polyray.operators._kernels.threads import in_pieces
from polyray.operators._panel import (
    UprightPanel,
    among,
    few_at_a_time,
    in_pairs,
    in_views,
    lowest_slices,
    true_spans,
    view_pieces,
    views_per_piece,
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
        project = self._projecting(images)
        for views in view_pieces(self.geometry):
            project(views, sinograms[:, views])
        return sinograms

    def _adjoint(self, sinograms: Floats) -> Floats:
        return self.adjoint_by_views((views, sinograms[:, views]) for views in view_pieces(self.geometry))

    def by_views(self, images: Floats) -> Iterator[tuple[slice, Floats]]:
        images = checked_stack(images, self.grid.shape)
        project = self._projecting(images)
        for views in view_pieces(self.geometry):
            piece = np.empty((len(images), views.stop - views.start, *self.geometry.shape[1:]), images.dtype)
            project(views, piece)
            yield views, piece

    def adjoint_by_views(self, pieces: Iterable[tuple[slice, Floats]]) -> Floats:
        volumes: list[Floats] = []
        for views, piece in pieces:
            volumes = volumes or list(
                aligned_zeros(*self._bordered(len(piece), piece.dtype), dtype=piece.dtype)
            )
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

    def _bordered(self, count: int, dtype: np.dtype) -> tuple[int, ...]:
        side = self.grid.pixels + 2
        # An entry beyond either end, and one more that interpolation reads with a weight of zero.
        return count, side, side, whole_vectors(self._slices + 3, dtype)

    def _upended(self, images: Floats) -> tuple[Floats, Mask]:
        """Volumes in the memory layout that the kernels take, and which columns of voxels hold anything."""
        _, side, _, entries = shape = self._bordered(len(images), images.dtype)
        volumes, occupied = aligned_empty(*shape, dtype=images.dtype), np.zeros(images.shape[2:], bool)
        volumes[:, [0, -1]], upend = 0, upending(side, images.dtype)

        def copy(rows: slice) -> None:
            planes = np.zeros((rows.stop - rows.start, entries, side), images.dtype)
            inner = planes[..., 1:-1]
            for image, volume in zip(images, volumes, strict=True):
                inner[:, 1 : self._slices + 1] = image[:, rows].swapaxes(0, 1)
                if self._has_open_ends:
                    inner[:, 0], inner[:, self._slices + 1] = inner[:, 1], inner[:, self._slices]
                occupied[rows] |= (planes != 0).any(axis=1)[:, 1:-1]
                upend(planes, volume[1:][rows])

        few_at_a_time(copy, self.grid.pixels, entries * side)
        return volumes, occupied

    def _lengths(self, views: slice, dtype: np.dtype) -> Floats:
        """The length of a step along each ray, in cm."""
        return self._panel.obliquity(views, dtype) * self._steps_cm[views, None].astype(dtype)

    def _projecting(self, images: Floats) -> Callable[[slice, Floats], None]:
        """What projects these images, in a piece of the views, into the array that it is given."""
        (_, rows, detectors), dtype = self._panel.rays.shape, images.dtype
        (volumes, occupied), group = self._upended(images), self._panel.group(self.grid, _LONGEST_STEP, dtype)
        piece = views_per_piece(self.geometry), detectors, whole_vectors(rows, dtype)
        sums = aligned_empty(len(images), *piece, dtype=dtype)
        layout, upend = (self._layout, group, _spans(occupied, group)), upending(rows, dtype)

        def project(views: slice, out: Floats) -> None:
            rays = self._views[views], in_views(self._rays, views), *layout
            for own, lanes in in_pairs(volumes):
                work = partial(columns.project, volumes[own], *rays, lanes, sums[own])
                in_pieces(work, detectors, columns.TILE_DETECTORS)

            def finish(own: slice) -> None:
                lengths = self._lengths(among(views, own), dtype)
                for upended, values in zip(sums[:, own], out[:, own], strict=True):
                    upright = np.empty(lengths.shape, dtype) if self.geometry.tilt_rad else values
                    upend(upended, upright)
                    upright *= lengths
                    if upright is not values:
                        values[...] = self._panel.to_real(upright)

            few_at_a_time(finish, out.shape[1], rows * detectors)

        return project

    def _scatter_views(self, values: Floats, views: slice, volume: Floats) -> None:
        (_, rows, detectors), dtype = self._panel.rays.shape, volume.dtype
        weighted = aligned_empty(len(values), detectors, whole_vectors(rows, dtype), dtype=dtype)
        weighted[..., rows:] = 0.0

        def weigh(own: slice) -> None:
            upright = self._panel.to_real_adjoint(values[own]) * self._lengths(among(views, own), dtype)
            upending(detectors, dtype)(np.ascontiguousarray(upright), weighted[own])

        few_at_a_time(weigh, len(values), rows * detectors)
        group = self._panel.group(self.grid, _LONGEST_STEP, dtype)
        rays = self._views[views], in_views(self._rays, views), self._layout, group
        for runs_across in (False, True):
            work = partial(columns.scatter, weighted, *rays, vector_of(dtype), volume, runs_across)
            in_pieces(work, self.grid.pixels, group * _GROUPS_PER_PIECE)


def _spans(occupied: Mask, group: int) -> Ints:
    """Those of `columns.project`."""
    firsts = np.arange(0, len(occupied), group)
    return np.array([true_spans(np.logical_or.reduceat(each, firsts)) for each in (occupied, occupied.T)])
