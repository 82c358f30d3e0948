"""Cosine transforms and filters for the many short lines of a volume.

SciPy's FFT works on four lines at a time, and cannot upend them on the way. Here a transform is a list of
sparse matrices, which one kernel applies with the CPU's whole vector.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from polyray._common import Floats, Ints
from polyray.operators._kernels.compile import aligned_empty
from polyray.operators._kernels.simd import vector_of
from polyray.operators._kernels.stages import apply_stages

_BUTTERFLY = 4
_RADICES = _BUTTERFLY, *range(2, 24)


class _Stage(NamedTuple):
    """A sparse matrix. Both are (rows, terms); rows of four terms each stand for their four-point DFT."""

    sources: Ints
    factors: np.ndarray

    def after(self, places: Ints, gains: np.ndarray | float = 1.0) -> "_Stage":
        """The stage that is given `x[places] * gains` in place of x."""
        return _Stage(places[self.sources], self.factors * np.broadcast_to(gains, len(places))[self.sources])

    @property
    def size(self) -> int:
        return self.sources.size if self.sources.shape[1] == _BUTTERFLY else len(self.sources)


class Transform:
    """From (planes, lines, entries) to (planes, picks, lines), through each of the stages in turn."""

    def __init__(self, stages: list[_Stage], picks: Ints, dtype: np.dtype) -> None:
        # The stages write to the two halves of the kernel's memory in turn.
        half = max((each.size for each in stages), default=0)
        starts = np.arange(len(stages) + 1) % 2 * half
        firsts = np.cumsum([0, *(each.sources.size for each in stages)])
        layout = [(firsts[at], *each.sources.shape, starts[at + 1]) for at, each in enumerate(stages)]
        sources = np.zeros(firsts[-1], np.int32)
        factors = np.zeros(firsts[-1], np.result_type(dtype, np.complex64))
        for stage, start, own in zip(stages, starts, map(slice, firsts, firsts[1:]), strict=False):
            sources[own], factors[own] = stage.sources.ravel() + start, stage.factors.ravel()
        self._product = np.array(layout, int).reshape(-1, 4), sources, factors.view(dtype), picks + starts[-1]
        self._no_gains = np.empty((0, 0), dtype)

    def __call__(self, lines: Floats, out: Floats, gains: Floats | None = None) -> None:
        """All are contiguous. See `apply_stages`."""
        gains = self._no_gains if gains is None else gains
        apply_stages(lines, self._product, gains, vector_of(out.dtype), out)


def cosine_transform(planes: Floats, *, inverse: bool = False) -> None:
    """The orthonormal DCT of a contiguous stack of squares, in place. Columns beyond those stay."""
    size = planes.shape[1]
    if (
        planes.dtype != np.float32
    ):  # Too little is transformed in double to repay compiling the kernel for it.
        cosines = fft.idctn if inverse else fft.dctn
        planes[..., :size] = cosines(planes[..., :size], axes=(1, 2), norm="ortho")
        return
    transform, upended = _cosines(size, inverse), aligned_empty(*planes.shape, dtype=planes.dtype)
    transform(planes, upended)
    transform(upended, planes)


@lru_cache(maxsize=16)
def _cosines(size: int, inverse: bool) -> Transform:
    """Makhoul's method: reorder, take the DFT, and turn each pair of opposite frequencies."""
    steps, single = np.arange(size), np.dtype(np.float32)
    order, pairs = np.concatenate([steps[::2], steps[1::2][::-1]]), np.column_stack([steps, -steps % size])
    turns = np.exp(-0.5j * np.pi * steps / size) / np.sqrt(np.where(steps, 2, 4) * size)
    first, *others = _dft(size)
    turning = _Stage(pairs, np.column_stack([turns, turns[-steps if inverse else steps].conj()]))
    if inverse:  # the transpose
        return Transform([turning, first, *others], order.argsort(), single)
    return Transform([first.after(order), *others, turning], steps, single)


@lru_cache(maxsize=16)
def line_filter(length: int, placed: range, wanted: int, dtype: np.dtype) -> Transform:
    """It pads the lines with zeros to `length`, and takes a gain for each frequency of that."""
    (first, *others), steps = _dft(length), np.arange(length)
    padding = first.after(np.clip(steps - placed.start, 0, len(placed) - 1), np.isin(steps, placed) / length)
    return Transform([padding, *others, first.after(-steps % length), *others], np.arange(wanted), dtype)


@lru_cache(maxsize=16)
def upending(entries: int, dtype: np.dtype) -> Transform:
    return Transform([], np.arange(entries), dtype)


def _dft(size: int) -> list[_Stage]:
    """Stockham's passes, each of which joins `radix` transforms into a longer one."""
    stages: list[_Stage] = []
    done = 1
    while done < size or not stages:
        radix = next((each for each in _RADICES if size // done % each == 0), size // done)
        if radix > _RADICES[-1]:
            return _by_chirps(size)
        rest, part = size // (done * radix), np.arange(radix)
        rows = size // radix if radix == _BUTTERFLY else size
        frequency, offset = np.divmod(np.arange(rows)[:, None], rest)
        turns = np.exp(-2j * np.pi * (part * frequency * rest % size) / size)
        stages.append(_Stage((frequency % done * radix + part) * rest + offset, turns))
        done *= radix
    return stages


def _by_chirps(size: int) -> list[_Stage]:
    """Bluestein's DFT, for a size with a large prime factor: a convolution at a convenient length."""
    length, own = 1 << (2 * size - 2).bit_length(), np.arange(size)
    chirp, taps = np.exp(-1j * np.pi * (own**2 % (2 * size)) / size), np.zeros(length, complex)
    taps[own] = taps[-own] = chirp.conj()
    (first, *others), steps = _dft(length), np.arange(length)
    there = first.after(steps % size, np.pad(chirp, (0, length - size)))
    back = first.after(-steps % length, fft.fft(taps)[-steps] / length)
    return [there, *others, back, *others, _Stage(own[:, None], chirp[:, None])]
