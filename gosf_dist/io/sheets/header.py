"""Finding a sample sheet's header among its first rows, or finding that it has none."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from gosf_dist.errors import InputError
from gosf_dist.io.dialects import (
    PEOPLE_COLUMNS,
)
from gosf_dist.io.files.locations import Location
from gosf_dist.io.ids import count_shared, plain_name, text_index
from gosf_dist.io.matrix.labelled import axis_kind
from gosf_dist.io.text.lines import (
    Row,
    is_comment,
)
from gosf_dist.io.text.numbers import is_missing_number, looks_numeric

# Headings for sample ids that may equally be a sample's label.
_ALSO_LABELS = ("patient", "patients", "donor", "donors", "cell", "cells", "sample", "subject")


def without_titles(rows: list[Row]) -> list[Row]:
    """The rows from the header on, without empty ones and comments."""
    rows = [row for row in rows if any(row[1])]
    if sections := [at for at, (_, cells) in enumerate(rows[:100]) if cells[0] == "[Data]"]:  # Illumina's
        rows = rows[sections[0] + 1 :]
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
    return [(number, cells[margin:]) for number, cells in rows] if margin else rows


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


def split_header(rows: list[Row], has_header: bool, location: Location) -> tuple[list[str], list[Row]]:
    header = rows[0][1]
    if not has_header:
        names = [f"column{at + 1}" for at in range(max(len(cells) for _, cells in rows))]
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
    return names, [row if len(row[1]) == width else (row[0], (row[1] + [""] * width)[:width]) for row in rows]


def is_sample(first: list[str], rest: list[Row], known: pd.Index | None) -> bool:
    """Whether the first row is already a sample, so that there is no header."""
    if _names_samples(first) or not first[0] or tuple(map(plain_name, first[:2])) in PEOPLE_COLUMNS:
        return False
    if known is not None:

        def are_known(rows: list[list[str]], columns: slice) -> bool:
            return count_shared(text_index("_".join(cells[columns]) for cells in rows).unique(), known) > 0

        below = [cells for _, cells in rest[:200]]
        if are_known([first], slice(1)):
            # A header's first word may well be the name of a gene; the rows below then are not.
            return not rest or are_known(below, slice(1))
        # PLINK's files have two ids and then numbers, and may begin with people who are not in the matrix.
        if len(first) > 2 and all(looks_numeric(cell) or is_missing_number(cell) for cell in first[2:]):
            is_person = re.search(r"\d", first[1]) or any(cells[0] == first[0] for cells in below)
            everyone = [cells for _, cells in rest]
            if any(are_known(everyone if is_person else [first], ids) for ids in (slice(1, 2), slice(2))):
                return True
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
