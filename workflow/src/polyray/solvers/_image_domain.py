"""Image-domain decomposition: an FBP of each channel, and then a small linear system in each pixel."""

import numpy as np

from polyray._common import Floats
from polyray.operators._internal import Fbp, SpectralSum, hann
from polyray.solvers._base import Iterates
from polyray.solvers._options import TwoStepOptions
from polyray.solvers._problem import Problem
from polyray.solvers._two_step import decomposed, two_step


def iterates(problem: Problem, options: TwoStepOptions) -> Iterates:
    """Each ray is first corrected for beam hardening in the least attenuating material, usually water."""
    model = problem.model
    water = int(model.attenuation.sum(axis=1).argmin())

    def reconstruct(logs: list[Floats], levels: Floats) -> Floats:
        images, rows = [], []
        for channel, chain, values, level in zip(model.channels, model.sums, logs, levels, strict=True):
            in_water = SpectralSum(channel.spectrum, model.attenuation[[water]])
            paths = np.zeros((len(model.materials), *values.shape))
            paths[water] = decomposed([in_water], values[None], np.ones(1), 1)[0]
            # The weights of a typical ray through the object, in units of its noise.
            depths = np.maximum(paths[water], 0) + 1e-12
            rows.append(
                np.tensordot(chain.spectral_sum.with_weights(paths)[1], depths / depths.sum()) / level
            )
            fbp = Fbp(model.grid, channel.geometry, hann(channel.geometry, options.hann_cutoff))
            images.append(rows[-1][water] * fbp(paths[[water]])[0])
        return np.tensordot(np.linalg.pinv(rows), images, axes=1)

    return two_step(problem, options, reconstruct)
