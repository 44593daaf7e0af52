"""A remote matrix that each worker fetches once, ahead of need, and keeps on its own disk."""

import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from uuid import uuid4

import numpy as np

from gosf_dist.arrays import Array, Indices
from gosf_dist.engine.planning.disk import cache_folder
from gosf_dist.io.blocks.cells import Cells
from gosf_dist.io.blocks.scratch import ScratchFile
from gosf_dist.io.zarr.encodings import PLAIN, DoesNotFitError, Encoding

IDLE_SECONDS = 3600.0  # after which a worker takes the run for killed, and frees its disk


@dataclass(frozen=True)
class Allowance:
    """For each worker."""

    folder: str | None
    disk_bytes: int
    threads: int
    ahead: int  # pieces that are fetched beyond the one that a thread is reading


class CachedCells(Cells):
    """`source`, for tasks that each read one of the `cuts` from its start to its end.

    It pickles to the source's address and a name, under which each process has a cache of its own.
    """

    portable = True

    def __init__(self, source: Cells, cuts: list[range], allowance: Allowance) -> None:
        self.source, self.allowance, self.name = source, allowance, uuid4().hex
        self.shape, self.dtype, self.grain, self.packed = (
            source.shape,
            source.dtype,
            source.grain,
            source.packed,
        )
        starts = np.union1d(np.arange(0, self.n_features, cuts[0].step), [cut.start for cut in cuts])
        # A piece is a step of a cut, moved so that no chunk of the source belongs to two of them.
        self.edges = np.union1d(source.chunk_starts(starts), [0, self.n_features])
        self._cut_ends = np.array([cut.stop for cut in cuts])

    def block(self, rows: slice, columns: slice) -> Array:
        return (
            self.source.block(rows, columns)
            if self.packed
            else self._run(columns.start, columns.stop).T[rows]
        )

    def take(self, features: Indices) -> Array:
        return self.source.take(features) if self.packed else self.peek(features)

    def take_bits(self, features: Indices) -> Array:
        if len(features) and features[-1] - features[0] == len(features) - 1:
            return self._run(int(features[0]), int(features[-1]) + 1)
        return self.peek(features)

    def peek(self, features: Indices) -> Array:
        """A piece that cannot be kept is not fetched whole for a few of its features."""
        cache, features = _cache_of(self), np.asarray(features, np.int64)
        pieces = self._piece_of(features)
        bounds = [0, *(np.flatnonzero(np.diff(pieces)) + 1).tolist(), len(features)] if len(features) else []
        rows, absent = np.empty((len(features), cache.row.width), cache.row.stored_type), []
        for start, stop in pairwise(bounds):
            if (piece := int(pieces[start])) in cache.kept or cache.has_room:
                rows[start:stop] = cache.rows(piece, features[start:stop] - self.edges[piece], done=True)
            else:
                absent.append(np.arange(start, stop))
        if absent:
            places = np.concatenate(absent)
            rows[places] = cache.source.peek(features[places])
        return rows

    def _piece_of(self, features: Indices) -> Indices:
        return np.searchsorted(self.edges, features, side="right") - 1

    def _run(self, start: int, stop: int) -> Array:
        # What lies beyond this task's cut may be another worker's to fetch.
        cache, end = _cache_of(self), int(self._cut_ends[np.searchsorted(self._cut_ends, stop)])
        first, last, farthest = self._piece_of(np.array([start, stop - 1, end - 1])).tolist()
        for piece in range(first, min(last + self.allowance.ahead, farthest) + 1):
            cache.request(piece)
        parts = []
        for piece in range(first, last + 1):
            low, high = self.edges[piece : piece + 2].tolist()
            wanted = np.arange(max(start, low), min(stop, high)) - low
            parts.append(cache.rows(piece, wanted, done=stop >= min(high, end)))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


@dataclass(frozen=True)
class _Kept:
    file: ScratchFile
    offset: int
    encoding: Encoding

    def rows(self, rows: Indices) -> Array:
        codes = np.empty((len(rows), self.encoding.width), self.encoding.stored_type)
        self.file.read_rows(self.offset, rows, codes)
        return self.encoding.decode(codes)


