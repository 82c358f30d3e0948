"""The pseudoinverse of a small matrix on every ray."""

import numpy as np

from polyray._common import Floats
from polyray.operators._kernels.compile import kernel

# Relative to the diagonal of WᵀW. It acts only where hardening has made the channels all but equal.
_RIDGE = 1e-7
_BLOCK = 128


@kernel
def pseudoinvert(matrices: Floats, start: int, stop: int) -> None:
    """Replace each W in `matrices` (channels, materials, rays) by the transpose of (WᵀW)⁻¹Wᵀ.

    Gauss-Jordan elimination needs no pivoting on WᵀW, so a block of rays moves in step, which vectorises.
    """
    channels, materials, _ = matrices.shape
    system = np.empty((materials, materials + channels, _BLOCK))
    factor = np.empty(_BLOCK)
    for first in range(start, stop, _BLOCK):
        rays = min(_BLOCK, stop - first)
        system.fill(0.0)
        for row in range(materials):
            for channel in range(channels):
                source, target = matrices[channel, row, first:], system[row, materials + channel]
                for ray in range(rays):
                    target[ray] = source[ray]
        for row in range(materials):
            for column in range(materials):
                gain = 1.0 + _RIDGE if row == column else 1.0
                for channel in range(materials, materials + channels):
                    for ray in range(_BLOCK):
                        system[row, column, ray] += (
                            gain * system[row, channel, ray] * system[column, channel, ray]
                        )
        for pivot in range(materials):
            for ray in range(_BLOCK):
                factor[ray] = 1.0 / system[pivot, pivot, ray]
            for column in range(pivot, materials + channels):
                for ray in range(_BLOCK):
                    system[pivot, column, ray] *= factor[ray]
            for row in range(materials):
                if row != pivot:
                    for column in range(materials + channels - 1, pivot - 1, -1):
                        for ray in range(_BLOCK):
                            system[row, column, ray] -= system[row, pivot, ray] * system[pivot, column, ray]
        for row in range(materials):
            for channel in range(channels):
                source, target = system[row, materials + channel], matrices[channel, row, first:]
                for ray in range(rays):
                    target[ray] = source[ray]
