"""Working out, from the first lines of a text matrix, where its header, ids and values are."""

import logging
import math
import re
from collections import Counter
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gosf_dist.errors import InputError, warn
from gosf_dist.io.dialects import BESIDE_A_SAMPLE, DESCRIBED, LABEL_HEADINGS, LEADING
from gosf_dist.io.ids import counts_rows, heads_row_numbers, plain_name, some
from gosf_dist.io.matrix.features import COLUMNS
from gosf_dist.io.matrix.labelled import axis_kind, refuse_layer
from gosf_dist.io.text.lines import Line, find_delimiter, is_comment, join_quoted, split_fields
from gosf_dist.io.text.measures import Measure, measure_in, measure_under
from gosf_dist.io.text.numbers import is_missing_number, looks_numeric, parse_number

log = logging.getLogger("gosf_dist")

TOTAL_TOLERANCE = 1e-3
MOST_LABEL_ROWS = 20
END_COLUMNS = 20  # at either end of a header, where those that describe the rows are sought

_ID_NAMES = re.compile(
    r"(ensembl|entrez|ncbi|refseq|uniprot|hgnc|tx|otu|probeset|compositeelement|hybridization)(gene)?(id|ref)?"
    r"|id|idref|name|names|index|rownames|rowid|unnamed0|x|mz|rsid|locusid|description|cytoband"
    r"|(model|modelcondition|sequencing|profile)id"
)
# Numbers that describe a feature. A feature may itself be called "length", so these count only in company.
_POSITION_NAMES = {
    *("chr", "chrom", "chromosome", "seqnames", "start", "end", "stop", "pos", "position", "strand"),
    *("chromosomename", "startposition", "endposition", "chromstart", "chromend", "transcriptlength"),
    *("length", "width", "genelength", "effectivelength"),
}
_SALMON_QUANT = ["length", "effectivelength", "tpm", "numreads"]


@dataclass(frozen=True)
class Layout:
    """How to read the lines under a header. Columns are counted from 0 across a whole line."""

    delimiter: str
    names: list[str]
    id_column: int | None
    note_columns: list[int]
    value_columns: list[int]
    skipped: list[int] = field(default_factory=list)
    """Any other column has no name, and must be empty."""
    samples: list[str] | None = None
    """The value columns' ids, where their names hold more than that."""
    decoys: int | None = None
    """The column that marks rows to leave out with a "+"."""
    of_people: bool = False
    """Whether the rows are samples, under PLINK's headings."""
    symbols: int | None = None
    """The column of symbols, where its name alone would not tell."""
    labels: dict[str, list[str]] = field(default_factory=dict)
    """The rows under the header that describe the columns, by their first cell."""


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


def names_ids(name: str) -> bool:
    plain = plain_name(name)
    return bool(_ID_NAMES.fullmatch(plain) or plain in COLUMNS["symbol"].split() or axis_kind(name))


def names_annotation(name: str) -> bool:
    is_declared = plain_name(name) in (*_POSITION_NAMES, *LABEL_HEADINGS)
    return names_ids(name) or is_declared or name == "TPM" or is_total(name)


def is_total(label: str) -> bool:
    return label.lower() in ("total", "totals", "grand total", "sum")


def annotation_prefix(
    id_name: str, names: list[str], is_text: Callable[[int], bool] = lambda _: False
) -> int:
    """How many of the columns after the ids describe the rows, judging by their names or their text."""
    positions = len(_POSITION_NAMES.intersection(map(plain_name, names[:8])))
    of_features = axis_kind(id_name) == "feature" or positions > 1
    for at, name in enumerate(names):
        plain = plain_name(name)
        # Samples may be called "donor" or "X", but not "donor_id".
        is_id = names_ids(name) and plain != "x" and (axis_kind(name) != "sample" or plain.endswith("id"))
        is_id = is_id or (at == 0 and plain in LABEL_HEADINGS)
        if not (is_id or (of_features and plain in _POSITION_NAMES) or is_text(at)):
            return at
    return len(names)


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
        return _of_measure(delimiter, wide[1].cells, measure), wide[1].number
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
        layout = _of_measure(delimiter, names, measure)
    else:
        refuse_layer(where, layer)
        columns = [[row.cells[i] for row in body if i < len(row.cells)] for i in range(len(names))]
        layout = _assign(delimiter, names, columns, f"{where}, line {header.number}")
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
        if not _labels_named(row) and not (_is_text(row.filled[1:]) and not row.is_data):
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


