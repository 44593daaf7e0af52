"""Delimited text, parsed a block of lines at a time."""

import itertools
import logging
import math
import re
from collections import deque
from collections.abc import Container, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from gosf_dist.arrays import Floats
from gosf_dist.errors import InputError, warn
from gosf_dist.io.blocks.cells import Cells
from gosf_dist.io.blocks.scratch import RowSpool
from gosf_dist.io.dialects import LEADING, UNREAD
from gosf_dist.io.files.limits import check_preamble
from gosf_dist.io.formats.long_table import find_long_layout, read_long
from gosf_dist.io.ids import told_apart
from gosf_dist.io.matrix.features import alleles_in_ids
from gosf_dist.io.matrix.labelled import FEATURES_IN_ROWS, SAMPLES_IN_ROWS, Axis, StoredMatrix
from gosf_dist.io.sheets.people import people_of
from gosf_dist.io.text.header import find_layout
from gosf_dist.io.text.layout import TOTAL_TOLERANCE, Layout, is_total, names_annotation
from gosf_dist.io.text.lines import Line, is_comment, join_quoted, split_fields, trim
from gosf_dist.io.text.numbers import (
    MISSING_NUMBER,
    AmbiguousNumberError,
    find_decimal,
    is_missing_number,
    looks_numeric,
    parse_number,
)

log = logging.getLogger("gosf_dist")

BLOCK_CHARACTERS = 4 * 2**20
MOST_HEAD_LINES = 100_000  # comments included
_PARSERS = 2
_NULLS = sorted({spell(word) for word in MISSING_NUMBER for spell in (str.lower, str.upper, str.title)})


def read_delimited(
    lines: Iterator[Line], where: str, layer: str | None = None, named: Container[str] | None = None
) -> StoredMatrix:
    """With a sheet, whose ids `named` holds, a column that cannot be read may turn out not to be needed."""
    head, characters, comments, rows = [], 0, 0, 0
    for number, line in lines:
        head.append((number, line))
        if trim(line) and not is_comment(line):
            characters, rows = characters + len(line), rows + 1
        elif len(head) > 1:  # the first may be a header, as in a BED file
            check_preamble(comments := comments + len(line), where)
        if rows >= 1000 or (characters > 2**18 and rows >= 5) or len(head) > MOST_HEAD_LINES:
            break
    _refuse_other_formats(head, where)
    if long := find_long_layout(head, layer, where):
        return read_long(itertools.chain(head, lines), long, where, named)
    layout, last = find_layout(head, where, layer, named)
    body = itertools.chain((line for line in head if line[0] > last), lines)
    table = read_body(body, layout, where, may_total=True, lenient=named is not None)
    if layout.of_people:
        people = people_of(table.rows.notes.assign(IID=table.rows.ids))
        return replace(
            table,
            rows=people,
            columns=Axis(table.columns.ids, alleles_in_ids(table.columns.ids)),
            convention=SAMPLES_IN_ROWS,
            settled=True,
        )
    faults = dict(table.faults)
    for at, (_, cells) in zip(layout.note_columns, table.rows.notes.items(), strict=True):
        name = layout.names[at]
        # The first lines can mislead: a sample may be below its limit of detection in all of them.
        is_guess = (
            name and not names_annotation(name) and not any(each.found_in(layout.names) for each in LEADING)
        )
        if is_guess and 2 * sum(map(looks_numeric, cells)) > len(cells):
            faults[name] = (
                f"{where}, line {last + 1}: column {name!r} holds {cells.iloc[0][:60]!r}, which is not a "
                "number, although most of that column is. Correct it, or write NA for a missing value."
            )
    return replace(table, faults=faults)


def _refuse_other_formats(head: list[Line], where: str) -> None:
    start = "".join(f"{line[:10_000].strip()}\n" for _, line in head[:50] if trim(line))
    for other in UNREAD:
        if re.match(other.start, start):
            raise InputError(f"{where} is {other.name}, and cannot be read as a matrix. {other.remedy}")


