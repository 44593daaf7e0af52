"""Names for the array types that every layer passes around, and how large arrays are handled."""

import ctypes
import math
import platform
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

CACHE_LINE = 64  # bytes
# How much is worked on at a time. These bound memory, and decide no result.
CELLS_AT_ONCE = 1 << 22  # of columns that are held together
STRIP_CELLS = 1 << 20  # of a part that is copied or transformed, and then let go
STRIP_SAMPLES = 4096


def repeated_in(values: Array) -> Array:
    """The values that occur more than once, sorted."""
    ordered = np.sort(values)
    return np.unique(ordered[1:][ordered[1:] == ordered[:-1]])


def return_freed_memory() -> None:
    """glibc keeps the holes that many small arrays leave, and cannot use them for large ones."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def aligned(*shape: int) -> Singles:
    """Zeros that start on a cache line: a vector load across two costs double."""
    cells = math.prod(shape)
    space = np.zeros(cells + CACHE_LINE // 4, np.float32)
    start = -space.ctypes.data % CACHE_LINE // 4
    return space[start : start + cells].reshape(shape)
