"""A remote file whose reads outlast a passing failure, and fetch little more than is asked for."""

import io
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from gosf_dist.io.files.faults import NoRangesError, retried

# A look at a header costs little, and a reader that goes on gets ever more at once.
FIRST_READ_BYTES, LONGEST_READ_BYTES = 64 * 2**10, 16 * 2**20


class ResumingStream(io.RawIOBase):
    """After a failure it opens the file again, and goes on where it was. `open_file` takes fsspec's options."""

    def __init__(self, open_file: Callable[..., Any], where: object) -> None:
        self._open_file, self._where = open_file, where
        self._position = self._start = self._step = 0
        self._fetched = memoryview(b"")  # from `_start` on
        self._file: Any = None  # `close` runs even if opening fails
        self.has_ranges = True  # until the server shows otherwise
        self._file = retried(self._open, where)
        self._size: int | None = None
        try:
            self._size = retried(self._measure, where)
        except ValueError:
            self.has_ranges = False

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]
        if origin is None:
            raise NoRangesError.at(self._where)
        if origin + offset < 0:
            raise OSError(f"{self._where} is shorter than {-offset:,} bytes")
        self._position = origin + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        view, done = memoryview(buffer).cast("B"), 0
        while done < len(view) and (self._size is None or self._position < self._size):
            if not 0 <= self._position - self._start < len(self._fetched):
                self._fetch(len(view) - done)
            if not (part := self._fetched[self._position - self._start :][: len(view) - done]):
                break
            view[done : done + len(part)] = part
            done, self._position = done + len(part), self._position + len(part)
        return done

    def close(self) -> None:
        self._drop()
        super().close()

    def _open(self) -> Any:
        return self._open_file(cache_type="none") if self.has_ranges else self._open_file(block_size=0)

    def _measure(self) -> int:
        self._file.seek(0, os.SEEK_END)
        return int(self._file.tell())

    def _fetch(self, wanted: int) -> None:
        skipped = self._position - self._start - len(self._fetched)
        onward = 0 <= skipped <= 4 * self._step
        self._step = min(max(4 * self._step * onward, FIRST_READ_BYTES), LONGEST_READ_BYTES)

        def once() -> tuple[int, bytes]:
            try:
                if self.has_ranges and (content := self._range(max(wanted, self._step))) is not None:
                    return self._position, content
                # The start of the file can be had whole, and what follows it only in order.
                if self._position < LONGEST_READ_BYTES:
                    return 0, self._streamed(0)
                if skipped:
                    raise NoRangesError.at(self._where)
                return self._position, self._streamed(self._position)
            except Exception:
                self._drop()
                raise

        self._start, content = retried(once, self._where)
        self._fetched = memoryview(content)

    def _range(self, count: int) -> bytes | None:
        self._file = self._file or self._open()
        try:
            self._file.seek(self._position)
            return bytes(self._file.read(count))
        except ValueError as error:
            if "range requests" not in str(error):
                raise
        self._drop()
        self.has_ranges = False
        return None

    def _streamed(self, start: int) -> bytes:
        if self._file is None or self._file.tell() > start:
            self._drop()
            self._file = self._open()
        while left := start - self._file.tell():
            if not self._file.read(min(left, LONGEST_READ_BYTES)):
                raise ConnectionError("the file ended early")
        parts, left = [], LONGEST_READ_BYTES
        while left and (part := self._file.read(left)):
            parts.append(part)
            left -= len(part)
        return b"".join(parts)

    def _drop(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with suppress(Exception):
                file.close()
