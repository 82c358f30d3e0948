"""The numeric arrays in an HDF5 file, MATLAB's version 7.3 included."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import InputError
from polyray.io._formats.lazy_array import Index, LazyArray

# Filters with a higher number are not part of HDF5 itself.
_LAST_BUILT_IN_FILTER = 255


@contextmanager
def open_hdf5(path: Path, matlab: bool = False) -> Iterator[dict[str, LazyArray | str]]:
    """Each array by its name. A broken link gives its target instead."""
    import h5py

    entries: dict[str, LazyArray | str] = {}

    def walk(group: Any, prefix: str, above: tuple[Any, ...]) -> None:
        # By hand, because h5py's own visitor skips the links that NeXus files put their data behind.
        for name in group:
            child = group.get(name)
            if child is None:
                entries[prefix + name] = link_target(group, name)
            elif isinstance(child, h5py.Group) and child not in above:
                walk(child, f"{prefix}{name}/", (*above, child))
            elif isinstance(child, h5py.Dataset) and child.shape is not None and child.dtype.kind in "biufc":
                if not matlab:
                    entries[prefix + name] = _lazy(child, path)
                elif _is_matlab_matrix(prefix + name, child):
                    entries[prefix + name] = _lazy(child, path).transposed()

    with h5py.File(path, "r") as file:
        walk(file, "", (file["/"],))
        yield entries


def link_target(group: Any, name: str) -> str:
    link = group.get(name, getlink=True)
    return f"'{link.path}' in the file '{link.filename}'" if hasattr(link, "filename") else f"'{link.path}'"


def _is_matlab_matrix(name: str, dataset: Any) -> bool:
    return not (
        name.startswith("#")
        or dataset.attrs.get("MATLAB_class") in (b"char", "char")
        or {"MATLAB_empty", "MATLAB_object_decode"} & set(dataset.attrs)
        or "MATLAB_sparse" in dataset.parent.attrs
    )


def _lazy(dataset: Any, path: Path) -> LazyArray:
    prepare = cache(lambda: _prepare(dataset, path))

    def read(index: Index) -> Any:
        prepare()
        return dataset[index]

    pieces = np.divide(dataset.shape, dataset.chunks) if dataset.chunks else [1]
    # Read along the first axis, unless each chunk spans much of it, as in a file chunked by sinogram.
    return LazyArray(dataset.shape, read, 0 if pieces[0] >= 4 else int(np.argmax(pieces)))


def _prepare(dataset: Any, path: Path) -> None:
    """Load the plugins that the dataset needs, and refuse one that HDF5 would silently fill with zeros."""
    import h5py

    settings = dataset.id.get_create_plist()
    if any(settings.get_filter(index)[0] > _LAST_BUILT_IN_FILTER for index in range(settings.get_nfilters())):
        import_module("hdf5plugin")
    if not dataset.is_virtual:
        return
    own = Path(dataset.file.filename)
    for name, key in {(source.file_name, source.dset_name) for source in dataset.virtual_sources()}:
        places = [own] if name == "." else [own.parent / name, Path(name), own.parent / Path(name).name]
        place = next(filter(Path.is_file, places), None)
        if place is not None:
            with h5py.File(place, "r") as file:
                if (source := file.get(key)) is not None:
                    _prepare(source, path)
                    continue
        raise InputError(
            f"'{path}': '{dataset.name}' takes its values from '{key}' in the file '{name}', which cannot be "
            "found. Copy that file along with this one"
        )
