"""Checks of what users pass to the library. Each error names the argument."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from polyray._common.errors import InputError
from polyray._common.types import Floats


def real_array(name: str, given: Any, *, allow_missing: bool = False, keep_single: bool = False) -> Floats:
    """C-contiguous float64, which may be `given` itself: do not write to it. Masked entries become NaN.

    With `keep_single`, float32 stays float32.
    """
    try:
        array = np.asarray(given)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, with rows of equal length") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {_described(given, array)}")
    is_single = keep_single and array.dtype == np.float32
    array = np.asarray(array, dtype=np.float32 if is_single else np.float64, order="C")
    if np.ma.is_masked(given):
        array = np.where(np.ma.getmaskarray(given), np.nan, array)
    if not allow_missing and not np.isfinite(array).all():
        raise InputError(f"{name} holds {np.count_nonzero(~np.isfinite(array))} NaN or infinite value(s)")
    return array


def shaped_array(name: str, given: Any, shape: tuple[int, ...], **options: bool) -> Floats:
    array = real_array(name, given, **options)
    if array.shape != shape:
        hint = ". Are its axes in another order?" if sorted(array.shape) == sorted(shape) else ""
        raise InputError(f"{name} must have the shape {shape}, not {array.shape}{hint}")
    return array


def stack_of(
    name: str, given: Any, shape: tuple[int, ...], **options: bool
) -> tuple[Floats, tuple[int, ...]]:
    """Check that an array ends in `shape` and merge its leading axes. Also returns their original shape."""
    array = real_array(name, given, **options)
    if array.shape[-len(shape) :] != shape:
        raise InputError(f"{name} must have the shape {shape}, or a stack of that, not {array.shape}")
    return array.reshape(-1, *shape), array.shape[: -len(shape)]


def one_each(name: str, given: Any, count: int, owner: str) -> Sequence[Any]:
    """Check for a list, or an array along its first axis, with exactly `count` entries."""
    is_sequence = isinstance(given, list | tuple) or np.ndim(given) > 0
    if not is_sequence or len(given) != count:
        found = len(given) if is_sequence else f"a {type(given).__name__}"
        raise InputError(f"{name} must be a list with one entry per {owner}: {count}, not {found}")
    return list(given)


def frozen_copy(array: Floats) -> Floats:
    """A read-only copy, so that neither the caller nor later users can change an object's array."""
    copy = array.copy()
    copy.flags.writeable = False
    return copy


def number(name: str, given: Any) -> float:
    value = given[()] if isinstance(given, np.ndarray) else given
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {given!r:.60}")
    return float(value)


def positive(name: str, given: Any) -> float:
    if (value := number(name, given)) <= 0:
        raise InputError(f"{name} must be positive, not {value:g}")
    return value


def count(name: str, given: Any) -> int:
    if (value := number(name, given)) < 1 or not value.is_integer():
        raise InputError(f"{name} must be a whole number from 1 up, not {value:g}")
    return int(value)


def require_type(name: str, given: Any, kind: type, wanted: str) -> None:
    if not isinstance(given, kind):
        raise InputError(f"{name} must be {wanted}, not a {type(given).__name__}")


def store(instance: object, **checked: Any) -> None:
    """Replace a frozen dataclass's fields by their checked values."""
    vars(instance).update(checked)


def _described(given: Any, array: np.ndarray) -> str:
    return f"{given!r:.60}" if array.ndim == 0 else f"values of type {array.dtype}"
