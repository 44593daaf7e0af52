"""The tab-separated files, which are safe to open in a spreadsheet."""

import gzip
import math
import re
from collections.abc import Iterable
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gosf_dist.records.fields import SelectionRecord
from gosf_dist.records.long_table import LongTable
from gosf_dist.report.tables.rows import features_by_step
from gosf_dist.report.words.text import printable

# Some spreadsheets also take the full-width forms for the start of a formula.
_FORMULA_STARTS = (*"=+-@", *"\uff1d\uff0b\uff0d\uff20")
# Import dialogs may split on commas and semicolons too, which would begin a cell in the middle of an id.
_NEEDS_QUOTES = set('",;')
_PLAIN = re.compile(r"([A-Za-z0-9*.<_][A-Za-z0-9*.<>_:/|#+-]*)?")


def path_table(result: SelectionRecord) -> pd.DataFrame:
    table = result.path.rename_axis("step").reset_index()
    table["selected"] = table["step"] == result.step
    table["features"] = pd.Series([list(features) for features in features_by_step(result)], dtype=object)
    return table


def tsv(table: pd.DataFrame) -> str:
    columns = [[_cell(name), *_column(cells)] for name, cells in table.items()]
    return "\n".join(map("\t".join, zip(*columns, strict=True))) + "\n"


def _column(cells: pd.Series) -> Iterable[str]:
    """Most columns need no care, and a biobank's are long."""
    values = cells.tolist()
    if cells.dtype == np.float64 and np.isfinite(cells).all():
        return map(repr, values)
    if set(map(type, values)) == {str} and all(map(_PLAIN.fullmatch, values)):
        return list(values)
    return map(_cell, values)


def write_gzipped(table: LongTable, stream: IO[bytes]) -> None:
    """A piece at a time. Its numbers have seven or eight digits."""
    with gzip.GzipFile("", "wb", compresslevel=1, fileobj=stream, mtime=0) as file:
        for number, piece in enumerate(table.tables()):
            if not number:
                file.write(("\t".join(piece.column_names) + "\n").encode())
            columns = {name: _cells(piece[name].combine_chunks()) for name in piece.column_names}
            # Such p-values are too small for the float that they are printed from, or for any.
            tiny = pc.fill_null(pc.greater(piece["neg_log_10_p_value"], 30), False).combine_chunks()
            powers = -piece["neg_log_10_p_value"].filter(tiny).to_numpy()
            spelled = [f"{10 ** (power % 1):.5f}e{math.floor(power)}" for power in powers.tolist()]
            columns["p_value"] = pc.replace_with_mask(
                columns["p_value"], tiny, pa.array(spelled, pa.string())
            )
            lines = pc.binary_join_element_wise(*columns.values(), "\t")
            file.write(pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_buffer())
            file.write(b"\n")


def _cells(column: pa.Array) -> pa.Array:
    if pa.types.is_string(column.type):
        awkward = pc.invert(pc.match_substring_regex(column, f"^{_PLAIN.pattern}$"))
        return pc.replace_with_mask(
            column, awkward, pa.array(map(_cell, column.filter(awkward).to_pylist()), pa.string())
        )
    if pa.types.is_floating(column.type):
        sizes = pc.abs(column)
        fits = pc.or_(pc.equal(sizes, 0), pc.and_(pc.greater(sizes, 1e-35), pc.less(sizes, 1e35)))
        column = (
            column.cast(pa.float32())
            if pc.all(fits).as_py()
            else pc.if_else(
                fits, column.cast(pa.float32(), safe=False).cast(pa.string()), column.cast(pa.string())
            )
        )
    return pc.fill_null(column.cast(pa.string()), "NA")


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"  # the one spelling that R, pandas and spreadsheets all know
    if isinstance(value, int | np.integer):
        return str(value)
    if isinstance(value, float | np.floating):
        return "NA" if math.isnan(value) else repr(float(value)).replace("inf", "Inf")
    text = ";".join(map(_inert, value)) if isinstance(value, list) else _inert(value)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES & set(text) else text


def _inert(value: object) -> str:
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
