"""An image as OME-Zarr 0.4 (Zarr format 2), with a pyramid of halved copies.

Each chunk is a file of zlib-compressed numbers, so writing needs no library, and the names are known ahead.
A slice is a volume of one slice, or its chunks would have the names of a volume's folders.
"""

import json
import zlib
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import Floats
from polyray.io._formats.results import Images, Picture, single

Shape = tuple[int, ...]
_CHUNK = (32, 256, 256)  # an even number of slices, so that pieces can be halved apart
_COARSEST_SIDE = 64
_ZLIB_LEVEL = 1


def zarr_names(shape: Shape) -> list[str]:
    """The files of an image of this shape, from its folder."""
    names = [".zgroup", ".zattrs"]
    for level, sides in enumerate(_levels(shape)):
        names += [f"{level}/.zarray", *(_name(level, place) for place in _places(sides, _chunk(sides)))]
    return names


def write_zarr(folder: Path, picture: Picture, images: Images) -> None:
    """Only a few slices of each level are in memory at a time."""
    levels, step = _levels(images.grid.shape), _CHUNK[0]
    _write_json(folder / ".zgroup", {"zarr_format": 2})
    _write_json(folder / ".zattrs", _attributes(picture, images, levels))
    slices = images.grid.slices
    parts: list[Any] = [(slice(at, at + step),) for at in range(0, slices, step)] if slices else [()]
    pieces: Iterator[Floats] = (single(picture.values[part]).reshape(-1, *levels[0][1:]) for part in parts)
    for level, sides in enumerate(levels):
        pieces = _written(folder, level, sides, _in_pairs(map(_halved, pieces)) if level else pieces)
    for _ in pieces:  # which draws each piece through all levels
        pass


def _levels(shape: Shape) -> list[Shape]:
    levels = [(1, *shape)[-3:]]
    while max(levels[-1]) > _COARSEST_SIDE:
        levels.append(tuple(-(-side // 2) for side in levels[-1]))
    return levels


def _chunk(shape: Shape) -> Shape:
    return tuple(map(min, shape, _CHUNK))


def _places(shape: Shape, chunk: Shape) -> Iterator[Shape]:
    return product(*(range(-(-side // size)) for side, size in zip(shape, chunk, strict=True)))


def _name(level: int, place: Shape) -> str:
    return "/".join(map(str, (level, *place)))


def _written(folder: Path, level: int, shape: Shape, pieces: Iterable[Floats]) -> Iterator[Floats]:
    """Write one level, and pass its pieces on. Each is one layer of chunks."""
    chunk = _chunk(shape)
    layout = {"zarr_format": 2, "shape": shape, "chunks": chunk, "dimension_separator": "/", "order": "C"}
    coding = {"dtype": "<f4", "compressor": {"id": "zlib", "level": _ZLIB_LEVEL}, "filters": None}
    _write_json(folder / str(level) / ".zarray", layout | coding | {"fill_value": 0})
    for layer, piece in enumerate(pieces):
        for place in _places(piece.shape, chunk):
            box = (slice(at * size, (at + 1) * size) for at, size in zip(place, chunk, strict=True))
            part, whole = piece[tuple(box)], np.zeros(chunk, "<f4")
            whole[tuple(map(slice, part.shape))] = part
            name = _name(level, (layer + place[0], *place[1:]))
            _write(folder / name, zlib.compress(whole.data, _ZLIB_LEVEL))
        yield piece


def _halved(piece: Floats) -> Floats:
    """Means of pairs along each axis. An odd last entry stays as it is."""
    for axis, side in enumerate(piece.shape):
        even = np.arange(0, side, 2)
        piece = piece.take(even, axis) / 2 + piece.take(even + 1, axis, mode="clip") / 2
    return piece


def _in_pairs(pieces: Iterator[Floats]) -> Iterator[Floats]:
    for piece in pieces:
        yield np.concatenate([piece, next(pieces, piece[:0])])


def _attributes(picture: Picture, images: Images, levels: list[Shape]) -> dict[str, Any]:
    shape, pixel_mm = np.array(levels[0]), 10 * images.grid.pixel_cm
    middle_mm, datasets = 10 * np.multiply(images.grid.centre_cm[::-1], (1, -1, 1)), []
    for level in range(len(levels)):
        merged = np.where(shape > 1, 2**level, 1)
        # To the centre of the first voxel, from the axis. Here y grows with the row.
        first = ((merged - shape) / 2 * pixel_mm + middle_mm).tolist()
        steps = [
            {"type": "scale", "scale": (merged * pixel_mm).tolist()},
            {"type": "translation", "translation": first},
        ]
        datasets.append({"path": str(level), "coordinateTransformations": steps})
    axes = [{"name": name, "type": "space", "unit": "millimeter"} for name in "zyx"]
    pyramid = {"version": "0.4", "name": picture.name, "axes": axes, "datasets": datasets, "type": "mean"}
    covered = {} if images.covered is None else {"covered": images.covered.tolist()}
    return {"multiscales": [pyramid], "polyray": {"title": picture.title, "units": picture.units} | covered}


def _write_json(path: Path, content: dict[str, Any]) -> None:
    _write(path, json.dumps(content).encode())


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