def read_body(
    lines: Iterable[Line], layout: Layout, where: str, *, may_total: bool = False, lenient: bool = False
) -> StoredMatrix:
    """The rows under a header whose layout is known.

    With `may_total`, a last row of sums is left out. With `lenient`, a column that holds something other than
    numbers is listed among the `faults`, not refused.
    """
    reader = _BodyReader(layout, where, lenient)
    spool = RowSpool(len(layout.value_columns))
    pending: deque[tuple[_Block, str, Future[Floats | None]]] = deque()

    def finish_oldest() -> None:
        block, decimal, parsed = pending.popleft()
        spool.append(reader.checked(block, parsed.result() if decimal == (reader.decimal or ".") else None))

    with ThreadPoolExecutor(_PARSERS) as pool:
        for block in reader.blocks(lines):
            reader.blank_faulty(block)
            reader.settle_decimal(block)
            decimal = reader.decimal or "."
            pending.append(
                (block, decimal, pool.submit(_parse_quickly, block.values, reader.separator, decimal))
            )
            if len(pending) > _PARSERS:
                finish_oldest()
        while pending:
            finish_oldest()
    if not reader.count:
        raise InputError(f"{where} has a header but no rows of data under it.")
    cells = spool.cells(reader.count)
    if may_total and len(reader.ids) > 2 and is_total(reader.ids[-1]) and _ends_in_sums(cells, layout):
        warn(f"{where}: the last row, {reader.ids[-1]!r}, holds totals, so it is left out.")
        cells = spool.cells(reader.count - 1)
        for labels in (reader.ids, *reader.notes):
            labels.pop()
    ids = (
        None
        if layout.id_column is None
        else pd.Index(reader.ids, dtype=object, name=layout.names[layout.id_column])
    )
    headings = ["symbol" if at == layout.symbols else layout.names[at] for at in layout.note_columns]
    names = told_apart(pd.Index(headings, dtype=object))
    notes = pd.DataFrame(dict(zip(names, reader.notes, strict=True)), dtype=object)
    columns = pd.Index(layout.samples or [layout.names[at] for at in layout.value_columns], dtype=object)
    if reader.decoys:
        log.info("%s: set aside %d rows that are marked as decoys.", where, reader.decoys)
    faults = {columns[at]: message for at, message in reader.faults.items()}
    labels = pd.DataFrame(
        {name: [row[at] for at in layout.value_columns] for name, row in layout.labels.items()}, dtype=object
    )
    return StoredMatrix(
        cells, Axis(ids, notes), Axis(columns, labels), FEATURES_IN_ROWS, where, faults=faults
    )


def _ends_in_sums(cells: Cells, layout: Layout) -> bool:
    n_rows, n_columns = cells.shape
    sums = np.zeros(n_columns)
    for rows, columns in cells.tiles():
        sums[columns] += np.nansum(cells.block(rows, columns), axis=0)
    last = cells.block(slice(n_rows - 1, n_rows), slice(0, n_columns))[0]
    given = ~np.isnan(last)
    # A spreadsheet's sum also takes in labels that are numbers.
    labels = sum(
        np.nan_to_num([parse_number(row[at], ".") or 0 for at in layout.value_columns])
        for row in layout.labels.values()
    )
    return any(
        np.allclose((sums + more - last)[given], last[given], rtol=TOTAL_TOLERANCE) for more in (0, labels)
    )


@dataclass
class _Block:
    first_row: int
    numbers: list[int] = field(default_factory=list)
    values: list[str] = field(default_factory=list)
    """For each line its values alone, with the reader's separator between them."""


