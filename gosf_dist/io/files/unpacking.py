"""A file's bytes, unpacked and held to the limits."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from gosf_dist.errors import InputError
from gosf_dist.io.files import limits as stated
from gosf_dist.io.files.faults import storage_error
from gosf_dist.io.files.limits import SIDE_TABLE, CountedStream, Limits, check_archive
from gosf_dist.io.files.locations import Location, reading

SMALL_FILE = 64 * 10**6  # bytes, which are quick to read twice
USUAL_RATIO, PROBED_BYTES = 50, 2**18
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


@contextmanager
def open_bytes(
    location: Location, limits: Limits = SIDE_TABLE, *, needs_end_mark: bool = False
) -> Iterator[io.BufferedReader]:
    """The file's content, unpacked if its first bytes show that it is compressed. Reading past the limits raises.

    A file of bgzip's that was cut between two blocks unpacks without an error. A reader that goes to the end can
    ask for that to be checked.
    """
    if location.is_local and location.is_file():
        check_size(location, limits, if_suspect=True)
    with _unpacked(location, limits) as (stream, packed):
        yield stream
        if (
            needs_end_mark
            and packed is not None
            and packed.first_bytes[12:14] == b"BC"
            and not packed.last_bytes.endswith(_BGZF_END)
        ):
            raise EOFError("it lacks bgzip's end mark")


@contextmanager
def _unpacked(location: Location, limits: Limits) -> Iterator[tuple[io.BufferedReader, CountedStream | None]]:
    """The content; and what it is unpacked from, if that is a compressed stream."""
    with ExitStack() as stack:
        try:
            file: Any = io.BufferedReader(stack.enter_context(location.open()), 2**20)
            start, packed = file.peek(14), CountedStream(file, location, limits)
            stream: Any = packed
            if start.startswith(b"\x1f\x8b"):
                stream = gzip.GzipFile(fileobj=stream)
            elif re.match(rb"BZh\d1AY&SY", start):
                stream = bz2.BZ2File(stream)
            elif start.startswith(b"\xfd7zXZ"):
                stream = stack.enter_context(lzma.LZMAFile(stream))
            elif start.startswith(b"\x28\xb5\x2f\xfd"):
                import pyarrow

                stream = pyarrow.CompressedInputStream(stream, "zstd")
            if stream is not packed:
                yield io.BufferedReader(CountedStream(stream, location, limits, packed), 2**20), packed
            else:
                stream = _only_member(file, location, limits) if start.startswith(b"PK\x03\x04") else stream
                yield io.BufferedReader(stream, 2**20), None
        except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            if fault := storage_error(error, location):
                raise fault from None
            raise InputError(
                f"{location} is cut off or damaged ({error}). Download or copy it again."
            ) from error


def _only_member(file: Any, location: Location, limits: Limits) -> Any:
    with reading(location, "a zip file"):
        archive = zipfile.ZipFile(file)
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", name)]
        if len(names) != 1:
            raise InputError(f"{location} holds {len(names)} files. Unpack it and name the one to read.")
        check_archive(archive, limits, location)
        return archive.open(names[0])


def check_size(location: Location, limits: Limits, *, if_suspect: bool = False) -> None:
    """Refuse a file that is past the limits, by a quick pass that keeps nothing.

    A pipe can be read only once, and a large download should be. Those are refused when they reach a limit.
    With `if_suspect`, only the start is measured, and only of a small file that unpacks unusually far.
    """
    if not location.is_file():
        return
    if not (size := location.details().get("size")) or (
        size > SMALL_FILE and (if_suspect or not location.is_local)
    ):
        return
    feeds = returns = unended = 0
    with _unpacked(location, limits) as (stream, packed):
        if if_suspect and packed is None:
            return
        unpacked = 0
        while content := stream.read(2**20):
            unpacked += len(content)
            if if_suspect and packed and packed.count > max(PROBED_BYTES, unpacked / USUAL_RATIO):
                return
            if if_suspect and unpacked > stated.MAX_LINE + SMALL_FILE:
                return  # its ratio and the length of its lines have shown by now
            if limits.lines is None:
                continue
            feeds += content.count(b"\n")
            returns += 0 if feeds else content.count(b"\r")
            limits.check_lines(lines := max(feeds, returns), location)
            limits.check_density(lines, packed.count if packed else size, location)
            unended = 0 if b"\n" in content or b"\r" in content else unended + len(content)
            stated.check_line_length(unended, lines + 1, location)
