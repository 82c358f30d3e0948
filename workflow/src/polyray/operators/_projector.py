"""Projection, its adjoint and filtered back-projection, for any arrays that users bring."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from polyray._common import Floats, InputError, require_type, stack_of
from polyray.geometry import ConeBeam, FanBeam, ImageGrid
from polyray.geometry._internal import Geometry, from_the_middle
from polyray.operators._backend import Backend

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class Projector:
    """The paper's P: line integrals through the pixels, in the image's unit times cm.

    Any leading axes of an image or a sinogram are a stack. `backend` is `numba` (float64) or `astra`. A
    cone beam needs `numba`, and keeps float32 as it is, which is several times faster than float64.
    """

    def __init__(self, grid: ImageGrid, geometry: Geometry, backend: str = "numba") -> None:
        self._backend = make_backend(grid, geometry, backend)
        self.grid, self.geometry = grid, geometry

    def __call__(self, images: ArrayLike) -> Floats:
        return on_stack(self._backend, "images", images, self.grid.shape, self.geometry.shape)

    def adjoint(self, sinograms: ArrayLike) -> Floats:
        """Pᵀ, exactly."""
        return on_stack(self._backend.adjoint, "sinograms", sinograms, self.geometry.shape, self.grid.shape)

    def as_linear_operator(self) -> "LinearOperator":
        """P as SciPy's solvers take it, between flattened arrays."""
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator(
            (math.prod(self.geometry.shape), math.prod(self.grid.shape)),
            matvec=partial(_flattened, self, self.grid.shape),
            rmatvec=partial(_flattened, self.adjoint, self.geometry.shape),
            dtype=np.float64,
        )


def fbp(grid: ImageGrid, geometry: Geometry, sinograms: ArrayLike, *, gridding: bool = False) -> Floats:
    """Filtered back-projection with the Ram-Lak filter: P's approximate inverse. Leading axes are a stack.

    For a cone beam it is FDK, and keeps float32 as it is. `gridding` takes parallel rays through Fourier
    space in single precision, which is several times faster on large images.
    """
    from polyray.operators._fbp import Fbp

    grid, geometry = _fitted(grid, geometry)
    if gridding and isinstance(geometry, FanBeam):
        raise InputError(f"gridding needs a ParallelBeam, not a {type(geometry).__name__}")
    return on_stack(Fbp(grid, geometry, rough=gridding), "sinograms", sinograms, geometry.shape, grid.shape)


def make_backend(
    grid: ImageGrid, geometry: Geometry, backend: str = "numba", has_open_ends: bool = False
) -> Backend:
    grid, geometry = _fitted(grid, geometry)
    # Imported on demand: each back end takes a while to load.
    if backend == "astra":
        if isinstance(geometry, ConeBeam):
            raise InputError("backend 'astra' has no cone beam on a CPU; use 'numba'")
        from polyray.operators._astra import AstraProjector

        return AstraProjector(grid, geometry)
    if backend != "numba":
        raise InputError(f"backend must be 'numba' or 'astra', not {backend!r:.60}")
    if isinstance(geometry, ConeBeam):
        from polyray.operators._joseph import JosephProjector

        return JosephProjector(grid, geometry, has_open_ends)
    from polyray.operators._line import LineProjector

    return LineProjector(grid, geometry)


def _fitted(grid: ImageGrid, geometry: Geometry) -> tuple[ImageGrid, Geometry]:
    """Both as the kernels take them, if they go together."""
    require_type("grid", grid, ImageGrid, "an ImageGrid")
    require_type("geometry", geometry, Geometry, "a beam, such as a ParallelBeam")
    if isinstance(geometry, ConeBeam) and grid.slices is None:
        raise InputError(
            "a cone beam needs a volume: give the grid slices. Its detector covers "
            f"{geometry.slices_for(grid.pixel_cm)} of them"
        )
    if grid.slices is not None and not isinstance(geometry, ConeBeam):
        raise InputError(f"a grid with slices needs a ConeBeam, not a {type(geometry).__name__}")
    grid, geometry = from_the_middle(grid, geometry)
    corner_cm = math.hypot(*(grid.width_cm / 2 + abs(each) for each in geometry.shift_cm[:2]))
    if isinstance(geometry, FanBeam) and geometry.source_to_axis_cm <= corner_cm:
        shifted = ", with shift_cm and centre_cm" if any(geometry.shift_cm[:2]) else ""
        raise InputError(
            f"the source is inside the image: source_to_axis_cm is {geometry.source_to_axis_cm:g}, and the "
            f"grid's corners are {corner_cm:.3g} cm from the axis{shifted}. Are all lengths in cm?"
        )
    return grid, geometry


def _flattened(operator: Callable[[Floats], Floats], shape: tuple[int, ...], values: ArrayLike) -> Floats:
    return operator(np.asarray(values).reshape(shape)).ravel()


def on_stack(
    operator: Callable[[Floats], Floats],
    name: str,
    given: ArrayLike,
    shape: tuple[int, ...],
    result_shape: tuple[int, ...],
) -> Floats:
    stack, leading = stack_of(name, given, shape, keep_single=len(shape) == 3)
    return (operator(stack) if len(stack) else stack).reshape(*leading, *result_shape)
