"""How well some spectra tell materials apart, behind given amounts of them."""

import numpy as np

from polyray._common import Floats

# Water and bone at 80 and 140 kV have condition numbers of 15 to 40. At this one, an error of 0.2 % in the
# data can be as large as the densities.
POOR_CONDITION = 500


def hardened(spectra: Floats, attenuation: Floats, paths: Floats) -> tuple[Floats, Floats]:
    """-ln T (..., channels) behind `paths` (..., materials) in g/cm², and its derivative by them.

    `spectra` are (..., channels, energies), on any scale. The derivative holds each channel's weights of the
    materials: (..., channels, materials).
    """
    passing = spectra * np.exp(-np.clip(paths @ attenuation, -50, 300))[..., None, :]
    signal = passing.sum(axis=-1)
    return np.log(spectra.sum(axis=-1) / signal), passing @ attenuation.T / signal[..., None]


def condition(weights: Floats) -> Floats:
    """That of (..., channels, materials), whatever the units of the materials."""
    weights = weights / np.linalg.norm(weights, axis=-2, keepdims=True)
    return np.linalg.cond(weights / np.linalg.norm(weights, axis=-1, keepdims=True))


def worst_condition(weights: Floats) -> tuple[float, int]:
    """The largest among these (rays, channels, materials) and between them, and the ray nearest to it.

    Where the determinant changes sign, the equations fold over and have two solutions. No sample of rays
    hits the fold, so it is found on the line from the best ray's weights A to each other's B: a negative
    eigenvalue λ of A⁺B puts it at B - λA. A further channel may keep the weights apart even there.
    """
    conditions = condition(weights)
    best = weights[conditions.argmin()]
    values = np.linalg.eigvals(np.linalg.pinv(best) @ weights)
    lowest = np.where(values.imag == 0, values.real, 0).min(axis=-1)
    between = condition(weights - np.minimum(lowest, 0)[:, None, None] * best)
    return float(np.maximum(conditions, between).max()), int(conditions.argmax())
