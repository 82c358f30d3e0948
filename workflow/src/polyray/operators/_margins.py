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
from polyray.operators._channel import in_rows
from polyray.operators._model import ForwardModel

# How many slices further interpolation and a prior reach.
_SPARE_SLICES = 2


@dataclass(frozen=True)
class Part:
    """The `model` to solve, the `rows` of each channel that it keeps, and the `slices` that are wanted."""

    model: ForwardModel
    rows: Sequence[slice]
    slices: slice

    def rays(self, arrays: Sequence[Any] | None) -> Any:
        """Those rows of the data, or of anything else that has an entry for each channel."""
        if arrays is None:
            return None
        return [in_rows(array, rows) for array, rows in zip(arrays, self.rows, strict=True)]

    def inside(self, basis: Floats) -> Floats:
        return basis[:, self.slices]


def with_margins(model: ForwardModel) -> Part:
    """The rows that see the model's slices, and all the slices that those see. An image stays as it is."""
    if model.grid.slices is None or model.has_open_ends:
        return Part(model, [slice(None)] * len(model.channels), slice(None))
    beams: list[Any] = [channel.geometry for channel in model.channels]
    rows = [rows_that_see(model.grid, beam) for beam in beams]
    below, above = margins(model.grid, beams)
    channels = [channel.take_rows(kept) for channel, kept in zip(model.channels, rows, strict=True)]
    grid = model.grid.take_slices(-below, model.grid.slices + above)
    return Part(
        model.with_channels(channels, grid, has_open_ends=True), rows, slice(below, below + model.grid.slices)
    )


def rows_that_see(grid: ImageGrid, beam: ConeBeam) -> slice:
    """The rows onto which the cylinder inside the grid casts its shadow in some view."""
    spare = _SPARE_SLICES * grid.pixel_cm
    ends = beam.slice_heights_cm(grid)[[0, -1]] + [-spare, spare]
    up = np.outer(ends, beam.source_to_detector_cm / _depths_cm(grid, beam))
    along = np.subtract.outer(
        up / math.cos(beam.tilt_rad), beam.positions_cm[[0, -1]] * math.tan(beam.tilt_rad)
    )
    places = (along - beam.row_positions_cm[0]) / beam.row_pitch_cm
    first = min(max(math.floor(places.min() + 1e-6), 0), beam.rows - 1)
    return slice(first, max(min(math.ceil(places.max() - 1e-6) + 1, beam.rows), first + 1))


def margins(grid: ImageGrid, beams: Sequence[ConeBeam]) -> tuple[int, int]:
    """How many slices the rows that see the grid cross below it, and above it."""
    reached = []
    for beam in beams:
        rows = beam.row_positions_cm[rows_that_see(grid, beam)][[0, -1]]
        up = np.add.outer(
            rows * math.cos(beam.tilt_rad), beam.positions_cm[[0, -1]] * math.sin(beam.tilt_rad)
        )
        heights = np.multiply.outer(up / beam.source_to_detector_cm, _depths_cm(grid, beam))
        reached.append(heights - beam.shift_cm[2])
    beyond = grid.heights_cm[0] - np.min(reached), np.max(reached) - grid.heights_cm[-1]
    below, above = (max(math.ceil(each / grid.pixel_cm - 1e-6), 0) for each in beyond)
    return below, above


def _depths_cm(grid: ImageGrid, beam: ConeBeam) -> Floats:
    """From the source to the near and to the far side of the field of view."""
    return beam.source_to_axis_cm + np.array([-1, 1]) * beam.seen_radius_cm(grid)
