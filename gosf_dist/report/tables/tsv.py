"""The tab-separated files, which are safe to open in a spreadsheet."""

import math
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.records.fields import SelectionRecord
from gosf_dist.report.tables.rows import features_by_step
from gosf_dist.report.words.text import printable

# Some spreadsheets also take the full-width forms for the start of a formula.
_FORMULA_STARTS = (*"=+-@", *"\uff1d\uff0b\uff0d\uff20")
# Import dialogs may split on commas and semicolons too, which would begin a cell in the middle of an id.
_NEEDS_QUOTES = set('",;')


def path_table(result: SelectionRecord) -> pd.DataFrame:
    table = result.path.rename_axis("step").reset_index()
    table["selected"] = table["step"] == result.step
    table["features"] = pd.Series([list(features) for features in features_by_step(result)], dtype=object)
    return table


def tsv(table: pd.DataFrame) -> str:
    rows = [table.columns, *table.itertuples(index=False, name=None)]
    return "".join("\t".join(map(_cell, row)) + "\n" for row in rows)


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
