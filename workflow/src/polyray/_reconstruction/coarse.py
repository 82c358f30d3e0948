"""The whole object on a coarse grid, which stands for what lies around a finer part."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyray._common import Floats
from polyray.calibration._internal import binned
from polyray.geometry import ImageGrid
from polyray.operators._internal import Zoom, margins, with_margins, zoomed
from polyray.scan import Scan
from polyray.solvers import solve

_VIEWS_PER_PIXEL, _ITERATIONS = 1.5, 12


@dataclass(frozen=True, eq=False)
class Coarse:
    grid: ImageGrid
    basis: Floats

    def around(self, scan: Scan) -> Zoom:
        """The scan's grid inside these images, of which it gets only the slices that its rays cross."""
        grid, basis = self.grid, self.basis
        if grid.slices:
            beams: list[Any] = list(scan.geometries.values())
            below, above = margins(scan.grid, beams)
            ends_cm = scan.grid.heights_cm[[0, -1]] + np.array([-below, above]) * scan.grid.pixel_cm
            start, stop = np.searchsorted(grid.heights_cm, ends_cm).tolist()
            start, stop = max(start - 3, 0), min(stop + 3, grid.slices)
            grid, basis = grid.take_slices(start, stop), basis[:, start:stop]
        return zoomed(scan.model, grid, basis)


def coarse_whole(scan: Scan, grid: ImageGrid) -> Coarse:
    """On this grid and its margins."""
    rough = binned(scan, grid, math.ceil(_VIEWS_PER_PIXEL * grid.pixels))
    part = with_margins(rough.model)
    solution = solve(part.model, part.rays(rough.data), "raywise-tv", iterations=_ITERATIONS)
    return Coarse(part.model.grid, solution.basis)
