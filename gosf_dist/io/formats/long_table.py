"""Tables with a row for each sample and feature, which are made wide as they are read."""

import itertools
import logging
import re
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats, Indices
from gosf_dist.errors import InputError, warn
from gosf_dist.io.blocks.arrays import ArrayCells
from gosf_dist.io.dialects import CONTROL_SAMPLES, LONG, Long
from gosf_dist.io.files.limits import READ_WHOLE
from gosf_dist.io.ids import heads_row_numbers, plain_name, some, told_apart
from gosf_dist.io.matrix.labelled import SAMPLES_IN_ROWS, Axis, StoredMatrix
from gosf_dist.io.text.lines import Line, Row, find_delimiter, is_comment, join_quoted, split_fields
from gosf_dist.io.text.numbers import (
    AmbiguousNumberError,
    find_decimal,
    is_missing_number,
    looks_numeric,
    parse_number,
)

log = logging.getLogger("gosf_dist")

ROWS_AT_ONCE = 20_000
MANY_ROWS = 500
HEADER_WITHIN = 30  # lines
MOST_LONG_COLUMNS, MOST_GENERAL_COLUMNS = 500, 30


@dataclass(frozen=True)
class LongLayout:
    dialect: Long
    names: list[str]
    sample: int
    feature: int
    value: int
    header_line: int = 0
    delimiter: str = "\t"


def find_long_layout(head: Sequence[Line], layer: str | None, where: str) -> LongLayout | None:
    """None unless these first lines are those of a long table."""
    delimiter = find_delimiter(head)
    for at, (number, line) in enumerate(head[:HEADER_WITHIN]):
        if (
            delimiter not in line
            or line.count(delimiter) > MOST_LONG_COLUMNS
            or looks_numeric(line.rpartition(delimiter)[2])
        ):
            continue
        names = split_fields(line, delimiter)
        body = (split_fields(text, delimiter) for _, text in head[at + 1 :] if not is_comment(text))
        if found := long_layout(names, body, layer, where):
            return replace(found, header_line=number, delimiter=delimiter)
    return None


def long_layout(
    names: list[str], first_rows: Iterable[list[str]], layer: str | None, where: str
) -> LongLayout | None:
    rows = None
    for dialect in LONG:
        if _column(names, dialect.sample) is None or _column(names, dialect.feature) is None:
            continue
        if rows is None:
            rows = [row for row in first_rows if sum(map(bool, row)) > 1]
            if rows and all(len(row) == len(names) + 1 and row[-1] for row in rows):
                names = ["", *names]  # R gives its row names no heading
            rows = [row for row in rows if len(row) >= len(names)]
        sample, feature, value = (
            _column(names, each) for each in (dialect.sample, dialect.feature, dialect.measure)
        )
        assert sample is not None
        assert feature is not None
        numeric = [
            at
            for at, name in enumerate(names)
            if at not in (sample, feature)
            and not heads_row_numbers(name)
            and _are_numbers([row[at] for row in rows])
        ]
        if dialect.general and (
            len(names) > MOST_GENERAL_COLUMNS or not _is_long(rows, names, sample, feature, numeric)
        ):
            continue
        if not dialect.general and value is None:
            continue
        if layer is not None:
            value = next((at for at, name in enumerate(names) if plain_name(name) == plain_name(layer)), None)
        elif value is None and len(numeric) == 1:
            (value,) = numeric
        if value is not None:
            return LongLayout(dialect, names, sample, feature, value)
        if numeric:
            problem = f"has no column {layer!r}" if layer else "has several columns of numbers"
            raise InputError(
                f"{where}, {dialect.name}, {problem}. Choose one of "
                f"{some((names[at] for at in numeric), 30)} with --layer."
            )
    return None


def _column(names: list[str], pattern: str) -> int | None:
    plain = [plain_name(name) for name in names]
    for choice in re.split(r"\|(?![^(]*\))", pattern):
        if found := [at for at, name in enumerate(plain) if re.fullmatch(choice, name)]:
            return found[0]
    return None


