"""GCT 1.2 and 1.3 matrices, and the CLS files that label their samples."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from gosf_dist.errors import InputError, warn
from gosf_dist.io.files.limits import check_preamble
from gosf_dist.io.files.locations import Location
from gosf_dist.io.formats.delimited import read_body
from gosf_dist.io.ids import some, told_apart
from gosf_dist.io.matrix.labelled import Axis, StoredMatrix
from gosf_dist.io.text.layout import Layout
from gosf_dist.io.text.lines import Line, read_lines, split_fields, trim

_NO_METADATA = "-666"


def read_gct(lines: Iterator[Line], where: str) -> StoredMatrix:
    filled = (line for line in lines if trim(line[1]).strip("\t,; "))
    start = list(itertools.islice(filled, 3))
    counts = re.findall(r'[^\s,;"]+', start[1][1]) if len(start) == 3 else []
    is_old = "1.2" in start[0][1]
    if len(counts) not in ((2,) if is_old else (2, 4)) or not all(
        re.fullmatch(r"[0-9]{1,12}", n) for n in counts
    ):
        raise InputError(
            f"{where}: a GCT file's second line holds the numbers of rows and columns, and its third the "
            "header."
        )
    n_rows, n_columns, n_row_notes, n_column_notes = [*map(int, counts), int(is_old), 0][:4]
    (sizes_line, _), (header_line, header) = start[1:]
    delimiter = "\t" if "\t" in header else max(",;", key=header.count)
    names = split_fields(header.rstrip(f"{delimiter} "), delimiter)
    lead = 1 + n_row_notes
    if len(names) != lead + n_columns or not n_columns:
        raise InputError(
            f"{where}: line {sizes_line} announces {n_columns:,} samples, but the header on line "
            f"{header_line} names {len(names) - lead:,}. Correct whichever is wrong."
        )
    described, kept = [], 0
    for number, line in itertools.islice(filled, n_column_notes):
        check_preamble(kept := kept + len(line), where)
        cells = split_fields(line, delimiter)
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise InputError(
                f"{where}, line {number} ({cells[0][:60]!r}): {len(cells):,} fields where {len(names):,} are "
                "expected. Correct the line, or copy the file again."
            )
        described.append(
            (cells[0], ["" if cell == _NO_METADATA else cell for cell in cells[lead : len(names)]])
        )
    table = read_body(
        lines, Layout(delimiter, names, 0, list(range(1, lead)), list(range(lead, len(names)))), where
    )
    if table.cells.shape[0] != n_rows:
        raise InputError(
            f"{where}: line {sizes_line} announces {n_rows:,} rows, but there are {table.cells.shape[0]:,}. "
            "If the file is cut off, copy it again; if rows were removed or added, correct that line."
        )
    notes = table.rows.notes.mask(table.rows.notes == _NO_METADATA, "")
    if is_old and _are_symbols(notes.iloc[:, 0]):
        notes.columns = ["symbol"]
    fields = told_apart(pd.Index([name for name, _ in described], dtype=object))
    sheet = pd.DataFrame(dict(zip(fields, (cells for _, cells in described), strict=True)), dtype=object)
    return replace(table, rows=Axis(table.rows.ids, notes), columns=Axis(table.columns.ids, sheet))


def _are_symbols(descriptions: pd.Series) -> bool:
    """GTEx and DepMap put gene symbols in Description; others put prose there, or one word throughout."""
    return bool(descriptions.nunique() > 1 and descriptions.str.contains(" ").mean() < 0.1)


def read_cls(location: Location, sample_ids: pd.Index | None) -> pd.DataFrame:
    """A CLS file has no ids: by definition, its labels are in the order of the matrix's samples."""
    if sample_ids is None:
        raise InputError(f"{location} holds labels without ids, so it can only be read beside its matrix.")
    lines = [trim(line) for _, line in read_lines(location) if trim(line)]
    if lines and lines[0].lower().replace(" ", "") == "#numeric":
        sections = [part.partition("\n") for part in re.split(r"(?m)^#", "\n".join(lines[1:]))[1:]]
        columns = {trim(name): values.split() for name, _, values in sections}
    else:
        columns = {"class": _class_labels(lines, location)}
    if not columns:
        raise InputError(f"{location}: after #numeric, a CLS file has a line '#name' and a line of values.")
    for labels in columns.values():
        if len(labels) != len(sample_ids):
            raise InputError(
                f"{location} has {len(labels):,} labels, but the matrix has {len(sample_ids):,} samples. A "
                "CLS file lists one label for each, in the matrix's order."
            )
    sheet = pd.DataFrame(columns, index=sample_ids, dtype=object)
    sheet.attrs = {"origin": location.label}
    return sheet


def _class_labels(lines: list[str], location: Location) -> list[str]:
    counts = re.fullmatch(r"([0-9]{1,12})\s+([0-9]{1,12})\s+1", lines[0]) if lines else None
    if counts is None or len(lines) < 3 or not lines[1].startswith("#"):
        raise InputError(
            f"{location} is not a CLS file, which has three lines: 'samples classes 1', '# the class names', "
            "and a label for each sample."
        )
    names, labels = lines[1][1:].split(), " ".join(lines[2:]).split()
    if (len(labels), len(names)) != (int(counts[1]), int(counts[2])):
        raise InputError(
            f"{location}: line 1 announces {counts[1]} samples in {counts[2]} classes, but {len(labels)} "
            f"labels and {len(names)} class names follow. Correct whichever is wrong."
        )
    used = list(dict.fromkeys(labels))
    by_name = {name.casefold(): name for name in names}
    if set(used) <= set(names):
        return labels
    if all(label.casefold() in by_name for label in used):
        return [by_name[label.casefold()] for label in labels]
    by_number = {str(at): name for at, name in enumerate(names)}
    by_order = dict(zip(used, names, strict=False))
    if set(used) <= set(by_number):
        if any(by_number[label] != by_order[label] for label in used):
            warn(
                f"{location}: label 0 is read as {names[0]!r}, the first class named, although it is not the "
                "first label used. Write the class names as the labels to leave no doubt."
            )
        return [by_number[label] for label in labels]
    if len(used) != len(names) or any(label.casefold() in by_name for label in used):
        raise InputError(f"{location}: the labels {some(used, 6)} do not fit the classes {some(names, 6)}.")
    return [by_order[label] for label in labels]