class _BodyReader:
    def __init__(self, layout: Layout, where: str, lenient: bool) -> None:
        self.layout, self.where = layout, where
        self.faults: dict[int, str] = {}
        self._most_faults = len(layout.value_columns) * 3 // 4 if lenient else 0
        self.decoys = 0
        self.separator = layout.delimiter
        self.ids: list[str] = []
        self.notes: list[list[str]] = [[] for _ in layout.note_columns]
        self.count = 0
        self.decimal: str | None = None
        self._lead = layout.value_columns[0]
        used = {layout.id_column, *layout.note_columns, *layout.value_columns, *layout.skipped}
        self._unnamed = [at for at in range(len(layout.names)) if at not in used]
        self._is_simple = not self._unnamed and len(layout.names) - self._lead == len(layout.value_columns)

    def blocks(self, lines: Iterable[Line]) -> Iterator[_Block]:
        block, size = _Block(0), 0
        lines = iter(lines)
        for number, line in lines:
            row = self._split_quickly(line) or self._split_carefully(
                number, self._whole(number, line, lines), lines
            )
            if row is None:
                continue
            cells, values = row
            if self.layout.id_column is not None:
                self.ids.append(cells[self.layout.id_column])
            for column, at in zip(self.notes, self.layout.note_columns, strict=True):
                column.append(cells[at])
            self.count += 1
            block.numbers.append(number)
            block.values.append(values)
            size += len(values) + 1
            if size >= BLOCK_CHARACTERS:
                yield block
                block, size = _Block(self.count), 0
        if block.values:
            yield block

    def _split_quickly(self, line: str) -> tuple[list[str], str] | None:
        """The labels and the unsplit values of a line that has nothing unusual about it."""
        delimiter = self.layout.delimiter
        if not self._is_simple or line.count(delimiter) != len(self.layout.names) - 1:
            return None
        *labels, values = line.split(delimiter, self._lead)
        if delimiter == " " and ("  " in line or line != line.strip()):
            return None
        if '"' in values:
            if values[0] != '"' or values[-1] != '"':
                return None
            values = values[1:-1].replace(f'"{delimiter}"', delimiter)
            if '"' in values:
                return None
        for at, label in enumerate(labels):
            if '"' in label:
                if label.count('"') != 2 or label[0] != '"' or label[-1] != '"':
                    return None
                label = label[1:-1]
            labels[at] = trim(label)
        first = labels[0] if labels else ""
        is_usual = first and first[0] != "#" and first != self.layout.names[0]
        return (labels, values) if is_usual else None

    def _whole(self, number: int, line: str, lines: Iterator[Line]) -> str:
        """A row that is short because a quoted label goes on in the next lines."""
        if (
            line.count('"') % 2 == 0
            or line.count(self.separator) >= len(self.layout.names) - 1
            or is_comment(line)
        ):
            return line
        parts = [(number, line)]
        for part in itertools.islice(lines, 100):
            parts.append(part)
            if part[1].count('"') % 2:
                break
        return join_quoted(parts, self.separator)[0][1]

    def _split_carefully(self, number: int, line: str, later: Iterator[Line]) -> tuple[list[str], str] | None:
        layout, width = self.layout, len(self.layout.names)
        cells = split_fields(line, layout.delimiter)
        if not any(cells) or (is_comment(line) and (len(cells) < width or not any(cells[1:]))):
            return None
        label = cells[min(layout.id_column or 0, len(cells) - 1)]
        where = f"{self.where}, line {number}" + ("" if layout.id_column is None else f" ({label[:60]!r})")
        if len(cells) < width:
            may_be_cut = len(cells) > 1 and next(later, None) is None
            raise InputError(
                f"{where}: the row is short, with {len(cells):,} fields where {width:,} are expected. Write a "
                "missing value as NA, and start a remark with #."
                + (" As it is the last row, the copy may be incomplete." if may_be_cut else "")
            )
        stray = next((at for at in (*self._unnamed, *range(width, len(cells))) if cells[at]), None)
        if stray is not None:
            raise InputError(
                f"{where}: field {stray + 1:,} holds {cells[stray][:60]!r}, but the header has no name for "
                "that column. Name the column, or quote any label that contains the delimiter."
            )
        if layout.decoys is not None and cells[layout.decoys] == "+":
            self.decoys += 1
            return None
        values = [cells[at] for at in layout.value_columns]
        if layout.id_column is not None and not label and all(map(is_missing_number, values)):
            return None
        if cells[:width] == layout.names:
            warn(f"{where}: the row repeats the header, so it is left out.")
            return None
        # A quoted value may contain the delimiter, as "1,5" does.
        return cells, self.separator.join(value.replace(self.separator, "\0") for value in values)

    def _cells(self, values: str) -> list[str]:
        return [trim(cell).replace("\0", self.separator) for cell in values.split(self.separator)]

    def _place(self, block: _Block, row: int, column: int) -> str:
        label = f"row {self.ids[block.first_row + row][:60]!r}, " if self.ids else ""
        name = self.layout.names[self.layout.value_columns[column]]
        return f"{self.where}, line {block.numbers[row]}: {label}column {name[:60]!r}"

    def blank_faulty(self, block: _Block) -> None:
        """Empty the columns that are known to be unusable, so that the quick parser can take the rest."""
        for row, values in enumerate(block.values if self.faults else ()):
            cells = values.split(self.separator)
            for column in self.faults:
                cells[column] = ""
            block.values[row] = self.separator.join(cells)

    def settle_decimal(self, block: _Block) -> None:
        """Learn the decimal mark from the first block that has one."""
        if self.decimal:
            return
        marks = (".", "\0" if self.separator == "," else ",")
        marked = [row for row, values in enumerate(block.values) if any(mark in values for mark in marks)]
        if not marked:
            return
        if self.separator != ";" and not any(marks[1] in block.values[row] for row in marked):
            self.decimal = "."
            return
        rows = [self._cells(values) for values in block.values]
        try:
            self.decimal = find_decimal(itertools.chain.from_iterable(rows), self.separator)
        except AmbiguousNumberError as error:
            row = next(row for row in marked if error.cell in rows[row])
            raise InputError(f"{self._place(block, row, rows[row].index(error.cell))}: {error}.") from None

    def checked(self, block: _Block, parsed: Floats | None) -> Floats:
        """What the quick parser gave; or else the block cell by cell, which also finds what is wrong."""
        shape = (len(block.values), len(self.layout.value_columns))
        if parsed is not None and parsed.size == math.prod(shape):
            return parsed.reshape(shape)
        values, decimal = np.empty(shape), self.decimal or "."
        for row, text in enumerate(block.values):
            cells = self._cells(text)
            numbers = [parse_number(cell, decimal) for cell in cells]
            for column, number in enumerate(numbers):
                if number is None or math.isinf(number):
                    if column not in self.faults:
                        self.faults[column] = (
                            f"{self._place(block, row, column)} {_complaint(cells[column], number)}"
                        )
                    if len(self.faults) > self._most_faults:
                        raise InputError(next(iter(self.faults.values())))
                    numbers[column] = math.nan
            values[row] = numbers
        return values


