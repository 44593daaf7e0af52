"""Sample sheets and feature lists."""

import itertools
import logging
import re
from collections import Counter
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.errors import InputError
from gosf_dist.io.formats.workbook import is_workbook, read_workbook
from gosf_dist.io.ids import find_ids, plain_name, some, text_index, told_apart
from gosf_dist.io.labelled import axis_kind
from gosf_dist.io.locations import Location, PathLike
from gosf_dist.io.sheets.columns import sheet_column
from gosf_dist.io.text.lines import (
    Row,
    find_delimiter,
    is_comment,
    is_series_matrix,
    join_quoted,
    read_lines,
    split_fields,
)
from gosf_dist.io.text.numbers import (
    is_missing_number,
    looks_numeric,
)

log = logging.getLogger("gosf_dist")

__all__ = ["is_cls", "read_feature_list", "read_sheet", "sheet_column"]

# Headings for sample ids that may equally be a sample's label.
_ALSO_LABELS = ("patient", "patients", "donor", "donors", "cell", "cells", "sample", "subject")


def read_sheet(path: PathLike | Location, *, sample_ids: Any = None) -> pd.DataFrame:
    """A sample sheet as text, indexed by sample id. An id may be repeated: see `sheet_column`.

    The matrix's `sample_ids` show which column holds the ids, and whether the first row is a header.
    """
    location = Location.of(path)
    known = None if sample_ids is None else text_index(sample_ids).unique()
    if is_cls(location):
        from gosf_dist.io.formats.gct import read_cls

        return read_cls(location, known)
    rows, delimiter = _read_rows(location, known)
    rows = _without_titles(rows)
    if not rows:
        raise InputError(f"{location} is empty. A sample sheet has a header and one row for each sample.")
    names, rows = _split_header(rows, known, location)
    cells = np.array([row for _, row in rows], dtype=object)
    live = [at for at, name in enumerate(names) if name or any(cells[:, at])]
    id_column = _find_id_column(names, cells, live, known)
    live.remove(id_column)
    columns = told_apart(pd.Index([names[at] or f"column{at + 1}" for at in live], dtype=object))
    ids = pd.Index(cells[:, id_column], dtype=object, name=names[id_column] or None)
    has_id = np.asarray(ids != "")
    if not has_id.all():
        log.info(
            "%s: skipped %d rows without an id, from line %d.",
            location,
            sum(~has_id),
            rows[has_id.argmin()][0],
        )
    sheet = pd.DataFrame(cells[:, live], index=ids, columns=columns, dtype=object)[has_id]
    lines = tuple(number for (number, _), kept in zip(rows, has_id, strict=True) if kept)
    sheet.attrs = {"origin": location.label, "delimiter": delimiter, "lines": lines}
    return sheet


def is_cls(location: Location) -> bool:
    return location.name.lower().removesuffix(".gz").endswith(".cls")


def _read_rows(location: Location, known: pd.Index | None) -> tuple[list[Row], str]:
    if is_workbook(location):
        return read_workbook(location, known), "\t"
    with closing(read_lines(location)) as stream:
        lines = list(itertools.islice(stream, 1))
        if lines and is_series_matrix(lines[0][1]):
            from gosf_dist.io.formats.geo import read_characteristics

            sheet = read_characteristics(itertools.chain(lines, stream), location.label)[0]
            table = [["sample_id", *sheet.columns], *map(list, sheet.itertuples())]
            return [(1, cells) for cells in table], "\t"
        lines += stream
    delimiter = find_delimiter(lines[:1000])
    lines = [line for line in join_quoted(lines, delimiter) if not re.match(r'"?sep=.', line[1])]
    return [(number, split_fields(line, delimiter)) for number, line in lines], delimiter


