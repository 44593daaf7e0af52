"""Genotypes as PLINK packs them: four to a byte, the first sample in the lowest two bits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from gosf_dist.arrays import STRIP_CELLS, Array, Floats, Indices, Singles
from gosf_dist.solvers.compiled import kernel

LEVELS = np.array([2, np.nan, 1, 0], np.float32)  # what each code stands for
MISSING = 1  # the code of a missing call
CODES = (np.arange(256)[:, None] >> np.arange(0, 8, 2)) & 3  # the four of each byte
CODES_IN_A_WORD, MOVED_TOGETHER = 32, 32  # when samples are chosen; the second counts features

_VALUES = LEVELS[CODES].view(np.complex128).ravel()  # a byte's four values, as one item


def float_type(values: Array) -> type[np.floating]:
    """The smaller of the two types for which kernels are compiled that holds these values."""
    return np.float32 if np.can_cast(values.dtype, np.float32) else np.float64


def packed_bytes(n_samples: int) -> int:
    return -(-n_samples // 4)


@dataclass(frozen=True, eq=False)
class Genotypes:
    """Stands in for a (features, samples) array. The spare bits of a row's last byte may hold anything."""

    bits: Array
    n_samples: int

    @classmethod
    def of(cls, values: Array) -> "Genotypes | None":
        """None unless every value is 0, 1, 2 or missing."""
        count, n = values.shape
        bits, step = np.empty((count, packed_bytes(n)), np.uint8), max(1, STRIP_CELLS // n)
        buffer = np.zeros((min(step, count), 4 * bits.shape[1]), float_type(values))
        for start in range(0, count, step):
            part = buffer[: min(step, count - start)]
            part[:, :n] = values[start : start + step]
            if not _pack(part, bits[start : start + step]):
                return None
        return cls(bits, n)

    def __len__(self) -> int:
        return len(self.bits)

    def __getitem__(self, features: Any) -> "Genotypes":
        return Genotypes(self.bits[features], self.n_samples)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return self.strip(0, self.n_samples)[:, : self.n_samples].astype(dtype or np.float32, copy=False)

    def __sizeof__(self) -> int:
        return self.nbytes

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.bits), self.n_samples

    @property
    def nbytes(self) -> int:
        return self.bits.nbytes

    @property
    def rows(self) -> Array:
        """The bits in the one form for which the kernels are compiled."""
        rows = np.ascontiguousarray(self.bits).view()
        rows.flags.writeable = False
        return rows

    def strip(self, start: int, stop: int) -> Singles:
        """The values of the samples from `start`, a multiple of 4, up to `stop` and on to a whole byte."""
        values = np.empty((len(self), packed_bytes(stop - start)), np.complex128)
        _decode(self.rows, start // 4, _VALUES, values)
        return values.view(np.float32)

    def of_samples(self, samples: Indices) -> "Genotypes":
        places = np.arange(len(samples))
        new_word = (places % CODES_IN_A_WORD == 0) | (samples % CODES_IN_A_WORD == 0)
        starts = np.flatnonzero((np.diff(samples, prepend=-2) != 1) | new_word)
        words = np.empty((len(self), -(-len(samples) // CODES_IN_A_WORD)), "<u8")
        _move_runs(self.rows, samples[starts].astype(np.int64), np.append(starts, len(samples)), words)
        return Genotypes(
            np.ascontiguousarray(words.view(np.uint8)[:, : packed_bytes(len(samples))]), len(samples)
        )

    def counts(self) -> Indices:
        """How often each feature has each code."""
        return self._counts

    @cached_property
    def _counts(self) -> Indices:
        counts = np.zeros((len(self), 4), np.int64)
        _count(self.rows, self.n_samples, counts)
        return counts

    def means_and_lengths(self) -> tuple[Floats, Floats]:
        """Of each feature's known calls: their mean, and their length once it is subtracted."""
        counts, levels = np.delete(self.counts(), MISSING, 1), np.delete(LEVELS, MISSING).astype(np.float64)
        means = counts @ levels / np.maximum(counts.sum(axis=1), 1)
        return means, np.sqrt((counts * (levels - means[:, None]) ** 2).sum(axis=1))

    def add_by_code(self, terms: Floats, totals: Floats) -> None:
        """Add to each sample's total the `terms[feature, code]` of all features."""
        padded, sums = np.zeros((len(self) + -len(self) % 4, 4)), np.zeros((self.bits.shape[1], 4))
        padded[: len(self)] = terms
        _add_by_code(self.rows, padded, np.empty(256), sums)
        totals += sums.ravel()[: self.n_samples]

    def sums(self, terms: Array) -> Array:
        """Each feature's sum, modulo 2 ** 64, of `terms[sample, code]`."""
        padded = np.zeros((4 * self.bits.shape[1], 4), np.uint64)
        padded[: self.n_samples] = terms
        sums = np.zeros(len(self), np.uint64)
        _sum_terms(self.rows, padded, np.empty((64, 32), np.uint64), sums)
        return sums


Stored = Array | Genotypes


def as_genotypes(values: Stored) -> Genotypes:
    """For values that are known to be genotypes."""
    packed = values if isinstance(values, Genotypes) else Genotypes.of(values)
    assert packed is not None
    return packed


Values = TypeVar("Values", bound=Stored)


def of_samples(values: Values, rows: Indices | None) -> Values:
    """These columns of an array, or these samples of genotypes. None stands for all."""
    if rows is None:
        return values
    chosen = values.of_samples(rows) if isinstance(values, Genotypes) else values.take(rows, axis=1)
    return cast(Values, chosen)


def joined(parts: list[Any]) -> Any:
    """The features of each part in turn."""
    if isinstance(parts[0], Genotypes):
        return Genotypes(np.concatenate([part.bits for part in parts]), parts[0].n_samples)
    return np.concatenate(parts)


@kernel
def _decode(bits: Array, first: int, table: Array, values: Array) -> None:
    for j in range(len(bits)):
        row, out = bits[j, first:], values[j]
        for i in range(len(out)):
            out[i] = table[row[i]]


@kernel
def _pack(values: Array, bits: Array) -> bool:
    for j in range(len(values)):
        row, out, others = values[j], bits[j], 0
        for i in range(len(row)):
            others += (row[i] == row[i]) & (row[i] != 0) & (row[i] != 1) & (row[i] != 2)
        if others:
            return False
        for i in range(len(out)):
            byte = 0
            for k in range(4):
                value = row[4 * i + k]
                byte |= (3 if value == 0 else 2 if value == 1 else 0 if value == 2 else MISSING) << 2 * k
            out[i] = byte
    return True


@kernel
def _move_runs(bits: Array, sources: Indices, targets: Indices, words: Array) -> None:
    """Each run of consecutive samples lies within one word on both sides, and is moved for many features at once."""
    row = np.zeros(-(-bits.shape[1] // 8), np.uint64)
    row_bytes, width = row.view(np.uint8), min(MOVED_TOGETHER, len(bits))
    before, after = np.zeros((len(row), width), np.uint64), np.empty((words.shape[1], width), np.uint64)
    for first in range(0, len(bits), MOVED_TOGETHER):
        height = min(MOVED_TOGETHER, len(bits) - first)
        for j in range(height):
            own = bits[first + j]
            for i in range(len(own)):
                row_bytes[i] = own[i]
            for i in range(len(row)):
                before[i, j] = row[i]
        after[:] = 0
        for run in range(len(sources)):
            source, target = np.uint64(sources[run] >> 5), np.uint64(targets[run] >> 5)
            down, up = np.uint64(2 * (sources[run] & 31)), np.uint64(2 * (targets[run] & 31))
            mask = ~np.uint64(0) >> np.uint64(64 - 2 * (targets[run + 1] - targets[run]))
            for j in range(width):
                after[target, j] |= (before[source, j] >> down & mask) << up
        for j in range(height):
            for i in range(words.shape[1]):
                words[first + j, i] = after[i, j]


@kernel
def _count(bits: Array, n_samples: int, counts: Indices) -> None:
    odd, pairs = np.uint64(0x5555555555555555), np.uint64(0x3333333333333333)
    nibbles = np.uint64(0x0F0F0F0F0F0F0F0F)
    whole = n_samples // 32
    for j in range(len(bits)):
        words = bits[j, : 8 * whole].view(np.uint64)
        for code in range(1, 4):
            flip, total = odd * np.uint64(3 - code), np.uint64(0)
            for i in range(whole):
                word = words[i] ^ flip
                word &= (word >> np.uint64(1)) & odd
                word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
                word = (word + (word >> np.uint64(4))) & nibbles
                word += word >> np.uint64(8)
                word += word >> np.uint64(16)
                total += (word + (word >> np.uint64(32))) & np.uint64(0xFF)
            counts[j, code] = total
        for i in range(32 * whole, n_samples):
            counts[j, (bits[j, i >> 2] >> 2 * (i & 3)) & 3] += 1
        counts[j, 0] = n_samples - counts[j, 1] - counts[j, 2] - counts[j, 3]


@kernel
def _add_by_code(bits: Array, terms: Floats, table: Floats, sums: Floats) -> None:
    """A sample's codes of four features make one byte, which is looked up once."""
    last = len(bits) - 1
    for j in range(0, len(bits), 4):
        for entry in range(256):
            table[entry] = (
                terms[j, entry & 3]
                + terms[j + 1, entry >> 2 & 3]
                + terms[j + 2, entry >> 4 & 3]
                + terms[j + 3, entry >> 6]
            )
        a, b, c, d = bits[j], bits[min(j + 1, last)], bits[min(j + 2, last)], bits[min(j + 3, last)]
        for i in range(len(a)):
            word = np.int64(a[i]) | np.int64(b[i]) << 8 | np.int64(c[i]) << 16 | np.int64(d[i]) << 24
            for k in range(4):
                # The product moves the four codes, a byte apart, next to each other.
                sums[i, k] += table[np.uint64((word >> 2 * k & 0x03030303) * 0x01041040 >> 24 & 255)]


@kernel
def _sum_terms(bits: Array, terms: Array, table: Array, sums: Array) -> None:
    """A table of each half byte's sums serves all features, a cache line of each at a time."""
    for start in range(0, bits.shape[1], len(table)):
        width = min(len(table), bits.shape[1] - start)
        for i in range(width):
            for entry in range(32):
                sample = 4 * (start + i) + 2 * (entry >> 4)
                table[i, entry] = terms[sample, entry & 3] + terms[sample + 1, (entry >> 2) & 3]
        for j in range(len(bits)):
            row, total = bits[j, start:], np.uint64(0)
            for i in range(width):
                byte = np.uint64(row[i])
                total += table[i, byte & np.uint64(15)] + table[i, np.uint64(16) + (byte >> np.uint64(4))]
            sums[j] += total
