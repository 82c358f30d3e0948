"""Projection-domain decomposition: each ray's line integrals from all channels, and then an FBP of those."""

import numpy as np
from scipy.ndimage import map_coordinates

from polyray._common import Floats
from polyray.geometry import ParallelBeam
from polyray.geometry._internal import Geometry
from polyray.operators._internal import Fbp, SpectralSum, hann
from polyray.solvers._base import Iterates
from polyray.solvers._options import TwoStepOptions
from polyray.solvers._problem import Problem
from polyray.solvers._ray_weights import nearest_rays
from polyray.solvers._two_step import decomposed, two_step


def iterates(problem: Problem, options: TwoStepOptions) -> Iterates:
    """Channels on other rays are interpolated.

    Each set of rays takes its turn, and the images are averaged, so that all channels are blurred alike.
    """
    model = problem.model
    geometries = [projector.geometry for projector in model.projectors]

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
        return Fbp(model.grid, rays, hann(rays, options.hann_cutoff))(paths)

    return two_step(
        problem, options, lambda *data: np.mean([on_rays(rays, *data) for rays in geometries], axis=0)
    )


def interpolated(values: Floats, own: Geometry, wanted: Geometry) -> Floats:
    """Linear along the detector and between the nearest views, at the same lines through the object."""
    if own == wanted:
        return values
    normals = wanted.angles_rad[:, None] - wanted.fan_angles_rad
    x, y = np.subtract(own.shift_cm, wanted.shift_cm)
    distances = wanted.axis_distances_cm + x * np.cos(normals) + y * np.sin(normals)
    angles = (normals + np.interp(distances, own.axis_distances_cm, own.fan_angles_rad)) % (2 * np.pi)
    # Half a turn later come the same parallel lines, mirrored.
    halves = [0, np.pi] if isinstance(own, ParallelBeam) and np.ptp(own.angles_rad) < 1.5 * np.pi else [0]
    offered = np.add.outer(halves, own.angles_rad).ravel() % (2 * np.pi)
    order = np.argsort(offered)
    ring = np.add.outer([-2 * np.pi, 0, 2 * np.pi], offered[order]).ravel()
    earlier, share = np.divmod(np.interp(angles, ring, np.arange(len(ring))), 1)

    def along_detector(place: Floats) -> Floats:
        mirrored, views = np.divmod(order[place.astype(int) % len(order)], len(values))
        columns = np.interp(distances * (1 - 2 * mirrored), own.axis_distances_cm, np.arange(own.detectors))
        return map_coordinates(values, [views, columns], order=1, mode="nearest")

    return (1 - share) * along_detector(earlier) + share * along_detector(earlier + 1)