def _of_measure(delimiter: str, names: list[str], measure: Measure) -> Layout:
    notes = [] if measure.symbols is None else [measure.symbols]
    # R's row numbers may come before the ids.
    ids = 1 if heads_row_numbers(names[0]) and not {1} & {*measure.samples, *notes} else 0
    ids = measure.ids or ids
    skipped = sorted(set(range(len(names))) - {ids, *notes, *measure.samples})
    values, samples = list(measure.samples), list(measure.samples.values())
    return Layout(
        delimiter, names, ids, notes, values, skipped, samples, measure.decoys, symbols=measure.symbols
    )


def _of_dialect(delimiter: str, names: list[str], where: str) -> Layout | None:
    for dialect in LEADING:
        if (found := dialect.found_in(names)) and (
            values := [at for at in range(found[1], len(names)) if names[at]]
        ):
            notes = [at for at in range(found[1]) if at != found[0] and not heads_row_numbers(names[at])]
            skipped = sorted(set(range(found[1])) - {found[0], *notes})
            log.info(
                "%s: read as %s, with the ids in %r; not as values: %s.",
                *(where, dialect.name, names[found[0]], some((names[at] for at in notes), 8)),
            )
            return Layout(delimiter, names, found[0], notes, values, skipped, of_people=dialect.of_people)
    return _of_described(delimiter, names, where)


def _of_described(delimiter: str, names: list[str], where: str) -> Layout | None:
    ends = (*range(min(len(names), END_COLUMNS)), *range(len(names))[-END_COLUMNS:])
    places = {plain_name(names[at]): at for at in ends}
    for dialect in DESCRIBED:
        ids = next((places[name] for name in dialect.ids if name in places), None)
        if ids is None or places.keys().isdisjoint(dialect.others):
            continue
        notes = sorted({places[name] for name in (*dialect.ids, *dialect.others) if name in places} - {ids})
        skipped = [0] * (heads_row_numbers(names[0]) and 0 not in (ids, *notes))
        if values := [at for at, name in enumerate(names) if name and at not in (ids, *notes, *skipped)]:
            log.info(
                "%s: read as %s, with the ids in %r; not as values: %s.",
                *(where, dialect.name, names[ids], some((names[at] for at in notes), 8)),
            )
            return Layout(delimiter, names, ids, notes, values, skipped, symbols=places.get(dialect.symbols))
    return None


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
        is_short = _are_a_series(names[:2])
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


def _are_a_series(names: list[str]) -> bool:
    """Whether names differ only in their digits, as S1 and S2 do."""
    return len(names) > 1 and len({re.sub(r"\d+", "0", name) for name in names}) == 1


