"""What the ray-by-ray kernels need around them: their image layout and an order of views."""

import numpy as np

from polyray._common import Floats, Ints
from polyray.operators._kernels.compile import aligned_zeros
from polyray.operators._kernels.crossings import AXIS_TOLERANCE, EDGE_TOLERANCE
from polyray.operators._kernels.row_action import BORDER

TIES = (AXIS_TOLERANCE, EDGE_TOLERANCE)
_GOLDEN = (np.sqrt(5) - 1) / 2


def bordered_zeros(count: int, pixels: int) -> Floats:
    return aligned_zeros(pixels + BORDER, pixels + BORDER, count)


def without_border(bordered: Floats) -> Floats:
    """A copy of shape (n, rows, columns)."""
    return np.moveaxis(bordered[1 : 1 - BORDER, 1 : 1 - BORDER], 2, 0).copy()


def spread_order(count: int) -> Ints:
    """Each of `count` views once, with every view far from those just before it."""
    return np.argsort(np.argsort(np.arange(count) * _GOLDEN % 1))
