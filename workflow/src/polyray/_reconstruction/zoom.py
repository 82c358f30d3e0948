"""An image that does not hold the object, solved inside a coarse whole."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polyray._common import Floats
from polyray._config import MethodConfig, RunConfig
from polyray.calibration._internal import binned
from polyray.geometry import ImageGrid
from polyray.geometry._internal import regridded
from polyray.io._internal import Lazy, pieces, run
from polyray.operators._internal import margins, rays_that_see, with_margins, zoomed
from polyray.scan import Scan
from polyray.solvers import Solution, solve
from polyray.solvers._internal import TwoStepOptions, norm

# FDK fades a panel's ends, which must lie beside the image.
_SPARE, _SPARE_DETECTORS = 1.1, 4
_VIEWS_PER_PIXEL, _COARSE_ITERATIONS = 1.5, 12


@dataclass(frozen=True, eq=False)
class Coarse:
    """The whole object on a coarse grid, which stands for what lies around a finer part."""

    grid: ImageGrid
    basis: Floats


def coarse_whole(scan: Scan, grid: ImageGrid) -> Coarse:
    """On this grid and its margins."""
    rough = binned(scan, grid, math.ceil(_VIEWS_PER_PIXEL * grid.pixels))
    part = with_margins(rough.model)
    solution = solve(part.model, part.rays(rough.data), "raywise-tv", iterations=_COARSE_ITERATIONS)
    return Coarse(part.model.grid, solution.basis)


def solve_zoom(scan: Scan, coarse: Coarse, config: RunConfig, *, progress: bool) -> Solution:
    """At once. The truth has no halo, so only the last images are measured against it."""
    truth = scan.statement.truth
    if scan.grid.slices:
        cones: dict[str, Any] = scan.geometries
        scan = scan.in_rows({name: rays_that_see(scan.grid, cone) for name, cone in cones.items()})
    scan, inside = inside_the_whole(scan, coarse, config.method)
    solution = run(scan, config.method, config.iterations, progress=progress)
    return with_images(solution, np.ascontiguousarray(inside(solution.basis)), truth)


def with_images(solution: Solution, basis: Lazy, truth: Lazy) -> Solution:
    """With these last images, and their RE_f. Both may stay on disk."""
    if truth is not None:
        parts = ((basis[:, *part], truth[:, *part]) for part in pieces(basis.shape[1]))
        errors, sizes = zip(*((norm(own - true), norm(true)) for own, true in parts), strict=True)
        solution.metrics["re_f"][-1] = math.hypot(*errors) / math.hypot(*sizes) if any(sizes) else math.nan
    return replace(solution, basis=basis)


def inside_the_whole(
    scan: Scan, coarse: Coarse, method: MethodConfig
) -> tuple[Scan, Callable[[Floats], Floats]]:
    """What is solved for the scan's grid, and how that grid is picked from its images."""
    grid, basis = coarse.grid, coarse.basis
    if grid.slices:  # Only the slices that the scan's rays cross.
        beams: list[Any] = list(scan.geometries.values())
        below, above = margins(scan.grid, beams)
        ends_cm = scan.grid.heights_cm[[0, -1]] + np.array([-below, above]) * scan.grid.pixel_cm
        start, stop = np.searchsorted(grid.heights_cm, ends_cm).tolist()
        start, stop = max(start - 3, 0), min(stop + 3, grid.slices)
        grid, basis = grid.take_slices(start, stop), basis[:, start:stop]
    zoom = zoomed(scan.model, grid, basis)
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