def _complaint(cell: str, number: float | None) -> str:
    if number is not None:
        problem = "is infinite. If it is the log of 0, take log(1 + x) instead; else correct it"
    elif looks_numeric(cell):
        problem = "has another decimal mark than the rest of the file. Use one mark throughout"
    else:
        problem = "is not a number. Correct it"
    return f"holds {cell[:60]!r}, which {problem}, or write NA for a missing value."


def _parse_quickly(rows: list[str], separator: str, decimal: str) -> Floats | None:
    """All values in row order, or None if any needs a closer look.

    Arrow is given one value a line: a single column comes out in the order wanted, and costs the same
    whether the table has ten columns or a million.
    """
    text = np.frombuffer("\n".join([*rows, ""]).encode(), np.uint8)
    shift = (text == ord(separator)).view(np.uint8)
    shift *= np.uint8((ord("\n") - ord(separator)) % 256)
    shift += text
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(shift)),
            pyarrow.csv.ReadOptions(column_names=["value"], use_threads=False, block_size=len(text) + 1),
            pyarrow.csv.ParseOptions(delimiter="\x1f", quote_char=False, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types={"value": pa.float64()}, null_values=_NULLS, decimal_point=decimal
            ),
        )
    except pa.ArrowInvalid:
        return None
    values: Floats = table["value"].to_numpy()
    return None if np.isinf(values).any() else values
