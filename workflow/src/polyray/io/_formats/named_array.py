"""An array in place of a file, so that both go through the same readers and checks."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from polyray._common import InputError

_TAKE_FILES = ("file", "flat", "dark", "scatter", "angles_deg", "mask")


# Before Python 3.12, only the platform's own kind of Path can be a base class.
class NamedArray(type(Path())):  # type: ignore[misc]
    """A path that leads to no file. Messages show its name, and readers take its array."""

    array: np.ndarray
    is_table: bool  # whether readers see it as a text table without headings

    def __reduce__(self) -> tuple[Any, ...]:
        """A plain path is pickled and copied as its name alone."""
        return type(self), (str(self),), vars(self)

    def as_text(self) -> str:
        rows = self.array.astype(np.float64).reshape(len(self.array), -1).tolist()
        return "".join(",".join(map(repr, row)) + "\n" for row in rows)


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
    named = NamedArray(f"<array {'.'.join(key[:40] for key in keys)}>")
    named.array, named.is_table = array, is_table
    return named
