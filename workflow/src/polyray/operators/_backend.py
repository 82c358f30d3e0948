"""What every back end of the projector provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from polyray._common import Floats
from polyray.geometry import ImageGrid
from polyray.geometry._internal import Geometry

# Gives the sinograms of some of the views: (n, those views, ...).
Pieces = Callable[[slice], Floats]
# Weights and filters the values of some views along the detector.
Ramp = Callable[[Floats, slice], Floats]


class Backend(ABC):
    """The paper's P: intersection lengths of rays and pixels, in cm.

    Images are (n, rows, columns) and sinograms (n, views, detectors), with any values. A cone beam takes
    (n, slices, rows, columns) to (n, views, rows, detectors), in the precision that it is given.
    """

    def __init__(self, grid: ImageGrid, geometry: Geometry) -> None:
        self.grid, self.geometry = grid, geometry

    def __call__(self, images: Floats) -> Floats:
        return self._project(checked_stack(images, self.grid.shape))

    @property
    def linear(self) -> "Backend":
        """Without any fixed paths that it adds."""
        return self

    def adjoint(self, sinograms: Floats) -> Floats:
        return self._adjoint(checked_stack(sinograms, self.geometry.shape))

    def by_views(self, images: Floats) -> Iterator[tuple[slice, Floats]]:
        """The projection in pieces, where all of it at once would be large: some views, and their values."""
        yield slice(None), self(images)

    def adjoint_by_views(self, pieces: Iterable[tuple[slice, Floats]]) -> Floats:
        """The adjoint, of pieces like those of `by_views`."""
        ((_, sinograms),) = pieces
        return self.adjoint(sinograms)

    @abstractmethod
    def _project(self, images: Floats) -> Floats: ...

    @abstractmethod
    def _adjoint(self, sinograms: Floats) -> Floats: ...


def checked_stack(stack: Floats, shape: tuple[int, ...]) -> Floats:
    """Kernels check no bounds, so their callers check shapes."""
    if stack.shape[1:] != shape:
        raise ValueError(f"expected a stack of shape {shape}, not {stack.shape}")
    is_single = len(shape) == 3 and stack.dtype == np.float32
    # Numba would compile each kernel again for a read-only array.
    return np.require(stack, np.float32 if is_single else np.float64, ["C", "W"])


def view_directions(geometry: Geometry) -> Floats:
    """cos and sin of each view's angle."""
    return np.stack([np.cos(geometry.angles_rad), np.sin(geometry.angles_rad)], axis=1)


def detector_rays(grid: ImageGrid, geometry: Geometry) -> Floats:
    """For each detector, cos and sin of its fan angle, and three lengths in pixels.

    Those are its ray's distance from the axis, and x and y of the grid's centre, seen from the axis.
    """
    fan, centre = geometry.fan_angles_rad, np.tile(geometry.shift_cm[:2], (geometry.detectors, 1))
    lengths = np.column_stack([geometry.axis_distances_cm, centre]) / grid.pixel_cm
    return np.column_stack([np.cos(fan), np.sin(fan), lengths])
