"""Scratch space for input that does not fit in memory."""

import os
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any, NoReturn

import numpy as np

from gosf_dist.arrays import Array, Indices
from gosf_dist.errors import InputError
from gosf_dist.io.blocks.arrays import ArrayCells
from gosf_dist.io.blocks.cells import Cells, slices
from gosf_dist.io.blocks.rows import fill_rows
from gosf_dist.io.files.faults import check_room, writing
from gosf_dist.io.files.locations import Location

MEMORY_BYTES = 256 * 2**20
"""A parsed file up to this size stays in memory."""
ELSEWHERE = "set the Dask setting gosf.scratch (DASK_GOSF__SCRATCH) to a folder with more room"


class ScratchFile:
    """A file without a name, so that the system removes it even if the process is killed."""

    def __init__(self, expected_bytes: int = 0, folder: str | None = None) -> None:
        self._folder = _scratch_folder(folder)
        check_room(self._folder, expected_bytes, "Rearranging the matrix", ELSEWHERE)
        with writing(self._folder, ELSEWHERE):
            os.makedirs(self._folder, exist_ok=True)
            self._file = tempfile.TemporaryFile(prefix="gosf-", dir=self._folder)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, _discard, self._file)

    def __reduce__(self) -> NoReturn:
        raise InputError(
            "This matrix is too large to send to workers. Make a store of it with `gosf convert`."
        )

    def append(self, values: Array) -> int:
        """Add the values in C order, and return their offset."""
        with self._lock, writing(f"A scratch file in {self._folder}", ELSEWHERE):
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)
            self._file.flush()
        return offset

    def zeros(self, shape: tuple[int, int]) -> Array:
        """An array that lives in this empty file. The zeros are written, so that a full disk shows now."""
        for rows in slices(shape[0], max(1, 2**20 // shape[1])):
            self.append(np.zeros((rows.stop - rows.start, shape[1])))
        self._file.flush()
        return np.asarray(np.memmap(self._file, np.float64, "r+", shape=shape))

    def read(self, offset: int, dtype: np.dtype[Any], start: int, stop: int) -> Array:
        """The values from `start` up to `stop` of those that were appended at `offset`."""
        values = np.empty(stop - start, dtype)
        with self._lock:
            self._file.seek(offset + start * dtype.itemsize)
            if self._file.readinto(values.view(np.uint8).data) != values.nbytes:
                raise OSError("A scratch file is shorter than what was written to it.")
        return values

    def read_rows(self, offset: int, rows: Indices, out: Array) -> None:
        """Fill `out` with these sorted rows of the table that was appended at `offset`."""
        fill_rows(self._read_at, offset, rows, out)

    def _read_at(self, start: int, into: memoryview) -> int:
        if hasattr(os, "preadv"):  # which lets threads read side by side
            return os.preadv(self._file.fileno(), [into], start)
        with self._lock:
            self._file.seek(start)
            return self._file.readinto(into)


@contextmanager
def shared_copy(*parts: bytes | memoryview) -> Iterator[str]:
    """The path by which a helper process can read these bytes."""
    folder = _scratch_folder(None)
    # Only Linux lets another process open a file that has no name.
    is_nameless = os.path.isdir(f"/proc/{os.getpid()}/fd")
    with ExitStack() as stack:
        with writing(f"A scratch file in {folder}", ELSEWHERE):
            os.makedirs(folder, exist_ok=True)
            file: Any
            if is_nameless:
                file = tempfile.TemporaryFile(prefix="gosf-", dir=folder)  # noqa: SIM115
            else:
                file = tempfile.NamedTemporaryFile(prefix="gosf-", dir=folder, delete=False)  # noqa: SIM115
                stack.callback(os.remove, file.name)
            stack.callback(_discard, file)
            file.writelines(parts)
            file.flush()
        yield f"/proc/{os.getpid()}/fd/{file.fileno()}" if is_nameless else file.name


def _scratch_folder(given: str | None) -> str:
    import dask.config

    folder = given or dask.config.get("gosf.scratch", None)
    return Location.of(folder).address if folder and Location.of(folder).is_local else tempfile.gettempdir()


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # on a full disk, closing fails to write what nobody will read
        file.close()


class RowSpool:
    """Collects a matrix of unknown length row by row: in memory at first, then in a scratch file."""

    def __init__(self, width: int) -> None:
        # Pages are committed only as they are filled.
        self._memory = np.empty((MEMORY_BYTES // (8 * width), width))
        self._file: ScratchFile | None = None
        self._length = 0

    def append(self, rows: Array) -> None:
        end = self._length + len(rows)
        if self._file is None and end > len(self._memory):
            self._file = ScratchFile()
            self._file.append(self._memory[: self._length])
            self._memory = self._memory[:0].copy()
        if self._file is None:
            self._memory[self._length : end] = rows
        else:
            self._file.append(rows)
        self._length = end

    def cells(self, length: int) -> Cells:
        """The first `length` rows."""
        if self._file is None:
            return ArrayCells(self._memory[:length])
        return SpooledRows(self._file, (length, self._memory.shape[1]), self._memory.dtype)


class SpooledRows(Cells):
    def __init__(self, file: ScratchFile, shape: tuple[int, int], dtype: np.dtype[Any]) -> None:
        self._file, self.shape, self.dtype, self.grain = file, shape, dtype, (1, shape[1])

    def block(self, rows: slice, columns: slice) -> Array:
        values = self._file.read(0, self.dtype, rows.start * self.shape[1], rows.stop * self.shape[1])
        return values.reshape(-1, self.shape[1])[:, columns]


def feature_blocks(cells: Cells, progress: Callable[[float], None]) -> Iterator[Array]:
    """Feature-major blocks that span all samples, in order. `progress` is told the share that is done."""
    n_samples, n_features = cells.shape
    done = 0.0
    if cells.tile_shape()[0] < n_samples:
        done = 0.5

        def first_half(share: float) -> None:
            progress(share / 2)

        cells = cells.by_columns(first_half) or _Regrouped(cells, first_half)
    for columns in slices(n_features, cells.tile_shape()[1]):
        yield cells.block(slice(0, n_samples), columns).T
        progress(done + (1 - done) * columns.stop / n_features)


class _Regrouped(Cells):
    """A matrix stored by sample, copied once into bands of samples within which a feature is contiguous."""

    def __init__(self, cells: Cells, progress: Callable[[float], None]) -> None:
        self.shape, self.dtype, self.grain = cells.shape, cells.dtype, (cells.shape[0], 1)
        self._file = ScratchFile(cells.shape[0] * cells.shape[1] * cells.dtype.itemsize)
        self._bands: list[tuple[slice, int]] = []
        for rows, columns in cells.tiles():
            offset = self._file.append(cells.block(rows, columns).T)
            if columns.start == 0:
                self._bands.append((rows, offset))
            progress((rows.start + (rows.stop - rows.start) * columns.stop / self.shape[1]) / self.shape[0])

    def block(self, rows: slice, columns: slice) -> Array:
        values = np.empty((columns.stop - columns.start, self.shape[0]), self.dtype)
        for band, offset in self._bands:
            height = band.stop - band.start
            piece = self._file.read(offset, self.dtype, columns.start * height, columns.stop * height)
            values[:, band] = piece.reshape(-1, height)
        return values.T[rows]