def _are_numbers(cells: list[str]) -> bool:
    return 2 * sum(map(looks_numeric, cells)) > sum(not is_missing_number(cell) for cell in cells)


def _is_long(rows: list[list[str]], names: list[str], sample: int, feature: int, numeric: list[int]) -> bool:
    samples, features = ({row[at] for row in rows} for at in (sample, feature))
    pairs = {(row[sample], row[feature]) for row in rows}
    if len(rows) < 4 or 2 * len(pairs) <= len(rows):
        return False
    is_plain = len(numeric) == 1 or any(plain_name(names[at]) in ("value", "expression") for at in numeric)
    if min(len(samples), len(features)) == 1:  # as in the first rows of a large table
        return is_plain and len(rows) >= MANY_ROWS
    both_repeat = len(samples) < len(pairs) > len(features) and 2 * min(len(samples), len(features)) <= len(
        pairs
    )
    # A wide table's ids may be those of features, and repeat.
    return both_repeat and (is_plain or plain_name(names[sample]) not in ("id", "barcode"))


def read_long(
    lines: Iterator[Line], layout: LongLayout, where: str, named: Container[str] | None
) -> StoredMatrix:
    body = (line for line in lines if line[0] > layout.header_line and not is_comment(line[1]))
    runs = iter(lambda: list(itertools.islice(body, ROWS_AT_ONCE)), [])
    whole = itertools.chain.from_iterable(join_quoted(run, layout.delimiter) for run in runs)
    return widened(
        ((number, split_fields(line, layout.delimiter)) for number, line in whole), layout, where, named
    )


def widened(
    rows: Iterator[Row], layout: LongLayout, where: str, named: Container[str] | None
) -> StoredMatrix:
    """`named` holds the ids that the sample sheet has."""
    table = _Entries(layout, where)
    while run := list(itertools.islice(rows, ROWS_AT_ONCE)):
        table.add(run)
    samples, features = (pd.Index(list(ids), dtype=object) for ids in (table.samples, table.features))
    if samples.empty:
        raise InputError(f"{where} has a header but no rows of data under it.")
    places, given, lines = (np.concatenate(part) for part in zip(*table.runs, strict=True))
    values, is_listed = (
        np.full((len(samples), len(features)), np.nan),
        np.zeros((len(samples), len(features)), bool),
    )
    known = ~np.isnan(given)
    values[tuple(places[known].T)], is_listed[tuple(places.T)] = given[known], True
    kept = np.ones(len(samples), bool)
    for at in np.flatnonzero(known & (given != values[tuple(places.T)])):
        sample, feature = places[at]
        if kept[sample] and (
            samples[sample] in named if named else not CONTROL_SAMPLES.search(samples[sample])
        ):
            raise InputError(
                f"{where}, line {lines[at]}: sample {samples[sample]!r} has more than one "
                f"{layout.names[layout.value]!r} for {features[feature]!r}. In a long table, keep one row for each."
            )
        kept[sample] = False
    if not kept.any():
        raise InputError(
            f"{where}: each sample has more than one value for a feature. In a long table, keep one row for each pair."
        )
    log.info(
        "%s: read as %s, with the samples in %r, the features in %r and the values in %r.",
        *(
            where,
            layout.dialect.name,
            *(layout.names[at] for at in (layout.sample, layout.feature, layout.value)),
        ),
    )
    if not kept.all():
        log.info("%s: set aside samples that were measured more than once: %s.", where, some(samples[~kept]))
    if (
        (absent := int((~is_listed[kept]).sum()))
        and (given[known] > 0).all()
        and (given[known] % 1 == 0).all()
    ):
        warn(
            f"{where} has no row for {absent:,} pairs of a sample and a feature, which are read as missing. If they "
            "are counts of 0, add their rows."
        )
    people = Axis(samples[kept], table.sheet()[kept] if table.described else pd.DataFrame())
    symbols = pd.DataFrame({"symbol": table.symbols} if table.symbols else {}, dtype=object)
    return StoredMatrix(
        ArrayCells(values[kept]), people, Axis(features, symbols), SAMPLES_IN_ROWS, where, settled=True
    )


