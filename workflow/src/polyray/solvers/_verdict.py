"""Whether images at rest fit their data, and whether the data can determine them."""

import math
from collections.abc import Iterator

import numpy as np

from polyray._common import Floats
from polyray.geometry import ConeBeam
from polyray.geometry._internal import Geometry
from polyray.solvers._base import Stop
from polyray.solvers._problem import Problem

# The smooth residual that is allowed: a share of the signal, for spectra and scatter that are never known
# exactly, and a share of the data's change across a pixel, for noise and for edges that pixels cannot follow.
_SHARE_OF_SIGNAL, _SHARE_OF_STEP = 0.04, 0.3
# The share of all directions that must be measured. A view stands for π/pixels, or thrice that with a prior.
_LEAST_COVER, _PRIOR_REACH = 0.7, 3
_LEAST_CORRELATION = 0.05
_JUDGED_ROWS = 8


def judged(problem: Problem, predicted: list[Floats], at_rest: Stop) -> Stop:
    """A solver comes to rest on any data. It has converged only if the images explain them."""
    if _is_noise(problem):
        return Stop("stalled", f"{at_rest.reason} But the data show no object to fit.")
    for channel, data, ours in zip(problem.model.channels, problem.data, predicted, strict=True):
        data, residual = _sample(data), _sample(data) - _sample(ours)
        per_pixel = problem.model.grid.pixel_cm / channel.geometry.axis_pitch_cm
        near, far = max(round(per_pixel), 1), max(round(1.5 * per_pixel), 3)
        # Noise and the error of pixels differ between rays that are this far apart, and so drop out.
        smooth = _root_mean(residual[..., far:] * residual[..., :-far])
        step = _root_mean((data[..., near:] - data[..., :-near]) ** 2)
        if smooth > (allowed := _SHARE_OF_SIGNAL * _root_mean(data**2) + _SHARE_OF_STEP * step):
            return Stop(
                "stalled",
                f"{at_rest.reason} But the images do not fit channel '{channel.name}': its smoothed residual "
                f"is {smooth:.2g}, where noise and pixels allow {allowed:.2g}.",
            )
    return at_rest


def doubts(problem: Problem, has_prior: bool) -> Iterator[str]:
    """Why other images may fit the data just as well."""
    model = problem.model
    if _is_noise(problem):
        yield "The data cannot determine the images: they look like noise, as no view resembles the next."
    geometries = [channel.geometry for channel in model.channels]
    pixels = min(model.grid.pixels, *(model.grid.width_cm / each.axis_pitch_cm for each in geometries))
    reach = np.pi / pixels * (_PRIOR_REACH if has_prior else 1)
    lines = [
        _directions(*each, model.grid.width_cm / 2) for each in zip(geometries, problem.data, strict=True)
    ]
    # Each material needs a channel's worth of lines, and channels on the same lines add no direction.
    each_material = sum(_cover(each, reach) for each in lines) / min(len(model.materials), len(lines))
    if (cover := min(each_material, _cover(np.hstack(lines), reach))) < _LEAST_COVER:
        yield (
            f"The data cannot determine the images: the views cover {cover:.0%} of the directions that "
            f"{model.grid.pixels} pixels across need. Expect streaks and wrong densities, however small the "
            f"residual. Use more views or fewer pixels{'' if has_prior else ', or raywise-tv'}."
        )


def _is_noise(problem: Problem) -> bool:
    def is_noise(data: Floats) -> bool:
        centred = data - _mean(data)
        variance = _mean(centred**2)
        least = max(_LEAST_CORRELATION, 3 / math.sqrt(data.size))
        return len(data) > 1 and _mean(centred[1:] * centred[:-1]) < least * variance

    return all(is_noise(_sample(data)) for data in problem.data)


def _directions(geometry: Geometry, data: Floats, radius_cm: float) -> Floats:
    """The angles of the measured lines, at a few distances from the axis: (distances, lines)."""
    # Most views show by their first ray that they were measured.
    is_measured = np.isfinite(data[:, 0] if data.ndim == 2 else data[:, 0, 0])
    is_measured[~is_measured] = [np.isfinite(data[view]).any() for view in np.flatnonzero(~is_measured)]
    if isinstance(geometry, ConeBeam) and not geometry.is_circle:
        # Those of one slice: other turns may fill the gaps between its angles, but do not see it.
        heights = geometry.view_heights_cm
        is_measured[np.argsort(np.abs(heights - np.median(heights)))[geometry.views_per_slice :]] = False
    offered = geometry.axis_distances_cm
    distances = np.linspace(0.2, 0.8, 7)[:, None] * min(radius_cm, np.abs(offered).max())
    has_plus, has_minus = ((offered[0] <= each) & (each <= offered[-1]) for each in (distances, -distances))
    # An offset detector has only one side, which then stands twice.
    sides = np.where(np.hstack([has_minus & ~has_plus, has_minus]), -1, 1)
    turns = np.pi * (sides < 0) - np.interp(sides * distances, offered, geometry.fan_angles_rad)
    return (turns[..., None] + geometry.angles_rad[is_measured]).reshape(len(turns), -1) % (2 * np.pi)


def _cover(directions: Floats, reach: float) -> float:
    ordered = np.sort(directions)
    return float(np.minimum(np.diff(ordered, append=ordered[:, :1] + 2 * np.pi), reach).sum(1).mean()) / (
        2 * np.pi
    )


def _sample(values: Floats) -> Floats:
    return values if values.ndim == 2 else values[:, :: max(values.shape[1] // _JUDGED_ROWS, 1)]


def _mean(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean(dtype=float)) if known.size else 0.0


def _root_mean(values: Floats) -> float:
    return math.sqrt(max(_mean(values), 0))
