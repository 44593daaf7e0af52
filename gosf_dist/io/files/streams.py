"""A remote file whose reads outlast a passing failure."""

import io
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from gosf_dist.io.files.faults import retried

SKIPPED_BYTES = 2**20


class ResumingStream(io.RawIOBase):
    """After a failure it opens the file again, and goes on where it was."""

    def __init__(self, open_file: Callable[[], Any], where: object) -> None:
        self._open_file, self._where = open_file, where
        self._position = 0
        self._file: Any = None  # `close` runs even if opening fails
        self._file = retried(open_file, where)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._attempt(lambda file: file.seek(offset, whence))
        self._position = int(self._file.tell())
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        content = self._attempt(lambda file: file.read(len(view)))
        view[: len(content)] = content
        self._position += len(content)
        return len(content)

    def close(self) -> None:
        self._drop()
        super().close()

    def _attempt(self, action: Callable[[Any], Any]) -> Any:
        def once() -> Any:
            try:
                if self._file is None:
                    self._reopen()
                return action(self._file)
            except Exception:
                self._drop()
                raise

        return retried(once, self._where)

    def _reopen(self) -> None:
        self._file = self._open_file()
        try:
            self._file.seek(self._position)
        except ValueError:  # a server that sends only whole files
            left = self._position
            while left:
                if not (skipped := len(self._file.read(min(left, SKIPPED_BYTES)))):
                    raise ConnectionError("the file ended early") from None
                left -= skipped

    def _drop(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with suppress(Exception):
                file.close()
