"""Excel workbooks, as rows of text."""

import zipfile
from typing import Any

import pandas as pd

from gosf_dist.io.ids import as_text
from gosf_dist.io.locations import Location, reading, require
from gosf_dist.io.text.lines import Row, trim


def is_workbook(location: Location) -> bool:
    if location.name.lower().endswith((".xlsx", ".xlsm")):
        with location.open() as stream:
            return stream.read(2) == b"PK"
    if not (location.is_local and location.is_file() and zipfile.is_zipfile(location.address)):
        return False
    with reading(location, "a zip file"), zipfile.ZipFile(location.address) as archive:
        return "xl/workbook.xml" in archive.namelist()


def read_workbook(location: Location, known: pd.Index | None = None) -> list[Row]:
    """The worksheet that names most of the samples, else the first that is not empty."""
    openpyxl = require("openpyxl", "excel", f"Reading {location}")
    with location.open() as stream, reading(location, "an Excel workbook"):
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        pages = []
        for page in sorted(book.worksheets, key=lambda page: page.sheet_state != "visible"):
            page.reset_dimensions()
            rows = [(number, [_cell_text(cell) for cell in row]) for number, row in enumerate(page.rows, 1)]
            rows = [row for row in rows if any(row[1])]
            width = max((len(cells) for _, cells in rows), default=0)
            pages.append([(number, cells + [""] * (width - len(cells))) for number, cells in rows])

    def merit(rows: list[Row]) -> tuple[int, bool]:
        cells = {cell for _, row in rows for cell in row}
        return 0 if known is None else int(known.isin(cells).sum()), len(rows) > 1

    return max(pages, key=merit, default=[])


def _cell_text(cell: Any) -> str:
    text = trim(as_text(cell.value)).removesuffix(" 00:00:00")
    # An id such as 007 is often the number 7 in the format 000.
    return (
        text.zfill(len(cell.number_format)) if text.isdigit() and set(cell.number_format) == {"0"} else text
    )
