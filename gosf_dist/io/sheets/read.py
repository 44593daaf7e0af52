"""Sample sheets."""

import itertools
import logging
import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.errors import InputError
from gosf_dist.io.dialects import (
    OXFORD,
    PEOPLE_COLUMNS,
    SHEETS,
    TWO_PART_IDS,
    SheetDialect,
    has_header_of,
    is_type_line,
)
from gosf_dist.io.files.locations import Location, PathLike
from gosf_dist.io.formats.r_objects import read_r_pages
from gosf_dist.io.formats.workbook import is_workbook, page_naming, read_workbook
from gosf_dist.io.ids import as_text, count_shared, plain_name, some, text_index, told_apart
from gosf_dist.io.r.serialised import is_r_file
from gosf_dist.io.sheets.columns import no_such_column, sheet_column
from gosf_dist.io.sheets.header import is_sample, split_header, without_titles
from gosf_dist.io.sheets.id_column import find_id_column
from gosf_dist.io.sheets.long import as_written, line_numbers, with_numbers_restored, with_numbers_set_aside
from gosf_dist.io.sheets.people import PAIR, is_bare_list, paired
from gosf_dist.io.text.lines import (
    Row,
    find_delimiter,
    is_series_matrix,
    is_soft,
    join_quoted,
    read_lines,
    split_fields,
)
from gosf_dist.io.text.numbers import looks_numeric

log = logging.getLogger("gosf_dist")

__all__ = ["SheetFile", "check_id_columns", "read_sheet", "sheet_column"]


def read_sheet(path: PathLike | Location, *, sample_ids: Any = None) -> pd.DataFrame:
    return SheetFile(path).sheet(None if sample_ids is None else text_index(sample_ids).unique())


@dataclass(frozen=True, eq=False)
class _Table:
    names: list[str]
    cells: Any
    lines: list[int]
    notice: str | None
    has_header: bool

    @cached_property
    def live(self) -> list[int]:
        return [at for at, name in enumerate(self.names) if name or any(self.cells[:, at])]

    def column(self, at: int) -> pd.Index:
        return pd.Index(as_written(self.cells[:, at], self.lines), dtype=object, name=self.name_of(at))

    def name_of(self, at: int) -> str:
        return self.names[at] or f"column{at + 1}"

    def find(self, *names: str) -> int | None:
        """The column that has the first of these names."""
        for name, key in itertools.product(names, (as_text, plain_name)):
            if found := [at for at in self.live if key(self.name_of(at)) == key(name)]:
                return found[0]
        return None

    def people(self, known: pd.Index | None, families: pd.Index | None) -> tuple[int | None, int] | None:
        """In a file of PLINK's or Oxford's, the columns of the family id and the person's id."""
        if not self.has_header:
            is_plinks = len(self.names) > 2 and is_bare_list(self.column(0), self.column(1), known, families)
            return (0, 1) if is_plinks else None
        for family, own in PEOPLE_COLUMNS:
            if (at := self.find(own)) is not None:
                return self.find(family), at
        return None