def _assign(delimiter: str, names: list[str], columns: list[list[str]], where: str) -> Layout:
    if declared := _of_dialect(delimiter, names, where):
        return declared
    live = [at for at, name in enumerate(names) if name or any(columns[at])]
    first, *rest = live
    id_column: int | None = first
    notes = []
    if rest and _numbers_rows(names[first], columns[first], names[rest[0]], columns[rest[0]]):
        notes, id_column, rest = [first], rest[0], rest[1:]
    elif (later := _later_ids(names, columns, live)) is not None:
        id_column, rest = later, [at for at in live if at != later]
    elif _is_values(names[first], columns[first]) or (
        _are_a_series([names[at] for at in live[:3]]) and all(map(looks_numeric, columns[first]))
    ):
        log.info("%s: the first column holds values, so the rows have no ids.", where)
        id_column, rest = None, live
    if [plain_name(names[at]) for at in rest[:5]] == _SALMON_QUANT:
        return Layout(delimiter, names, id_column, rest[:3], rest[3:])
    described = annotation_prefix(
        names[first], [names[at] for at in rest], lambda i: _is_text(columns[rest[i]])
    )
    notes += rest[:described]
    placing = [at for at in rest[-10:] if plain_name(names[at]) in _POSITION_NAMES]
    placing = placing if len(placing) > 2 else []
    values: list[int] = []
    skipped = [at for at in rest[described:] if BESIDE_A_SAMPLE.fullmatch(names[at])]
    if skipped:
        log.info("%s: set aside %d columns such as %r.", where, len(skipped), names[skipped[0]])
    skipped += [at for at in rest[described:][-1:] if not names[at] and counts_rows(columns[at])]
    for at in sorted(set(rest[described:]) - set(skipped)):
        name, is_text = names[at], _is_text(columns[at])
        if not name:
            continue
        if at in placing or ((is_text or name[1:].lower().endswith("id")) and names_ids(name)):
            notes.append(at)
        elif is_text or (
            at == rest[-1] and is_total(name) and _is_sum(columns[at], [columns[i] for i in values])
        ):
            notes.append(at)
            content = f"text ({some(columns[at], 2)})" if is_text else "totals"
            warn(f"{where}: column {name!r} holds {content}, so it is left out of the matrix.")
        else:
            values.append(at)
    if not values:
        raise InputError(f"{where}: none of the columns ({some(names)}) holds numbers. Is this the matrix?")
    if notes:
        log.info("%s: read as annotation, not as values: %s.", where, some((names[at] for at in notes), 8))
    return Layout(delimiter, names, id_column, notes, values, skipped)


def _later_ids(names: list[str], columns: list[list[str]], live: list[int]) -> int | None:
    """The column of ids, in a table that starts with numbers and names its ids further on."""
    if not names[live[0]] or names_ids(names[live[0]]) or _is_text(columns[live[0]]):
        return None
    # Ids under an unknown heading may be numbers too; symbols would then come right after them.
    later = live[1:] if _is_values(names[live[0]], columns[live[0]]) else live[2:][-1:]
    named = [at for at in later if names_ids(names[at]) and _is_text(columns[at])]
    return min(named, key=lambda at: not plain_name(names[at]).endswith("id"), default=None)


def _is_sum(total: list[str], parts: list[list[str]]) -> bool:
    """A sample may be called Total too, as in total RNA, so the name is not enough."""

    def add(cells: list[str]) -> float:
        return float(np.nansum([parse_number(cell, "," if "," in cell else ".") or 0 for cell in cells]))

    return len(parts) > 1 and math.isclose(add(total), sum(map(add, parts)), rel_tol=TOTAL_TOLERANCE)


def _is_text(cells: list[str]) -> bool:
    """Words throughout. A column with any number in it is data, whose words are then errors."""
    if any(map(looks_numeric, cells)):
        return False
    words = [cell for cell in cells if not is_missing_number(cell)]
    return any(re.match(r"[^\W\d_]|[+\-.;]+$", cell) for cell in words)


def _numbers_rows(name: str, cells: list[str], next_name: str, next_cells: list[str]) -> bool:
    """Whether the first column only numbers the rows, and the next one holds their ids."""
    if not heads_row_numbers(name) or not all(cell.isdigit() for cell in cells):
        return False
    is_distinct = len(set(next_cells)) == len(next_cells)
    if axis_kind(next_name) == "sample" or plain_name(next_name) in ("id", "iid"):
        return _is_text(next_cells) or (is_distinct and counts_rows(cells))
    return plain_name(name) in ("", "x", "index", "unnamed0") and _is_text(next_cells)


def _is_values(name: str, cells: list[str]) -> bool:
    if (
        not name
        or names_ids(name)
        or not all(looks_numeric(cell) or is_missing_number(cell) for cell in cells)
    ):
        return False
    numbers = [cell for cell in cells if looks_numeric(cell)]
    return not all(cell.isdigit() for cell in numbers) or len(set(numbers)) < 0.8 * len(numbers)
