"""What the two-step baselines share: the decomposition of single rays, FBP, and the smoothing of noise."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from polyray._common import Floats
from polyray.operators._internal import SpectralSum, pseudoinvert
from polyray.solvers._base import Iterate, Iterates, Stop
from polyray.solvers._noise import noise_of_data
from polyray.solvers._options import TwoStepOptions
from polyray.solvers._problem import Problem
from polyray.solvers._residual import Residual

_NEWTON_STEPS, _SETTLED = 20, 1e-9
# Noise can leave a ray without a solution. No step changes a material's attenuation along it by more.
_LONGEST_STEP = 2.0
_PROBE_SIZE, _PROBE_SEED = 0.1, 0
_RINGS = 24


def two_step(
    problem: Problem, options: TwoStepOptions, reconstruct: Callable[[list[Floats], Floats], Floats]
) -> Iterates:
    """`reconstruct` gets each channel's ln T without gaps, and its typical noise."""
    channels = problem.model.channels
    noises = [noise_of_data(*each) for each in zip(problem.data, problem.air_counts, strict=True)]
    levels = np.array([noise.level for noise, _ in noises])

    def images_of(data: Sequence[Floats]) -> Floats:
        logs = [each.without_scatter(values) for each, values in zip(channels, data, strict=True)]
        return reconstruct(Residual(logs).bridged([each.copy() for each in logs]), levels)

    basis = images_of(problem.data)
    if options.wiener:
        rng = np.random.default_rng(_PROBE_SEED)
        noisier = [
            data + _PROBE_SIZE * np.sqrt(noise.variances(smooth, air)) * rng.standard_normal(data.shape)
            for data, air, (noise, smooth) in zip(problem.data, problem.air_counts, noises, strict=True)
        ]
        basis = wiener(basis, (images_of(noisier) - basis) / _PROBE_SIZE)
    yield Iterate(basis)
    return Stop("converged", "This method takes one step.")


def decomposed(sums: Sequence[SpectralSum], logs: Floats, levels: Floats, materials: int) -> Floats:
    """The line integrals (materials, rays) that explain `logs` (channels, rays), by damped Gauss-Newton."""
    scale = (levels.min() / levels)[:, None, None]

    def evaluated(paths: Floats) -> tuple[Floats, Floats]:
        values, weights = map(np.array, zip(*(each.with_weights(paths) for each in sums), strict=True))
        return (logs - values) * scale, weights * scale[..., None]

    paths, lengths = np.zeros((materials, *logs.shape[1:])), np.ones(logs.shape[1:])
    residuals, weights = evaluated(paths)
    for _ in range(_NEWTON_STEPS):
        inverse = weights.copy()
        pseudoinvert(inverse.reshape(len(sums), materials, -1), 0, lengths.size)
        step = np.einsum("qd...,q...->d...", inverse, residuals)
        sizes = np.abs(step * weights).max(axis=(0, 1))
        if not (sizes * lengths > _SETTLED).any():
            break
        trial = paths + step * lengths / np.maximum(sizes / _LONGEST_STEP, 1)
        after = evaluated(trial)
        helps = (after[0] ** 2).sum(axis=0) <= (residuals**2).sum(axis=0)
        for kept, new in zip((paths, residuals, weights), (trial, *after), strict=True):
            np.copyto(kept, new, where=helps)
        lengths = np.where(helps, np.minimum(2 * lengths, 1), lengths / 8)
    return paths


def wiener(basis: Floats, noise: Floats) -> Floats:
    """The linear filter with the least squared error, 1 - N Z⁻¹, given a sample of the images' `noise`.

    N and Z are the materials' covariances of the noise and of the images, in each ring of frequencies.
    """
    given, sample = (fft.dctn(each, axes=(1, 2), norm="ortho") for each in (basis, noise))
    radii = np.hypot(*np.indices(basis.shape[1:])) / basis.shape[-1]
    # Rings are wide enough to hold some dozens of frequencies.
    rings = np.minimum(radii * min(_RINGS, basis.shape[-1] / 4), _RINGS).astype(int)
    for ring in (rings == each for each in np.unique(rings)):
        powers, directions = np.linalg.eigh(given[:, ring] @ given[:, ring].T)
        whiten = directions.T / np.sqrt(np.maximum(powers, 1e-14 * powers[-1] + 1e-300))[:, None]
        shares, turn = np.linalg.eigh((white := whiten @ sample[:, ring]) @ white.T)
        given[:, ring] = np.linalg.solve(
            whiten, turn * np.clip(1 - shares, 0, 1) @ turn.T @ whiten @ given[:, ring]
        )
    return fft.idctn(given, axes=(1, 2), norm="ortho")
