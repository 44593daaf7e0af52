"""How large an input may be. The limits lie far above real files, and stop a damaged one from filling the memory."""

import io
import zipfile
from dataclasses import dataclass
from typing import IO, Any

from gosf_dist.errors import InputError

MAX_LINE = 128 * 2**20
"""Characters. Two million values at full precision take about a third of this."""
MAX_COLUMNS = 20_000_000
MAX_PREAMBLE = 50_000_000
KEPT_BYTES = 32  # of either end of a stream, where a format has its marks
_TURN_IT = "Put the longer axis in the rows, or use Zarr."
MAX_WORKSHEET_CELLS = 50_000_000
UNPACKING_ALLOWANCE = 64 * 10**6  # bytes, up to which any ratio is harmless
LINES_ON_TRUST = 500_000
"""A reader that has come this far is about to take much memory, so its file is measured first."""
MAX_LINES_PER_BYTE = 10  # of a compressed file. Real lines have ids of their own, which take room.


@dataclass(frozen=True)
class Limits:
    """Those of one kind of input."""

    kind: str
    unpacked_bytes: int
    lines: int | None
    remedy: str
    ratio: int = (
        2000  # of the unpacked size to the packed one. gzip cannot pass 1,032, which mere zeros reach.
    )
    unpacking: str = "unpack it first"

    def check_ratio(self, unpacked: int, packed: int, where: object) -> None:
        if unpacked > max(UNPACKING_ALLOWANCE, self.ratio * packed):
            raise too_compressed(f"{self.ratio:,} times its size", where, self.unpacking)

    def check_bytes(self, count: int, where: object) -> None:
        if count > self.unpacked_bytes:
            raise self.passed(f"{self.unpacked_bytes / 1e9:,g} GB (unpacked)", where)

    def check_lines(self, count: int, where: object) -> None:
        if self.lines is not None and count > self.lines:
            raise self.passed(f"{self.lines:,} lines", where)

    def check_density(self, lines: int, packed: int, where: object) -> None:
        if lines > max(LINES_ON_TRUST, MAX_LINES_PER_BYTE * packed):
            raise too_compressed(f"{MAX_LINES_PER_BYTE} lines for each of its bytes", where, self.unpacking)

    def passed(self, limit: str, where: object) -> InputError:
        return InputError(
            f"{where} is larger than the limit of {limit} for {self.kind}. Check that it is the right file, and "
            f"not damaged. If it is right, {self.remedy}."
        )


TEXT_MATRIX = Limits("a matrix in text", 10**12, 80_000_000, "split it into several files, and name them all")
VARIANT_LIST = Limits("a list of variants", 10**13, 500_000_000, "make one file for each chromosome")
SIDE_TABLE = Limits(
    "a sheet, list or annotation",
    8 * 10**9,
    20_000_000,
    "keep only the rows and columns that you need",
    ratio=300,
)
KINSHIP_FILE = Limits("a kinship", 32 * 10**9, 500_000_000, "list only the pairs that are related")
WORKBOOK = Limits(
    "a workbook", 2 * 10**9, 2**20, "save the worksheet as CSV", ratio=300, unpacking="save it as CSV"
)
PARQUET_GROUP = Limits(
    "one column of a row group",
    8 * 10**9,
    None,
    "write it with smaller row groups",
    unpacking="save it as text",
)
READ_WHOLE = Limits("a file that is read whole", 16 * 10**9, None, "save only the part that you need")
STORED_CHUNK = Limits("one chunk", 8 * 10**9, None, "write it again with smaller chunks")


def check_preamble(characters: int, where: object) -> None:
    """For the comments and the descriptions of samples that are kept while a text matrix is read."""
    if characters > MAX_PREAMBLE:
        raise TEXT_MATRIX.passed(f"{MAX_PREAMBLE:,} characters of comments and descriptions", where)


def too_compressed(limit: str, where: object, remedy: str) -> InputError:
    return InputError(
        f"{where} unpacks to more than the limit of {limit}. Check that it is the right file, and not damaged. If "
        f"it is right, {remedy}."
    )


def check_archive(archive: zipfile.ZipFile, limits: Limits, where: object) -> None:
    """`zipfile` gives no more of a member than the size that the archive states."""
    members = archive.infolist()
    limits.check_bytes(unpacked := sum(member.file_size for member in members), where)
    limits.check_ratio(unpacked, sum(member.compress_size for member in members), where)


def check_line(line: str, number: int, where: object) -> None:
    check_line_length(len(line), number, where)
    if max(map(line.count, "\t,;| ")) > MAX_COLUMNS:
        raise InputError(
            f"{where}, line {number}: more than the limit of {MAX_COLUMNS:,} columns. {_TURN_IT}"
        )


def check_line_length(length: int, number: int, where: object) -> None:
    if length > MAX_LINE:
        raise InputError(
            f"{where}, line {number}: the line is longer than the limit of {MAX_LINE:,} characters. {_TURN_IT}"
        )


class CountedStream(io.RawIOBase):
    """Counts what is read from a stream. If that unpacks another counted one, it is held to the limits."""

    def __init__(
        self, stream: IO[bytes], where: object, limits: Limits, packed: "CountedStream | None" = None
    ) -> None:
        self._stream, self._where, self._limits, self._packed = stream, where, limits, packed
        self.count, self.first_bytes, self.last_bytes = 0, b"", b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        done: int = self._stream.readinto(buffer)  # type: ignore[attr-defined]
        if self.count < KEPT_BYTES:
            self.first_bytes += bytes(memoryview(buffer)[: min(done, KEPT_BYTES)])
        self.count += done
        self.last_bytes = (self.last_bytes + bytes(memoryview(buffer)[max(0, done - KEPT_BYTES) : done]))[
            -KEPT_BYTES:
        ]
        self._limits.check_bytes(self.count, self._where)
        if self._packed is not None:
            self._limits.check_ratio(self.count, self._packed.count, self._where)
        return done
