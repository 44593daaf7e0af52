"""Finding the header of a text matrix among its first lines, and so its layout."""

import logging
import re
from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from gosf_dist.errors import InputError, warn
from gosf_dist.io.dialects import LABEL_HEADINGS, LEADING
from gosf_dist.io.ids import counts_rows, plain_name, some
from gosf_dist.io.matrix.labelled import refuse_layer
from gosf_dist.io.text.layout import (
    Layout,
    are_a_series,
    holds_words,
    layout_of_columns,
    layout_of_measure,
    names_ids,
)
from gosf_dist.io.text.lines import Line, find_delimiter, is_comment, join_quoted, split_fields
from gosf_dist.io.text.measures import measure_in, measure_under
from gosf_dist.io.text.numbers import is_missing_number, looks_numeric, parse_number

log = logging.getLogger("gosf_dist")

MOST_LABEL_ROWS = 20


@dataclass(frozen=True)
class _Row:
    number: int
    cells: list[str]
    comment: bool

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @cached_property
    def end(self) -> int:
        return next((at + 1 for at in reversed(range(len(self.cells))) if self.cells[at]), 0)

    @cached_property
    def is_data(self) -> bool:
        """Whether it has numbers, or nothing but missing values, after its first cell."""
        cells = self.filled[1:100] + self.filled[100:][-100:]
        return any(map(looks_numeric, cells)) or (bool(cells) and all(map(is_missing_number, cells)))


def find_layout(
    head: Sequence[Line], where: str, layer: str | None = None, named: Container[str] | None = None
) -> tuple[Layout, int]:
    """The layout, and the number of the last line that is not data. `named` holds the sheet's ids."""
    delimiter = find_delimiter(head)
    rows = [
        _Row(number, split_fields(line, delimiter), is_comment(line))
        for number, line in join_quoted(head, delimiter)
        if not re.match(r'"?sep=.', line)
    ]
    rows = [row for row in rows if any(row.cells)]
    widths = Counter(len(row.cells) for row in rows if not row.comment and len(row.cells) > 1)
    if not widths:
        raise InputError(
            f"{where} holds no table. A matrix has a header line and then rows of an id and numbers, "
            "separated by tabs, commas or semicolons."
        )
    width = max(widths, key=lambda n: (widths[n], n))
    wide = [row for row in rows if len(row.cells) == width and not row.comment][:3]
    rows = _with_whole_header(rows, wide[0], where)
    two_headers = [row.is_data for row in wide[1:]] == [False, True]
    if two_headers and (measure := measure_under(wide[0].cells, wide[1].cells, layer, where)):
        return layout_of_measure(delimiter, wide[1].cells, measure), wide[1].number
    at = _find_header(rows, width)
    header, body = rows[at], [row for row in rows[at + 1 :] if not row.comment or row.is_data]
    if (
        len(body) > 1
        and _labels_named(body[1])
        and not body[0].cells[0]
        and not any(map(looks_numeric, body[0].filled))
    ):
        body = body[1:]  # units
    units = body[0].filled[1:] if body and not body[0].is_data else []
    if len(units) > 1 and len(set(units)) == 1 and units[0][0] != "#":
        log.info("%s, line %d: skipped a second header of %s.", where, body[0].number, some(units[:1]))
        body = body[1:]
    labels = _label_rows(header, body, width, where)
    body = body[len(labels) :]
    if not body:
        raise InputError(f"{where} has a header on line {header.number} but no rows of data under it.")
    names = _align(header, body, width, where, rows[at - 1] if at else None)
    if measure := measure_in(names, layer, named, where):
        layout = layout_of_measure(delimiter, names, measure)
    else:
        refuse_layer(where, layer)
        columns = [[row.cells[i] for row in body if i < len(row.cells)] for i in range(len(names))]
        layout = layout_of_columns(delimiter, names, columns, f"{where}, line {header.number}")
    described = {_labels_named(row) or row.filled[0]: [*row.cells, *[""] * len(names)] for row in labels}
    return replace(layout, labels=described), body[0].number - 1


def _labels_named(row: _Row) -> str | None:
    """The ids may also be in the last column."""
    starts_with_id = len(row.filled) > 1 and looks_numeric(row.filled[1]) and not looks_numeric(row.filled[0])
    ends = row.filled[:1] if starts_with_id else (row.filled[0], row.filled[-1])
    return next((cell for cell in ends if plain_name(cell) in LABEL_HEADINGS), None)


