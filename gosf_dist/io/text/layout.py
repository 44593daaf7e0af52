"""Which columns of a text matrix hold its ids, its annotation and its values."""

import logging
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gosf_dist.errors import InputError, warn
from gosf_dist.io.dialects import BESIDE_A_SAMPLE, DESCRIBED, LABEL_HEADINGS, LEADING
from gosf_dist.io.ids import counts_rows, heads_row_numbers, plain_name, some
from gosf_dist.io.matrix.features import COLUMNS
from gosf_dist.io.matrix.labelled import axis_kind
from gosf_dist.io.text.measures import Measure
from gosf_dist.io.text.numbers import is_missing_number, looks_numeric, parse_number

log = logging.getLogger("gosf_dist")

TOTAL_TOLERANCE = 1e-3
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


def layout_of_measure(delimiter: str, names: list[str], measure: Measure) -> Layout:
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


def are_a_series(names: list[str]) -> bool:
    """Whether names differ only in their digits, as S1 and S2 do."""
    return len(names) > 1 and len({re.sub(r"\d+", "0", name) for name in names}) == 1


def layout_of_columns(delimiter: str, names: list[str], columns: list[list[str]], where: str) -> Layout:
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
        are_a_series([names[at] for at in live[:3]]) and all(map(looks_numeric, columns[first]))
    ):
        log.info("%s: the first column holds values, so the rows have no ids.", where)
        id_column, rest = None, live
    if [plain_name(names[at]) for at in rest[:5]] == _SALMON_QUANT:
        return Layout(delimiter, names, id_column, rest[:3], rest[3:])
    described = annotation_prefix(
        names[first], [names[at] for at in rest], lambda i: holds_words(columns[rest[i]])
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
        name, is_text = names[at], holds_words(columns[at])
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
    if not names[live[0]] or names_ids(names[live[0]]) or holds_words(columns[live[0]]):
        return None
    # Ids under an unknown heading may be numbers too; symbols would then come right after them.
    later = live[1:] if _is_values(names[live[0]], columns[live[0]]) else live[2:][-1:]
    named = [at for at in later if names_ids(names[at]) and holds_words(columns[at])]
    return min(named, key=lambda at: not plain_name(names[at]).endswith("id"), default=None)


def _is_sum(total: list[str], parts: list[list[str]]) -> bool:
    """A sample may be called Total too, as in total RNA, so the name is not enough."""

    def add(cells: list[str]) -> float:
        return float(np.nansum([parse_number(cell, "," if "," in cell else ".") or 0 for cell in cells]))

    return len(parts) > 1 and math.isclose(add(total), sum(map(add, parts)), rel_tol=TOTAL_TOLERANCE)


def holds_words(cells: list[str]) -> bool:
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
        return holds_words(next_cells) or (is_distinct and counts_rows(cells))
    return plain_name(name) in ("", "x", "index", "unnamed0") and holds_words(next_cells)


def _is_values(name: str, cells: list[str]) -> bool:
    if (
        not name
        or names_ids(name)
        or not all(looks_numeric(cell) or is_missing_number(cell) for cell in cells)
    ):
        return False
    numbers = [cell for cell in cells if looks_numeric(cell)]
    return not all(cell.isdigit() for cell in numbers) or len(set(numbers)) < 0.8 * len(numbers)