def _without_titles(rows: list[Row]) -> list[Row]:
    """The rows from the header on, without empty ones and comments."""
    rows = [row for row in rows if any(row[1])]
    filled = [sum(map(bool, cells)) for _, cells in rows]
    comment = [is_comment(cells[0]) for _, cells in rows]
    if all(comment):
        return rows
    usual = float(np.median([count for count, skip in zip(filled, comment, strict=True) if not skip]))
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]

    def is_title(at: int) -> bool:
        cells, below = rows[at][1], rows[at + 1][1] if at + 1 < len(rows) else []
        if comment[at]:
            # "#SampleID" and "#FID" head their tables; cBioPortal's comment lines have a header under them.
            is_last = at + 1 < len(rows) and not comment[at + 1]
            heads = axis_kind(cells[0]) == "sample" or plain_name(cells[0]) in ("fid", "iid", "id")
            return not (is_last and heads and filled[at] >= usual and not _names_samples(below))
        is_caption = cells[0].endswith(":") and filled[at] <= 2  # as in "Project:", "Liver"
        if (is_caption or _names_samples(below)) and not _names_samples(cells):
            return True
        if len(cells) < width and _names_samples(below):
            return True
        if filled[at] == 1 and cells[0]:
            pair = list(filter(None, below))
            return usual > 1 and not (usual == len(pair) == 2 and not _could_head(pair, rows[at + 2 :]))
        return filled[at] < usual - 1 and 2 * filled[at] <= usual

    start = next((at for at in range(len(rows)) if not is_title(at)), len(rows))
    body = [row for at, row in enumerate(rows) if at > start and not (comment[at] and filled[at] < usual)]
    rows = rows[start : start + 1] + body
    margin = min((next(at for at, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    return [(number, cells[margin:]) for number, cells in rows]


def _names_samples(cells: list[str]) -> bool:
    """Whether a row has a heading such as sample_id, and so is a header."""
    return any(axis_kind(cell) == "sample" and plain_name(cell) not in _ALSO_LABELS for cell in cells) or (
        bool(cells) and plain_name(cells[0]) in ("id", "sample", "patient", "subject")
    )


def _could_head(cells: list[str], below: list[Row]) -> bool:
    """Whether a row of two cells is a header, and not the first sample under R's one-word header."""
    return _names_samples(cells) or not (
        looks_numeric(cells[1]) or any(cells[1] in row[1:] for _, row in below)
    )


def _split_header(rows: list[Row], known: pd.Index | None, location: Location) -> tuple[list[str], list[Row]]:
    header = rows[0][1]
    if _is_sample(header, rows[1:], known):
        names = [f"column{at + 1}" for at in range(max(len(cells) for _, cells in rows))]
        log.info("%s has no header, so its columns are called %s.", location, some(names))
    else:
        names, rows = [header[0].lstrip("# "), *header[1:]], rows[1:]
        while not names[-1] and len(names) > 1:
            names.pop()
        longer = [len(cells) > len(names) and bool(cells[len(names)]) for _, cells in rows]
        all_longer = all(len(cells) == len(header) + 1 for _, cells in rows)
        # R's write.table gives the row names no header; a last column without a name looks much the same.
        is_shifted = (
            any(longer) if all_longer else 2 * sum(longer) > len(rows) and not _names_samples(names[:1])
        )
        if names[0] and is_shifted:
            names = ["", *names]
    if not rows:
        raise InputError(f"{location} has a header but no samples under it.")
    width = max(len(names), len(header))
    for number, cells in rows:
        if len(cells) < len(names) or any(cells[width:]):
            problem = "short" if len(cells) < len(names) else "long"
            raise InputError(
                f"{location}, line {number} ({cells[0][:60]!r}): the row is {problem}, with {len(cells)} "
                f"fields where {len(names)} are expected. Write a missing value as NA, and quote any cell "
                "that contains the delimiter."
            )
    names += [""] * (width - len(names))
    return names, [(number, (cells + [""] * width)[:width]) for number, cells in rows]


def _is_sample(first: list[str], rest: list[Row], known: pd.Index | None) -> bool:
    """Whether the first row is already a sample, so that there is no header."""
    if _names_samples(first) or not first[0]:
        return False
    if known is not None and find_ids(pd.Index(first[:1], dtype=object), known)[0] >= 0:
        # A header's first word may well be the name of a gene; the rows below then are not.
        return not rest or bool(
            (find_ids(text_index(cells[0] for _, cells in rest[:200]).unique(), known) >= 0).any()
        )
    # Beside a matrix, a recurring word proves nothing: a column called "case" may well hold "case".
    recurring = rest if known is None else []
    repeated = [any(cells[at : at + 1] == [cell] for _, cells in recurring) for at, cell in enumerate(first)]
    return (
        len(first) > 1
        and not repeated[0]
        and all(
            again or (looks_numeric(cell) and not cell.isdigit())
            for cell, again in zip(first[1:], repeated[1:], strict=True)
        )
    )


def _find_id_column(names: list[str], cells: Any, live: list[int], known: pd.Index | None) -> int:
    """The column that holds most of the matrix's ids; in a tie one named for samples, or the first."""

    def is_named(at: int) -> bool:
        return axis_kind(names[at]) == "sample" and plain_name(names[at]).startswith("sample")

    def is_counter(at: int) -> bool:
        return not names[at] and any(
            list(cells[:, at]) == [str(i + n) for i in range(len(cells))] for n in (0, 1)
        )

    if known is None:
        return next((at for at in live[:2] if is_named(at)), live[0]) if is_counter(live[0]) else live[0]
    distinct = {at: pd.Index(pd.unique(cells[:, at]), dtype=object) for at in live}
    found = {at: int((known.get_indexer(distinct[at]) >= 0).sum()) for at in live}
    for at in live:
        if (at == live[0] or axis_kind(names[at]) or not any(found.values())) and 2 * len(distinct[at]) > len(
            cells
        ):
            found[at] = int((find_ids(distinct[at], known) >= 0).sum())
    # Ages or counts can coincide with numbered samples, so such a column must match nearly throughout.
    for at in live[1:]:
        numbered = all(looks_numeric(cell) or is_missing_number(cell) for cell in distinct[at])
        if numbered and not axis_kind(names[at]) and found[at] < 0.9 * max(len(cells), 2):
            found[at] = 0
    # Row numbers match numbered samples by accident, so any named column that matches goes before them.
    rivals = [at for at in live if found[at] and not is_counter(at)] or live
    return max(rivals, key=lambda at: (found[at], is_named(at) and bool(found[at]), -at))


def read_feature_list(path: PathLike) -> list[str]:
    """Distinct feature ids: one a line, the first column of a table, or a single line of them."""
    location = Location.of(path)
    if is_workbook(location):
        rows = [cells for _, cells in read_workbook(location)]
    else:
        lines = [line for line in read_lines(location) if not is_comment(line[1]) and line[1][:4] != "sep="]
        delimiter = find_delimiter(lines[:1000]).replace(" ", "\t").replace("|", "\t")
        rows = [split_fields(line, delimiter) for _, line in lines]
    rows = [cells for cells in rows if any(cells)]
    if len(rows) == 1 and not _heads_features(rows[0][0]):
        ids = rows[0]
    else:
        column = (
            next((at for at, cell in enumerate(rows[0]) if _heads_features(cell)), None) if rows else None
        )
        start = min((next(at for at, cell in enumerate(cells) if cell) for cells in rows), default=0)
        at = start if column is None else column
        ids = [cells[at] for cells in rows if at < len(cells)]
    # A spreadsheet, and this package's own tables, put a quote before text that would be read as a formula.
    ids = [re.sub(r"^'(?=[=+@-])", "", label) for label in ids]
    ids = list(dict.fromkeys(filter(None, ids[1:] if ids and _heads_features(ids[0]) else ids)))
    if not ids:
        raise InputError(f"{location} lists no features. Write one feature id on each line.")
    return ids


def _heads_features(cell: str) -> bool:
    return axis_kind(cell) == "feature" or plain_name(cell) in ("id", "symbol", "genesymbol") or cell == "x"
