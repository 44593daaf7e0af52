"""From a table of weights, in a file or in memory, to a table of features."""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Array, Floats, Indices, Mask
from gosf_dist.errors import InputError, warn
from gosf_dist.io.files.locations import Location, PathLike
from gosf_dist.io.formats.workbook import is_workbook, read_workbook
from gosf_dist.io.ids import LABELS_AT_ONCE, as_text, is_row_numbers, some
from gosf_dist.io.matrix.features import COLUMNS, as_labels, joined_column, located
from gosf_dist.io.text.lines import Row, find_delimiter, is_comment, join_quoted, read_lines, split_fields
from gosf_dist.io.text.numbers import MISSING, AmbiguousNumberError, find_decimal, parse_number
from gosf_dist.io.weights.layout import find_layout, header_among
from gosf_dist.stats.transforms import TRANSFORMS

log = logging.getLogger("gosf_dist")

HEAD_LINES = 1000  # that show how a table is laid out
_NUMBERS = ("weight", "ratio", "position", "harmonised_position", "per_sd", "mean", "sd", "low")
_ESCAPED = ("'=", "'+", "'@", "'-")
_NO_FEATURES = ("(Intercept)", "(intercept)", "Intercept", "intercept", "Total", "total", "TOTAL")
_CANNOT_BE_SCORED = ("haplotype", "diplotype", "interaction")


@dataclass(frozen=True, eq=False)
class WeightsTable:
    """`table` is one of features, whose ids may repeat. Beside `weight` it may have the original `mean`, `sd` and
    `low`; the marks `dominant`, `recessive` and `unusable`; and a `reported_chromosome` and `reported_position`.
    """

    table: pd.DataFrame
    transform: str | None = None
    zeros_are_missing: bool = False
    build: str | None = None


def read_weights(path: PathLike) -> WeightsTable:
    location = Location.of(path)
    if is_workbook(location):
        pages = list(read_workbook(location).values()) or [[]]
        rows = next((page for page in pages if header_among(page) is not None), max(pages, key=len))
        return _parsed(iter(rows), str(location), "\t", {})
    with closing(read_lines(location)) as lines:
        head = list(islice(lines, HEAD_LINES))
        notes = {
            found[1]: found[2] for _, line in head if (found := re.match(r"#(\w+) *= *([^\t,;]*)", line))
        }
        delimiter = find_delimiter(head)
        head = [line for line in join_quoted(head, delimiter) if line[1][:4] != "sep="]
        return _parsed(
            ((number, split_fields(line, delimiter)) for number, line in chain(head, lines)),
            str(location),
            delimiter,
            notes,
        )


def weights_in(given: pd.DataFrame | pd.Series) -> WeightsTable:
    if isinstance(given, pd.Series):
        table = _parsed(
            enumerate(
                [
                    ["id", "weight"],
                    *([as_text(name) or "NA", as_text(value)] for name, value in given.items()),
                ]
            ),
            "The weights",
            None,
            {},
        )
        if given.index.dtype.kind in "iu" and len(table.table) == len(given):
            return WeightsTable(table.table.set_axis(given.index.astype(np.int64)))
        return table
    frame = (
        given
        if is_row_numbers(given.index)
        else given.rename_axis(given.index.name or "id").reset_index(allow_duplicates=True)
    )
    rows = chain([frame.columns], frame.itertuples(index=False))
    return _parsed(enumerate(list(map(as_text, row)) for row in rows), "The weights", None, {})


