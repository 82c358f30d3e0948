"""Reading the wanted part of a stored array, block by block, into (bins, views, rows, detectors)."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from polyray._common import InputError, Ints
from polyray.io._formats.lazy_array import LazyArray

ORDER = ("bins", "views", "rows", "detectors")
_BLOCK_VALUES = 2_000_000


def axis_names(shape: tuple[int, ...], axes: Sequence[str], what: str) -> list[str]:
    """A name for each axis of the shape. Surplus axes of length 1 count as one frame."""
    if len(shape) == len(axes):
        return list(axes)
    if len(shape) - shape.count(1) != len(axes):
        raise InputError(
            f"{what} has shape {shape}, which does not fit `axes: [{', '.join(axes)}]`; name each of its "
            f"{len(shape)} axes there"
        )
    names = iter(axes)
    return ["frames" if length == 1 else next(names) for length in shape]


def gather(
    array: LazyArray, names: Sequence[str], picks: Mapping[str, Ints], binning: Mapping[str, int], dtype: Any
) -> Any:
    """The rising indices `picks` of each named axis, or all, averaged in groups of `binning`.

    Frames are averaged where they are finite. An axis that the array lacks gets length 1.
    """
    indices = [
        picks[name] if name in picks and length > 1 else np.arange(length)
        for name, length in zip(names, array.shape, strict=True)
    ]
    groups = [binning.get(name, 1) for name in names]
    frames = tuple(axis for axis, name in enumerate(names) if name == "frames")
    averaged = any(len(indices[axis]) > 1 for axis in frames)
    lengths = {name: len(index) // group for name, index, group in zip(names, indices, groups, strict=True)}
    result = np.zeros([lengths.get(name, 1) for name in ORDER], np.float64 if averaged else dtype)
    counts = np.zeros(result.shape if averaged else (), np.float32)
    stored_order = [name for name in names if name in ORDER]
    present = [stored_order.index(name) for name in ORDER if name in names]
    absent = [axis for axis, name in enumerate(ORDER) if name not in names]

    slow = next((axis for axis in range(array.slow_axis, len(names)) if len(indices[axis]) > 1), 0)
    per_index = math.prod(map(len, indices)) // len(indices[slow])
    step = max(_BLOCK_VALUES // per_index // groups[slow], 1) * groups[slow]
    for start in range(0, len(indices[slow]), step):
        block = _read(array, [*indices[:slow], indices[slow][start : start + step], *indices[slow + 1 :]])
        block = _binned(block, groups, result.dtype)
        along = slice(start // groups[slow], (start + step) // groups[slow])
        place = tuple(along if name == names[slow] else slice(None) for name in ORDER)
        if averaged:
            finite = np.isfinite(block)
            result[place] += np.expand_dims(block.sum(frames, where=finite).transpose(present), absent)
            counts[place] += np.expand_dims(finite.sum(frames).transpose(present), absent)
        else:
            result[place] = np.expand_dims(block.squeeze(frames).transpose(present), absent)
    if not averaged:
        return result
    with np.errstate(invalid="ignore"):
        return (result / counts).astype(dtype)


def _read(array: LazyArray, indices: Sequence[Ints]) -> Any:
    """Files are read by slices, so uneven indices are picked from the slice that holds them."""
    steps = [max(int(np.gcd.reduce(np.diff(index))), 1) for index in indices]
    block = array.read(
        tuple(
            slice(int(index[0]), int(index[-1]) + 1, step) for index, step in zip(indices, steps, strict=True)
        )
    )
    for axis, (index, step) in enumerate(zip(indices, steps, strict=True)):
        if block.shape[axis] != len(index):
            block = block.take((index - index[0]) // step, axis)
    return block


def _binned(block: Any, groups: Sequence[int], dtype: Any) -> Any:
    block = block.astype(dtype, copy=False)
    for axis, group in enumerate(groups):
        if group > 1:
            before = (slice(None),) * axis
            with np.errstate(invalid="ignore"):
                block = sum(block[(*before, slice(first, None, group))] for first in range(group)) / group
    return block
