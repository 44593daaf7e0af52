"""Excel workbooks, as rows of text."""

import logging
import zipfile
from collections.abc import Container, Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from gosf_dist.errors import InputError
from gosf_dist.io.files import limits
from gosf_dist.io.files.limits import WORKBOOK, check_archive
from gosf_dist.io.files.locations import Location, reading, require
from gosf_dist.io.formats.delimited import read_delimited
from gosf_dist.io.ids import as_text, plain_name, some
from gosf_dist.io.matrix.labelled import StoredMatrix
from gosf_dist.io.text.lines import Row, trim
from gosf_dist.io.text.numbers import looks_numeric

log = logging.getLogger("gosf_dist")


def is_workbook(location: Location) -> bool:
    if location.name.lower().endswith((".xlsx", ".xlsm")):
        with location.open() as stream:
            return stream.read(2) == b"PK"
    if not (location.is_local and location.is_file() and zipfile.is_zipfile(location.address)):
        return False
    with reading(location, "a zip file"), zipfile.ZipFile(location.address) as archive:
        return "xl/workbook.xml" in archive.namelist()


def read_workbook(location: Location) -> dict[str, list[Row]]:
    """The worksheets that are not empty, by name, the visible ones first."""
    openpyxl = require("openpyxl", "excel", f"Reading {location}")
    pages = {}
    with location.open() as stream, reading(location, "an Excel workbook"):
        check_archive(zipfile.ZipFile(stream), WORKBOOK, location)
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        room = limits.MAX_WORKSHEET_CELLS
        for page in sorted(book.worksheets, key=lambda page: page.sheet_state != "visible"):
            if rows := _rows_of(page, room, location):
                pages[page.title], room = rows, room - len(rows) * len(rows[0][1])
    return pages


def _rows_of(page: Any, room: int, location: Location) -> list[Row]:
    """Those that are not empty, all of one width, and with no more cells than there is `room` for."""
    page.reset_dimensions()
    rows, width = [], 0
    for number, row in enumerate(page.rows, 1):
        WORKBOOK.check_lines(number, location)
        if any(cells := ["" if cell.value is None else _cell_text(cell) for cell in row]):
            while not cells[-1]:  # a format may have been given to whole rows
                cells.pop()
            rows.append((number, cells))
            if len(rows) * (width := max(width, len(cells))) > room:
                raise WORKBOOK.passed(f"{limits.MAX_WORKSHEET_CELLS:,} cells", location)
    return [(number, cells + [""] * (width - len(cells))) for number, cells in rows]


def page_naming(pages: Iterable[list[Row]], known: pd.Index | None = None) -> list[Row]:
    """The page that holds most of the `known` ids, else the first with more than a line."""

    def merit(rows: list[Row]) -> tuple[int, bool]:
        cells = {cell for _, row in rows for cell in row}
        return 0 if known is None else int(known.isin(cells).sum()), len(rows) > 1

    listed = list(pages)
    return listed[0] if len(listed) == 1 else max(listed, key=merit, default=[])


def read_worksheet(location: Location, layer: str | None, named: Container[str] | None) -> StoredMatrix:
    """The matrix in the worksheet called `layer`, else in the first that has a table of numbers."""
    pages = read_workbook(location)
    if not pages:
        raise InputError(f"{location} is empty.")
    titles = [title for title in pages if layer is not None and plain_name(title) == plain_name(layer)]
    measure = None if titles else layer
    title = (
        titles or sorted(pages, key=lambda title: (not _has_numbers(pages[title]), len(pages[title]) < 2))
    )[0]
    where = f"{location}, worksheet {title!r}" if len(pages) > 1 else location.label
    if len(pages) > 1 and not titles:
        log.info("%s is read; --layer picks another of %s.", where, some(pages, 10))
    lines = ((number, "\t".join(" ".join(cell.split()) for cell in cells)) for number, cells in pages[title])
    return replace(read_delimited(lines, where, measure, named), origin=location.label)


def _has_numbers(rows: list[Row]) -> bool:
    """A note may have a number here and there, but no rows of them."""
    numeric = sum(sum(map(looks_numeric, cells[:200])) > 1 for _, cells in rows[:200])
    return numeric > 1 and 2 * numeric >= len(rows[:200])


def _cell_text(cell: Any) -> str:
    text = trim(as_text(cell.value)).removesuffix(" 00:00:00")
    # An id such as 007 is often the number 7 in the format 000.
    return (
        text.zfill(len(cell.number_format)) if text.isdigit() and set(cell.number_format) == {"0"} else text
    )
