"""What every back end provides."""

from abc import ABC, abstractmethod

import numpy as np

from polyray._geometry import Geometry, ImageGrid
from polyray._types import Floats


class Projector(ABC):
    """The paper's P: intersection lengths of rays and pixels, in cm.

    Images are (n, rows, columns) and sinograms (n, views, detectors).
    """

    def __init__(self, grid: ImageGrid, geometry: Geometry) -> None:
        self.grid, self.geometry = grid, geometry

    def __call__(self, images: Floats) -> Floats:
        return self._project(checked_stack(images, (self.grid.pixels, self.grid.pixels)))

    def adjoint(self, sinograms: Floats) -> Floats:
        return self._adjoint(checked_stack(sinograms, self.geometry.shape))

    @abstractmethod
    def _project(self, images: Floats) -> Floats: ...

    @abstractmethod
    def _adjoint(self, sinograms: Floats) -> Floats: ...


def checked_stack(stack: Floats, shape: tuple[int, int]) -> Floats:
    """Kernels check no bounds, so their callers check shapes."""
    if stack.shape[1:] != shape:
        raise ValueError(f"expected an array of shape (n, {shape[0]}, {shape[1]}), not {stack.shape}")
    return np.ascontiguousarray(stack, dtype=np.float64)


def view_directions(geometry: Geometry) -> Floats:
    """cos and sin of each view's angle."""
    return np.stack([np.cos(geometry.angles_rad), np.sin(geometry.angles_rad)], axis=1)


def detector_rays(grid: ImageGrid, geometry: Geometry) -> Floats:
    """cos and sin of each detector's fan angle, and its ray's distance from the axis in pixels."""
    fan = geometry.fan_angles_rad
    return np.stack([np.cos(fan), np.sin(fan), geometry.axis_distances_cm / grid.pixel_cm], axis=1)
