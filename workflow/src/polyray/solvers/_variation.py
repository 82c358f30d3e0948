"""Forward differences of images, and total variation."""

import numpy as np

from polyray._common import Floats


def gradient(images: Floats) -> Floats:
    """Differences down and to the right, stacked on a new first axis; zero at the far edges."""
    differences = np.zeros((2, *images.shape))
    differences[0, ..., :-1, :] = np.diff(images, axis=-2)
    differences[1, ..., :-1] = np.diff(images, axis=-1)
    return differences


def gradient_adjoint(differences: Floats) -> Floats:
    down, right = differences[0, ..., :-1, :], differences[1, ..., :-1]
    images = np.zeros(differences.shape[1:])
    images[..., 1:, :] += down
    images[..., :-1, :] -= down
    images[..., 1:] += right
    images[..., :-1] -= right
    return images


def total_variation(image: Floats) -> float:
    return float(np.hypot(*gradient(image)).sum())
