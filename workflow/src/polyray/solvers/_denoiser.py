"""The proximal step of `raywise-tv`, for slices and volumes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from polyray._common import Floats
from polyray.operators._internal import in_pieces
from polyray.solvers._denoiser_kernels import gather_pull, project_copy, shrink_edges, solve_along_z

# With 0, edges would be measured purely in units of the noise. This value smooths the noisy direction of
# material space a little more, since its noise otherwise survives along edges that the other direction shows.
_LEAN = 0.2
# ADMM's over-relaxation. Like its penalty, it changes the speed and not the solution.
_RELAXATION = 1.7
# Smaller pieces of work do not repay the cost of starting a thread.
_PIXELS_PER_PIECE = 2**17


@dataclass(frozen=True)
class Splitting:
    """ADMM's copies of the edges and the images, with their multipliers; kept for a warm start."""

    edges: Floats
    shares: Floats
    copy: Floats
    pushes: Floats


class Denoiser:
    """argmin_f ½ (f - z)ᵀ (M ⊗ C) (f - z) + λ Σ_pixels ‖A ∇f‖, over the f with `faces` f ≥ 0 in each pixel.

    M ⊗ C is the inverse covariance of the noise in z: `information` M couples the materials, and C is the
    filter 1/|ν| within each slice, level above `ceiling` cycles per pixel.
    A is near M^½, so λ has no units.
    """

    def __init__(
        self,
        information: Floats,
        pixels: int,
        ceiling: float,
        faces: Floats,
        dtype: DTypeLike = np.float32,
        penalty: float = 2.0,
    ) -> None:
        self._penalty = penalty
        # In the basis given by `_rotation`, both M and A are diagonal.
        scales = np.sqrt(np.diag(information))
        levels, directions = np.linalg.eigh(information / np.outer(scales, scales))
        levels = np.maximum(levels, 1e-9 * levels[-1])
        gains = np.sqrt(levels * (levels[-1] / levels) ** _LEAN)
        rotation, back = directions.T * scales, directions / scales[:, None]
        normals = faces @ back
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        self._copy_penalty = np.sqrt(levels[0] * levels[-1]) if len(faces) else 0.0

        # The cosine transform diagonalises C, and ∇ᵀ∇ within a slice.
        frequencies = np.arange(pixels) / (2 * pixels)
        noise_filter = 1 / np.clip(np.hypot(frequencies[:, None], frequencies), 0.25 / pixels, ceiling)
        curvature = 4 * np.sin(np.pi * frequencies) ** 2
        fidelity, coupling = np.multiply.outer(levels, noise_filter), penalty * gains**2
        diagonal = fidelity + np.multiply.outer(coupling, curvature[:, None] + curvature) + self._copy_penalty

        # The length of the noise vector in a pixel of z.
        self.noise = float(np.sqrt((back**2 / levels).sum() * (1 / noise_filter).mean()))

        self._cast = cast = partial(np.ascontiguousarray, dtype=dtype)
        self._rotation, self._back, self._gains, self._normals = map(cast, (rotation, back, gains, normals))
        self._fidelity, self._diagonal, self._coupling = map(cast, (fidelity[:, None], diagonal, coupling))

    def start(self, noisy: Floats) -> Splitting:
        """Starting at the input keeps the error of a few steps in proportion to the noise."""
        images = self._rotated(noisy)
        zeros = partial(np.zeros, dtype=images.dtype)
        state = Splitting(
            edges=zeros((noisy.ndim - 1, *images.shape)),
            shares=zeros(images.shape[1:]),
            copy=zeros(images.shape if len(self._normals) else (0, 0, 0, 0)),
            pushes=zeros((len(self._normals), *images.shape[1:])),
        )
        self._update(images, state, relaxation=1.0, threshold=1.0)
        state.shares.fill(0)
        state.pushes.fill(0)
        return state

    def __call__(
        self, noisy: Floats, strength: float, state: Splitting, steps: int, blur: float = 0.0
    ) -> Floats:
        """Take ADMM steps from `state`, updating it. The images meet the constraint at convergence.

        With `blur`, `noisy` is B z and C becomes C B, where B = 1 - blur ∇ᵀ∇ along z.
        """
        coupling = self._coupling[:, None, None] - blur * self._fidelity[:, 0]
        data_term = self._rotated(noisy)
        _transform(fft.dctn, data_term)
        data_term *= self._fidelity
        images = np.empty_like(data_term)
        pulling = (
            state.edges,
            state.shares,
            self._penalty * self._gains,
            state.copy,
            state.pushes,
            self._normals,
        )
        constants = self._cast([1, 0, 0, self._copy_penalty])
        materials, slices, rows, columns = images.shape
        for _ in range(steps):
            _by_lines(partial(gather_pull, *pulling, constants, images), slices * rows, columns)
            _transform(fft.dctn, images)
            system = images, data_term, self._diagonal, coupling
            _by_lines(partial(solve_along_z, *system), materials * rows, slices * columns // materials)
            _transform(fft.idctn, images)
            self._update(images, state, _RELAXATION, strength / self._penalty)
        np.matmul(self._back, images.reshape(materials, -1), out=data_term.reshape(materials, -1))
        return data_term.reshape(noisy.shape).astype(noisy.dtype, copy=False)

    def _rotated(self, basis: Floats) -> Floats:
        images = self._rotation @ self._cast(basis).reshape(len(basis), -1)
        return images.reshape(len(basis), -1, *basis.shape[-2:])

    def _update(self, images: Floats, state: Splitting, relaxation: float, threshold: float) -> None:
        constants = self._cast([1, relaxation, threshold])

        def update(start: int, stop: int) -> None:
            shrink_edges(images, self._gains, state.edges, state.shares, constants, start, stop)
            if len(self._normals):
                project_copy(images, self._normals, state.copy, state.pushes, constants, start, stop)

        _by_lines(update, images.shape[1] * images.shape[2], images.shape[3])


def _by_lines(work: Callable[[int, int], object], lines: int, pixels_each: int) -> None:
    in_pieces(work, lines, max(1, _PIXELS_PER_PIECE // max(pixels_each, 1)))


def _transform(cosine: Callable[..., Floats], images: Floats) -> None:
    """Transform each slice in place."""
    planes = images.reshape(-1, *images.shape[-2:])

    def transform(start: int, stop: int) -> None:
        part = planes[start:stop]
        result = cosine(part, axes=(1, 2), norm="ortho", overwrite_x=True)
        if not np.may_share_memory(result, part):
            part[...] = result

    _by_lines(transform, len(planes), planes[0].size)
