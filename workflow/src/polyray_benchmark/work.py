"""What each kernel has to do, counted from its inner loops, and the least time that this could take.

A multiply-add counts as two operations. Integer and per-ray work is left out, so the bounds are optimistic.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from polyray._common import Floats
from polyray.geometry import ConeBeam, ImageGrid
from polyray.geometry._internal import Geometry, quarter_turns
from polyray.operators import Channel, ForwardModel
from polyray.operators._internal import BLOCK_VIEWS, TILE_VIEWS, views_per_piece
from polyray_benchmark.peaks import ARITHMETIC, MEMORY

_DOUBLE, _SINGLE = 8, 4
# Rounding, the square and a polynomial of degree 10.
_EXP2_FLOPS = 24
# From a pixel's position to its table index and two shares.
_PLACE_FLOPS = 9
# From a row's number to its table index and two lengths.
_TRACE_FLOPS = 36
# A sample's place, its two bounds and its share, and adding the interpolated value; blending two entries.
_SAMPLE_FLOPS, _BLEND_FLOPS = 9, 3


@dataclass(frozen=True)
class Work:
    flops: float
    bytes: float  # loaded and stored, all of them through the first-level cache
    streamed_bytes: float  # those that come from further away:
    resident_bytes: float  # from whichever level holds data of this size

    def bound(self, rates: Mapping[str, float], caches: Mapping[str, int]) -> tuple[str, float]:
        """The tightest hardware limit, and the least time that it allows."""
        level = next((name for name, size in caches.items() if self.resident_bytes <= size), MEMORY)
        demands = [(ARITHMETIC, self.flops), (next(iter(caches)), self.bytes), (level, self.streamed_bytes)]
        return max(((name, amount / rates[name]) for name, amount in demands), key=lambda pair: pair[1])


def spans(grid: ImageGrid, geometry: Geometry) -> tuple[Floats, Floats]:
    """How many pixels each ray travels inside the image: along its nearer axis, and across that."""
    angles = geometry.angles_rad[:, None] - geometry.fan_angles_rad
    across, along = np.sort(np.abs([np.cos(angles), np.sin(angles)]), axis=0)
    to_corner = grid.pixels * (along + across) / 2 - np.abs(geometry.axis_distances_cm) / grid.pixel_cm
    rows = np.clip(to_corner / np.maximum(across, 1e-12), 0, grid.pixels)
    return rows, rows * across / along


def projection(grid: ImageGrid, geometry: Geometry, materials: int, is_adjoint: bool = False) -> Work:
    """For each column crossed, one table entry: read and multiplied, or read, added to and written back."""
    lanes = 4 if materials <= 2 else 8
    crossings = float(spans(grid, geometry)[1].sum())
    table = grid.pixels**2 * lanes * _DOUBLE
    flops, visits = (2, 2) if is_adjoint else (3, 1)
    # Each tile of views goes through one of the two tables.
    streamed = visits * table * geometry.shape[0] / TILE_VIEWS
    return Work(flops * lanes * crossings, visits * lanes * _DOUBLE * crossings, streamed, table)


def filtered_back_projection(grid: ImageGrid, geometry: Geometry, images: int) -> Work:
    """Two FFTs per view, then two table reads and multiply-adds per pixel and view."""
    views, detectors = geometry.shape
    updates = images * grid.pixels**2 * views
    places = grid.pixels**2 * views / quarter_turns(geometry)[0].shape[1]
    transforms = images * views * 5 * (2 * detectors) * math.log2(2 * detectors)
    # A place is an index and two shares, each stored and loaded.
    loaded = _DOUBLE * (2 * updates + 6 * places)
    summed = images * grid.pixels**2 * _DOUBLE
    streamed = 2 * summed * views / BLOCK_VIEWS
    return Work(4 * updates + _PLACE_FLOPS * places + transforms, loaded, streamed, summed)


def cone_projection(grid: ImageGrid, beam: ConeBeam) -> Work:
    """At each step of each detector column, two columns of voxels are blended, and sampled by its rows."""
    steps, rows_per_slice = float(spans(grid, beam)[0].sum()), grid.pixel_cm / beam.axis_row_pitch_cm
    slices = min(grid.shape[0], beam.rows / rows_per_slice)
    return _resampling(grid, beam, steps * slices, steps * slices * rows_per_slice, passes=1)


def fdk(grid: ImageGrid, beam: ConeBeam) -> Work:
    """Two FFTs per row; then for each view, two detector columns are blended for each column of voxels."""
    (views, rows, detectors), columns = beam.shape, grid.pixels**2 * beam.shape[0]
    blended = min(rows, grid.shape[0] * grid.pixel_cm / beam.axis_row_pitch_cm)
    work = _resampling(grid, beam, columns * blended, columns * grid.shape[0], passes=2)
    return replace(work, flops=work.flops + views * rows * 5 * (2 * detectors) * math.log2(2 * detectors))


def _resampling(grid: ImageGrid, beam: ConeBeam, blended: float, samples: float, passes: int) -> Work:
    """The volume is read, or read and written, once for each piece of the views."""
    volume = _SINGLE * math.prod(grid.shape)
    streamed = passes * volume * beam.shape[0] / views_per_piece(beam)
    flops = _BLEND_FLOPS * blended + _SAMPLE_FLOPS * samples
    return Work(flops, _SINGLE * (3 * blended + 4 * samples), streamed, volume)


def spectral_sum(channel: Channel, line_integrals: Floats) -> Work:
    """One exponential per energy, on each ray that meets the object."""
    energies = _energies(channel)
    terms = float(line_integrals.any(axis=0).sum()) * energies
    table = math.prod(channel.spectrum.table.shape[:2]) * energies * _DOUBLE
    flops = 2 * len(line_integrals) + 4 + _EXP2_FLOPS
    return Work(flops * terms, _DOUBLE * terms, _DOUBLE * terms, table)


def nkm_sweep(model: ForwardModel) -> Work:
    """For each ray: trace it, gather two pixels a row, sum its spectrum, and add to those pixels."""
    materials, flops, loaded, streamed = len(model.materials), 0.0, 0.0, 0.0
    image = materials * model.grid.pixels**2 * _DOUBLE
    for channel in model.channels:
        along = spans(model.grid, channel.geometry)[0]
        rows, terms = float(along.sum()), float(np.count_nonzero(along)) * _energies(channel)
        flops += rows * (_TRACE_FLOPS + 8 * materials) + terms * (4 * materials + 7 + _EXP2_FLOPS)
        loaded += _DOUBLE * (rows * (9 + 6 * materials) + terms * (5 + 3 * materials))
        streamed += 2 * image * channel.geometry.shape[0]
    return Work(flops, loaded, streamed, image)


def _energies(channel: Channel) -> int:
    return int(channel.spectrum.table.any(axis=(0, 1)).sum())
