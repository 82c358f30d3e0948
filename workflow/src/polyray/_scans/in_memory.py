"""NumPy arrays in place of files.

They pass through scratch files, so that arrays and files meet the same readers and the same checks.
"""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from polyray._errors import InputError

_PREFIX = "polyray-arrays-"
_TAKE_FILES = ("file", "flat", "dark", "angles_deg")


@contextmanager
def arrays_as_files(scan: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield a plain copy of the scan, with a path wherever it had an array."""
    with TemporaryDirectory(prefix=_PREFIX) as scratch:
        try:
            yield _plain(scan, (), Path(scratch))
        except InputError as error:
            raise InputError(without_scratch(str(error))) from None


def without_scratch(value: Any) -> Any:
    """Text or settings in which each scratch file is called by the key that held its array."""
    if isinstance(value, dict):
        return {key: without_scratch(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_scratch(item) for item in value]
    if not isinstance(value, str):
        return value
    pattern = rf"[^'\s]*{_PREFIX}\w+{re.escape(os.sep)}([\w.+-]+)\.(npy|csv)"
    return re.sub(pattern, r"<array \1>", value)


def _plain(value: Any, keys: tuple[str, ...], scratch: Path) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item, (*keys, str(key)), scratch) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, (*keys, str(index)), scratch) for index, item in enumerate(value)]
    if not hasattr(value, "__array__"):
        return value
    array = np.asarray(value)
    key = next((key for key in reversed(keys) if not key.isdigit()), "")
    if array.ndim == 0 or key not in _TAKE_FILES:
        return array.tolist()
    if array.dtype.kind not in "biuf":
        raise InputError(f"{'.'.join(keys)}: the array holds values of type {array.dtype}, not real numbers")
    if np.ma.is_masked(value):
        array = np.where(np.ma.getmaskarray(value), np.nan, array)
    name = re.sub(r"[^\w.+-]", "_", ".".join(keys))
    is_table = array.ndim in (1, 2) and (keys[0] == "materials" or "bowtie" in keys[3:])
    path = scratch / f"{name}.{'csv' if is_table else 'npy'}"
    if is_table:
        np.savetxt(path, array, delimiter=",")
    else:
        np.save(path, array)
    return str(path)
