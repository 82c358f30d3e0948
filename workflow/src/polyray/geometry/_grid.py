"""Where the pixels are. x points right, y up, and row 0 is the top of an image. z grows with the slice."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from polyray._common import Floats, InputError, count, number, positive, real_array, store
from polyray.geometry._beams import Geometry


@dataclass(frozen=True)
class ImageGrid:
    """A square image, or with `slices` a volume of cubic voxels.

    Its middle is at `centre_cm`: (x, y) from the axis of rotation, and for a volume z from the plane in which
    the source turns. `z_offset_cm` raises a volume further, together with the z of its regions and exports.
    """

    pixels: int
    width_cm: float
    slices: int | None = None
    z_offset_cm: float = 0.0
    centre_cm: tuple[float, ...] = field(default=(0.0, 0.0, 0.0), kw_only=True)  # (x, y, z) once it is made

    def __post_init__(self) -> None:
        store(
            self,
            pixels=count("pixels", self.pixels),
            width_cm=positive("width_cm", self.width_cm),
            slices=None if self.slices is None else count("slices", self.slices),
            z_offset_cm=number("z_offset_cm", self.z_offset_cm),
        )
        if self.slices is None and self.z_offset_cm:
            raise InputError("z_offset_cm needs slices: a single image has no height")
        centre = real_array("centre_cm", self.centre_cm)
        if centre.shape not in {(2,), (3,)}:
            raise InputError(f"centre_cm must be (x, y) or (x, y, z); not {self.centre_cm!r:.60}")
        if self.slices is None and centre[2:].any():
            raise InputError("centre_cm has a z, which needs slices: a single image has no height")
        store(self, centre_cm=(*centre.tolist(), 0.0)[:3])

    @property
    def shape(self) -> tuple[int, ...]:
        """(rows, columns), or (slices, rows, columns)."""
        return (self.pixels, self.pixels) if self.slices is None else (self.slices, self.pixels, self.pixels)

    @property
    def pixel_cm(self) -> float:
        return self.width_cm / self.pixels

    @property
    def centres_cm(self) -> Floats:
        """x of each column, from the image's middle. The rows' y is its negative."""
        return (np.arange(self.pixels) - (self.pixels - 1) / 2) * self.pixel_cm

    @property
    def heights_cm(self) -> Floats:
        """z of each slice."""
        slices = self.slices or 1
        return (np.arange(slices) - (slices - 1) / 2) * self.pixel_cm + self.z_offset_cm + self.centre_cm[2]

    def take_slices(self, start: int, stop: int) -> "ImageGrid":
        """The grid of these slices, at their original heights. They may lie beyond this volume."""
        shift = (start + stop - (self.slices or 1)) / 2 * self.pixel_cm
        return replace(self, slices=stop - start, z_offset_cm=self.z_offset_cm + shift)

    def to_astra(self, unit_cm: float = 1.0) -> dict[str, Any]:
        """ASTRA's volume geometry, with lengths in units of `unit_cm`. ASTRA need not be installed."""
        from polyray.geometry._to_astra import volume_geometry

        return volume_geometry(self, unit_cm)


def from_the_middle(grid: ImageGrid, geometry: Geometry) -> tuple[ImageGrid, Geometry]:
    """The same rays through the same pixels, with the grid on the axis, where the kernels have it."""
    if not any(grid.centre_cm):
        return grid, geometry
    (x, y, z), (right, up, *others) = grid.centre_cm, geometry.shift_cm
    centred = replace(grid, z_offset_cm=grid.z_offset_cm + z, centre_cm=(0, 0))
    return centred, replace(geometry, shift_cm=(right + x, up + y, *others))
