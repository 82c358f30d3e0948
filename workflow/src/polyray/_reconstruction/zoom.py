"""An image that does not hold the object, solved inside a coarse whole."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from polyray._common import Floats
from polyray._config import MethodConfig, RunConfig
from polyray._reconstruction.coarse import Coarse
from polyray.geometry import ImageGrid
from polyray.geometry._internal import regridded
from polyray.io._internal import run
from polyray.operators._internal import rays_that_see
from polyray.scan import Scan
from polyray.solvers import Solution
from polyray.solvers._internal import TwoStepOptions, norm

# FDK fades a panel's ends, which must lie beside the image.
_SPARE, _SPARE_DETECTORS = 1.1, 4


def solve_zoom(scan: Scan, coarse: Coarse, config: RunConfig, *, progress: bool) -> Solution:
    """At once. The truth has no halo, so only the last images are measured against it."""
    truth = scan.statement.truth
    if scan.grid.slices:
        cones: dict[str, Any] = scan.geometries
        scan = scan.in_rows({name: rays_that_see(scan.grid, cone) for name, cone in cones.items()})
    scan, inside = inside_the_whole(scan, coarse, config.method)
    solution = run(scan, config.method, config.iterations, progress=progress)
    basis = np.ascontiguousarray(inside(solution.basis))
    if truth is not None and (size := norm(truth[()])):
        solution.metrics["re_f"][-1] = norm(basis - truth[()]) / size
    return replace(solution, basis=basis)


def inside_the_whole(
    scan: Scan, coarse: Coarse, method: MethodConfig
) -> tuple[Scan, Callable[[Floats], Floats]]:
    """What is solved for the scan's grid, and how that grid is picked from its images."""
    zoom = coarse.around(scan)
    scan = scan.changed(model=zoom.model)
    # Methods of two steps filter the data themselves, and need whole rows of them.
    return scan if isinstance(method, TwoStepOptions) else _in_its_columns(scan), zoom.inside


def judged_images(coarse: Coarse, whole: ImageGrid, grid: ImageGrid, basis: Floats) -> Floats:
    """The whole's. Those of a slice hold the zoom, so that its intervals allow for what its solver left."""
    images = regridded(coarse.basis, coarse.grid, whole)
    if grid.slices:
        return images
    return images * (1 - regridded(np.ones(grid.shape), grid, whole)) + regridded(basis, grid, whole)


def _in_its_columns(scan: Scan) -> Scan:
    """Without the detectors that see nothing of the grid in any view. Glare needs them all."""
    channels, data, air_counts = [], [], []
    for channel, values, air in zip(scan.model.channels, scan.data, scan.air_counts, strict=True):
        rays, kept = channel.geometry, slice(None)
        corner_cm = math.hypot(*(scan.grid.width_cm / 2 + np.abs(rays.shift_cm[:2])))
        reach_cm = _SPARE * corner_cm + _SPARE_DETECTORS * rays.axis_pitch_cm
        seeing = np.flatnonzero(np.abs(rays.axis_distances_cm) < reach_cm)
        if 1 < len(seeing) < rays.detectors and not channel.glare:
            kept = slice(seeing[0], seeing[-1] + 1)
            move_cm = rays.positions_cm[kept].mean() - rays.positions_cm.mean()
            channel = replace(
                channel,
                geometry=replace(rays, detectors=len(seeing), offset_cm=rays.offset_cm + move_cm),
                spectrum=channel.spectrum.take(slice(None), kept),
                scatter=_columns(channel.scatter, kept),
            )
        channels.append(channel)
        data.append(values[..., kept])
        air_counts.append(_columns(air, kept))
    return scan.changed(channels, data=tuple(data), air_counts=tuple(air_counts))


def _columns(values: Any, kept: slice) -> Any:
    return values[..., kept] if np.ndim(values) and values.shape[-1] > 1 else values
