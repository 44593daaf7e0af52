"""Parquet tables, read a few columns of a row group at a time."""

import itertools
import json
import logging
import sys
import threading
from collections.abc import Container, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from gosf_dist.arrays import Array
from gosf_dist.errors import InputError
from gosf_dist.io.blocks.cells import Cells, check_shape
from gosf_dist.io.dialects import PHENOTYPE_BED
from gosf_dist.io.files.limits import PARQUET_GROUP, TEXT_MATRIX
from gosf_dist.io.files.locations import Location, reading
from gosf_dist.io.formats.long_table import MOST_LONG_COLUMNS, ROWS_AT_ONCE, long_layout, widened
from gosf_dist.io.ids import some, text_index
from gosf_dist.io.matrix.labelled import SAMPLES_IN_ROWS, Axis, StoredMatrix, orientation_of, refuse_layer
from gosf_dist.io.text.layout import annotation_prefix, names_ids
from gosf_dist.io.text.lines import Row
from gosf_dist.io.text.numbers import looks_numeric

log = logging.getLogger("gosf_dist")

_NUMERIC = (
    pa.types.is_integer,
    pa.types.is_floating,
    pa.types.is_boolean,
    pa.types.is_decimal,
    pa.types.is_null,
)


def read_parquet(
    location: Location, layer: str | None = None, named: Container[str] | None = None
) -> StoredMatrix:
    with reading(location, "Parquet"):
        file = _open(location)
        check_shape((file.metadata.num_rows, file.metadata.num_columns), str(location))
        packed = location.details().get("size") or sys.maxsize  # a server need not say
        _check_sizes(file.metadata, packed, location)
        schema = file.schema_arrow
        names, types = schema.names, schema.types
        if len(names) <= MOST_LONG_COLUMNS:
            first_rows = (cells for _, cells in itertools.islice(_text_rows(file, 1000), 1000))
            if long := long_layout(names, first_rows, layer, location.label):
                TEXT_MATRIX.check_lines(file.metadata.num_rows, location)
                return widened(_text_rows(file, ROWS_AT_ONCE), long, location.label, named)
        refuse_layer(location, layer)
        PARQUET_GROUP.check_density(file.metadata.num_rows, packed, location)
        nested = [name for name, kind in zip(names, types, strict=True) if pa.types.is_nested(kind)]
        if nested:
            raise InputError(
                f"{location}: the columns {some(nested)} hold lists or records. Drop or flatten them."
            )
        is_number = [any(test(kind) for test in _NUMERIC) for kind in types]
        index = json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
        index = [names.index(name) for name in index if isinstance(name, str)]
        rest = [at for at in range(len(names)) if at not in index]
        # The row numbers that pandas keeps after a filter are no ids if the first column has some.
        counted = len(index) == 1 and is_number[index[0]] and names[index[0]].startswith("__index")
        bed = None if index else PHENOTYPE_BED.found_in(names)  # as tensorQTL takes it
        if bed:
            index = [rest.pop(bed[0])]
        elif rest and (not index or counted) and (not is_number[rest[0]] or names_ids(names[rest[0]])):
            index, rest = rest[:1], rest[1:]
        id_name = names[index[0]] if index else ""
        described = annotation_prefix(id_name, [names[at] for at in rest]) if index else 0
        described = bed[1] - 1 if bed else described
        values = [at for at in rest[described:] if is_number[at]]
        labelled = sorted(set(rest) - set(values))
        heights = [file.metadata.row_group(at).num_rows for at in range(file.num_row_groups)]
        labels = {
            at: file.reader.read_all(column_indices=[at]).column(0).to_pandas() for at in (*index, *labelled)
        }
        for at in set(labelled) - set(rest[:described]):
            _refuse_numbers_as_text(location, names[at], labels[at])
        check_shape((file.metadata.num_rows, len(values)), f"{location}, without its text columns,")
    if labelled:
        log.info(
            "%s: read as annotation, not as values: %s.", location, some((names[at] for at in labelled), 8)
        )
    ids = text_index(labels[index[0]]) if index else None
    notes = pd.DataFrame({names[at]: labels[at] for at in (*index[1:], *labelled)})
    dtype = np.float32 if all(types[at] == pa.float32() for at in values) else np.float64
    cells = _ParquetCells(location, heights, values, np.dtype(dtype))
    convention = orientation_of((id_name, "")) or SAMPLES_IN_ROWS
    return StoredMatrix(
        cells, Axis(ids, notes), Axis(text_index(names[at] for at in values)), convention, location.label
    )


def _check_sizes(metadata: Any, packed: int, location: Location) -> None:
    """By the sizes that the file states, before any of it is unpacked."""
    groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
    PARQUET_GROUP.check_ratio(sum(group.total_byte_size for group in groups), packed, location)
    for group in groups:
        if group.total_byte_size > PARQUET_GROUP.unpacked_bytes:  # most files need no look at each column
            sizes = (group.column(at).total_uncompressed_size for at in range(group.num_columns))
            PARQUET_GROUP.check_bytes(max(sizes), location)


def _text_rows(file: Any, at_once: int) -> Iterator[Row]:
    def as_cells(column: Any) -> list[str]:
        return (
            [""] * len(column)
            if pa.types.is_nested(column.type)
            else column.cast(pa.string()).fill_null("").to_pylist()
        )

    runs = (zip(*map(as_cells, batch.columns), strict=True) for batch in file.iter_batches(at_once))
    return enumerate(map(list, itertools.chain.from_iterable(runs)), 1)


def _refuse_numbers_as_text(location: Location, name: str, column: pd.Series) -> None:
    cells = text_index(column[:1000])
    if not isinstance(column.dtype, pd.CategoricalDtype) and 2 * sum(map(looks_numeric, cells)) > len(cells):
        raise InputError(
            f"{location}: column {name!r} holds numbers as text ({some(cells)}). Give it a numeric type."
        )


def _open(location: Location) -> Any:
    source = location.address if location.is_local else location.open()
    return pyarrow.parquet.ParquetFile(source, page_checksum_verification=True)


class _ParquetCells(Cells):
    _lock = threading.Lock()

    def __init__(
        self, location: Location, heights: list[int], columns: list[int], dtype: np.dtype[Any]
    ) -> None:
        self._location, self._columns, self._edges = location, columns, np.cumsum([0, *heights])
        self.shape, self.dtype, self.grain = (sum(heights), len(columns)), dtype, (max(heights), 1)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_file"}

    @cached_property
    def _file(self) -> Any:
        return _open(self._location)

    def block(self, rows: slice, columns: slice) -> Array:
        first = int(np.searchsorted(self._edges, rows.start, side="right")) - 1
        groups = list(range(first, int(np.searchsorted(self._edges, rows.stop))))
        values = np.empty((rows.stop - rows.start, columns.stop - columns.start), self.dtype, order="F")
        with self._lock, reading(self._location, "Parquet"):
            # By position, since names may be repeated.
            table = self._file.reader.read_row_groups(groups, column_indices=self._columns[columns])
            for at, column in enumerate(table.slice(rows.start - self._edges[first], len(values)).columns):
                values[:, at] = column.cast(pa.from_numpy_dtype(self.dtype), safe=False).to_numpy()
        return values
