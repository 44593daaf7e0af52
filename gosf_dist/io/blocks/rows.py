"""Reading chosen rows of equal length from a file."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from gosf_dist.arrays import Array, Indices

READ_THROUGH_BYTES = 16 * 2**10  # a gap this small is quicker to read than to seek over
SPAN_BYTES = 4 * 2**20


def read_rows(path: str, offset: int, rows: Indices, out: Array) -> None:
    """Fill the contiguous `out` with these sorted, distinct rows of the table that starts at `offset`."""
    with open(path, "rb", buffering=0) as file:

        def read_at(start: int, into: memoryview) -> int:
            file.seek(start)
            return file.readinto(into)

        fill_rows(read_at, offset, rows, out)


def fill_rows(read_at: Callable[[int, memoryview], int], offset: int, rows: Indices, out: Array) -> None:
    """The same from any file. `read_at` reads from a place in it into a buffer, and says how much."""
    if not len(rows):
        return
    out = out.view(np.uint8)
    width = out.shape[1]
    edges = [0, len(rows)]
    if len(rows) > 1:
        apart = ((np.diff(rows) - 1) * width > READ_THROUGH_BYTES) | (np.diff(rows * width // SPAN_BYTES) > 0)
        edges[1:1] = (np.flatnonzero(apart) + 1).tolist()
    for start, stop in pairwise(edges):
        first, count = int(rows[start]), int(rows[stop - 1] - rows[start]) + 1
        span = out[start:stop] if count == stop - start else np.empty((count, width), np.uint8)
        left = span.reshape(-1).data
        while len(left):
            if not (read := read_at(offset + (first + count) * width - len(left), left)):
                raise EOFError(f"the file ends before row {first + count:,}")
            left = left[read:]
        if count != stop - start:
            out[start:stop] = span[rows[start:stop] - first]
