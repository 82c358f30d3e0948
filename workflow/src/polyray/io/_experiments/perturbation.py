"""The ray dependence that a config gives to a simulated spectrum."""

import numpy as np

from polyray._config import RayDependenceConfig
from polyray.geometry._internal import Geometry
from polyray.physics import Spectrum
from polyray.physics._internal import ray_dependent


def perturbed(
    source: Spectrum, config: RayDependenceConfig, geometry: Geometry, rng: np.random.Generator
) -> Spectrum:
    return ray_dependent(source, geometry.shape, rng, **dict(config))
