"""NumPy arrays in a scan's mapping."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from polyray._common import InputError
from polyray.io._formats.named_array import NamedArray

_TAKE_FILES = ("file", "flat", "dark", "scatter", "angles_deg", "mask")


def with_named_arrays(value: Any, keys: tuple[str, ...] = ()) -> Any:
    """A plain copy in which an array is a `NamedArray` where a file may stand, and a list elsewhere."""
    if isinstance(value, Mapping):
        return {key: with_named_arrays(item, (*keys, str(key))) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [with_named_arrays(item, (*keys, str(index))) for index, item in enumerate(value)]
    if not hasattr(value, "__array__"):
        return value
    array = np.asarray(value)
    key = next((key for key in reversed(keys) if not key.isdigit()), "")
    is_mask = keys[0] == "regions" and len(keys) == 2
    if array.ndim == 0 or not (key in _TAKE_FILES or is_mask):
        return array.tolist()
    if array.dtype.kind not in "biuf":
        raise InputError(f"{'.'.join(keys)}: the array holds values of type {array.dtype}, not real numbers")
    if np.ma.is_masked(value):
        array = np.where(np.ma.getmaskarray(value), np.nan, array)
    is_table = array.ndim in (1, 2) and array.size > 0 and (keys[0] == "materials" or "bowtie" in keys[3:])
    # The name is also tried as a path, which has a limit in bytes.
    return NamedArray.holding(array, ".".join(key[:40] for key in keys), is_table=is_table)