class SheetFile:
    """A sample sheet's cells, read once. What they mean depends on the matrix's ids."""

    def __init__(self, path: PathLike | Location) -> None:
        self.location = Location.of(path)
        self.is_cls = self.location.name.lower().removesuffix(".gz").endswith(".cls")
        if not self.location.exists():
            raise InputError(f"{self.location} does not exist. Check the path.")
        self._categorical: set[str] = set()
        if is_r_file(self.location):
            (pages, self._categorical), self._delimiter = read_r_pages(self.location), "\t"
        else:
            pages, self._delimiter = ([], "\t") if self.is_cls else _read_pages(self.location)
        self.dialect: SheetDialect | None = None
        self._last: tuple[pd.Index | None, _Table] | None = None
        self._pages = [self._without_type_line(rows) for rows in pages]

    def __contains__(self, cell: object) -> bool:
        return cell in self._cells

    @cached_property
    def _cells(self) -> set[str]:
        return {cell for rows in self._pages for _, cells in rows for cell in cells}

    def _without_type_line(self, rows: list[Row]) -> list[Row]:
        start = [row for row in rows[:50] if any(row[1])]
        for dialect in SHEETS:
            for at, (number, types) in enumerate(start[1:], 1):
                header = start[max(0, at - 2) if dialect.repeats_header else at - 1]
                if is_type_line(dialect, types) and has_header_of(dialect, header[1], self.location.name):
                    self.dialect = dialect
                    typed = zip(header[1], types, strict=False)
                    self._categorical = {name for name, kind in typed if kind.lower() == dialect.categorical}
                    log.info(
                        "%s, line %d: set aside the line of %s column types.",
                        self.location,
                        number,
                        dialect.name,
                    )
                    return [row for row in rows if not header[0] < row[0] <= number]
        return rows

    def likely_ids(self, labels: pd.Index | None, id_columns: Sequence[str] = ()) -> pd.Index:
        """The ids, as far as they can be told before it is known which of the matrix's `labels` are samples."""
        if self.is_cls:
            return pd.Index([], dtype=object)
        table = self._table(labels)
        if (given := table.find(*id_columns)) is not None:
            return table.column(given)
        family, own = table.people(labels, None) or (None, None)
        if own is not None and labels is not None:
            ids = table.column(own)
            ids = ids if family is None else paired(table.column(family), ids, labels, None, "")
            if _shared_at_least(ids, labels):
                return ids
        return table.column(find_id_column(table.names, table.cells, table.live, labels).at)

    def sheet(
        self,
        known: pd.Index | None,
        *,
        families: pd.Index | None = None,
        heading: object = None,
        id_columns: Sequence[str] = (),
    ) -> pd.DataFrame:
        """The sheet as text, but see `long.py`, indexed by sample id. An id may be repeated: see `sheet_column`.

        The matrix's `known` ids, their `families` and their `heading` show which column holds the ids, unless
        it is one of `id_columns`. The index is named after that column.
        """
        if self.is_cls:
            from gosf_dist.io.formats.gct import read_cls

            return read_cls(self.location, known)
        table = self._table(known)
        if table.notice:
            log.info("%s %s.", self.location, table.notice)
        given = table.find(*id_columns)
        people = table.people(known, families)
        ids = self._people_ids(table, people, known, families) if people and given is None else None
        live = table.live
        if ids is None:
            if given is None:
                given = find_id_column(table.names, table.cells, live, known, heading).confirmed(
                    self.location
                )
            ids, live = table.column(given), [at for at in live if at != given]
        columns = told_apart(pd.Index([table.name_of(at) for at in live], dtype=object))
        has_id = np.asarray(ids != "")
        if not has_id.all():
            line = table.lines[has_id.argmin()]
            log.info("%s: skipped %d rows without an id, from line %d.", self.location, sum(~has_id), line)
        sheet = pd.DataFrame(table.cells[:, live], index=ids, columns=columns, dtype=object)
        sheet = with_numbers_restored(sheet, table.lines)
        sheet = sheet if has_id.all() else sheet[has_id]
        if self.location.name.endswith(".fam") and {"column5", "column6"} <= set(columns):
            sheet = sheet.assign(sex=sheet["column5"], phenotype=sheet["column6"])
        if categorical := {name: "category" for name in columns if name in self._categorical}:
            sheet = sheet.astype(categorical)
        sheet.attrs = {
            "origin": self.location.label,
            "delimiter": self._delimiter,
            "lines": line_numbers(list(itertools.compress(table.lines, has_id))),
            "of_people": people is not None or self.dialect is OXFORD,
        }
        return sheet

    def _people_ids(
        self,
        table: _Table,
        columns: tuple[int | None, int],
        known: pd.Index | None,
        families: pd.Index | None,
    ) -> pd.Index | None:
        """None if the matrix does not know these people by PLINK's ids."""
        family, own = columns
        ids = table.column(own).rename("IID")
        if known is not None and family is not None:
            ids = paired(table.column(family), ids, known, families, self.location.label)
        found = 0 if known is None else _shared_at_least(ids, known)
        if known is not None and 2 * found < min(len(ids), len(known)):
            other = find_id_column(table.names, table.cells, table.live, known)
            # A family id that is a number fits numbered people by accident, so it is only a last resort.
            if other.found > 2 * found and (other.at != family or found < 2):
                return None
        if plain_name(table.names[own]) == "id2":
            return ids.rename("ID_1 and ID_2" if ids.name == PAIR else "ID_2")
        return ids

    def _table(self, known: pd.Index | None) -> _Table:
        if self._last is None or not (
            self._last[0] is known or (known is not None and known.equals(self._last[0]))
        ):
            self._last = known, self._new_table(known)
        return self._last[1]

    def _new_table(self, known: pd.Index | None) -> _Table:
        rows = page_naming(self._pages, known)
        table = None if known is None else _turned(rows, known)
        if table is not None:
            return table
        if not (rows := without_titles(rows)):
            raise InputError(
                f"{self.location} is empty. A sample sheet has a header and one row for each sample."
            )
        has_header = self.dialect is not None or not is_sample(rows[0][1], rows[1:], known)
        names, rows = split_header(rows, has_header, self.location)
        notice = None if has_header else f"has no header, so its columns are called {some(names)}"
        cells = np.array([row for _, row in rows], dtype=object)
        return _with_two_part_ids(
            _Table(names, cells, [number for number, _ in rows], notice, has_header), known
        )


