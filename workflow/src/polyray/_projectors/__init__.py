"""Projection, its adjoint and its approximate inverses."""

from polyray._geometry import Geometry, ImageGrid
from polyray._projectors.base import Projector


def make_projector(grid: ImageGrid, geometry: Geometry, backend: str = "numba") -> Projector:
    # Imported on demand: each back end takes a while to load.
    if backend == "astra":
        from polyray._projectors.astra_backend import AstraProjector

        return AstraProjector(grid, geometry)
    from polyray._projectors.line import LineProjector

    return LineProjector(grid, geometry)
