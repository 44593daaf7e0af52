"""A file that lists some features, such as a published signature."""

import re

from gosf_dist.errors import InputError
from gosf_dist.io.files.locations import Location, PathLike
from gosf_dist.io.formats.workbook import is_workbook, page_naming, read_workbook
from gosf_dist.io.ids import plain_name
from gosf_dist.io.matrix.labelled import axis_kind
from gosf_dist.io.text.lines import find_delimiter, is_comment, read_lines, split_fields

MOST_TITLE_ROWS = 5
_HEADINGS = ("chr|chrom|chromosome|contig|seqnames?", "(chrom)?start|from|bp1", "(chrom)?end|stop|to|bp2")
_CHROMOSOME = r"(?i)chr\w+|\d{1,2}|[XY]|MT?"
_POSITION = r"\d{1,3}([, ]\d{3})+|\d+(\.0*|(\.\d+)?[eE]\+?\d+)?"


def read_feature_list(path: PathLike, regions: bool = False) -> list[str]:
    """Distinct feature ids: one a line, the first column of a table, or a single line of them.

    With `regions`, lines of a chromosome, a start and an end become "6:100-200".
    """
    location = Location.of(path)
    if is_workbook(location):
        rows = [cells for _, cells in page_naming(read_workbook(location).values())]
    else:
        lines = [line for line in read_lines(location) if not is_comment(line[1]) and line[1][:4] != "sep="]
        if regions and lines and all(re.fullmatch(r"\s*[\w.]+:[\d,]+-[\d,]+\s*", line) for _, line in lines):
            return [line.strip() for _, line in lines]  # whose commas separate nothing
        delimiter = find_delimiter(lines[:1000]).replace(" ", "\t").replace("|", "\t")
        rows = [split_fields(line, delimiter) for _, line in lines]
    rows = [cells for cells in rows if any(cells)]
    if regions and (found := _regions(rows, location)):
        return found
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


def _regions(rows: list[list[str]], location: Location) -> list[str]:
    """As in PLINK's range files; or in a BED file, whose starts count from 0. Empty, if it is no such table.

    Such a table is read whole or refused: its first column alone would stand for whole chromosomes.
    """
    rows = [cells[0].split() if len(cells) == 1 else cells for cells in rows]
    places = [0, 1, 2]
    for number, cells in enumerate(rows[:MOST_TITLE_ROWS]):
        names = [plain_name(cell) for cell in cells]
        found = [
            next((at for at, name in enumerate(names) if re.fullmatch(each, name)), -1) for each in _HEADINGS
        ]
        if min(found) >= 0:
            places, rows = found, rows[number + 1 :]
            break
        if any(map(_heads_features, cells)) and not _is_placed(cells):
            return []
    else:
        rows = [cells for cells in rows if cells and cells[0].split(" ")[0] not in ("track", "browser")]
        if 2 * sum(map(_is_placed, rows)) <= len(rows) or all(map(_is_list_of_chromosomes, rows)):
            return []
    shift, regions = location.name.removesuffix(".gz").endswith(".bed"), []
    for cells in rows:
        name, *ends = (cells[at].strip() if at < len(cells) else "" for at in places)
        if not all(re.fullmatch(_POSITION, end) for end in ends):
            raise InputError(
                f"{location} looks like a table of regions, but one line is {' '.join(cells)!r}. Give each line a "
                "chromosome, a start and an end; or list only ids."
            )
        start, stop = (round(float(re.sub("[, ]", "", end))) for end in ends)
        regions.append(f"{name}:{start + shift}-{stop}")
    if not regions:
        raise InputError(f"{location} lists no regions. Give each line a chromosome, a start and an end.")
    return regions


def _is_placed(cells: list[str]) -> bool:
    return bool(re.fullmatch(_CHROMOSOME, cells[0])) and any(
        re.fullmatch(_POSITION, cell) for cell in cells[1:4]
    )


def _is_list_of_chromosomes(cells: list[str]) -> bool:
    return all(re.fullmatch(_CHROMOSOME, cell) for cell in cells)


def _heads_features(cell: str) -> bool:
    return axis_kind(cell) == "feature" or plain_name(cell) in ("id", "symbol", "genesymbol") or cell == "x"
