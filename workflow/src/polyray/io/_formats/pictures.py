"""TIFF, PNG and BMP files as arrays: the samples as they are stored, whatever the tags say about display."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import InputError
from polyray.io._formats.lazy_array import UNNAMED, Index, LazyArray, by_planes, loaded_once, mapped


@contextmanager
def open_png(path: Path) -> Iterator[dict[str, LazyArray]]:
    """Or a BMP file."""
    from PIL import Image

    with Image.open(path) as image:

        def load() -> Any:
            if image.mode != "P" and len(image.getbands()) == 1:
                return np.asarray(image)
            if image.format == "BMP":
                return _grey(np.asarray(image.convert("RGB")), path)
            import imagecodecs

            # Pillow would keep only the high byte of 16-bit channels.
            return _grey(np.atleast_3d(imagecodecs.png_decode(path.read_bytes())), path)

        yield {UNNAMED: loaded_once((image.height, image.width), load)}


@contextmanager
def open_tiff(path: Path, samples: bool = False) -> Iterator[dict[str, LazyArray]]:
    """With `samples`, the channels of a picture that is not grey stay as its last axis."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        shapes = {series.shape for series in file.series}
        if len(shapes) != 1:
            raise InputError(f"'{path}' needs pages of one size, but has {sorted(shapes)}")
        parts = [_series(series, path, file.byteorder) for series in file.series]
        array = parts[0]
        if len(parts) > 1:
            array = by_planes((len(parts), *array.shape), lambda part, index: parts[part].read(index))
        # Stacks of three or four images are often written as colour planes, with S first: those stay.
        if file.series[0].axes.endswith("S") and not (samples and _is_coloured(array.whole())):
            read = array.read
            array = LazyArray(array.shape[:-1], lambda at: _grey(read((*at, slice(None))), path))
        yield {UNNAMED: array}


def _series(series: Any, path: Path, byte_order: str) -> LazyArray:
    shape = tuple(series.shape)
    if series.dataoffset is not None:
        return mapped(path, byte_order + series.dtype.char, shape, series.dataoffset)
    pages, rest = divmod(len(series), shape[0])
    if rest or len(series) * series.keyframe.size != math.prod(shape):
        return loaded_once(shape, series.asarray)

    def read_plane(plane: int, index: Index) -> Any:
        decoded = [series[page].asarray() for page in range(plane * pages, (plane + 1) * pages)]
        return np.reshape(decoded, shape[1:])[index]

    return by_planes(shape, read_plane)


def _is_coloured(channels: Any) -> bool:
    return bool((channels[..., :3] != channels[..., :1]).any())


def _grey(channels: Any, path: Path) -> Any:
    """The one channel of a grey picture that was saved in colour."""
    has_alpha = channels.shape[-1] in (2, 4)
    colours = channels[..., :-1] if has_alpha else channels
    if (colours != colours[..., :1]).any():
        raise InputError(f"'{path}' is a colour picture; save it as greyscale")
    if has_alpha and (channels[..., -1] != channels[..., -1].max()).any():
        raise InputError(f"'{path}' has transparent pixels; save it as plain greyscale")
    return channels[..., 0]
