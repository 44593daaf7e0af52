"""The one place where bytes become lines and lines become fields."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager

from gosf_dist.errors import InputError, warn
from gosf_dist.io.files import limits as stated
from gosf_dist.io.files.limits import (
    LINES_ON_TRUST,
    SIDE_TABLE,
    TEXT_MATRIX,
    Limits,
    check_line,
)
from gosf_dist.io.files.locations import Location
from gosf_dist.io.files.unpacking import check_size, open_bytes
from gosf_dist.io.text.numbers import looks_numeric

# Past either, the file is measured before more of it is kept.
CHARACTERS_ON_TRUST, LINE_ON_TRUST = 64 * 10**6, 48 * 10**6

Line = tuple[int, str]
Row = tuple[int, list[str]]

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = (
    (re.compile(rb"\x80[\x02-\x05]"), "a Python pickle, which can run code when opened"),
    (
        re.compile(rb"RD[ABX][23]\n|[XB]\n\x00\x00\x00"),
        "an R data file, which opens only as a matrix or a sheet (at a URL, if it is named .rds or .RData)",
    ),
    (re.compile(rb"\xd0\xcf\x11\xe0"), "an old or encrypted Excel workbook"),
    (re.compile(rb"\x93NUMPY"), "a NumPy file, which has no ids"),
    (re.compile(rb"(?s).{257}ustar"), "a tar archive"),
    (re.compile(rb"(?i)\s*<(!doctype|html|\?xml)"), "a web page or XML"),
    (re.compile(rb"version https://git-lfs"), "a Git LFS pointer to the data"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_INVISIBLE = " \t\r\n\x0b\x0c\x1a\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"


@contextmanager
def open_text(location: Location, limits: Limits = SIDE_TABLE) -> Iterator[io.TextIOWrapper]:
    """The file decoded, with any line ends as "\\n". Bytes that are not UTF-8 come through as surrogates."""
    with open_bytes(location, limits) as stream:
        encoding = _encoding(stream.peek(4096)[:4096], location)
        text = io.TextIOWrapper(stream, encoding, "surrogateescape" if encoding == "utf-8-sig" else "strict")
        text._CHUNK_SIZE = 2**18  # type: ignore[attr-defined]
        try:
            yield text
        except UnicodeError as error:
            raise InputError(
                f"{location} is cut off, or is not {encoding} text. Save it as UTF-8."
            ) from error


def read_lines(location: Location, limits: Limits = SIDE_TABLE) -> Generator[Line, None, None]:
    """Each line with its number and without its ending. Of several empty lines in a row, only the first."""
    number, characters, warned, measured, after_empty = 0, 0, False, False, False
    most_lines, longest, wide = limits.lines, stated.MAX_LINE, min(stated.MAX_LINE, stated.MAX_COLUMNS)
    # Long lines of a matrix go to scratch space, and measuring them would take as long as reading them.
    spools = limits.unpacked_bytes >= TEXT_MATRIX.unpacked_bytes
    with open_text(location, limits) as text:
        while line := text.readline(LINE_ON_TRUST):
            if len(line) == LINE_ON_TRUST and line[-1] != "\n":
                if not measured:
                    check_size(location, limits)
                measured, line = True, line + text.readline(longest + 1 - len(line))
            number, characters = number + 1, characters + len(line)
            if len(line) > wide:
                check_line(line, number, location)
            if not measured and (number > LINES_ON_TRUST or characters > CHARACTERS_ON_TRUST):
                measured = True
                if number > LINES_ON_TRUST or not spools:
                    check_size(location, limits)
            if most_lines and number > most_lines:
                limits.check_lines(number, location)
            is_repeat, after_empty = after_empty, line.isspace()
            if is_repeat and after_empty:
                continue
            if not line.isascii() and _UNDECODED.search(line):
                line = line.translate(_WINDOWS)
                if not warned:
                    _warn_of_code_page(location, number, line)
                    warned = True
            yield number, line.removesuffix("\n")


def _warn_of_code_page(location: Location, number: int, line: str) -> None:
    word = next(word for word in re.split(r"[\t,; ]", line) if not word.isascii())
    warn(
        f"{location}, line {number}: the text is not UTF-8, so it is read as Windows-1252, which gives "
        f"{word[:40]!r}. If that is wrong, save the file as UTF-8."
    )


def _encoding(start: bytes, location: Location) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    if start.startswith(b"##fileformat=VCF"):
        raise InputError(
            f"{location} is a VCF file. It can only be the matrix, and must be a plain or gzipped file, not a pipe. "
            "Write it with: bcftools view -Oz -o genotypes.vcf.gz"
        )
    kind = next((kind for pattern, kind in _NOT_TEXT if pattern.match(start)), None)
    if kind is None and b"\0" not in start:
        return "utf-8-sig"
    even, odd = start[::2].count(0), start[1::2].count(0)
    if kind is None and max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    raise InputError(
        f"{location} is {kind or 'binary data of an unknown kind'}, not a table that can be read. "
        "Export it as tab- or comma-separated text."
    )


def trim(cell: str) -> str:
    return cell.strip(_INVISIBLE)


def is_series_matrix(first_line: str) -> bool:
    return trim(first_line).lstrip('"').lower().startswith(("!series_", "!sample_"))


def is_soft(first_line: str) -> bool:
    return bool(
        re.match(r"(?i)\^(database|dataset|series|sample|platform|annotation) *(=|$)", trim(first_line))
    )


def is_comment(line: str) -> bool:
    return line.lstrip(' "\ufeff').startswith("#")


def split_fields(line: str, delimiter: str) -> list[str]:
    """The trimmed fields of a line. A space as the delimiter stands for any run of spaces."""
    if delimiter == " ":
        line = line.strip()
    if '"' in line:
        try:
            reader = csv.reader(
                [_close_up(line, delimiter)], delimiter=delimiter, skipinitialspace=True, strict=True
            )
            return [trim(cell) for cell in next(reader)]
        except csv.Error:
            # A quote that does not close is part of the text, as in: 5" untranslated region.
            pass
    cells = [cell.strip(_INVISIBLE) for cell in line.split(None if delimiter == " " else delimiter)] or [""]
    if '"' not in line:
        return cells
    return [cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell for cell in cells]


def _close_up(line: str, delimiter: str) -> str:
    """Drop the spaces between a closing quote and the delimiter."""
    return line if delimiter == " " else re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', line)


def join_quoted(lines: Sequence[Line], delimiter: str) -> list[Line]:
    """Rejoin the lines that a quoted cell with line breaks in it was spread over."""
    mark = re.escape(delimiter)
    opens = re.compile(rf'(^|{mark}) *"([^"]|"")*$')
    closes = re.compile(rf'([^"]|"")*" *({mark}|$)')
    joined, at = [], 0
    while at < len(lines):
        number, line = lines[at]
        at += 1
        while line.count('"') % 2 and opens.search(line):
            end = next((i for i in range(at, len(lines)) if lines[i][1].count('"') % 2), None)
            rest = "" if end is None else lines[end][1]
            if end is None or not closes.match(rest):
                break
            line = " ".join([line, *(text for _, text in lines[at : end + 1])])
            at = end + 1
        joined.append((number, line))
    return joined


def find_delimiter(lines: Sequence[Line]) -> str:
    """Tabs if most lines have them; else the mark that gives most numbers and even rows; else spaces."""
    texts = [line for _, line in lines if trim(line)]
    if texts and (declared := re.fullmatch(r'"?sep=(.)"?\W*', texts[0])):
        return declared[1]
    texts = [line for line in texts if not is_comment(line)][:60] or texts
    scores = {}
    for rank, mark in enumerate("\t;,|"):
        # Counted from the last title line, so that a long preamble cannot outvote a short table.
        marked = [mark in line for line in texts]
        if not any(marked) or (2 * sum(marked) <= len(texts) and not (len(texts) > 2 and all(marked[-3:]))):
            continue
        rows = [split_fields(line[:20_000], mark) for line in texts]
        if widths := Counter(len(row) for row in rows if len(row) > 1):
            numbers = sum(looks_numeric(cell) for row in rows for cell in row[:20])
            scores[mark] = (mark == "\t", numbers, max(widths.values()), -rank)
    return max(scores, key=scores.__getitem__) if scores else " "
