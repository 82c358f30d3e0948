"""What the heights of a cone beam's views make: a stack of circles, or a helix."""

import numpy as np

from polyray._common import Floats, Ints
from polyray.geometry._beams import Geometry
from polyray.geometry._cone import ConeBeam

_FEWEST_VIEWS = 8
_JUMP = 10  # usual steps


def is_tall(rays: Geometry) -> bool:
    """Whether it is a helix or a stack."""
    return isinstance(rays, ConeBeam) and not rays.is_circle


def circles(cone: Geometry) -> list[Ints]:
    """The views of each circle, from the lowest up; none of a helix. Recorded heights may waver by a row."""
    if not isinstance(cone, ConeBeam):
        return []
    heights, row_cm = cone.view_heights_cm, cone.axis_row_pitch_cm
    order = np.argsort(heights, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(heights[order]) > row_cm) + 1)
    is_stack = all(len(own) >= _FEWEST_VIEWS and np.ptp(heights[own]) <= row_cm for own in groups)
    return [np.sort(own) for own in groups] if is_stack or cone.is_circle else []


def stretches(heights_cm: Floats) -> list[Ints]:
    """The runs of views between jumps in height."""
    steps = np.abs(np.diff(heights_cm))
    jumps = np.flatnonzero(steps > _JUMP * np.quantile(steps if steps.size else 0, 0.8)) + 1
    return np.split(np.arange(len(heights_cm)), jumps)


def turns(rays: Geometry) -> float:
    """How far the views go round, with any jump taken for a usual step."""
    steps = np.abs((np.diff(rays.angles_rad) + np.pi) % (2 * np.pi) - np.pi)
    return float(np.median(steps)) * (len(steps) + 1) / (2 * np.pi) if steps.size else 0.0


def feed_cm(cone: ConeBeam) -> float:
    """The largest step of a stack, or how far a helix rises in a turn."""
    heights = cone.view_heights_cm
    if stack := circles(cone):
        return float(np.diff([heights[own].mean() for own in stack]).max(initial=0))
    return float(np.median(np.abs(np.diff(heights))) * len(heights) / (turns(cone) or 1))
