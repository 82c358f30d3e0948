"""How kernels are compiled and cached."""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import DTypeLike

from polyray._common import Floats
from polyray.operators._kernels.threads import in_pieces

# Numba's cache notices only changes to a kernel's own file, so the kernel's name carries a digest of these
# tools, and it must call nothing but them and functions of its own file. Only editable installations need
# the digest: installing a release renews every file, and with it the cache.
_TOOLS = hashlib.sha256(
    b"".join(
        Path(__file__).with_name(name).read_bytes() for name in ("compile.py", "simd.py", "elementary.py")
    )
).hexdigest()[:8]
_CACHE_LINE, _FILLED_AT_ONCE = 64, 2**21


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the interpreter lock, for the sake of threads."""
    function.__qualname__ += f"_{_TOOLS}"
    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:
        # Neither the installation nor the user's cache folder is writable.
        return numba.njit(function, nogil=True, error_model="numpy")


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return register_jitable(error_model="numpy", forceinline=True)(function)


def aligned_empty(*shape: int, dtype: DTypeLike = np.float64) -> Floats:
    """An array that starts on a cache line, so that a vector load never straddles two."""
    size = math.prod(shape)
    spare = np.empty(size + _CACHE_LINE // np.dtype(dtype).itemsize, dtype)
    start = -spare.ctypes.data % _CACHE_LINE // spare.itemsize
    return spare[start : start + size].reshape(shape)


def aligned_zeros(*shape: int, dtype: DTypeLike = np.float64) -> Floats:
    array = aligned_empty(*shape, dtype=dtype)
    # The system provides fresh memory as it is first written to, and does so on all threads at once.
    in_pieces(lambda start, stop: array.reshape(-1)[start:stop].fill(0.0), array.size, _FILLED_AT_ONCE)
    return array


@inlined
def line_aligned(lines: int, entries: int, like: Floats) -> Floats:
    """`aligned_zeros` for kernels."""
    spare = np.zeros(lines * entries + _CACHE_LINE, like.dtype)
    skipped = -np.int64(spare.ctypes.data) % _CACHE_LINE // spare.itemsize
    return spare[skipped : skipped + lines * entries].reshape(lines, entries)
