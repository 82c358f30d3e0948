"""ASTRA's CPU algorithms alone: their projector and data objects are made beforehand and reused."""

from contextlib import ExitStack
from functools import partial

import astra
import numpy as np

from polyray._common import Floats
from polyray.geometry import FanBeam, ImageGrid
from polyray.geometry._internal import Geometry
from polyray_benchmark.timing import best_seconds

# Projection comes first, because the others work on its result.
_ALGORITHMS = {
    "projection": ("FP", "VolumeDataId"),
    "adjoint": ("BP", "ReconstructionDataId"),
    "fbp": ("FBP", "ReconstructionDataId"),
}


def astra_seconds(grid: ImageGrid, geometry: Geometry, image: Floats, budget: float) -> dict[str, float]:
    """For one image, with `line` or `line_fanflat`. ASTRA's CPU code is float32 and has one thread."""
    rays, volume = geometry.to_astra(grid.pixel_cm), astra.create_vol_geom(grid.pixels)
    seconds = {}
    with ExitStack() as cleanup:
        projector = astra.create_projector(
            "line_fanflat" if isinstance(geometry, FanBeam) else "line", rays, volume
        )
        cleanup.callback(astra.projector.delete, projector)
        pixels = astra.data2d.create("-vol", volume, image.astype(np.float32))
        sinogram = astra.data2d.create("-sino", rays, 0)
        cleanup.callback(astra.data2d.delete, [pixels, sinogram])
        for name, (kind, key) in _ALGORITHMS.items():
            if kind == "FBP" and rays["type"] != "parallel":
                continue
            algorithm = astra.algorithm.create(
                {"type": kind, "ProjectorId": projector, "ProjectionDataId": sinogram, key: pixels}
            )
            cleanup.callback(astra.algorithm.delete, algorithm)
            seconds[name] = best_seconds(partial(astra.algorithm.run, algorithm), budget)
    return seconds