def _label_rows(header: _Row, body: list[_Row], width: int, where: str) -> list[_Row]:
    """The first rows of the body, if they hold the columns' classes and not values."""
    labels: list[_Row] = []
    for row in body[: min(MOST_LABEL_ROWS, len(body) - 1)]:
        if len(row.cells) != width or len(row.filled) < 3 or row.filled == header.filled:
            break
        if not _labels_named(row) and not (holds_words(row.filled[1:]) and not row.is_data):
            break
        labels.append(row)
    if not labels or not body[len(labels)].is_data:
        return []
    for row in labels:
        name = _labels_named(row) or row.filled[0][:60]
        finding = f"{where}, line {row.number}: the row {name!r} is read as labels, not as values"
        if _labels_named(row):
            log.info("%s.", finding)
        else:
            warn(f"{finding}, since it holds text ({some(row.filled[1:], 2)}).")
    return labels


def _with_whole_header(rows: list[_Row], first_wide: _Row, where: str) -> list[_Row]:
    if not (at := rows.index(first_wide)):
        return rows
    above = rows[at - 1]
    for dialect in LEADING:
        if names := dialect.completed(above.cells, first_wide.cells):
            log.info("%s: the header lacks %s, which are added.", where, some(dict(dialect.unnamed)))
            return [_Row(above.number, names, comment=False), *rows[at:]]
    return rows


def _find_header(rows: list[_Row], width: int) -> int:
    """The first row that spans the table. Titles, comments and bands of group names come before it."""
    used = max(len(row.filled) for row in rows if len(row.cells) == width)

    def fills_the_width(at: int) -> bool:
        row, later = rows[at], rows[at + 1 : at + 2]
        if (
            len(row.cells) < width
            and later
            and not later[0].is_data
            and len(later[0].filled) > len(row.filled)
        ):
            return False
        if row.cells[0].endswith(":") and len(row.filled) <= 2:  # a caption, as in "Project:", "Liver"
            return False
        if len(row.filled) == 1 and row.cells[0]:
            return width == 2 and len(row.cells) == 1 and bool(later) and later[0].is_data
        return 2 * len(row.filled) > used or len(row.filled) >= used - 1

    wide = [at for at, row in enumerate(rows[:200]) if not row.comment and fills_the_width(at)]
    if not wide:
        return 0
    first = wide[0]
    if len(wide) > 1 and not rows[wide[1]].is_data:
        upper, lower = (len(set(rows[at].filled)) for at in wide[:2])
        first = wide[1] if lower > upper + 1 or (lower > upper and rows[first].cells[0]) else first
    above = rows[first - 1]
    if (
        first
        and above.comment
        and rows[first].is_data
        and not above.is_data
        and not names_ids(rows[first].cells[0])
    ):
        return first - 1 if len(above.filled) >= used - 1 and len(above.cells) == width else first
    return first


def _align(header: _Row, body: list[_Row], width: int, where: str, above: _Row | None) -> list[str]:
    """A name for each column. R leaves out the one above the row names, which shifts all the others."""
    names = header.cells[: header.end]
    names[0] = names[0].lstrip("# ")
    if len(header.cells) == width and _is_values_row(names[:2000]):
        if above is not None and width < 2 * len(above.filled) and len(above.cells) != width:
            raise InputError(
                f"{where}, line {above.number}: the header has {len(above.cells):,} fields, but the rows have "
                f"{width:,}. Give every column a name."
            )
        raise InputError(
            f"{where}, line {header.number}: the first row holds values ({some(names)}) where the ids of the "
            "columns should be. Add a header line that starts with 'id'."
        )
    end = max((row.end for row in body if len(row.cells) == width), default=0)
    is_short = end == len(names) + 1
    if end <= len(names) and len(header.cells) == width - 1 == len(names) > 1:
        # An empty last column, or a delimiter after every row? Only the first name can tell.
        is_short = are_a_series(names[:2])
    if not is_short or not names[0]:
        return names
    if len(header.cells) == width and len(body) > 2 and counts_rows([row.cells[-1] for row in body]):
        return [*names, ""]  # row numbers, which were moved to the end
    second = [row.cells[1] for row in body if len(row.cells) > 1]
    if names_ids(names[0]) and plain_name(names[0]) != "x" and any(map(looks_numeric, second)):
        return names
    return ["", *names]


def _is_values_row(cells: list[str]) -> bool:
    """Ids may be numbers, but are then distinct and whole, or else in order, as wavelengths are."""
    numbers = [cell for cell in cells[1:] if cell and (looks_numeric(cell) or is_missing_number(cell))]
    if not cells[0] or names_ids(cells[0]) or 2 * len(numbers) < len(cells):
        return False
    if len(set(numbers)) < len(numbers):
        return True
    whole = all(cell.isdigit() or not looks_numeric(cell) for cell in numbers)
    values = [parse_number(cell, ".") or 0 for cell in numbers]
    return not whole and not (len(values) > 7 and sorted(values) in (values, values[::-1]))
