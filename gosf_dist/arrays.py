"""Names for the array types that every layer passes around, and aligned space for kernels."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

CACHE_LINE = 64  # bytes


def aligned(*shape: int) -> Singles:
    """Zeros that start on a cache line: a vector load across two costs double."""
    cells = math.prod(shape)
    space = np.zeros(cells + CACHE_LINE // 4, np.float32)
    start = -space.ctypes.data % CACHE_LINE // 4
    return space[start : start + cells].reshape(shape)
