"""The proximal step of `raywise-tv`, for slices and volumes."""

from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from polyray._common import Floats
from polyray.operators._internal import (
    aligned_empty,
    aligned_zeros,
    cosine_transform,
    in_pieces,
    lanes,
    vector_of,
    whole_vectors,
)
from polyray.solvers._denoiser_kernels import solve_along_z, sweep

# With 0, edges would be measured purely in units of the noise. This value smooths the noisy direction of
# material space a little more, since its noise otherwise survives along edges that the other direction shows.
_LEAN = 0.2
# Smaller pieces of work do not repay the cost of starting a thread.
_PIXELS_PER_PIECE = 2**17
_FEWEST_SLICES = 8  # in a piece of a sweep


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
        relaxation: float = 1.7,
    ) -> None:
        """ADMM's `penalty` and over-`relaxation` change the speed, and not the solution."""
        self._penalty, self._relaxation = penalty, relaxation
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

        cast, self._pixels = partial(np.ascontiguousarray, dtype=dtype), pixels
        self._rotation, self._back, self._gains, self._normals = map(cast, (rotation, back, gains, normals))
        spare = (0, 0), (0, 0), (0, whole_vectors(pixels, np.dtype(dtype)) - pixels)
        self._fidelity, self._diagonal = (cast(np.pad(each, spare, "edge")) for each in (fidelity, diagonal))
        self._coupling = cast(coupling)

    def start(self, noisy: Floats) -> Floats:
        """ADMM's state. Starting at the input keeps the error of a few steps in proportion to the noise."""
        images, faces = self._rotated(noisy), len(self._normals)
        materials, slices, rows, columns = images.shape
        share = materials * (noisy.ndim - 1)
        fields = share + 1 + (materials + faces if faces else 0)
        state = aligned_zeros(slices, rows, fields, columns, dtype=images.dtype)
        self._sweep(images, state, noisy.ndim - 1, (1.0, 1.0), gathers=False)
        state[:, :, share] = state[:, :, fields - faces :] = 0
        return state

    def __call__(
        self, noisy: Floats, strength: float, state: Floats, steps: int, blur: float = 0.0
    ) -> Floats:
        """Take ADMM steps from `state`, updating it. The images meet the constraint at convergence.

        With `blur`, `noisy` is B z and C becomes C B, where B = 1 - blur ∇ᵀ∇ along z.
        """
        images = self._solved(noisy, strength, state, steps, blur)[..., : self._pixels]
        return _mixed(self._back, images, np.empty(images.shape, noisy.dtype)).reshape(noisy.shape)

    def _solved(self, noisy: Floats, strength: float, state: Floats, steps: int, blur: float) -> Floats:
        coupling, data_term = self._coupling[:, None, None] - blur * self._fidelity, self._rotated(noisy)
        _transform(data_term)
        data_term *= self._fidelity[:, None]
        images = aligned_empty(*data_term.shape, dtype=data_term.dtype)
        _, slices, rows, columns = images.shape
        along_z = partial(solve_along_z, images, data_term, self._diagonal, coupling, vector_of(images.dtype))
        swept = partial(self._sweep, images, state, noisy.ndim - 1)
        swept(None, gathers=True)
        for remaining in reversed(range(steps)):
            _transform(images)
            in_pieces(along_z, rows * columns, columns * _lines_per_piece(slices * columns))
            _transform(images, inverse=True)
            swept((self._relaxation, strength / self._penalty), gathers=remaining > 0)
        return images

    def _rotated(self, basis: Floats) -> Floats:
        """In whole vectors. An aligned array has the entry to spare that `sweep` reads."""
        volume = basis.reshape(len(basis), -1, *basis.shape[-2:])
        images = aligned_empty(*volume.shape[:3], self._fidelity.shape[-1], dtype=self._fidelity.dtype)
        images[..., self._pixels :] = 0
        _mixed(self._rotation, volume, images[..., : self._pixels])
        return images

    def _sweep(
        self, images: Floats, state: Floats, axes: int, update: tuple[float, float] | None, *, gathers: bool
    ) -> None:
        """`update` is the relaxation and the threshold. If it `gathers`, the images become the pull."""
        materials, slices, rows, columns = images.shape
        penalties = float(self._penalty), float(self._copy_penalty)
        constants = self._pixels, *map(float, update or (0, 0)), penalties
        counts = *map(lanes, (materials, axes, len(self._normals))), vector_of(images.dtype)
        run = partial(sweep, images, state, self._gains, self._normals, constants, counts)
        # A piece's last lines read the next one's images, which reads their state. So they are updated first.
        last = rows if slices > 1 else 1

        def end_of(start: int, stop: int) -> None:
            run((max(stop - last, start), stop), (stop, stop))

        def rest_of(start: int, stop: int) -> None:
            run((start, stop - last if update else start), (start, stop if gathers else start))

        for part in (end_of, rest_of) if update else (rest_of,):
            in_pieces(part, slices * rows, max(_lines_per_piece(columns), _FEWEST_SLICES * last))


def _lines_per_piece(pixels_each: int) -> int:
    return max(1, _PIXELS_PER_PIECE // pixels_each)


def _mixed(matrix: Floats, images: Floats, out: Floats) -> Floats:
    def mix(start: int, stop: int) -> None:
        out[:, start:stop] = np.tensordot(matrix, images[:, start:stop].astype(matrix.dtype, copy=False), 1)

    in_pieces(mix, images.shape[1], _lines_per_piece(images[:, 0].size))
    return out


def _transform(images: Floats, *, inverse: bool = False) -> None:
    planes = images.reshape(-1, *images.shape[-2:])

    def transform(start: int, stop: int) -> None:
        cosine_transform(planes[start:stop], inverse=inverse)

    in_pieces(transform, len(planes), _lines_per_piece(planes[0].size))
