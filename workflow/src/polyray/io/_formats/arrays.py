"""Numeric arrays from NumPy, TIFF, PNG, HDF5 and MATLAB files, told apart by their content."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import Floats, InputError, near_match
from polyray.io._formats.hdf5 import open_hdf5
from polyray.io._formats.lazy_array import UNNAMED, Index, LazyArray, by_planes, loaded_once, mapped, reading
from polyray.io._formats.named_array import NamedArray
from polyray.io._formats.pictures import open_png, open_tiff

FORMATS = "NumPy (.npy, .npz), TIFF, PNG, HDF5 or MATLAB"
# The limit for an array that is read whole: 8 GB as float64.
_MAX_VALUES = 1_000_000_000

_Entries = Mapping[str, LazyArray | str]  # a broken link has its target, as text


def read_array(path: Path, key: str | None = None, *, samples: bool = False) -> Floats:
    """Read an array as C-contiguous float64, unscaled and with its NaNs.

    MATLAB arrays keep MATLAB's axis order. `key` reaches into groups and structs with `/` or `.`, and
    may be left out if the file holds one array. With `samples`, a colour TIFF keeps its channels.
    """
    with open_array(path, key, samples=samples) as array:
        if math.prod(array.shape) > _MAX_VALUES:
            raise InputError(f"'{path}' holds an array of shape {array.shape}, which is too large to load")
        return np.array(array.whole(), dtype=np.float64, order="C")


def array_shape(path: Path, key: str | None = None, *, samples: bool = False) -> tuple[int, ...]:
    """The shape that `read_array` gives, from the header where the format has one."""
    with open_array(path, key, samples=samples) as array:
        return array.shape


def array_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """The shape of each array in the file, by its key."""
    with reading(path), _open(path, samples=False) as entries:
        return {key: entry.shape for key, entry in entries.items() if isinstance(entry, LazyArray)}


def is_array_file(path: Path) -> bool:
    """Whether the file starts like one of the formats."""
    return _opener(path) is not None


def is_hdf5_file(path: Path) -> bool:
    return getattr(_opener(path), "func", None) is open_hdf5


@contextmanager
def open_array(path: Path, key: str | None = None, *, samples: bool = False) -> Iterator[LazyArray]:
    """The array that `read_array` gives, to be read in parts."""
    with ExitStack() as stack:
        with reading(path):
            array = _chosen(stack.enter_context(_open(path, samples)), path, key)
        if 0 in array.shape:
            raise InputError(f"'{path}' holds an empty array, of shape {array.shape}")

        def read(index: Index) -> Any:
            with reading(path):
                part = np.asarray(array.read(index))
            if part.dtype.kind not in "biuf":
                raise InputError(f"'{path}' holds values of type {part.dtype}, not real numbers")
            return part

        yield replace(array, read=read)


def _open(path: Path, samples: bool) -> AbstractContextManager[_Entries]:
    opener = _opener(path, samples)
    if opener is None:
        raise InputError(f"'{path}' is not a {FORMATS} file")
    return opener(path)


def _opener(path: Path, samples: bool = False) -> Callable[[Path], AbstractContextManager[_Entries]] | None:
    if isinstance(path, NamedArray):
        array = LazyArray(path.array.shape, path.array.__getitem__)
        return None if path.is_table else lambda _: nullcontext({UNNAMED: array})
    with reading(path), path.open("rb") as file:
        head = file.read(4104)
    if head.startswith(b"\x93NUMPY"):
        return _npy
    if head.startswith(b"PK\x03\x04"):
        return _npz
    if head.startswith(b"\x89PNG"):
        return open_png
    if head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        return partial(open_tiff, samples=samples)
    # HDF5 may follow a user block, which is where MATLAB v7.3 puts its own header.
    if any(head.startswith(b"\x89HDF\r\n\x1a\n", offset) for offset in (0, 512, 1024, 2048, 4096)):
        return partial(open_hdf5, matlab=head.startswith(b"MATLAB"))
    return _matlab if head.startswith(b"MATLAB") else None


def _chosen(entries: _Entries, path: Path, key: str | None) -> LazyArray:
    arrays = {name: entry for name, entry in entries.items() if isinstance(entry, LazyArray)}
    spellings = [] if key is None else [key, key.strip("/"), key.replace(".", "/").strip("/")]
    for name in entries.keys() - arrays.keys():
        # Without a key, the broken link may be the array that the user wants.
        if any(f"{spelling}/".startswith(f"{name}/") for spelling in spellings) or not (key or arrays):
            raise InputError(
                f"'{path}': '{name}' is a broken link to {entries[name]}, which cannot be found. Copy linked "
                "files along with this one"
            )
    if not arrays:
        raise InputError(f"'{path}' holds no numeric array")
    listing = ", ".join(
        f"{name} {entry.shape if isinstance(entry, LazyArray) else f'(a broken link to {entry})'}"
        for name, entry in list(entries.items())[:40]
    )
    if key is None:
        if len(arrays) > 1 or (len(entries) > 1 and len(next(iter(arrays.values())).shape) < 2):
            raise InputError(f"'{path}' holds {len(entries)} arrays; choose one with `key`: {listing}")
        return next(iter(arrays.values()))
    if UNNAMED in arrays:
        raise InputError(f"'{path}' holds one array without a name; remove the key '{key}'")
    for spelling in spellings:
        if spelling in arrays:
            return arrays[spelling]
    raise InputError(f"'{path}' has no numeric array '{key}'.{near_match(key, arrays)} It holds: {listing}")


def _npy_header(file: Any) -> tuple[tuple[int, ...], bool, Any]:
    """The shape in the order of storage, whether that is the transpose, and the type."""
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read(file)
    return shape[::-1] if fortran else shape, fortran, dtype


@contextmanager
def _npy(path: Path) -> Iterator[_Entries]:
    with path.open("rb") as file:
        shape, fortran, dtype = _npy_header(file)
        if dtype.hasobject:
            raise InputError(f"'{path}' holds Python objects, not real numbers")
        array = mapped(path, dtype, shape, file.tell())
    yield {UNNAMED: array.transposed() if fortran else array}


@contextmanager
def _npz(path: Path) -> Iterator[_Entries]:
    from zipfile import ZipFile

    def streamed(file: Any, shape: tuple[int, ...], dtype: Any) -> LazyArray:
        start = file.tell()

        def values(shape: tuple[int, ...], count_before: int) -> Any:
            size = math.prod(shape) * dtype.itemsize
            file.seek(start + count_before * size)
            return np.frombuffer(file.read(size), dtype).reshape(shape)

        if len(shape) < 3:
            return loaded_once(shape, lambda: values(shape, 0))
        return by_planes(shape, lambda plane, index: values(shape[1:], plane)[index])

    entries = {}
    with ZipFile(path) as archive, ExitStack() as members:
        for name in archive.namelist():
            if name.endswith(".npy"):
                file = members.enter_context(archive.open(name))
                shape, fortran, dtype = _npy_header(file)
                if dtype.kind in "biufc":
                    array = streamed(file, shape, dtype)
                    entries[name.removesuffix(".npy")] = array.transposed() if fortran else array
        yield entries


@contextmanager
def _matlab(path: Path) -> Iterator[_Entries]:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> Any:
        return loadmat(path, variable_names=[name])[name]

    def fields(name: str, value: Any) -> Iterator[tuple[str, LazyArray]]:
        if not isinstance(value, np.ndarray):
            return
        if value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from fields(f"{name}/{field}", value[field].item())
        elif value.dtype.kind in "biufc" and value.size:
            yield name, LazyArray(value.shape, value.__getitem__)

    entries: dict[str, LazyArray] = {}
    for name, shape, kind in whosmat(path):
        if kind in ("struct", "object"):
            entries.update(fields(name, load(name)))
        elif kind.startswith(("double", "single", "int", "uint", "logical")) and 0 not in shape:
            entries[name] = loaded_once(shape, partial(load, name))
    yield {name: entry for name, entry in entries.items() if not name.startswith("__")}
