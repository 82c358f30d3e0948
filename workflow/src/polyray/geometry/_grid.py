"""Where the pixels are. x points right, y up, and row 0 is the top of an image. z grows with the slice."""

from dataclasses import dataclass

import numpy as np

from polyray._common import Floats, InputError, count, number, positive, store


@dataclass(frozen=True)
class ImageGrid:
    """A square image centred on the axis of rotation, or with `slices` a volume of cubic voxels.

    The middle of a volume lies `z_offset_cm` above the plane in which the source turns.
    """

    pixels: int
    width_cm: float
    slices: int | None = None
    z_offset_cm: float = 0.0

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

    @property
    def shape(self) -> tuple[int, ...]:
        """(rows, columns), or (slices, rows, columns)."""
        return (self.pixels, self.pixels) if self.slices is None else (self.slices, self.pixels, self.pixels)

    @property
    def pixel_cm(self) -> float:
        return self.width_cm / self.pixels

    @property
    def centres_cm(self) -> Floats:
        """x of each column. The rows' y is its negative."""
        return (np.arange(self.pixels) - (self.pixels - 1) / 2) * self.pixel_cm

    @property
    def heights_cm(self) -> Floats:
        """z of each slice."""
        slices = self.slices or 1
        return (np.arange(slices) - (slices - 1) / 2) * self.pixel_cm + self.z_offset_cm

    def take_slices(self, start: int, stop: int) -> "ImageGrid":
        """The grid of these slices, at their original heights. They may lie beyond this volume."""
        shift = (start + stop - (self.slices or 1)) / 2 * self.pixel_cm
        return ImageGrid(self.pixels, self.width_cm, stop - start, self.z_offset_cm + shift)
