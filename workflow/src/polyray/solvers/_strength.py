"""The strength of the prior, chosen from the data."""

from collections.abc import Callable
from functools import cache

import numpy as np

from polyray._common import Floats
from polyray.operators._internal import in_pieces
from polyray.solvers._denoiser import Denoiser
from polyray.solvers._residual import dot

# In units of the noise. The search starts here, and ends near this value on noisy scans of bodies.
USUAL_STRENGTH = 4.0
_OCTAVES = range(-5, 5)
_PROBE_SIZE = 0.1
_SEARCH_STEPS = 20
_SEARCHED_SLICES = 12


def searched_block(basis: Floats) -> tuple[slice, ...]:
    """The part on which the strength is chosen: a whole slice, or a few around a volume's centre of mass."""
    if basis.ndim == 3:
        return (slice(None),)
    masses = np.array([dot(each, each) for each in basis.swapaxes(0, 1)])
    first = max(0, int(np.searchsorted(masses.cumsum(), masses.sum() / 2)) - _SEARCHED_SLICES // 2)
    return slice(None), slice(first, first + _SEARCHED_SLICES)


def best_strength(denoise: Denoiser, noisy: Floats, probe: Floats) -> float:
    """The λ with the least estimated squared error: Stein's unbiased estimate, by Monte Carlo.

    `probe` is a fresh draw of noise like that in `noisy`.
    """
    inputs = noisy, noisy + _PROBE_SIZE * probe

    @cache
    def risk(octave: int) -> float:
        outputs = np.empty((2, *noisy.shape), noisy.dtype)

        def solve(which: int, _: int) -> None:
            state = denoise.start(inputs[which])
            outputs[which] = denoise(inputs[which], USUAL_STRENGTH * 2.0**octave, state, _SEARCH_STEPS)

        in_pieces(solve, 2, 1)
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