class _Entries:
    """The rows as numbers; and the columns that have had one value for each sample, which become the sheet."""

    def __init__(self, layout: LongLayout, where: str) -> None:
        self._layout, self._where = layout, where
        self._decimal: str | None = None
        self.samples: dict[str, int] = {}
        self.features: dict[str, int] = {}
        self.symbols: list[str] = []
        self.runs: list[tuple[Indices, Floats, Indices]] = []  # each row's place, value and line
        names, dialect = layout.names, layout.dialect
        symbol = _column(names, dialect.symbol) if dialect.symbol else None
        self._symbol = None if symbol == layout.feature else symbol
        self._only = [(at, value) for name, value in dialect.only if (at := _column(names, name)) is not None]
        used = (layout.sample, layout.feature, layout.value, symbol)
        self.described: dict[int, dict[str, str]] = {
            at: {} for at, name in enumerate(names) if name and at not in used
        }

    def add(self, run: list[Row]) -> None:
        layout, places = self._layout, []
        run = [row for row in run if self._is_entry(*row)]
        for _, cells in run:
            if (feature := cells[layout.feature]) not in self.features:
                self.features[feature] = len(self.features)
                self.symbols += [] if self._symbol is None else [cells[self._symbol]]
            places.append(
                (self.samples.setdefault(cells[layout.sample], len(self.samples)), self.features[feature])
            )
        READ_WHOLE.check_bytes(
            8 * len(self.samples) * len(self.features), f"{self._where}, once it is made wide,"
        )
        self.described = {
            at: seen
            for at, seen in self.described.items()
            if all(seen.setdefault(cells[layout.sample], cells[at]) == cells[at] for _, cells in run)
        }
        lines = np.array([number for number, _ in run], np.int64)
        self.runs.append((np.array(places, np.int64).reshape(-1, 2), self._values(run), lines))

    def _is_entry(self, number: int, cells: list[str]) -> bool:
        layout, width = self._layout, len(self._layout.names)
        if not any(cells) or cells == layout.names:  # files may have been joined with their headers
            return False
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"{self._where}, line {number}: the row has {len(cells):,} fields where {width:,} are expected. Write "
                "a missing value as NA, quote any cell that contains the delimiter, and start a remark with #."
            )
        if not (cells[layout.sample] and cells[layout.feature]):
            raise InputError(
                f"{self._where}, line {number}: the row lacks its sample or its feature. Correct or remove it."
            )
        return all(cells[at].lower() == value for at, value in self._only)

    def _values(self, run: list[Row]) -> Floats:
        cells, name = [row[self._layout.value] for _, row in run], self._layout.names[self._layout.value]
        try:
            self._decimal = self._decimal or find_decimal(cells, self._layout.delimiter)
        except AmbiguousNumberError as error:
            raise InputError(f"{self._where}, line {run[cells.index(error.cell)][0]}: {error}.") from None
        numbers = [parse_number(cell, self._decimal or ".") for cell in cells]
        values = np.array([np.inf if number is None else number for number in numbers], np.float64)
        if np.isinf(values).any():
            at = int(np.isinf(values).argmax())
            raise InputError(
                f"{self._where}, line {run[at][0]}: column {name!r} holds {cells[at][:60]!r}, which is not a finite "
                "number. Correct it, or write NA for a missing value."
            )
        return values

    def sheet(self) -> pd.DataFrame:
        names = told_apart(pd.Index([self._layout.names[at] for at in self.described], dtype=object))
        return pd.DataFrame(
            {name: list(seen.values()) for name, seen in zip(names, self.described.values(), strict=True)},
            dtype=object,
        )
