"""The bins of energy that spectra are put on."""

import numpy as np

from polyray._common import Floats


def bin_edges(centres: Floats) -> Floats:
    """Edges halfway between rising centres. A lone bin is 1 keV wide."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    inner = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - inner[0]], inner, [2 * centres[-1] - inner[-1]]])