class _Cache:
    """The pieces that one process has. What came first stays, since every pass reads all pieces in turn."""

    def __init__(self, cells: CachedCells, room: int) -> None:
        self.source, self._edges, self._allowance = cells.source, cells.edges, cells.allowance
        bits = Encoding(PLAIN, np.dtype(np.uint8), -(-cells.n_samples // 4))
        self._encodings = [bits] if cells.packed else Encoding.choices(self.source)
        self.row = self._encodings[-1]
        self.kept: dict[int, _Kept] = {}
        self.last_use, self.closed = time.monotonic(), threading.Event()
        self._arrivals: dict[int, Future[_Kept | Array]] = {}
        self._room, self._lock = room, threading.Lock()
        self._file: ScratchFile | None = None
        self._pool = ThreadPoolExecutor(cells.allowance.threads * (cells.allowance.ahead + 1), "gosf-fetch")

    @property
    def has_room(self) -> bool:
        return self._room > 0

    def request(self, piece: int) -> "Future[_Kept | Array]":
        with self._lock:
            if piece in self.kept:
                arrival: Future[_Kept | Array] = Future()
                arrival.set_result(self.kept[piece])
                return arrival
            if piece not in self._arrivals:
                self._arrivals[piece] = self._pool.submit(self._fetch, piece)
            return self._arrivals[piece]

    def rows(self, piece: int, rows: Indices, *, done: bool) -> Array:
        """A piece that found no room on the disk waits in memory until its reader is `done` with it."""
        arrival = self.request(piece)
        if done or arrival.exception():
            with self._lock:
                self._arrivals.pop(piece, None)
        if isinstance(found := arrival.result(), _Kept):
            return found.rows(rows)
        return found if len(rows) == len(found) else found[rows]

    def close(self) -> None:
        self.closed.set()
        self._pool.shutdown(wait=False, cancel_futures=True)
        self.kept, self._arrivals, self._file, self._room = {}, {}, None, 0

    def _fetch(self, piece: int) -> _Kept | Array:
        source, (start, stop) = self.source, self._edges[piece : piece + 2].tolist()
        rows = source.take_bits(np.arange(start, stop)) if source.packed else source.read(start, stop)
        rows = np.ascontiguousarray(rows, self.row.stored_type)
        if not self.has_room:
            return rows
        encoding, codes = self._smallest(rows)
        try:
            with self._lock:
                self._room -= codes.nbytes
                if self._room < 0:
                    return rows
                file = self._file = self._file or ScratchFile(folder=cache_folder(self._allowance.folder))
            self.kept[piece] = kept = _Kept(file, file.append(codes), encoding)
        except OSError:  # a full or read-only disk only makes the run slower
            self._room = 0
            return rows
        return kept

    def _smallest(self, rows: Array) -> tuple[Encoding, Array]:
        for encoding in self._encodings[:-1]:
            with suppress(DoesNotFitError):
                codes = encoding.encode(rows)
                # The checksums are of bytes, which tell -0 from 0, and one NaN from another.
                if np.array_equal(encoding.decode(codes).view(np.uint8), rows.view(np.uint8)):
                    return encoding, codes
        return self.row, rows


# Dask drops a worker's copy of the cells between passes, so they cannot hold the cache themselves.
_caches: dict[str, _Cache] = {}
_forgotten: set[str] = set()  # a task that outlives its run must not fill the disk again
_opening = threading.Lock()


def _cache_of(cells: CachedCells) -> _Cache:
    with _opening:
        if (cache := _caches.get(cells.name)) is None:
            cache = _caches[cells.name] = _Cache(
                cells, 0 if cells.name in _forgotten else cells.allowance.disk_bytes
            )
            threading.Thread(target=_expire, args=(cells.name, cache), daemon=True).start()
        cache.last_use = time.monotonic()
        return cache


def _expire(name: str, cache: _Cache) -> None:
    while not cache.closed.wait(IDLE_SECONDS):
        if time.monotonic() - cache.last_use > IDLE_SECONDS:
            _close(name)


def forget(name: str) -> None:
    """Free this process's cache of that name, if it has one."""
    _forgotten.add(name)
    _close(name)


def _close(name: str) -> None:
    with _opening:
        if cache := _caches.pop(name, None):
            cache.close()
