"""A product of sparse complex matrices, applied to many real lines at once: one in each vector lane.

The product must be real. Then half of the lines can go through it as real parts, and half as imaginary ones.
So an entry of the `work` array is two vectors.
"""

import numpy as np

from polyray._common import Floats, Ints
from polyray.operators._kernels.compile import inlined, kernel, line_aligned
from polyray.operators._kernels.simd import (
    Lanes,
    Vector,
    load,
    muladd,
    prefetch,
    splat_like,
    store,
    transpose,
)


@inlined
def _put(work: Floats, entry: int, real: Vector, imaginary: Vector, width: Lanes) -> None:
    store(work, 2 * entry * len(width), real)
    store(work, (2 * entry + 1) * len(width), imaginary)


@inlined
def _term(work: Floats, sources: Ints, factors: Floats, term: int, width: Lanes) -> tuple:
    at = 2 * len(width) * sources[np.uint64(term)]
    x, y = load(work, at, width), load(work, at + len(width), width)
    a, b = factors[np.uint64(2 * term)], factors[np.uint64(2 * term + 1)]
    return muladd(y, -b, x * a), muladd(x, b, y * a)


@inlined
def _butterflies(work: Floats, sources: Ints, factors: Floats, stage: tuple, width: Lanes) -> None:
    """The DFT of each row's four terms, into each quarter of the result."""
    first, rows, _, to = stage
    for row in range(rows):
        a, b = _term(work, sources, factors, first + 4 * row, width)
        c, d = _term(work, sources, factors, first + 4 * row + 1, width)
        e, f = _term(work, sources, factors, first + 4 * row + 2, width)
        g, h = _term(work, sources, factors, first + 4 * row + 3, width)
        _put(work, to + row, a + e + (c + g), b + f + (d + h), width)
        _put(work, to + row + rows, a - e + (d - h), b - f - (c - g), width)
        _put(work, to + row + 2 * rows, a + e - (c + g), b + f - (d + h), width)
        _put(work, to + row + 3 * rows, a - e - (d - h), b - f + (c - g), width)


@inlined
def _sums(work: Floats, sources: Ints, factors: Floats, stage: tuple, terms: int, width: Lanes) -> None:
    first, rows, _, to = stage
    for row in range(rows):
        real, imaginary = _term(work, sources, factors, first + terms * row, width)
        for term in range(1, terms):
            x, y = _term(work, sources, factors, first + terms * row + term, width)
            real, imaginary = real + x, imaginary + y
        _put(work, to + row, real, imaginary, width)


@inlined
def _read(lines: Floats, first: int, count: int, work: Floats, width: Lanes) -> None:
    """Upend so many lines, counted through all planes. The last square overlaps the one before."""
    side, entries, zero = len(width), lines.shape[2], splat_like(0.0, work, width)
    for entry in range(entries if count < 2 * side else 0):
        _put(work, entry, zero, zero, width)
    if count < side or entries < side:
        for line in range(count):
            for entry in range(entries):
                store(work, 2 * side * entry + line, load(lines, (first + line) * entries + entry, (0,)))
        return
    for square in range(-(-entries // side) * 2):
        line, entry = square % 2 * (count - side), min(square // 2 * side, entries - side)
        at = (first + line) * entries + entry
        transpose(lines, at, entries, work, 2 * side * entry + line, 2 * side, width)


@inlined
def _write(work: Floats, entry: int, count: int, out: Floats, to: int, width: Lanes) -> None:
    side, at = len(width), 2 * len(width) * entry
    if count < side:
        for line in range(count):
            store(out, to + line, load(work, at + line, (0,)))
    else:
        store(out, to, load(work, at, width))
        store(out, to + count - side, load(work, at + count - side, width))


@inlined
def _apply(work: Floats, sources: Ints, factors: Floats, stage: tuple, width: Lanes) -> None:
    # The usual numbers of terms get loops of their own, in which they are constants.
    if stage[2] == 4:
        _butterflies(work, sources, factors, stage, width)
    elif stage[2] == 2:
        _sums(work, sources, factors, stage, 2, width)
    elif stage[2] == 3:
        _sums(work, sources, factors, stage, 3, width)
    elif stage[2] == 5:
        _sums(work, sources, factors, stage, 5, width)
    else:
        _sums(work, sources, factors, stage, stage[2], width)


@kernel
def apply_stages(lines: Floats, product: tuple, gains: Floats, width: Lanes, out: Floats) -> None:
    """out[plane, :, line] = product @ lines[plane, line], for as many lines as both have.

    The `product` is stages, sources, factors and picks. A stage is its first term, its rows, the terms in
    each, and the entry of `work` where its result starts. A term has a source there, and a factor (real and
    imaginary). Rows of four terms are butterflies. After half of the stages, a plane's entries are multiplied
    by its `gains`, if there are any. The entries that are picked at the end go in the middle of `out`.
    """
    (stages, sources, factors, picks), side = product, len(width)
    total, room = min(lines.shape[1], out.shape[2]), lines.shape[2]
    count, border = min(total, 2 * side), (out.shape[1] - len(picks)) // 2
    for at in range(len(stages)):
        room = max(room, 2 * stages[at, 3])
    work = line_aligned(room, 2 * side, lines)
    for plane in range(len(lines)):
        for block in range(0, total, 2 * side):
            first = min(block, total - count)  # The last block overlaps the one before.
            _read(lines, plane * lines.shape[1] + first, count, work, width)
            for at in range(len(stages)):
                for half in range(2 * gains.shape[1] if 2 * at == len(stages) else 0):
                    own = side * (2 * stages[at - 1, 3] + half)
                    store(work, own, load(work, own, width) * gains[plane, half // 2])
                _apply(
                    work,
                    sources,
                    factors,
                    (stages[at, 0], stages[at, 1], stages[at, 2], stages[at, 3]),
                    width,
                )
            coming = (plane * lines.shape[1] + first + count) * lines.shape[2]
            for entry in range(len(picks)):
                for half in range(2):
                    prefetch(lines, coming + (2 * entry + half) * side)
                to = (plane * out.shape[1] + border + entry) * out.shape[2] + first
                _write(work, picks[entry], count, out, to, width)
