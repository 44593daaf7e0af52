"""Features as small histograms of their values by class of sample, and the places of their missing values."""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from scipy import sparse

from gosf_dist.arrays import STRIP_CELLS, Array, Floats, Indices, Mask
from gosf_dist.solvers.compiled import kernel
from gosf_dist.solvers.genotypes import LEVELS, MISSING, Genotypes, Stored
from gosf_dist.solvers.single.saddlepoint import Histograms
from gosf_dist.solvers.standardise import centred, means_and_lengths
from gosf_dist.stats.labels import Labels

# Carriers of a genotype. More are spread over the classes as all samples are, to within a few percent.
MOST_COUNTED = 2048
# A value's level, by its tenths of a standard deviation. Those in the tail matter most.
_LEVEL_OF = np.searchsorted([4, 9, 15, 22, 32, 50, 80, 140, 280], np.arange(300), side="right")
N_LEVELS = 2 * (int(_LEVEL_OF[-1]) + 1)


def in_strips(values: Stored) -> list[slice]:
    step = max(1, STRIP_CELLS // values.shape[1])
    return [slice(start, start + step) for start in range(0, len(values), step)]


def centred_rows(values: Stored) -> Floats:
    """Less their means, with 0 where they are missing."""
    return centred(
        values,
        slice(0, values.shape[1]),
        means_and_lengths(values)[0],
        np.ones(len(values)),
        None,
        np.float64,
    )


def histograms(values: Stored, classes: Labels, weights: Floats, spreads: Floats | None = None) -> Histograms:
    """Each feature is centred and scaled under the `weights`, then multiplied by any `spreads`. Gaps count as 0."""
    if isinstance(values, Genotypes) and spreads is None:
        return _of_genotypes(values, classes, weights)
    parts = []
    for strip in in_strips(values):
        rows = centred_rows(values[strip])
        rows -= (rows @ weights)[:, None] / weights.sum()
        rows /= np.sqrt(np.maximum(rows**2 @ weights, 1e-300))[:, None]
        parts.append(binned(rows if spreads is None else rows * spreads, classes.codes[None], classes.count))
    return Histograms(
        np.concatenate([part.values for part in parts]), np.concatenate([part.counts for part in parts])
    )


def binned(rows: Floats, classes: Indices, n_classes: int) -> Histograms:
    """Of rows of about length 1. `classes` has a row for each of them, or one for all."""
    squares, counts = np.zeros((len(rows), N_LEVELS)), np.zeros((len(rows), n_classes, N_LEVELS))
    _bin(np.ascontiguousarray(rows), np.ascontiguousarray(classes), _LEVEL_OF, squares, counts)
    # A level's root mean square keeps the variance.
    return Histograms(
        np.sqrt(squares / np.maximum(counts.sum(axis=1), 1)) * np.tile([1, -1], N_LEVELS // 2), counts
    )


def _of_genotypes(genotypes: Genotypes, classes: Labels, weights: Floats) -> Histograms:
    totals = genotypes.counts()
    counted = totals <= np.minimum(MOST_COUNTED, totals.max(axis=1, keepdims=True) - 1)
    terms = np.column_stack([classes.indicators.T.toarray(), weights])
    sums = (_places(genotypes, totals, counted) @ terms).reshape(len(totals), 4, -1)
    shares = ~counted * totals / np.sum(~counted * totals, axis=1, keepdims=True)
    sums += shares[:, :, None] * (terms.sum(axis=0) - sums.sum(axis=1))[:, None]
    sums, levels = np.delete(sums, MISSING, axis=1), np.delete(LEVELS, MISSING).astype(np.float64)
    weighed = sums[:, :, -1]
    values = levels - (weighed @ levels / np.maximum(weighed.sum(axis=1), 1e-300))[:, None]
    values /= np.sqrt(np.maximum(np.sum(weighed * values**2, axis=1), 1e-300))[:, None]
    return Histograms(values, np.ascontiguousarray(sums[:, :, :-1].transpose(0, 2, 1)))


def gaps_in(values: Stored) -> Any:
    """A sparse matrix with a one for each missing value."""
    if not isinstance(values, Genotypes):
        return sparse.csr_array(
            np.isnan(values) if values.dtype.kind == "f" else values.shape, dtype=np.float64
        )
    totals = values.counts()
    return _places(values, totals, np.broadcast_to(np.arange(4) == MISSING, totals.shape))[MISSING::4]


def _places(genotypes: Genotypes, totals: Indices, wanted: Mask) -> Any:
    """A sparse row for each feature and code, which is empty unless it is wanted."""
    ends = np.append(0, np.cumsum(totals * wanted))
    words, samples = (
        np.zeros((len(genotypes), -(-genotypes.n_samples // 32)), "<u8"),
        np.empty(ends[-1], np.int64),
    )
    words.view(np.uint8)[:, : genotypes.bits.shape[1]] = genotypes.bits
    _find(words, ends, samples)
    return sparse.csr_array((np.ones(len(samples)), samples, ends), (totals.size, genotypes.n_samples))


@kernel
def _find(words: Array, ends: Indices, samples: Indices) -> None:
    odd, one = np.uint64(0x5555555555555555), np.uint64(1)
    for row in range(len(ends) - 1):
        own, flip, at, i = words[row // 4], odd * np.uint64(3 - row % 4), ends[row], 0
        # Stopping at the count passes over the spare bits at the end.
        while at < ends[row + 1]:
            word = own[i] ^ flip
            word &= (word >> one) & odd
            while word and at < ends[row + 1]:
                samples[at] = 32 * i + np.int64(trailing_zeros(word)) // 2
                word &= word - one
                at += 1
            i += 1


@kernel
def _bin(rows: Floats, classes: Indices, level_of: Indices, squares: Floats, counts: Floats) -> None:
    tenths = 10 * np.sqrt(rows.shape[1])
    for j in range(len(rows)):
        own = classes[j % len(classes)]
        for i in range(rows.shape[1]):
            value = rows[j, i]
            level = 2 * level_of[int(min(abs(value) * tenths, len(level_of) - 1))] + (value < 0)
            squares[j, level] += value * value
            counts[j, own[i], level] += 1
