"""The paper's P⁺: FBP, or a few steps of an iterative method from zero."""

from collections.abc import Callable
from functools import partial

import numpy as np

from polyray._common import Floats
from polyray.operators import ForwardModel
from polyray.operators._internal import (
    TIES,
    Backend,
    Fbp,
    art_sweep,
    bordered_zeros,
    checked_stack,
    detector_rays,
    hann,
    lanes,
    spread_order,
    view_directions,
    without_border,
)
from polyray.solvers._options import ProposedOptions
from polyray.solvers._parts import own_inverses
from polyray.solvers._residual import dot

Inverse = Callable[[Floats], Floats]


def channel_inverses(model: ForwardModel, options: ProposedOptions) -> Callable[[list[Floats]], Floats]:
    """From each channel's sinogram to its image. Channels on the same rays are inverted together."""
    if callable(options.inverse):
        return own_inverses(model, options.inverse)
    inverses = [_approximate_inverse(projector.linear, options) for projector in model.projectors]

    def invert(sinograms: list[Floats]) -> Floats:
        images = np.empty((len(sinograms), *model.grid.shape), model.dtype)
        for inverse, channels in zip(inverses, model.sharing, strict=True):
            stack = [sinograms[channel] for channel in channels]
            images[channels] = inverse(stack[0][None] if len(stack) == 1 else np.array(stack))
        return images

    return invert


def _approximate_inverse(projector: Backend, options: ProposedOptions) -> Inverse:
    if options.inverse == "art":
        return partial(art, projector, options.inverse_iterations or 1)
    if options.inverse == "cg":
        return partial(conjugate_gradients, projector, options.inverse_iterations or 10)
    return Fbp(projector.grid, projector.geometry, hann(projector.geometry, options.hann_cutoff))


def art(projector: Backend, sweeps: int, sinograms: Floats) -> Floats:
    """Kaczmarz sweeps, with the views in golden-ratio order."""
    grid, geometry = projector.grid, projector.geometry
    data = np.moveaxis(checked_stack(sinograms, geometry.shape) / grid.pixel_cm, 0, 2).copy()
    images = bordered_zeros(len(sinograms), grid.pixels)
    order = np.tile(spread_order(len(data)), sweeps)
    rays = view_directions(geometry), detector_rays(grid, geometry), TIES
    art_sweep(images, *rays, data, order, lanes(len(sinograms)))
    return without_border(images)


def conjugate_gradients(projector: Backend, steps: int, sinograms: Floats) -> Floats:
    """CGLS, on each sinogram by itself."""

    def ratio(top: Floats, bottom: Floats) -> Floats:
        top, bottom = (np.array([dot(each, each) for each in stack], stack.dtype) for stack in (top, bottom))
        ratios = np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)
        return ratios.reshape(-1, *(1,) * (sinograms.ndim - 1))

    direction = gradient = projector.adjoint(sinograms)
    images, residual = np.zeros_like(gradient), sinograms
    for remaining in reversed(range(steps)):
        projected = projector(direction)
        length = ratio(gradient, projected)
        images += length * direction
        if remaining:
            residual = residual - length * projected
            previous, gradient = gradient, projector.adjoint(residual)
            direction = gradient + ratio(gradient, previous) * direction
    return images
