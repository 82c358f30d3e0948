"""What the images leave unexplained, against what the noise and the pixels should leave."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from polyray._common import Floats
from polyray.calibration._internal import mean_where, rms

if TYPE_CHECKING:
    from polyray.calibration._internal import Judgement

_PICTURE_SIDE = 256
# The smoothed residual is not as expected beyond this many standard deviations, root mean square.
_EXPECTED = 2.0


@dataclass(frozen=True, eq=False)
class ChannelFit:
    """Root mean squares in units of log-transmission; for a volume, in the plane that fits worst."""

    name: str
    residual: Floats = field(repr=False)  # data minus model, averaged down to a picture; NaN where missing
    rms: float
    noise: float  # the part of `rms` that changes from one view to the next
    structure: float  # of the residual's means over blocks of rays
    structure_noise: float  # what the noise alone would leave of those
    unavoidable: float  # and what the size of the pixels would, most of all along edges
    is_poor: bool  # whether they are well beyond both
    unexplained: float = np.nan  # how far they stay beyond both with the likeliest parameters


def channel_fits(judgement: "Judgement", names: list[str]) -> list[ChannelFit]:
    fits = []
    for index, name in enumerate(names):
        plane = max(judgement.planes.values(), key=lambda one: one.unexplained[index])
        residual, blocks = plane.residuals[index], plane.blocks[index]
        is_poor = blocks.score(blocks.means) > _EXPECTED
        noise = rms(np.diff(residual, axis=0)) / np.sqrt(2)
        sizes = rms(residual), noise, rms(blocks.means), rms(blocks.noise), rms(blocks.pixels)
        fits.append(ChannelFit(name, _picture(residual), *sizes, is_poor, plane.unexplained[index]))
    return fits


def _picture(residual: Floats) -> Floats:
    steps = [-(-size // _PICTURE_SIDE) for size in residual.shape]
    padding = [(0, -size % step) for size, step in zip(residual.shape, steps, strict=True)]
    padded = np.pad(residual, padding, constant_values=np.nan)
    blocks = padded.reshape(len(padded) // steps[0], steps[0], -1, steps[1])
    return mean_where(blocks, np.isfinite(blocks), (1, 3)).astype(np.float32)
