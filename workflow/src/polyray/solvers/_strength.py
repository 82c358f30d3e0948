"""The strength of the prior, chosen from the data."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from polyray._common import Floats
from polyray.operators._internal import in_pieces
from polyray.solvers._coarse import around, telling_slices
from polyray.solvers._correction import Correction
from polyray.solvers._denoiser import Denoiser
from polyray.solvers._large import is_large
from polyray.solvers._noise import resampled_noise
from polyray.solvers._prior import USUAL_STRENGTH
from polyray.solvers._problem import Fit, Problem
from polyray.solvers._residual import dot
from polyray.solvers._tuning import Tuning

# If a smaller share of the residual is random, the search changes the strength by a few percent at most.
_HARDLY_RANDOM = 0.02
_OCTAVES = range(-5, 5)
_PROBE_SIZE, _PROBE_SEED = 0.1, 0
_STEPS_ON_SLICES, _STEPS_ON_VOLUMES = 20, 12
_PIXELS_AT_ONCE = 2**20


def chosen_strength(
    problem: Problem, fit: Fit, step: Floats, denoise: Denoiser, tuning: Tuning, correction: Correction
) -> float:
    """The search assumes random errors, so the less random the residual, the nearer the usual strength."""
    if tuning.randomness < _HARDLY_RANDOM:
        return USUAL_STRENGTH
    best = best_strength(denoise, *_noisy_and_probe(problem, fit, step, tuning, correction))
    return float(best**tuning.randomness * USUAL_STRENGTH ** (1 - tuning.randomness))


def _noisy_and_probe(
    problem: Problem, fit: Fit, step: Floats, tuning: Tuning, correction: Correction
) -> tuple[Floats, Floats]:
    """Those of `best_strength`: a whole slice, or a few of a volume."""
    block = telling_slices(fit.basis) if step.ndim == 4 else slice(None)
    if is_large(problem.model.grid):
        problem, slices = around(problem, block)
        block = slice(block.start - slices.start, block.stop - slices.start)
        fit, step, correction = problem.fit(fit.basis[:, slices]), step[:, slices], tuning.correction(problem)
        correction.renew(fit.paths)
        fit.paths.clear()
    if tuning.robust:
        residual_of = partial(tuning.weighted_residual, problem, fit.predicted, fit.predicted)
    else:
        residual_of = partial(problem.bridged_residual, fit)
        step = correction(residual_of)
    rng = np.random.default_rng(_PROBE_SEED)
    probe = correction(lambda channel: resampled_noise(residual_of(channel), len(problem.data[channel]), rng))
    return fit.basis[:, block] + step[:, block], probe[:, block].copy()


def best_strength(denoise: Denoiser, noisy: Floats, probe: Floats) -> float:
    """The λ with the least estimated squared error: Stein's unbiased estimate, by Monte Carlo.

    `probe` is a fresh draw of noise like that in `noisy`.
    """
    inputs, steps = (
        (noisy, noisy + _PROBE_SIZE * probe),
        _STEPS_ON_SLICES if noisy.ndim == 3 else _STEPS_ON_VOLUMES,
    )

    @cache
    def risk(octave: int) -> float:
        outputs = np.empty((2, *noisy.shape), noisy.dtype)

        def solve(start: int, stop: int) -> None:
            for given, out in zip(inputs[start:stop], outputs[start:stop], strict=True):
                out[...] = denoise(given, USUAL_STRENGTH * 2.0**octave, denoise.start(given), steps)

        # Large images keep the threads busy, and two at once would need twice the memory.
        in_pieces(solve, 2, 1 if noisy[0].size < _PIXELS_AT_ONCE else 2)
        error = outputs[0] - noisy
        return dot(error, error) + 2 * dot(probe, outputs[1] - outputs[0]) / _PROBE_SIZE

    return USUAL_STRENGTH * 2 ** _lowest_point(risk)


def _lowest_point(risk: Callable[[int], float]) -> float:
    """Search downhill from 0 in octaves, then refine the minimum with a parabola."""
    octave, direction = 0, 1 if risk(1) < risk(0) else -1
    while octave + direction in _OCTAVES:
        if not risk(octave + direction) < risk(octave):
            bend = risk(octave - 1) - 2 * risk(octave) + risk(octave + 1)
            return octave + ((risk(octave - 1) - risk(octave + 1)) / (2 * bend) if bend > 0 else 0)
        octave += direction
    return octave
