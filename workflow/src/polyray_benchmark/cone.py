"""The cone beam's projection and FDK, beside RTK, mbirjax and the machine's limits."""

import math
import time
from functools import partial

import numpy as np

from polyray._common import Floats
from polyray._config import WorkflowConfig
from polyray.geometry import ConeBeam, ImageGrid
from polyray.operators import Projector, fbp
from polyray.operators._internal import thread_count
from polyray_benchmark import work
from polyray_benchmark.machine import cache_bytes, installed_version
from polyray_benchmark.mbirjax_cone import mbirjax_projection
from polyray_benchmark.peaks import ARITHMETIC, peak_rates
from polyray_benchmark.rtk_cone import RtkCone
from polyray_benchmark.tables import Rows, Tables
from polyray_benchmark.timing import best_seconds

_PIXELS, _VIEWS, _DETECTORS = 256, 360, 352
# Our cone kernels take longer than the others, so they need more time to get a few repeats.
LONGER = 8


def measure(config: WorkflowConfig) -> Tables:
    pixels = largest_side(config)
    return {"cone": time_cone(*scanner(pixels), config.benchmark.kernel_seconds) if pixels else []}


def largest_side(config: WorkflowConfig) -> int | None:
    """256 voxels, or fewer if the images of `noisy` are smaller."""
    if "noisy" not in config.experiments:
        return None
    return min(config.phantoms[config.experiments["noisy"].phantom].pixels or _PIXELS, _PIXELS)


def scanner(pixels: int) -> tuple[ImageGrid, ConeBeam]:
    """A cube of 10 cm, and a square panel that just sees the cylinder inside it."""
    views, detectors = (round(count * pixels / _PIXELS) for count in (_VIEWS, _DETECTORS))
    angles = np.arange(views) * 2 * np.pi / views
    beam = ConeBeam(
        angles, detectors, 17.6 / detectors, rows=detectors, source_to_axis_cm=30, source_to_detector_cm=48
    )
    return ImageGrid(pixels, 10, pixels), beam


def time_cone(grid: ImageGrid, beam: ConeBeam, budget: float) -> Rows:
    rates = peak_rates(budget)
    rates[ARITHMETIC] *= 2  # a vector holds twice as many numbers in single precision
    projector, volume = Projector(grid, beam), _two_balls(grid)
    projections = projector(volume)
    ours = {
        "projection": (partial(projector, volume), work.cone_projection(grid, beam)),
        "fdk": (partial(fbp, grid, beam, projections), work.fdk(grid, beam)),
    }
    rtk = RtkCone(grid, beam) if installed_version("itk-rtk") else None
    about = {
        "pixels": grid.pixels,
        "views": beam.shape[0],
        "detectors": beam.detectors,
        "threads": thread_count(),
    }
    rows = []
    for name, (call, needed) in ours.items():
        row = {"seconds": best_seconds(call, LONGER * budget)}
        row |= dict.fromkeys(("rtk_seconds", "difference", "mbirjax_seconds", "mbirjax_difference"), math.nan)
        if name == "projection" and installed_version("mbirjax"):
            row["mbirjax_seconds"], theirs = mbirjax_projection(grid, beam, volume)
            row["mbirjax_difference"] = relative(projections, theirs)
        if rtk:
            # Once, because it is slow; building the filter and copying its arrays are not timed.
            step = rtk.fdk(projections) if name == "fdk" else rtk.projection(volume)
            start = time.perf_counter()
            step.Update()
            row["rtk_seconds"] = time.perf_counter() - start
            theirs = rtk.volume_from(step) if name == "fdk" else rtk.projections_from(step)
            # The two programs extrapolate the panel differently for voxels that leave the cone.
            compared = volume > 0 if name == "fdk" else ...
            row["difference"] = relative(call()[compared], theirs[compared])
        limit, least = needed.bound(rates, cache_bytes())
        counts = {"flops": needed.flops, "bytes": needed.bytes, "limit": limit, "limit_seconds": least}
        rows.append(about | {"kernel": name} | row | counts)
    return rows


def relative(ours: Floats, theirs: Floats) -> float:
    return float(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))


def _two_balls(grid: ImageGrid) -> Floats:
    """A test object. The timings do not depend on its values."""
    x, z = grid.centres_cm, grid.heights_cm[:, None, None]
    large, small = (
        (x - x0) ** 2 + (x[:, None] - y0) ** 2 < radius**2 - (z - z0) ** 2
        for x0, y0, z0, radius in ((0, 0, 0, 4.2), (1.5, 1, 2, 1))
    )
    return np.add(large, small, dtype=np.float32)
