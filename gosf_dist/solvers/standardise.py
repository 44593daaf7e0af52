"""From stored values to standardised columns, and what a first look at the values finds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gosf_dist.arrays import Array, Floats, Mask
from gosf_dist.solvers.compiled import inner, kernel
from gosf_dist.stats.geometry import INDEPENDENT, Geometry

CELLS_AT_ONCE = 1 << 16  # a strip of float64 values that stays in the processor's cache
COSTLY_WIDTH = 256  # features that share each reading of a dense whitening
FLAT = 1e-14  # a range this small, relative to the values, is rounding


@dataclass(frozen=True)
class Inspection:
    """One entry per feature."""

    missing: Array
    infinite: Mask
    constant: Mask
    digest: Array  # equal for features with equal values


def standardise(values: Array, geometry: Geometry, out: Array) -> None:
    """Fill `out` with the rows of `values`: gaps set to the mean, weighted, projected, of length 1.

    A feature that is constant, or that the covariates account for, becomes zero.
    """
    for strip, columns in _strips(values, COSTLY_WIDTH if geometry.is_costly else 1):
        _centre_and_scale(columns)
        if not geometry.is_plain:
            columns = geometry.transform(columns)
            length = np.sqrt(np.einsum("ij,ij->i", columns, columns))
            columns /= np.where(length > INDEPENDENT, length, np.inf)[:, None]
        out[strip] = columns


def inspect(values: Array) -> Inspection:
    count = len(values)
    found = Inspection(
        np.empty(count, np.int32), np.empty(count, bool), np.empty(count, bool), np.empty(count, np.uint64)
    )
    for strip, columns in _strips(values):
        _inspect(
            columns,
            columns.view(np.uint64),
            found.missing[strip],
            found.infinite[strip],
            found.constant[strip],
            found.digest[strip],
        )
    return found


def mean_and_sd(values: Array) -> tuple[Floats, Floats]:
    """What `standardise` subtracts, and the 1/n standard deviation after gaps are filled."""
    values = np.asarray(values, np.float64)
    mean = np.nansum(values, axis=1) / np.maximum((~np.isnan(values)).sum(axis=1), 1)
    return mean, np.sqrt(np.nansum((values - mean[:, None]) ** 2, axis=1) / values.shape[1])


def _strips(values: Array, fewest: int = 1) -> Iterator[tuple[slice, Floats]]:
    """A few features at a time in float64. They share a buffer: fresh memory costs more than the arithmetic."""
    width = max(fewest, CELLS_AT_ONCE // values.shape[1])
    buffer = np.empty((min(width, len(values)), values.shape[1]))
    for start in range(0, len(values), width):
        strip = slice(start, min(start + width, len(values)))
        columns = buffer[: strip.stop - start]
        columns[:] = values[strip]
        yield strip, columns


@inner
def _centre(column: Floats) -> float:
    """Subtract the mean and fill the gaps. Returns the squared length, or 0 if the column is constant."""
    total, present = 0.0, 0
    for i in range(len(column)):
        known = column[i] == column[i]
        total += column[i] if known else 0.0
        present += known
    mean = total / max(present, 1)
    squares, drift = 0.0, 0.0
    for i in range(len(column)):
        column[i] = column[i] - mean if column[i] == column[i] else 0.0
        squares += column[i] * column[i]
        drift += column[i]
    # The mean's own rounding is left in every cell of a constant column.
    spread = squares - drift * drift / max(present, 1)
    return squares if spread > 1e-6 * squares and spread > present * (FLAT * mean) ** 2 else 0.0


@kernel
def _centre_and_scale(columns: Floats) -> None:
    for j in range(len(columns)):
        column = columns[j]
        squares = _centre(column)
        factor = 1 / np.sqrt(squares) if squares > 0 else 0.0
        for i in range(len(column)):
            column[i] *= factor


@kernel
def _inspect(
    columns: Floats, bits: Array, missing: Array, infinite: Mask, constant: Mask, digest: Array
) -> None:
    for j in range(len(columns)):
        column, words = columns[j], bits[j]
        gaps, infinities, mixed = 0, 0, np.uint64(0)
        for i in range(len(column)):
            gaps += column[i] != column[i]
            infinities += abs(column[i]) == np.inf
        for i in range(len(column)):
            # Zero has two spellings and NaN has many.
            word = words[i] if words[i] << np.uint64(1) else np.uint64(0)
            word = np.uint64(1) if word << np.uint64(1) > np.uint64(0xFFE0000000000000) else word
            word += np.uint64(i + 1) * np.uint64(0x9E3779B97F4A7C15)
            word = (word ^ (word >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
            word = (word ^ (word >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
            mixed += word ^ (word >> np.uint64(32))
        missing[j], infinite[j], digest[j] = gaps, infinities > 0, mixed
        constant[j] = _centre(column) == 0
