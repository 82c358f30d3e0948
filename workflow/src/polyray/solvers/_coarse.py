"""Cheaper versions of a volume's problem: on a coarser grid, in a few slices, or with few energies."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from polyray._common import Floats
from polyray.geometry._internal import Crop, regridded
from polyray.operators._internal import margins, merged_rays, rays_that_see
from polyray.physics._internal import with_few_energies
from polyray.solvers._large import thinning_for
from polyray.solvers._problem import Problem
from polyray.solvers._residual import dot

_TELLING_SLICES, _LEAST_MEASURED = 8, 0.25
_SAMPLED_EVERY, _SAMPLED_PATHS = 29, 256


def coarser(problem: Problem) -> Problem:
    """With voxels twice as large, and as few rays as those need."""
    model, fine = problem.model, problem.model.grid
    pixels = math.ceil(fine.pixels / 2)
    grid = replace(fine, pixels=pixels, slices=math.ceil(fine.shape[0] * pixels / fine.pixels))
    parts = []
    for channel, data in zip(model.channels, problem.data, strict=True):
        views = np.flatnonzero([np.isfinite(view).any() for view in data])
        beam: Any = channel.geometry
        can_spare = beam.angular_step_rad * len(data) / len(views) < 2 * np.pi / fine.pixels
        parts.append(merged_rays(channel, data, views[:: 1 + can_spare], grid.pixel_cm))
    channels, merged = zip(*parts, strict=True)
    start = None if problem.start is None else regridded(problem.start, fine, grid)
    return Problem(
        model.with_channels(channels, grid), list(merged), [None] * len(merged), start, is_coarse=True
    )


def telling_slices(basis: Floats) -> slice:
    """A few around a volume's centre of mass."""
    masses = np.array([dot(each, each) for each in basis.swapaxes(0, 1)])
    first = max(0, int(np.searchsorted(masses.cumsum(), masses.sum() / 2)) - _TELLING_SLICES // 2)
    return slice(first, first + _TELLING_SLICES)


def around(problem: Problem, wanted: slice) -> tuple[Problem, slice]:
    """The problem of the rays that see these slices, and the slices that it has: all that those cross.

    If most of those rays are missing, it is the whole problem.
    """
    model, slices = problem.model, range(problem.model.grid.shape[0])
    grid = model.grid.take_slices(slices[wanted].start, slices[wanted].stop)
    beams: list[Any] = [channel.geometry for channel in model.channels]
    below, above = margins(grid, beams)
    kept = slices[max(wanted.start - below, 0) : wanted.stop + above]
    crops = [rays_that_see(grid, beam) for beam in beams]
    part = problem.take(crops, model.grid.take_slices(kept.start, kept.stop))
    if min(np.isfinite(each).mean() for each in part.data) < _LEAST_MEASURED:
        return problem, slice(0, len(slices))
    return part, slice(kept.start, kept.stop)


def lightened(problem: Problem, basis: Floats) -> Problem:
    """With few energies, which predict the same for images like these, and few rays that have weights."""
    model, rng = problem.model, np.random.default_rng(0)
    some = problem.take([Crop(slice(None, None, _SAMPLED_EVERY))] * len(problem.data)).model
    paths = np.hstack([each.reshape(len(each), -1) for each in some.line_integrals(basis)])
    rays = [*rng.integers(paths.shape[1], size=_SAMPLED_PATHS), *paths.argmax(1), *paths.argmin(1)]
    channels = [
        replace(each, spectrum=with_few_energies(each.spectrum, model.attenuation, paths[:, rays]))
        for each in model.channels
    ]
    return replace(problem, model=model.with_channels(channels), thinning=thinning_for(model.grid.pixels))
