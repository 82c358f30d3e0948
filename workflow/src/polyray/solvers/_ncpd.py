"""The non-convex primal-dual method of Chen, Zhang, Xia, Sidky and Pan (2021)."""

from collections.abc import Callable

import numpy as np

from polyray._common import Floats, InputError
from polyray.operators import ForwardModel
from polyray.operators._internal import Jacobian
from polyray.solvers._base import Iterate, Iterates
from polyray.solvers._options import NcpdOptions
from polyray.solvers._problem import Problem
from polyray.solvers._residual import Residual, norm
from polyray.solvers._variation import gradient, gradient_adjoint

_POWER_STEPS = 30
_POWER_TOLERANCE = 2e-3
# Power iteration approaches a norm from below, and the steps must not be too long.
_NORM_MARGIN = 1.01


def iterates(problem: Problem, options: NcpdOptions) -> Iterates:
    """Chambolle-Pock on ½‖Hf + Δ(f^k) + g‖², with TV(u) ≤ γ and u ≥ 0 for a monochromatic image u.

    H = -DK(0) is the linear part of -K and Δ the rest, which is held at the last iterate. The primal and
    the dual step have the ratio `balance`², and the largest product that Chambolle-Pock allows.
    """
    if options.tv_bound is None:
        raise InputError("ncpd needs a tv_bound when there is no true image to take it from")
    model, residual = problem.model, problem.residual
    linear = _linear_part(model, residual)
    mix = model.attenuation_at(options.energy_kev)
    mix_length = np.linalg.norm(mix)

    def linear_normal(basis: Floats) -> Floats:
        return linear.adjoint(linear(basis))

    def monochromatic(basis: Floats) -> Floats:
        return np.tensordot(mix, basis, axes=1)

    basis, predicted = problem.first_iterate()
    extrapolated, misfits = basis, residual(predicted)
    tv_dual, sign_dual = np.zeros_like(gradient(basis[0])), np.zeros(basis.shape[1:])

    # Both constraint operators are scaled to ‖H‖; the gradient's squared norm is 4 for each direction.
    linear_norm, smoothest = _operator_norm(linear_normal, np.ones(model.image_shape))
    sign_scale = linear_norm / mix_length
    tv_scale = sign_scale / np.sqrt(4 * len(tv_dual))

    def constraints_adjoint(tv_part: Floats, sign_part: Floats) -> Floats:
        return np.multiply.outer(mix, tv_scale * gradient_adjoint(tv_part) + sign_scale * sign_part)

    def stack_normal(basis: Floats) -> Floats:
        image = monochromatic(basis)
        return linear_normal(basis) + constraints_adjoint(tv_scale * gradient(image), sign_scale * image)

    step = 1 / (_NORM_MARGIN * _operator_norm(stack_normal, smoothest)[0])
    primal_step, dual_step = step * options.balance, step / options.balance

    linear_now = linear_before = residual.nothing() if problem.start is None else linear(basis)
    data_duals = [np.zeros_like(data) for data in residual.data]
    while True:
        # H f̄ + Δ(f^k) + g = H (f^k - f^(k-1)) + g - K(f^k), so one projection per iteration is enough.
        for dual, now, before, misfit in zip(data_duals, linear_now, linear_before, misfits, strict=True):
            dual += dual_step * (now - before + misfit)
            dual /= 1 + dual_step
        image = monochromatic(extrapolated)
        tv_dual = _tv_dual_step(
            tv_dual + dual_step * tv_scale * gradient(image), dual_step * tv_scale * options.tv_bound
        )
        sign_dual = np.minimum(sign_dual + dual_step * sign_scale * image, 0)

        change = -primal_step * (linear.adjoint(data_duals) + constraints_adjoint(tv_dual, sign_dual))
        basis, extrapolated = basis + change, basis + 2 * change
        paths = model.line_integrals(basis)
        predicted = model.transmit(paths)
        linear_before, linear_now, misfits = linear_now, linear.of_paths(paths), residual(predicted)
        yield Iterate(basis, predicted)


def _linear_part(model: ForwardModel, residual: Residual) -> Jacobian:
    """H, with rows of zeros for the missing rays."""
    weights = [
        -spectral_sum.with_weights(np.zeros((len(model.materials), *measured.shape)))[1] * measured
        for spectral_sum, measured in zip(model.sums, residual.measured, strict=True)
    ]
    return Jacobian(model, weights)


def _operator_norm(normal: Callable[[Floats], Floats], start: Floats) -> tuple[float, Floats]:
    """‖A‖ and its singular vector, by power iteration on AᵀA."""
    vector, square = start / norm(start), 0.0
    for _ in range(_POWER_STEPS):
        image = normal(vector)
        before, square = square, norm(image)
        vector = image / square
        if square - before < _POWER_TOLERANCE * square:
            break
    return float(np.sqrt(square)), vector


def _tv_dual_step(field: Floats, radius: float) -> Floats:
    """What is left of a gradient field after taking away its projection onto Σ|field| ≤ radius."""
    magnitudes = np.hypot.reduce(field)
    if magnitudes.sum() <= radius:
        return np.zeros_like(field)
    descending = np.sort(magnitudes, axis=None)[::-1]
    threshold = ((np.cumsum(descending) - radius) / np.arange(1, descending.size + 1)).max()
    return field * (threshold / np.maximum(magnitudes, threshold))
