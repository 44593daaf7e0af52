"""GEO data sets (GDS) in SOFT format, whose subsets become the sample sheet."""

import re
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from gosf_dist.errors import InputError
from gosf_dist.io.files.limits import check_preamble
from gosf_dist.io.formats.delimited import read_body
from gosf_dist.io.matrix.labelled import Axis, StoredMatrix
from gosf_dist.io.text.layout import Layout
from gosf_dist.io.text.lines import Line, split_fields, trim


def read_soft(lines: Iterator[Line], where: str) -> StoredMatrix:
    sheet = read_subsets(lines, where)
    rows = _table_lines(lines, where)
    names = split_fields(next(rows, (0, ""))[1].rstrip(), "\t")
    # The "full" files go on with the platform's annotation.
    values = [at for at, name in enumerate(names) if name in sheet.index or re.fullmatch(r"GSM\d+", name)]
    if not values:
        raise InputError(
            f"{where} is a SOFT data set whose table has no samples. Download its series matrix."
        )
    symbols = [names.index(name) for name in ("Gene symbol", "IDENTIFIER") if name in names][:1]
    skipped = sorted(set(range(1, len(names))) - {*values, *symbols})
    table = read_body(rows, Layout("\t", names, 0, symbols, values, skipped), where)
    features = Axis(table.rows.ids, table.rows.notes.set_axis(["symbol"] if symbols else [], axis=1))
    samples = Axis(table.columns.ids, sheet.reindex(table.columns.ids, fill_value=""))
    return replace(table, rows=features, columns=samples, settled=True)


def read_subsets(lines: Iterator[Line], where: str) -> pd.DataFrame:
    """The sample sheet in the lines before the table: a column for each type of subset."""
    subsets: list[dict[str, str]] = []
    kept = 0
    for _, line in lines:
        check_preamble(kept := kept + len(line), where)
        key, _, value = (trim(part) for part in line.partition("="))
        key = key.lower()
        if key == "!dataset_table_begin":
            break
        if key in ("^series", "^sample", "^platform", "^annotation"):
            raise InputError(
                f"{where} is a SOFT file of the {key[1:]} {value}, which holds no single matrix. Download the series "
                "matrix from GEO instead; a platform's table serves as --annotation."
            )
        if key == "^subset":
            subsets.append({})
        elif key.startswith("!subset_") and subsets:
            subsets[-1][key.removeprefix("!subset_")] = value
    else:
        raise InputError(
            f"{where} is a SOFT file without a table of values. Download the whole data set from GEO."
        )
    columns: dict[str, dict[str, str]] = {}
    for subset in subsets:
        labels = columns.setdefault(subset.get("type", "subset"), {})
        for sample in filter(None, map(trim, subset.get("sample_id", "").split(","))):
            labels[sample] = "; ".join(filter(None, (labels.get(sample), subset.get("description"))))
    sheet = pd.DataFrame(columns, dtype=object)
    return sheet.where(sheet.notna(), "")


def _table_lines(lines: Iterator[Line], where: str) -> Iterator[Line]:
    for line in lines:
        if line[1][:18].lower() == "!dataset_table_end":
            for _ in lines:  # reading on to the end is what checks a compressed file's checksum
                pass
            return
        if trim(line[1]):
            yield line
    raise InputError(f"{where} is cut off: it has no line !dataset_table_end. Download it again.")
