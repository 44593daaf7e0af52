"""Centred features as a linear map, with no copy of their values as numbers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gosf_dist.arrays import STRIP_CELLS, STRIP_SAMPLES, Array, Floats, aligned
from gosf_dist.solvers.compiled import kernel
from gosf_dist.solvers.genotypes import LEVELS, Genotypes, Stored
from gosf_dist.solvers.standardise import centred

ABREAST = 8  # vectors that one pass over genotypes serves
_TABLES = 4  # of four features each, that are in the processor's cache together
_QUADS = 1024  # whose entries are worked out together


@dataclass(frozen=True, eq=False)
class Centred:
    """(value - mean) * factor for each feature, and 0 for a gap. Vectors are columns here."""

    values: Stored
    means: Floats
    factors: Floats

    def times(self, vectors: Floats, squared: bool = False) -> Floats:
        """From (sample, vector) to (feature, vector). With `squared`, of the features' squares."""
        products = np.zeros((len(self.means), vectors.shape[1]))
        if not self._by_tables:
            for samples, strip in self._strips():
                products += (strip * strip if squared else strip) @ vectors[samples]
            return products
        levels = self._levels() ** 2 if squared else self._levels()
        for some in _abreast(vectors.shape[1]):
            by_sample, by_code = self._lanes(vectors[:, some]), self._by_code()
            self._pass(by_code, by_sample, to_samples=False)
            products[:, some] = np.einsum(
                "jc,jcv->jv", levels, by_code[: len(levels), :, : some.stop - some.start]
            )
        return products

    def summed(self, shares: Floats) -> Floats:
        """From (feature, vector) to (sample, vector)."""
        n, parts = self.values.shape[1], []
        if not self._by_tables:
            return np.concatenate([strip.T @ shares for _, strip in self._strips()])
        for some in _abreast(shares.shape[1]):
            by_sample, by_code = np.zeros((-(-n // 4) * 4, ABREAST)), self._by_code()
            by_code[: len(shares), :, : some.stop - some.start] = (
                self._levels()[:, :, None] * shares[:, None, some]
            )
            self._pass(by_code, by_sample, to_samples=True)
            parts.append(by_sample[:n, : some.stop - some.start])
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    @property
    def _by_tables(self) -> bool:
        return isinstance(self.values, Genotypes) and self.values.n_samples >= STRIP_SAMPLES

    def _strips(self) -> Iterator[tuple[slice, Floats]]:
        count, n = self.values.shape
        step = 4 * max(16, STRIP_CELLS // 16 // max(count, 1))
        for samples in (slice(start, min(start + step, n)) for start in range(0, n, step)):
            yield samples, centred(self.values, samples, self.means, self.factors, None, np.float64)

    def _levels(self) -> Floats:
        return np.asarray(np.nan_to_num((LEVELS - self.means[:, None]) * self.factors[:, None]))

    def _by_code(self) -> Floats:
        return np.zeros((len(self.means) + 4 * _TABLES, 4, ABREAST))

    def _lanes(self, vectors: Floats) -> Floats:
        spare = -len(vectors) % 4, ABREAST - vectors.shape[1]
        return np.ascontiguousarray(np.pad(vectors, [(0, each) for each in spare]) if any(spare) else vectors)

    def _pass(self, by_code: Floats, by_sample: Floats, to_samples: bool) -> None:
        assert isinstance(self.values, Genotypes)
        tables = aligned(_TABLES * 256 * ABREAST * 2)
        _through_tables(self.values.rows, tables, by_code, by_sample, to_samples)


def _abreast(count: int) -> list[slice]:
    return [slice(start, min(start + ABREAST, count)) for start in range(0, count, ABREAST)]


_intrinsic: Callable[[Any], Callable[..., None]] = intrinsic


_LANES = ir.VectorType(ir.DoubleType(), ABREAST)
_FIVE_ADDRESSES = types.void(*[types.int64] * (1 + _TABLES))


# The compiler does not vectorise loops as short as these.
@_intrinsic
def _add_to_each(context: Any, source: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        source, *targets = (builder.inttoptr(address, _LANES.as_pointer()) for address in arguments)
        added = builder.load(source, align=8)
        for target in targets:
            builder.store(builder.fadd(added, builder.load(target, align=8)), target, align=8)

    return _FIVE_ADDRESSES, generate


@_intrinsic
def _add_from_each(context: Any, target: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        places = [builder.inttoptr(address, _LANES.as_pointer()) for address in arguments]
        builder.store(
            reduce(builder.fadd, [builder.load(each, align=8) for each in places]), places[0], align=8
        )

    return _FIVE_ADDRESSES, generate


@kernel
def _through_tables(bits: Array, tables: Array, by_code: Floats, by_sample: Floats, to_samples: bool) -> None:
    """Four features' codes in one sample name one of 256 entries, so one addition serves all four.

    `by_code` has spare rows, up to a whole number of tables.
    """
    size, tables_at = 8 * ABREAST, np.int64(tables.ctypes.data)
    words = np.empty((_TABLES, _QUADS), np.uint32)
    entries = words.view(np.uint8)
    for first in range(0, len(bits), 4 * _TABLES):
        tables[:] = 0
        for stage in range(2):
            if (stage == 0) == to_samples:
                for cell in range(256 * _TABLES):
                    at = np.int64(by_code.ctypes.data) + 4 * size * (first + 4 * (cell >> 8))
                    a, b = at + size * (cell & 3), at + size * (4 + (cell >> 2 & 3))
                    c, d = at + size * (8 + (cell >> 4 & 3)), at + size * (12 + (cell >> 6 & 3))
                    if to_samples:
                        _add_from_each(tables_at + size * cell, a, b, c, d)
                    else:
                        _add_to_each(tables_at + size * cell, a, b, c, d)
                continue
            for start in range(0, bits.shape[1], _QUADS):
                quads = min(_QUADS, bits.shape[1] - start)
                words[:] = 0
                for j in range(min(4 * _TABLES, len(bits) - first)):
                    row, out, shift = bits[first + j, start:], words[j // 4], np.uint32(2 * (j % 4))
                    for i in range(quads):
                        word = np.uint32(np.uint32(row[i]) * np.uint32(0x1001) & np.uint32(0x000F000F))
                        out[i] |= np.uint32((word | word << np.uint32(6)) & np.uint32(0x03030303)) << shift
                for i in range(4 * quads):
                    at = np.int64(by_sample.ctypes.data) + size * (4 * start + i)
                    a, b = tables_at + size * entries[0, i], tables_at + size * (256 + entries[1, i])
                    c, d = tables_at + size * (512 + entries[2, i]), tables_at + size * (768 + entries[3, i])
                    if to_samples:
                        _add_from_each(at, a, b, c, d)
                    else:
                        _add_to_each(at, a, b, c, d)
