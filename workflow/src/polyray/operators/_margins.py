"""Objects that are longer than the volume.

A ray through one of the outer slices also crosses matter beyond them. A model that lacks this matter has to
put it into the slices that it has. So solvers work on a taller volume, whose margins are dropped afterwards.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyray._common import Floats
from polyray.geometry import ConeBeam, ImageGrid
from polyray.geometry._internal import Crop
from polyray.operators._model import ForwardModel

# How many slices further interpolation and a prior reach.
_SPARE_SLICES = 2


@dataclass(frozen=True)
class Part:
    """The `model` to solve, the `crops` of each channel that it keeps, and the `slices` that are wanted."""

    model: ForwardModel
    crops: Sequence[Crop]
    slices: slice

    def rays(self, arrays: Sequence[Any] | None) -> Any:
        """Those rays of the data, or of anything else that has an entry for each channel."""
        if arrays is None:
            return None
        return [crop.of(array) for array, crop in zip(arrays, self.crops, strict=True)]

    def inside(self, basis: Floats) -> Floats:
        return basis[:, self.slices]


def with_margins(model: ForwardModel) -> Part:
    """The rays that see the model's slices, and all the slices that those see. An image stays as it is."""
    if model.grid.slices is None or model.has_open_ends:
        return Part(model, [Crop()] * len(model.channels), slice(None))
    beams: list[Any] = [channel.geometry for channel in model.channels]
    crops = [rays_that_see(model.grid, beam) for beam in beams]
    below, above = margins(model.grid, beams)
    channels = [channel.take(crop) for channel, crop in zip(model.channels, crops, strict=True)]
    grid = model.grid.take_slices(-below, model.grid.slices + above)
    return Part(
        model.with_channels(channels, grid, has_open_ends=True),
        crops,
        slice(below, below + model.grid.slices),
    )


def rays_that_see(grid: ImageGrid, beam: ConeBeam) -> Crop:
    """The views and the rows in which the cylinder inside the grid casts a shadow on the panel.

    A circle keeps all its views, and so does a beam that misses the grid.
    """
    spare = _SPARE_SLICES * grid.pixel_cm
    ends = grid.heights_cm[[0, -1]] + beam.shift_cm[2] + [-spare, spare]
    up = np.multiply.outer(
        beam.source_to_detector_cm / _depths_cm(grid, beam), ends[:, None] - beam.view_heights_cm
    )
    columns, rows = _corners_cm(beam)
    along = up.reshape(4, 1, -1) / math.cos(beam.tilt_rad) - columns * math.tan(beam.tilt_rad)
    places = (along - rows[0]) / beam.row_pitch_cm
    lowest, highest = places.min(axis=(0, 1)), places.max(axis=(0, 1))
    seeing = np.flatnonzero((highest > -1) & (lowest < beam.rows))
    views: Any = slice(None)
    if not beam.is_circle and 0 < len(seeing) < len(lowest):
        # A slice copies nothing.
        views = slice(int(seeing[0]), int(seeing[-1]) + 1) if np.ptp(seeing) < len(seeing) else seeing
    first = min(max(math.floor(lowest[views].min() + 1e-6), 0), beam.rows - 1)
    stop = max(min(math.ceil(highest[views].max() - 1e-6) + 1, beam.rows), first + 1)
    return Crop(views, slice(first, stop))


def margins(grid: ImageGrid, beams: Sequence[ConeBeam]) -> tuple[int, int]:
    """How many slices the rays that see the grid cross below it, and above it."""
    reached = []
    for beam in (each.take(rays_that_see(grid, each)) for each in beams):
        columns, rows = _corners_cm(beam)
        up = rows[:, None] * math.cos(beam.tilt_rad) + columns * math.sin(beam.tilt_rad)
        heights = np.multiply.outer(_depths_cm(grid, beam), up / beam.source_to_detector_cm)
        heights += beam.view_heights_cm - beam.shift_cm[2]
        reached += [heights.min(), heights.max()]
    beyond = grid.heights_cm[0] - np.min(reached), np.max(reached) - grid.heights_cm[-1]
    below, above = (max(math.ceil(each / grid.pixel_cm - 1e-6), 0) for each in beyond)
    return below, above


def _corners_cm(beam: ConeBeam) -> Floats:
    """The positions of the first and last column, and of the first and last row: (2, 2, views)."""
    ends = np.array([beam.positions_cm[[0, -1]], beam.row_positions_cm[[0, -1]]])
    return ends[..., None] + beam.jitter_cm[:, None]


def _depths_cm(grid: ImageGrid, beam: ConeBeam) -> Floats:
    """From the source to the near and to the far side of the field of view."""
    return beam.source_to_axis_cm + np.array([-1, 1]) * beam.seen_radius_cm(grid)
