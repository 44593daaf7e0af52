"""Tying every read to the data that the first pass saw, by a checksum of each feature's stored bytes."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gosf_dist.arrays import Array, Indices
from gosf_dist.errors import InputError
from gosf_dist.io.files.faults import StorageError
from gosf_dist.solvers.compiled import kernel

_KEYS = np.frombuffer(hashlib.shake_128(b"gosf checksums").digest(4096), np.uint64).copy()


@dataclass(frozen=True, eq=False)
class ChecksumRecorder:
    """Notes the checksums of one task's blocks."""

    _blocks: dict[int, Array] = field(default_factory=dict)

    def see(self, features: slice | Indices, read: Callable[[], Array]) -> Array:
        """What `read` returns: a row for each of the features, of values or of bytes as they are stored."""
        assert isinstance(features, slice), "the first pass reads whole blocks"
        stored = np.ascontiguousarray(read())
        self._blocks[features.start] = checksums_of(stored)
        return stored

    def checksums(self) -> Array:
        return np.concatenate([self._blocks[start] for start in sorted(self._blocks)])


@dataclass(frozen=True, eq=False)
class Checksums:
    """Refuses what differs from the first pass, before anything is computed from it."""

    checksums: Array
    where: str

    def see(self, features: slice | Indices, read: Callable[[], Array]) -> Array:
        try:
            stored = np.ascontiguousarray(read())
        except StorageError:
            raise
        except (ValueError, IndexError) as error:  # it has gone, or has another shape
            raise changed(self.where, f" Reading it now fails: {error}") from error
        if not np.array_equal(checksums_of(stored), self.checksums[features]):
            raise changed(self.where)
        return stored


def changed(where: str, detail: str = "") -> InputError:
    return InputError(
        f"{where} has changed since this run first read it. Nothing from the changed data was kept. Put it "
        f"back and run again to resume, or run again to analyse it as it is now.{detail}"
    )


def checksums_of(stored: Array) -> Array:
    """32 bits for each row of a contiguous array. They guard against accidents, not against forgery."""
    if stored.dtype.itemsize > 8:  # a long double has padding, which may hold anything
        stored = stored.astype(np.float64)
    rows = stored.view(np.uint8)
    rows.flags.writeable = False  # so that one compiled kernel serves all arrays
    checksums = np.empty(len(rows), np.uint32)
    _fill_checksums(rows, _KEYS, checksums)
    return checksums


@kernel
def _fill_checksums(rows: Array, keys: Array, checksums: Array) -> None:
    """Sums of keyed 32-bit products, as in UMAC's NH, which run at the speed of memory."""
    low, half, odd = np.uint64(0xFFFFFFFF), np.uint64(32), np.uint64(0x9E3779B97F4A7C15)
    whole = rows.shape[1] // 8 * 8
    for j in range(len(rows)):
        words, state = rows[j, :whole].view(np.uint64), np.uint64(rows.shape[1])
        for start in range(0, len(words), len(keys)):
            stripe, total = words[start : start + len(keys)], np.uint64(0)
            for i in range(len(stripe)):
                keyed = stripe[i] ^ keys[i]
                total += (keyed & low) * (keyed >> half)
            state = (state ^ total) * odd
            state ^= state >> half
        for i in range(whole, rows.shape[1]):
            state = (state ^ np.uint64(rows[j, i])) * odd
            state ^= state >> half
        checksums[j] = (state * odd) >> half
