"""A table with a row for every feature, which stays compressed, and on disk once it is long."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

ROWS_IN_A_PIECE = 1 << 16
HELD_IN_MEMORY_BYTES = 1 << 24  # beyond them, pieces go to a scratch file


class LongTable:
    """Pieces may be added in any order. Each is an Arrow stream."""

    def __init__(self) -> None:
        self._pieces: dict[int, bytes | tuple[int, int]] = {}
        self._file: Any = None
        self._kept = self._rows = 0

    def add(self, place: int, piece: pa.Table | bytes) -> None:
        content = piece if isinstance(piece, bytes) else _packed(piece)
        self._kept += len(content)
        self._rows += len(_unpacked(piece) if isinstance(piece, bytes) else piece)
        if self._kept > HELD_IN_MEMORY_BYTES:
            from gosf_dist.io.blocks.scratch import ScratchFile

            self._file = self._file or ScratchFile()
            self._pieces[place] = self._file.append(np.frombuffer(content, np.uint8)), len(content)
        else:
            self._pieces[place] = content

    def tables(self) -> Iterator[pa.Table]:
        """In order and of equal lengths, however they were added."""
        waiting: list[pa.Table] = []
        for _, piece in sorted(self._pieces.items()):
            content = (
                piece
                if isinstance(piece, bytes)
                else self._file.read(piece[0], np.dtype(np.uint8), 0, piece[1])
            )
            waiting.append(_unpacked(content))
            while sum(map(len, waiting)) >= ROWS_IN_A_PIECE:
                joined = pa.concat_tables(waiting)
                yield joined[:ROWS_IN_A_PIECE].combine_chunks()
                waiting = [joined[ROWS_IN_A_PIECE:]]
        if sum(map(len, waiting)):
            yield pa.concat_tables(waiting).combine_chunks()

    @property
    def n_pieces(self) -> int:
        return -(-self._rows // ROWS_IN_A_PIECE)

    def pieces(self) -> Iterator[bytes]:
        return map(_packed, self.tables())

    def frame(self) -> pd.DataFrame:
        return pa.concat_tables(self.tables()).to_pandas()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LongTable) and self.frame().equals(other.frame())

    def __reduce__(self) -> tuple[Any, ...]:
        return long_table_of, (list(self.pieces()),)


def long_table_of(pieces: Iterable[bytes]) -> LongTable:
    table = LongTable()
    for place, piece in enumerate(pieces):
        table.add(place, piece)
    return table


def _unpacked(content: Any) -> pa.Table:
    return pa.ipc.open_stream(pa.py_buffer(content)).read_all()


def _packed(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(
        sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
    ) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())
