"""Projection-domain decomposition: each ray's line integrals from all channels, and then an FBP of those."""

import numpy as np

from polyray._common import Floats, InputError
from polyray.geometry import ParallelBeam
from polyray.geometry._internal import Geometry
from polyray.operators._internal import SpectralSum
from polyray.solvers._base import Iterates
from polyray.solvers._options import TwoStepOptions
from polyray.solvers._problem import Problem
from polyray.solvers._ray_weights import nearest_rays
from polyray.solvers._two_step import decomposed, filtered_back_projection, two_step


def iterates(problem: Problem, options: TwoStepOptions) -> Iterates:
    """Channels on other rays are interpolated.

    Each set of rays takes its turn, and the images are averaged, so that all channels are blurred alike.
    """
    model = problem.model
    geometries = [projector.geometry for projector in model.projectors]
    if len({(type(each), getattr(each, "source_to_axis_cm", None)) for each in geometries}) > 1:
        raise InputError(
            "projection-domain needs the same kind of beam and source_to_axis_cm in all channels"
        )

    def on_rays(rays: Geometry, logs: list[Floats], levels: Floats) -> Floats:
        sums = [
            SpectralSum(each.spectrum.take(*nearest_rays(each, rays)), model.attenuation)
            for each in model.channels
        ]
        shared = [
            interpolated(values, each.geometry, rays)
            for values, each in zip(logs, model.channels, strict=True)
        ]
        paths = decomposed(sums, np.array(shared), levels, len(model.materials))
        return filtered_back_projection(model.grid, rays, options)(paths)

    return two_step(
        problem, options, lambda *data: np.mean([on_rays(rays, *data) for rays in geometries], axis=0)
    )


def interpolated(values: Floats, own: Geometry, wanted: Geometry) -> Floats:
    """Linear along the detector, and then between the nearest views."""
    if own == wanted:
        return values
    angles, places = own.angles_rad, wanted.axis_distances_cm
    views = [np.interp(places, own.axis_distances_cm, view) for view in values]
    if isinstance(own, ParallelBeam) and np.ptp(angles) < 1.5 * np.pi:
        # Half a turn later come the same lines, mirrored.
        views += [np.interp(-places, own.axis_distances_cm, view) for view in values]
        angles = np.concatenate([angles, angles + np.pi])
    return np.transpose(
        [np.interp(wanted.angles_rad, angles, each, period=2 * np.pi) for each in np.transpose(views)]
    )
