"""From stored values to standardised columns, and what a first look at the values finds."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gosf_dist.arrays import Array, Floats, Mask
from gosf_dist.solvers.compiled import inlined, kernel
from gosf_dist.solvers.genotypes import LEVELS, MISSING, Genotypes, Stored, float_type
from gosf_dist.stats.geometry import INDEPENDENT, Geometry

CACHED_CELLS = 1 << 16  # a strip of float64 values that stays in the processor's cache
COSTLY_WIDTH = 256  # features that share each reading of a dense whitening
ROUNDING_RANGE = 1e-14  # a range this small, relative to the values, is rounding


@dataclass(frozen=True)
class Inspection:
    """One entry per feature."""

    missing: Array
    infinite: Mask
    constant: Mask
    digest: Array  # equal for features with equal values


def standardise(values: Stored, geometry: Geometry, out: Array) -> None:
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


def means_and_lengths(values: Stored) -> tuple[Floats, Floats]:
    """What `standardise` subtracts, and the length that is then left: 0 for a constant feature."""
    if isinstance(values, Genotypes):
        return values.means_and_lengths()
    means, lengths = np.empty((2, len(values)))
    for strip, columns in _strips(values):
        _measure(columns, means[strip], lengths[strip])
    return means, lengths


def centred(
    values: Stored,
    samples: slice,
    means: Floats,
    factors: Floats,
    weights: Floats | None,
    dtype: type[np.floating],
) -> Array:
    """(value - mean) * factor * weight for these samples, which start at a multiple of 4. Gaps become 0."""
    out, first = np.empty((len(values), samples.stop - samples.start), dtype), 0
    if isinstance(values, Genotypes):
        values = values.strip(samples.start, samples.stop)
    elif values.flags.c_contiguous and values.dtype in (np.float32, np.float64):
        values, first = values.view(), samples.start
    else:
        values = np.array(values[:, samples], float_type(values), order="C")
    values.flags.writeable = False  # so that one compiled kernel serves all arrays
    _shift_and_scale(
        values, first, means, factors, np.ones(out.shape[1]) if weights is None else weights, out
    )
    return out


def inspect(values: Stored) -> Inspection:
    if isinstance(values, Genotypes):
        counts = values.counts()
        levels = np.count_nonzero(np.delete(counts, MISSING, axis=1), axis=1)
        digests = values.sums(_digest_terms(values.n_samples))
        return Inspection(
            counts[:, MISSING].astype(np.int32), np.zeros(len(values), bool), levels < 2, digests
        )
    count = len(values)
    found = Inspection(
        np.empty(count, np.int32), np.empty(count, bool), np.empty(count, bool), np.empty(count, np.uint64)
    )
    for strip, columns in _strips(values):
        _inspect(columns, columns.view(np.uint64), *(part[strip] for part in vars(found).values()))
    return found


@lru_cache(maxsize=1)
def _digest_terms(n_samples: int) -> Array:
    """What each code adds to a digest at each sample, so that packed values have the digest of plain ones."""
    terms = np.empty((n_samples, len(LEVELS)), np.uint64)
    _fill_terms(LEVELS.astype(np.float64).view(np.uint64), terms)
    return terms


def mean_and_sd(values: Stored) -> tuple[Floats, Floats]:
    """What `standardise` subtracts, and the 1/n standard deviation after gaps are filled."""
    if isinstance(values, Genotypes):
        means, lengths = values.means_and_lengths()
        return means, lengths / np.sqrt(values.n_samples)
    mean, sd = np.empty((2, len(values)))
    for strip, columns in _strips(values):
        mean[strip] = np.nansum(columns, axis=1) / np.maximum((~np.isnan(columns)).sum(axis=1), 1)
        sd[strip] = np.sqrt(np.nansum((columns - mean[strip, None]) ** 2, axis=1) / columns.shape[1])
    return mean, sd


def _strips(values: Stored, fewest: int = 1) -> Iterator[tuple[slice, Floats]]:
    """A few features at a time in float64. They share a buffer: fresh memory costs more than the arithmetic."""
    width = max(fewest, CACHED_CELLS // values.shape[1])
    buffer = np.empty((min(width, len(values)), values.shape[1]))
    for start in range(0, len(values), width):
        strip = slice(start, min(start + width, len(values)))
        columns = buffer[: strip.stop - start]
        columns[:] = values[strip]
        yield strip, columns


# Inlined, or a process that compiles it sums in another order than one that loads it from the cache.
@inlined
def _centre(column: Floats) -> tuple[float, float]:
    """Subtract the mean and fill the gaps. Returns it, and the squared length, or 0 if the column is constant."""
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
    return mean, squares if spread > 1e-6 * squares and spread > present * (
        ROUNDING_RANGE * mean
    ) ** 2 else 0.0


@kernel
def _centre_and_scale(columns: Floats) -> None:
    for j in range(len(columns)):
        column = columns[j]
        squares = _centre(column)[1]
        factor = 1 / np.sqrt(squares) if squares > 0 else 0.0
        for i in range(len(column)):
            column[i] *= factor


@kernel
def _measure(columns: Floats, means: Floats, lengths: Floats) -> None:
    for j in range(len(columns)):
        means[j], squares = _centre(columns[j])
        lengths[j] = np.sqrt(squares)


@kernel
def _shift_and_scale(
    values: Array, first: int, means: Floats, factors: Floats, weights: Floats, out: Array
) -> None:
    for j in range(len(out)):
        row, mean, factor, result = values[j, first:], means[j], factors[j], out[j]
        for i in range(len(result)):
            centred = row[i] - mean
            result[i] = centred * (factor * weights[i]) if centred == centred else 0.0


@inlined
def _term(word: np.uint64, sample: int) -> np.uint64:
    # Zero has two spellings and NaN has many.
    word = word if word << np.uint64(1) else np.uint64(0)
    word = np.uint64(1) if word << np.uint64(1) > np.uint64(0xFFE0000000000000) else word
    word += np.uint64(sample + 1) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(32))


@kernel
def _fill_terms(words: Array, terms: Array) -> None:
    for i in range(len(terms)):
        for code in range(len(words)):
            terms[i, code] = _term(words[code], i)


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
            mixed += _term(words[i], i)
        missing[j], infinite[j], digest[j] = gaps, infinities > 0, mixed
        constant[j] = _centre(column)[1] == 0
