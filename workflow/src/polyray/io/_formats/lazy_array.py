"""An array in an open file, of which any part can be read without the rest."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import InputError

Index = tuple[slice, ...]  # one for each axis, with a positive step
# The key of the array in a format that holds only one.
UNNAMED = ""


@dataclass(frozen=True)
class LazyArray:
    shape: tuple[int, ...]
    read: Callable[[Index], Any]  # in the type that the file stores
    slow_axis: int = 0  # reading piece by piece along this axis decodes nothing twice

    def whole(self) -> Any:
        return self.read((slice(None),) * len(self.shape))

    def transposed(self) -> "LazyArray":
        return LazyArray(
            self.shape[::-1],
            lambda index: np.transpose(self.read(index[::-1])),
            max(len(self.shape) - 1 - self.slow_axis, 0),
        )


def loaded_once(shape: tuple[int, ...], load: Callable[[], Any]) -> LazyArray:
    """For a format that can only be decoded whole."""
    cached = cache(load)
    return LazyArray(shape, lambda index: cached()[index])


def by_planes(shape: tuple[int, ...], read_plane: Callable[[int, Index], Any]) -> LazyArray:
    """For a format that keeps each entry of the first axis apart."""

    def read(index: Index) -> Any:
        # Copies, or every part would keep its whole plane in memory.
        return np.stack([np.array(read_plane(plane, index[1:])) for plane in range(shape[0])[index[0]]])

    return LazyArray(shape, read)


def mapped(path: Path, dtype: Any, shape: tuple[int, ...], offset: int) -> LazyArray:
    """Memory-map raw numbers in C order. The map is closed between reads, so that its pages are released."""
    dtype = np.dtype(dtype)
    if (size := path.stat().st_size) < (needed := offset + math.prod(shape) * dtype.itemsize):
        raise InputError(f"'{path}' is cut short: it has {size} of {needed} bytes")

    def part(shape: tuple[int, ...], start: int, index: Index) -> Any:
        return np.array(np.memmap(path, dtype, "r", offset + start * dtype.itemsize, shape)[index])

    if len(shape) < 3:
        return LazyArray(shape, lambda index: part(shape, 0, index))
    return by_planes(shape, lambda plane, index: part(shape[1:], plane * math.prod(shape[1:]), index))


def first_bytes(path: Path, count: int) -> bytes:
    with reading(path), path.open("rb") as file:
        return file.read(count)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Add the file's name to any exception: libraries raise many different types on damaged files."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"cannot read '{path}': {str(error) or type(error).__name__}") from error
