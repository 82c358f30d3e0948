"""The user's own parts of our solvers: where they start, the inverse P⁺, and a denoiser."""

from collections.abc import Callable
from typing import Any

import numpy as np

from polyray._common import Floats, real_array, shaped_array
from polyray.geometry import ImageGrid
from polyray.operators import Channel, ForwardModel
from polyray.operators._internal import Part
from polyray.solvers._own import arguments_for, called
from polyray.solvers._problem import Problem


class ChannelNumber(int):
    """A channel's index, with what an inverse needs to know of it. On a volume, `grid` has the margins."""

    def __new__(cls, index: int, channel: Channel, grid: ImageGrid) -> "ChannelNumber":
        return super().__new__(cls, index)

    def __init__(self, index: int, channel: Channel, grid: ImageGrid) -> None:
        self.name, self.geometry, self.spectrum = channel.name, channel.geometry, channel.spectrum
        self.grid = grid


def start_images(start: Any, problem: Problem, part: Part, shape: tuple[int, ...]) -> Floats:
    """From an array, or a function that takes what a solver takes. The outer slices fill the margins."""
    model = problem.model
    given = called("start", start, arguments_for(start, problem, {}), {}) if callable(start) else start
    images = real_array("start", given, keep_single=True)
    if images.shape != model.image_shape:
        images = shaped_array("start", images, shape, keep_single=True)
        below, above, _ = part.slices.indices(model.image_shape[1])
        images = np.pad(images, [(0, 0), (below, model.image_shape[1] - above), (0, 0), (0, 0)], "edge")
    return np.array(images, model.dtype, order="C")


def own_inverses(model: ForwardModel, inverse: Callable[..., Any]) -> Callable[[list[Floats]], Floats]:
    """From each channel's residual to its image."""
    channels = [ChannelNumber(index, each, model.grid) for index, each in enumerate(model.channels)]
    return lambda residuals: np.array(
        [
            _result("inverse", inverse(*pair), model.grid.shape, model)
            for pair in zip(channels, residuals, strict=True)
        ]
    )


def denoised(model: ForwardModel, denoiser: Callable[..., Any] | None, basis: Floats) -> Floats:
    return basis if denoiser is None else _result("denoiser", denoiser(basis.copy()), basis.shape, model)


def _result(part: str, given: Any, shape: tuple[int, ...], model: ForwardModel) -> Floats:
    """A copy, since the user may reuse the array. If it is not finite, `solve` reports divergence."""
    checked = shaped_array(f"the result of `{part}`", given, shape, keep_single=True, allow_missing=True)
    return np.array(checked, model.dtype, order="C")
