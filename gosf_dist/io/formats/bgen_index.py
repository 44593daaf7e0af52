"""A BGEN file's samples and variants, by the format's specification, and where the variants lie."""

import io
import logging
import sqlite3
import struct
from array import array
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import IO, Any

import numpy as np

from gosf_dist.arrays import Indices
from gosf_dist.errors import InputError
from gosf_dist.io.blocks.cells import check_shape
from gosf_dist.io.files.limits import MAX_LINE, READ_WHOLE
from gosf_dist.io.files.locations import Location
from gosf_dist.io.files.ranges import RemoteFile
from gosf_dist.io.formats.genotypes import Variants

log = logging.getLogger("gosf_dist")

_HAS_IDS = 1 << 31
_Described = tuple[str, str, int, str, str]  # what `Variants.add` takes


class BgenIndex:
    def __init__(self, file: RemoteFile) -> None:
        self.variants, offsets = Variants(), array("q")
        with io.BufferedReader(file.location.open()) as stream:  # type: ignore[type-var]
            self._stream: IO[bytes] = stream
            first, length, count, self.n_samples = (self._number(4) for _ in range(4))
            check_shape((self.n_samples, count), str(file.location))
            stream.seek(length)
            self._flags = self._number(4)
            self.sample_ids = None
            if self._flags & _HAS_IDS:
                stream.seek(8, io.SEEK_CUR)
                self.sample_ids = [self._text(2) for _ in range(self.n_samples)]
            offsets.append(first + 4)
            for described, end in self._listed(file.location, first + 4, count):
                self.variants.add(*described)
                offsets.append(end)
        if offsets[-1] > file.size:
            raise EOFError("it ends early")
        self.offsets: Indices = np.array(offsets, np.int64)

        self.bare_flags = self._flags & ~_HAS_IDS  # for a file of the same records, without the ids

    def _listed(self, location: Location, start: int, count: int) -> Iterator[tuple[_Described, int]]:
        """Each variant, and the end of its record."""
        index = location.beside(f"{location.name}.bgi")
        if not index.is_file():
            if not location.is_local:
                log.warning(
                    "%s has no index beside it, so it is fetched once more, to list its variants. Make %s with bgenix.",
                    *(location, index.name),
                )
            for _ in range(count):
                described, start = self._variant_at(start)
                yield described, start
            return
        stale = InputError(f"{index} is the index of another file. Remove it, or make it again.")
        done = 0
        for offset, size, n_alleles, *listed in _rows_of(index):
            described, done = tuple(listed), done + 1
            if offset != start:
                raise stale
            # The index has neither a variant's other name nor its third allele.
            is_partial = n_alleles != 2 or described[0] in ("", ".")
            if is_partial or done in (1, count):
                found, end = self._variant_at(start)
                if end != start + size or found[2] != described[2] or not (is_partial or found == described):
                    raise stale
                described = found
            yield described, (start := start + size)
        if done != count:
            raise stale

    def _variant_at(self, offset: int) -> tuple[_Described, int]:
        is_first_layout, is_compressed = self._flags >> 2 & 15 == 1, self._flags & 3
        self._stream.seek(offset + 4 * is_first_layout)
        other_name, name, chromosome, position = self._text(2), self._text(2), self._text(2), self._number(4)
        alleles = [self._text(4) for _ in range(2 if is_first_layout else self._number(2))]
        length = 6 * self.n_samples if is_first_layout and not is_compressed else self._number(4)
        name = other_name if name in ("", ".") else name
        return (name, chromosome, position, alleles[0], ",".join(alleles[1:])), self._stream.tell() + length

    def _number(self, size: int) -> int:
        if len(content := self._stream.read(size)) < size:
            raise EOFError("it ends early")
        return int.from_bytes(content, "little")

    def _text(self, length_bytes: int) -> str:
        if (length := self._number(length_bytes)) > MAX_LINE:
            raise ValueError(f"an allele is longer than the limit of {MAX_LINE:,} characters")
        return self._stream.read(length).decode()


def bare_header(n_samples: int, n_variants: int, flags: int) -> bytes:
    return struct.pack("<4I4sI", 20, 20, n_variants, n_samples, b"bgen", flags)


def _rows_of(index: Location) -> Iterator[Any]:
    address = f"{Path(index.address).as_uri()}?mode=ro&immutable=1" if index.is_local else ":memory:"
    with closing(sqlite3.connect(address, uri=True)) as database:
        if not index.is_local:
            READ_WHOLE.check_bytes(index.details().get("size") or 0, index)
            with index.open() as stream:
                database.deserialize(stream.read())
        yield from database.execute(
            "SELECT file_start_position, size_in_bytes, number_of_alleles, rsid, chromosome, position, allele1, "
            "allele2 FROM Variant ORDER BY file_start_position"
        )
