"""Upper bounds on products of float32 numbers, from bytes. Only those that could be kept are then made in full."""

from collections.abc import Iterator

import numpy as np

from gosf_dist.arrays import STRIP_SAMPLES, Array, Singles, aligned
from gosf_dist.solvers import byte_products
from gosf_dist.solvers.byte_products import GROUP, LARGEST_DIGIT, ROWS
from gosf_dist.solvers.compiled import inlined, kernel
from gosf_dist.solvers.digits import dither
from gosf_dist.solvers.genotypes import packed_bytes

SAMPLES = range(32, STRIP_SAMPLES)  # fewer are quicker in float32, and more are swept a strip at a time
# With AVX2 alone, digits pay only if they are coarse: of this length, so that any product fits in 16 bits. Among
# more samples such digits are too rough.
COARSE_LENGTH, MOST_COARSE_SAMPLES = 172.0, 1024
FEWEST_VECTORS = 32  # to pay for rounding the features
FEWEST_PER_KEPT = 48  # features; with fewer, too large a share of the products is made twice
FEWEST_CELLS = 1 << 20  # a smaller matrix would not earn back the compiling
VECTORS_AT_ONCE = 8 * ROWS
# Each side's allowance, in its steps. The error of a dithered digit has a standard deviation of about 0.4 of one.
SLACK = np.float32(1.5)


def pays(n_samples: int, n_features: int, n_vectors: int, keep: int) -> bool:
    wide = n_features >= max(FEWEST_PER_KEPT * keep, FEWEST_CELLS / n_samples)
    return (
        wide
        and n_vectors >= FEWEST_VECTORS
        and n_samples in SAMPLES
        and (byte_products.has_vnni() or _is_coarse(n_samples))
    )


def _is_coarse(n_samples: int) -> bool:
    return byte_products.available() and not byte_products.has_vnni() and n_samples <= MOST_COARSE_SAMPLES


def bounds(parts: list[Singles], columns: Singles) -> Iterator[tuple[Singles, Singles]]:
    """A few vectors at a time, with bounds on their absolute products. Each row ends in spare entries."""
    (width, n), zero = columns.shape, byte_products.largest_unsigned() // 2 + 1
    offsets, quads, count = dither(n).astype(np.float32), packed_bytes(n), -(-width // GROUP)
    groups, terms = aligned(count, quads, GROUP).view(np.uint32), aligned(count, 3, GROUP)
    length = COARSE_LENGTH if _is_coarse(n) else np.inf
    _round_columns(columns, offsets, zero, length, groups, terms)
    # The spare cache line keeps the rows in different sets of the cache.
    rows, out = aligned(VECTORS_AT_ONCE, 2 + quads), aligned(VECTORS_AT_ONCE, count * GROUP + 16)
    offsets = offsets[::-1].copy()  # or the two sides' errors would correlate
    for part in parts:
        for start in range(0, len(part), VECTORS_AT_ONCE):
            vectors = part[start : start + VECTORS_AT_ONCE]
            _round_vectors(vectors, offsets, zero, length, rows)
            byte_products.product_bounds(
                rows[: -(-len(vectors) // ROWS) * ROWS], groups, terms, out, _is_coarse(n)
            )
            yield vectors, out[: len(vectors)]


@inlined
def _round(
    values: Singles, offsets: Singles, largest_digit: int, zero: int, length: float, digits: Array
) -> tuple[np.float32, np.float32, np.int32]:
    """Returns the step, the allowance for each step of the other side, and the sum of the digits."""
    largest, squares = np.int32(0), np.float32(0)
    for i in range(len(values)):
        largest = max(largest, np.float32(abs(values[i])).view(np.int32))
        squares += values[i] * values[i]
    step = max(np.int32(largest).view(np.float32), np.float32(1e-30)) / np.float32(largest_digit - 1)
    step = max(step, np.float32(np.sqrt(squares) / length))
    per_step, total = np.float32(1) / step, np.int32(0)
    for i in range(len(values)):
        digit = np.int32(np.floor(values[i] * per_step + offsets[i]))
        digits[i], total = digit + zero, np.int32(total + digit)
    return step, SLACK * np.sqrt(squares), total


@kernel
def _round_columns(
    columns: Singles, offsets: Singles, zero: int, length: float, groups: Array, terms: Singles
) -> None:
    digits, shifts = np.zeros(4 * groups.shape[1], np.int8), terms.view(np.int32)
    quads = digits.view(np.uint32)
    for j in range(len(columns)):
        g, lane = j // GROUP, j % GROUP
        terms[g, 1, lane], terms[g, 2, lane], total = _round(
            columns[j], offsets, LARGEST_DIGIT, 0, length, digits
        )
        shifts[g, 0, lane], group = zero * total, groups[g]
        for quad in range(len(quads)):
            group[quad, np.uint64(lane)] = quads[quad]


@kernel
def _round_vectors(vectors: Singles, offsets: Singles, zero: int, length: float, rows: Singles) -> None:
    """The instructions take one side unsigned, so these digits are raised by `zero`."""
    digits = rows.view(np.uint8)
    for r in range(len(vectors)):
        rows[r, 0], rows[r, 1], _ = _round(vectors[r], offsets, zero - 1, zero, length, digits[r, 8:])
