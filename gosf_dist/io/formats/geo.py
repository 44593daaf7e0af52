"""GEO series matrices, whose sample characteristics become the sample sheet."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from gosf_dist.errors import InputError
from gosf_dist.io.files.limits import check_preamble
from gosf_dist.io.formats.delimited import read_body
from gosf_dist.io.ids import some
from gosf_dist.io.matrix.labelled import Axis, StoredMatrix
from gosf_dist.io.text.layout import Layout
from gosf_dist.io.text.lines import Line, split_fields, trim

_KEPT = re.compile(r"title|source_name_ch\d|organism_ch\d|platform_id|description")


def read_series_matrix(lines: Iterator[Line], where: str) -> StoredMatrix:
    sheet, delimiter = read_characteristics(lines, where)
    rows = (row for row in _table_lines(lines, where) if trim(row[1]).strip(f"{delimiter} "))
    start = list(itertools.islice(rows, 2))
    if len(start) < 2:
        raise InputError(
            f"{where} is a series matrix with no data rows, as is usual for sequencing studies. Download the "
            "counts from the series' supplementary files on GEO, and give this file as --samples."
        )
    names = split_fields(start[0][1].rstrip(f"{delimiter} "), delimiter)
    layout = Layout(delimiter, names, 0, [], list(range(1, len(names))))
    if len(names) < 2 or (len(sheet) and set(names[1:]) - set(sheet.index)):
        raise InputError(
            f"{where}, line {start[0][0]}: the table's samples ({some(names[1:])}) are not those of "
            f"!Sample_geo_accession ({some(sheet.index)}). Download the file again."
        )
    table = read_body(itertools.chain(start[1:], rows), layout, where)
    notes = sheet.loc[names[1:]] if len(sheet) else pd.DataFrame()
    return replace(table, columns=Axis(table.columns.ids, notes), settled=True)


def read_characteristics(lines: Iterator[Line], where: str) -> tuple[pd.DataFrame, str]:
    """The sample sheet in the lines before the table, and the delimiter."""
    described: list[tuple[int, str, list[str]]] = []
    delimiter, kept = "\t", 0
    for number, line in lines:
        if _is_marker(line, "begin"):
            break
        if match := re.match(r'\W*!Sample_(\w+)"? *([\t,;])', line, re.IGNORECASE):
            delimiter = match[2]
            if (key := match[1].lower()).startswith(("characteristics", "geo_accession")) or _KEPT.fullmatch(
                key
            ):
                check_preamble(kept := kept + len(line), where)
                described.append((number, key, split_fields(line, delimiter)[1:]))
    else:
        raise _cut_off(where, "begin")
    ids = next((list(filter(None, cells)) for _, key, cells in described if key == "geo_accession"), [])
    if len(set(ids)) < len(ids):
        raise InputError(f"{where}: !Sample_geo_accession lists a sample twice. Download the file again.")
    columns: dict[str, list[str]] = {}
    for number, key, cells in described if ids else ():
        is_characteristic = key.startswith("characteristics")
        if key == "geo_accession":
            continue
        if len(cells) < len(ids) or any(cells[len(ids) :]):
            raise InputError(
                f"{where}, line {number}: {len(cells)} values for {len(ids)} samples. Download the file "
                "again."
            )
        for sample, cell in enumerate(cells[: len(ids)]):
            # A sample that lacks one characteristic has its later ones moved up, so each cell names its own.
            name, value = _name_and_value(key, cell) if is_characteristic else (key, cell)
            if cell:
                column = columns.setdefault(name, [""] * len(ids))
                column[sample] = f"{column[sample]}; {value}" if column[sample] not in ("", value) else value
    return pd.DataFrame(columns, index=pd.Index(ids, dtype=object), dtype=object), delimiter


def _name_and_value(key: str, cell: str) -> tuple[str, str]:
    name, colon, value = cell.partition(": " if ": " in cell else ":")
    if not colon or not trim(name):
        return key, cell
    channel = key.rpartition("_")[2]
    return trim(name) if channel in ("ch1", "characteristics") else f"{trim(name)}_{channel}", trim(value)


def _is_marker(line: str, which: str) -> bool:
    return line[:40].lstrip('" ').lower().startswith(f"!series_matrix_table_{which}")


def _table_lines(lines: Iterator[Line], where: str) -> Iterator[Line]:
    for line in lines:
        if _is_marker(line[1], "end"):
            # Reading on to the end is what checks a compressed file's checksum.
            for number, rest in lines:
                if _is_marker(rest, "begin"):
                    raise InputError(
                        f"{where}, line {number}: a second table begins. Keep one series in a file."
                    )
            return
        yield line
    raise _cut_off(where, "end")


def _cut_off(where: str, marker: str) -> InputError:
    return InputError(f"{where} is cut off: it has no line !series_matrix_table_{marker}. Download it again.")
