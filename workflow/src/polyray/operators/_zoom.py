"""A fine part of a coarse whole: a box beside the axis, or a range of slices."""

import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from polyray._common import Floats
from polyray.geometry import ImageGrid
from polyray.geometry._internal import from_the_middle, places_cm
from polyray.operators._model import ForwardModel
from polyray.operators._surroundings import Surroundings

# In coarse pixels, along z, y and x. Interpolation spreads each by one, so those near the wanted part are
# taken out of the surroundings, and the fine grid must reach one further to stand in for them. Within a
# slice, the ramp filter spreads the seam too.
_HALOS = 2, 3, 3


@dataclass(frozen=True)
class Zoom:
    """The `model` to solve, and the `box` of its images that is wanted."""

    model: ForwardModel
    box: tuple[slice, ...]

    def inside(self, basis: Floats) -> Floats:
        return basis[:, *self.box]


def with_halo(wanted: ImageGrid, coarse: ImageGrid) -> ImageGrid:
    """The grid that is solved. It is no wider than the wanted one if that is as wide as the whole."""
    up, across, _ = (math.ceil(each * coarse.pixel_cm / wanted.pixel_cm - 1e-6) for each in _HALOS)
    apart_cm = np.abs(np.subtract(wanted.centre_cm, coarse.centre_cm)[:2]).max()
    is_as_wide = apart_cm + coarse.width_cm / 2 <= wanted.width_cm / 2 * (1 + 1e-9)
    pixels = wanted.pixels + 2 * across * (not is_as_wide)
    wider = replace(wanted, pixels=pixels, width_cm=pixels * wanted.pixel_cm)
    return wider.take_slices(-up, wanted.slices + up) if wanted.slices else wider


def zoomed(model: ForwardModel, coarse: ImageGrid, basis: Floats) -> Zoom:
    """The model's grid with a halo, inside the fixed images `basis` on the `coarse` grid.

    The coarse grid should have every slice that the rays cross; its first and last go on for ever. All
    rays are kept, and those that see the model's grid are enough. The grid is moved onto the axis.
    """
    wanted, solved = model.grid, with_halo(model.grid, coarse)
    if coarse.slices:
        gaps_cm = coarse.heights_cm[0] - solved.heights_cm[0], solved.heights_cm[-1] - coarse.heights_cm[-1]
        below, above = (max(math.ceil(gap / coarse.pixel_cm), 0) for gap in gaps_cm)
        basis = np.pad(basis, [(0, 0), (below, above), (0, 0), (0, 0)], "edge")
        coarse = coarse.take_slices(-below, coarse.slices + above)

    near = [
        np.abs(theirs - own.mean()) < len(own) * wanted.pixel_cm / 2 + (halo - 1) * coarse.pixel_cm
        for theirs, own, halo in zip(
            places_cm(coarse), places_cm(wanted), _HALOS[-len(wanted.shape) :], strict=True
        )
    ]
    moved = replace(coarse, centre_cm=tuple(np.subtract(coarse.centre_cm, (*wanted.centre_cm[:2], 0))))
    outside = Surroundings(moved, basis.astype(model.dtype), reduce(np.logical_and.outer, near))

    channels = [replace(each, geometry=from_the_middle(solved, each.geometry)[1]) for each in model.channels]
    grid, _ = from_the_middle(solved, model.channels[0].geometry)
    sizes = zip(solved.shape, wanted.shape, strict=True)
    return Zoom(
        model.with_channels(channels, grid, has_open_ends=bool(grid.slices), surroundings=outside),
        tuple(slice((outer - inner) // 2, (outer + inner) // 2) for outer, inner in sizes),
    )