def _parsed(rows: Iterator[Row], where: str, delimiter: str | None, notes: dict[str, str]) -> WeightsTable:
    """Without a `delimiter`, the numbers were Python's."""
    rows = (row for row in rows if any(row[1]))
    head = list(islice(rows, HEAD_LINES))
    places, start = find_layout(head, where)
    body = (row for row in chain(head[start:], rows) if not is_comment(row[1][0]))
    column = places.get("weight", places.get("ratio", 0))
    try:
        decimal = delimiter and find_decimal(
            (cells[column] for _, cells in head[start:] if len(cells) > column), delimiter
        )
    except AmbiguousNumberError as error:
        raise InputError(f"{where}: {error}.") from None

    parts: dict[str, list[Any]] = {name: [] for name in places}
    faults: list[str] = []
    while chunk := list(islice(body, LABELS_AT_ONCE // 16)):
        for name, at in places.items():
            cells = [row[at] if at < len(row) else "" for _, row in chunk]
            parts[name].append(_numbers(cells, decimal or ".") if name in _NUMBERS else _texts(cells, name))
            if at == column:
                found = parts[name][-1]
                wrong = np.flatnonzero(~np.isfinite(found) | ((found <= 0) & (name == "ratio")))
                faults += [
                    f"{cells[row]!r} in {'line' if delimiter else 'row'} {chunk[row][0]:,}" for row in wrong
                ]
    if faults:
        kind = "numbers" if "weight" in places else "positive ratios"
        raise InputError(
            f"{where}: {len(faults):,} of the weights are not {kind}: {', '.join(faults[:4])}. "
            "Correct those rows, or remove them. For a list of genes that are up or down, write 1 and -1."
        )
    if not any(parts.values()):
        raise InputError(
            f"{where} has no rows of weights. Give a row for each feature, with its id and its weight."
        )
    return _assembled({name: _joined(name, each) for name, each in parts.items()}, where, notes)


def _numbers(cells: list[str], decimal: str) -> Floats:
    """NaN for what is not a number."""
    try:
        if decimal == ".":
            return np.array([cell or "nan" for cell in cells], np.float64)
    except ValueError:
        pass
    return np.array([parse_number(cell, decimal) for cell in cells], np.float64)


def _texts(cells: list[str], name: str) -> Any:
    places, distinct = pd.factorize(np.array(cells, object))
    # A spreadsheet, and this package's own tables, put a quote before text that would be read as a formula.
    texts = [
        "" if cell.lower() in MISSING else cell[1:] if cell[:2] in _ESCAPED else cell for cell in distinct
    ]
    if name.endswith("chromosome"):  # pandas writes 1.0 in a column with gaps
        texts = [text.removesuffix(".0") for text in texts]
    return (
        np.array(texts, object)[places] if name.endswith("id") else as_labels(np.array(texts, object))[places]
    )


def _joined(name: str, parts: list[Any]) -> Any:
    return np.concatenate(parts) if name in _NUMBERS or name.endswith("id") else joined_column(name, parts)


def _assembled(columns: dict[str, Any], where: str, notes: dict[str, str]) -> WeightsTable:
    if "ratio" in columns:
        log.info("%s gives odds or hazard ratios, whose logs are the weights.", where)
        columns["weight"] = np.log(columns["ratio"])
    elif notes.get("weight_type", "").upper() in ("OR", "HR") and (columns["weight"] > 0).all():
        warn(
            f"{where} calls its weights ratios, and all are positive. They are used as they stand: they must be logs."
        )
    weight = columns["weight"]
    if "per_sd" in columns:  # as in selected.tsv, whose coefficients are per unit
        columns["sd"] = np.abs(columns["per_sd"] / np.where(weight == 0, 1, weight))
    build = notes.get("HmPOS_build") if _harmonise(columns) else notes.get("genome_build")

    kept = [
        name
        for name in (*COLUMNS, "mean", "sd", "low", "reported_chromosome", "reported_position")
        if name in columns
    ]
    described = {name: columns[name] for name in kept if _says_something(columns[name])}
    ids = pd.Index(_ids(columns), dtype=object, name="feature")
    is_feature = columns["kind"] == "feature" if "kind" in columns else ~ids.isin(_NO_FEATURES)
    table = pd.DataFrame({"weight": weight, **described, **_marks(columns, where)}, ids)[
        is_feature & (weight != 0)
    ]
    if table.empty:
        raise InputError(f"{where} has no feature with a weight other than 0, so there is no score to test.")
    transform = min(set(columns.get("transform", ())) - {""}, default=None)
    if transform not in (None, *TRANSFORMS):
        raise InputError(f"{where} has the transform {transform!r}, which is not one of {some(TRANSFORMS)}.")
    return WeightsTable(
        located(table) if "effect_allele" in table else table,
        transform,
        "TRUE" in set(columns.get("zerosaremissing", ())),
        None if build == "NR" else build,
    )


def _harmonise(columns: dict[str, Any]) -> bool:
    """Put the PGS Catalog's own columns first. Returns whether it has placed the variants anew."""
    if "inferred_allele" in columns:  # which lists several, as A/G, where it cannot tell
        inferred = _either(columns.get("other_allele"), columns["inferred_allele"])
        columns["other_allele"] = as_labels(
            np.array(["" if "/" in cell else cell for cell in inferred], object)
        )
    if not {"harmonised_chromosome", "harmonised_position"} <= set(columns):
        return False
    if {"chromosome", "position"} <= set(columns):
        columns["reported_chromosome"], columns["reported_position"] = (
            columns["chromosome"],
            columns["position"],
        )
    columns["chromosome"], columns["position"] = (
        columns["harmonised_chromosome"],
        columns["harmonised_position"],
    )
    return True


def _marks(columns: dict[str, Any], where: str) -> dict[str, Mask]:
    def marked(*names: str) -> Mask:
        cells = (columns[name].isin(["True", "TRUE", "true", "1"]) for name in names if name in columns)
        return np.asarray(np.any([np.zeros(len(columns["weight"]), bool), *cells], axis=0))

    marks = {
        "dominant": marked("dominant"),
        "recessive": marked("recessive"),
        "unusable": marked(*_CANNOT_BE_SCORED),
    }
    if count := marks["unusable"].sum():
        warn(f"{where} has {count:,} haplotypes or interactions, which cannot be scored and count as absent.")
    return {name: rows for name, rows in marks.items() if rows.any()}


def _says_something(column: Any) -> bool:
    return bool((column != "").any() if isinstance(column, pd.Categorical) else not np.isnan(column).all())


def _either(*columns: Iterable[str] | None) -> Array:
    """For each row, the first cell that is not empty."""
    given = [np.asarray(column, object) for column in columns if column is not None]
    return np.select([column != "" for column in given], given, np.array("", object))


def _ids(columns: dict[str, Any]) -> Array:
    blank = np.full(len(columns["weight"]), "", object)
    ids = _either(columns.get("id"), columns.get("harmonised_id"), columns.get("symbol"), blank)
    if "chromosome" in columns and "position" in columns:
        rows: Indices = np.flatnonzero((ids == "") & (columns["position"] > 0))
        places = zip(
            np.asarray(columns["chromosome"], object)[rows], columns["position"][rows].tolist(), strict=True
        )
        ids[rows] = [f"{chromosome}:{position:.0f}" for chromosome, position in places]
    return ids
