"""A file that lists some features, such as a published signature."""

import re

from gosf_dist.errors import InputError
from gosf_dist.io.files.locations import Location, PathLike
from gosf_dist.io.formats.workbook import is_workbook, page_naming, read_workbook
from gosf_dist.io.ids import plain_name
from gosf_dist.io.matrix.labelled import axis_kind
from gosf_dist.io.text.lines import find_delimiter, is_comment, read_lines, split_fields


def read_feature_list(path: PathLike, regions: bool = False) -> list[str]:
    """Distinct feature ids: one a line, the first column of a table, or a single line of them.

    With `regions`, lines of a chromosome, a start and an end become "6:100-200".
    """
    location = Location.of(path)
    if is_workbook(location):
        rows = [cells for _, cells in page_naming(read_workbook(location).values())]
    else:
        lines = [line for line in read_lines(location) if not is_comment(line[1]) and line[1][:4] != "sep="]
        if regions and (found := _regions([line.strip() for _, line in lines], location.name)):
            return found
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


def _regions(lines: list[str], name: str) -> list[str]:
    """As in PLINK's range files; or in a BED file, whose starts count from 0."""
    lines = [
        line
        for line in lines
        if line and not re.match(r"(?i)track|browser|chr(om(osome)?)?\W+(chrom)?start", line)
    ]
    if all(re.fullmatch(r"[\w.]+:[\d,]+-[\d,]+", line) for line in lines):
        return lines  # whose commas separate nothing
    found = [re.match(r"([\w.]+)[\s,;]+(\d+)[\s,;]+(\d+)([\s,;]|$)", line) for line in lines]
    if not all(
        each and int(each[2]) <= int(each[3]) and len(each[1].removeprefix("chr")) <= 2 for each in found[:1]
    ) or not all(found):
        return []
    shift = name.removesuffix(".gz").endswith(".bed")
    return [f"{each[1]}:{int(each[2]) + shift}-{each[3]}" for each in found if each]


def _heads_features(cell: str) -> bool:
    return axis_kind(cell) == "feature" or plain_name(cell) in ("id", "symbol", "genesymbol") or cell == "x"