def _with_two_part_ids(table: _Table, known: pd.Index | None) -> _Table:
    """With a column of joined ids, if only those fit the matrix."""
    for patterns in TWO_PART_IDS:
        first, second = (
            next((at for at in table.live if re.fullmatch(pattern, plain_name(table.names[at]))), None)
            for pattern in patterns
        )
        if known is None or first is None or second is None:
            continue
        ids = table.column(first).str.removesuffix(".0") + "_" + table.column(second)
        found = count_shared(ids.unique(), known)
        if found and all(known.isin(table.column(at)).sum() < found for at in table.live):
            name = f"{table.names[first]} and {table.names[second]}"
            return replace(table, names=[*table.names, name], cells=np.column_stack([table.cells, ids]))
    return table


def _shared_at_least(ids: pd.Index, known: pd.Index) -> int:
    """Other spellings are slow to try, so they count only if no id matches as it is."""
    return int(known.isin(ids).sum()) or count_shared(ids.unique(), known)


def check_id_columns(files: Sequence[SheetFile], known: pd.Index | None, names: Sequence[str]) -> None:
    tables = [file._table(known) for file in files if names and not file.is_cls]
    for name in names:
        if all(table.find(name) is None for table in tables):
            columns = [table.name_of(at) for table in tables for at in table.live]
            raise no_such_column("--id-column: the sample sheet", name, columns)


def _read_pages(location: Location) -> tuple[list[list[Row]], str]:
    if is_workbook(location):
        return list(read_workbook(location).values()), "\t"
    with closing(read_lines(location)) as stream:
        lines = list(itertools.islice(stream, 1))
        if lines and (is_series_matrix(lines[0][1]) or is_soft(lines[0][1])):
            from gosf_dist.io.formats.geo import read_characteristics
            from gosf_dist.io.formats.soft import read_subsets

            whole = itertools.chain(lines, stream), location.label
            sheet = read_subsets(*whole) if is_soft(lines[0][1]) else read_characteristics(*whole)[0]
            table = [["sample_id", *sheet.columns], *map(list, sheet.itertuples())]
            return [[(1, cells) for cells in table]], "\t"
        lines += stream
    delimiter = find_delimiter(lines[:1000])
    lines = [line for line in join_quoted(lines, delimiter) if not re.match(r'"?sep=.', line[1])]
    # PLINK takes any mix of tabs and spaces, and pasting columns together makes one.
    loose = delimiter == "\t" and re.match(r"(?i)#?FID +IID\s", lines[0][1])
    rows = with_numbers_set_aside(
        lines, lambda line: (line.split() or [""]) if loose else split_fields(line, delimiter), delimiter
    )
    return [rows], delimiter


def _turned(rows: list[Row], known: pd.Index) -> _Table | None:
    """The table with samples in rows, if it has them in columns, as the covariates of QTL programs are."""
    rows = [row for row in rows if any(row[1])]
    width = max((len(cells) for _, cells in rows), default=0)
    rows = [row for row in rows if len(row[1]) >= max(2, width - 1)]
    heads = [row for at, row in enumerate(rows) if at < 3 or re.search(r"(?i)barcode$", row[1][0])]
    if len(rows) < 2 or width < 3:
        return None

    def shared(cells: list[str]) -> int:
        labels = text_index(cells).unique()
        # Other spellings are slow to try against many samples, and a header that names them is long.
        return count_shared(labels, known) if 10 * len(labels) > len(known) else int(labels.isin(known).sum())

    counts = [shared(cells) if len(set(cells)) >= len(cells) - 1 else 0 for _, cells in heads]
    head, found = heads[int(np.argmax(counts))], max(counts)
    is_few = 2 * found < min(width - 1, len(known))
    if found < 2 or (is_few and head is not rows[0]):
        return None
    # A row also fits if it has small numbers, or names a sample's parents. A column then fits better.
    body = [cells for _, cells in rows if len(cells) == width]
    if (head is not rows[0] and any(map(looks_numeric, head[1]))) or any(
        count_shared(text_index(cells[at] for cells in body).unique(), known)
        >= (min(2, found) if is_few else found)
        for at in range(min(width, 20))
    ):
        return None
    ids = ["", *head[1]] if len(head[1]) < width else head[1]
    others = [
        cells for number, cells in rows if number > head[0] or (number < head[0] and head not in rows[:3])
    ]
    if not others or any(len(cells) < width for cells in others):
        return None
    names, *cells = np.array([ids, *others], dtype=object).T
    notice = "has its samples in columns, so it is transposed"
    return _Table(
        [names[0].lstrip("# ") or "id", *names[1:]], np.array(cells), [head[0]] * len(cells), notice, True
    )
