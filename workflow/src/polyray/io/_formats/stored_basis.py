"""Basis images that stay on disk, because a volume may be larger than the memory."""

import math
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile, gettempdir
from typing import Any

import numpy as np

from polyray._common import Floats
from polyray.io._formats.atomic import explaining_no_room


@dataclass(frozen=True)
class Layer:
    """One image of a stack. Only the part that is indexed is read."""

    stack: Any
    index: int

    def __getitem__(self, part: tuple[Any, ...]) -> Floats:
        return self.stack[(self.index, *part)]


@dataclass(frozen=True)
class StoredBasis:
    """Indexed like an array of (materials, slices, rows, columns). Slices may also be picked by an array."""

    shape: tuple[int, ...]
    # Gives a material's neighbouring slices, and a part of each.
    read: Callable[[int, range, tuple[Any, ...]], Floats]
    dtype, ndim = np.dtype(np.float32), 4

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Layer]:
        return (Layer(self, material) for material in range(len(self)))

    def __getitem__(self, part: tuple[Any, ...]) -> Floats:
        along = (*part, slice(None), slice(None))[:2]
        materials, slices = (np.arange(size)[index] for size, index in zip(self.shape, along, strict=False))
        within = np.broadcast_to(0, self.shape[2:])[part[2:]].shape
        values = np.empty((materials.size, slices.size, *within), self.dtype)
        starts = np.flatnonzero(np.diff(slices.ravel(), prepend=-2) != 1).tolist()
        for own, material in zip(values, materials.ravel().tolist(), strict=True):
            for start, stop in zip(starts, [*starts[1:], slices.size], strict=False):
                first = int(slices.flat[start])
                own[start:stop] = self.read(material, range(first, first + stop - start), part[2:])
        return values.reshape(*materials.shape, *slices.shape, *within)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return np.asarray(self[()], dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is a plain array, since the file may not last."""
        return np.asarray, (self[()],)


def spilled(slices: Iterable[Floats], folder: Path | None) -> StoredBasis:
    """From each slice's (materials, rows, columns), in a file without a name: even a kill leaves nothing."""
    count, file = 0, TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115

    def read(material: int, wanted: range, part: tuple[Any, ...]) -> Floats:
        size = 4 * math.prod(plane)
        # Mapped one by one, so that their pages are released.
        places = (size * (materials * at + material) for at in wanted)
        return np.array(
            [np.memmap(file, np.float32, "r", place, tuple(plane))[part].copy() for place in places]
        )

    weakref.finalize(read, file.close)
    with explaining_no_room(folder or Path(gettempdir())):
        for values in slices:
            np.ascontiguousarray(values, np.float32).tofile(file)
            count, (materials, *plane) = count + 1, values.shape
    return StoredBasis((materials, count, *plane), read)
