"""Where genes lie: from a GTF or GFF3 file, a BED file or a table.

A table of places has the `PLACE` columns. `start` and `end` count from 1 and include both ends, and `strand` is 1,
-1, or 0 where it is not known.
"""

import itertools
import os
import re
from collections.abc import Iterable
from contextlib import closing
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats
from gosf_dist.errors import InputError
from gosf_dist.io.annotation import GTF_ATTRIBUTE, GTF_LINE
from gosf_dist.io.files.locations import Location
from gosf_dist.io.formats.workbook import is_workbook, page_naming, read_workbook
from gosf_dist.io.ids import as_written, is_row_numbers, plain_name, some, text_index, without_version
from gosf_dist.io.matrix.features import COLUMNS
from gosf_dist.io.text.lines import Line, find_delimiter, join_quoted, read_lines, split_fields
from gosf_dist.io.text.numbers import is_missing_number

PLACE = ["chromosome", "start", "end", "strand"]
_HEADINGS = {
    "chromosome": f"{COLUMNS['chromosome']} seqnames seqid chromosomename chromosomescaffoldname chrname",
    "tss": "tss transcriptionstartsite transcriptionstartsitetss",
    "start": "start chromstart startposition genestart genestartbp txstart left s1 position pos bp mapinfo",
    "end": "end chromend endposition geneend geneendbp txend stop right s2",
    "strand": "strand",
}
_STRANDS = {"+": 1, "1": 1, "+1": 1, "plus": 1, "forward": 1, "-": -1, "-1": -1, "minus": -1, "reverse": -1}
_BED_COLUMNS = ("chromosome", "start", "end", "name", "score", "strand")
_LEADING_FIELDS = 40  # an expression BED has its samples beyond these


def positions_of(names: pd.Index, given: Any) -> pd.DataFrame:
    """All places of these outcomes, with their `symbol`s, indexed by the outcomes' numbers."""
    keys = pd.Index([without_version(as_written(name)) for name in text_index(names)], dtype=object)
    if isinstance(given, str | os.PathLike):
        location = Location.of(given)
        if not location.exists():
            raise InputError(f"{location} does not exist. Check the path of --outcome-positions.")
        where, (table, is_bed) = location.label, _read(location, keys)
    elif isinstance(given, pd.DataFrame):
        where, is_bed = "outcome_positions", False
        is_named = not is_row_numbers(given.index) or names.dtype.kind in "iu"
        table = given.reset_index(allow_duplicates=True) if is_named else given
    else:
        raise InputError(f"outcome_positions is a path or a DataFrame; not a {type(given).__name__}.")
    if (places := places_in(table, where, is_bed)) is None:
        raise InputError(
            f"{where} gives no positions: its columns are {some(table.columns, 10)}. It needs the outcomes' ids, a "
            "column 'chromosome', and 'position' or 'start' and 'end'. Or give a GTF file."
        )
    placing = set(_columns(table.columns).values())
    labels = [
        text_index(table.iloc[:, at]).map(without_version)
        for at in range(min(table.shape[1], _LEADING_FIELDS))
        if at not in placing
    ]
    found = [int(keys.isin(column).sum()) for column in labels]
    if not any(found):
        raise InputError(
            f"{where} has none of the outcomes' ids, which are like {some(names, 3)}; its own are like "
            f"{some(labels[0] if labels else (), 3)}. Use positions with the same kind of id."
        )
    symbols = next((table[name] for name in table if plain_name(name) in COLUMNS["symbol"].split()), None)
    places = places.assign(
        key=labels[int(np.argmax(found))], symbol="" if symbols is None else text_index(symbols)
    )
    outcomes = pd.DataFrame({"key": keys, "outcome": np.arange(len(keys))})
    return outcomes.merge(places, on="key").set_index("outcome")[[*PLACE, "symbol"]]


def places_in(table: pd.DataFrame, where: str, is_bed: bool = False) -> pd.DataFrame | None:
    """A row for each of the table's, or None if it has no such columns."""
    cells = {role: text_index(table.iloc[:, at]) for role, at in _columns(table.columns).items()}
    if "chromosome" not in cells or not {"tss", "start"} & set(cells):
        return None
    first, last = ("tss", "tss") if "tss" in cells else ("start", "end" if "end" in cells else "start")
    start, end = _positions(cells[first], min, where), _positions(cells[last], max, where)
    # Either end may be the transcription start, so one alone says too little.
    start, end = np.where(np.isnan(start + end), np.nan, [start, end])
    # No other format gives every gene a length of two.
    if first != last and (is_bed or (end - start == 1)[~np.isnan(start)].all()):
        start = start + (start < end)
    if "strand" in cells:
        marks = (cell.split(";")[0].lower().replace("\u2212", "-").strip("' ") for cell in cells["strand"])
        strand = np.array([_STRANDS.get(mark, 0) for mark in marks], np.int64)
    else:  # some tables run from the transcription start, whichever way that is
        strand = np.nan_to_num(np.sign(end - start) * (start > end).any()).astype(np.int64)
    chromosome = np.array([cell.split(";")[0] for cell in cells["chromosome"]], object)
    return pd.DataFrame(
        dict(zip(PLACE, (chromosome, np.fmin(start, end), np.fmax(start, end), strand), strict=True))
    )


def begins_as_bed(names: Iterable[object]) -> bool:
    return [_columns(names).get(role) for role in PLACE[:3]] == [0, 1, 2]


def _columns(names: Iterable[object]) -> dict[str, int]:
    plain = [plain_name(name) for name in names]
    found = {
        role: next((plain.index(heading) for heading in headings.split() if heading in plain), None)
        for role, headings in _HEADINGS.items()
    }
    return {role: at for role, at in found.items() if at is not None}


def _positions(cells: pd.Index, outermost: Any, where: str) -> Floats:
    def number(cell: str) -> float:
        if is_missing_number(cell):
            return np.nan
        if re.fullmatch(r"\d{1,3}([,.'\s]\d{3})+", cell):
            cell = re.sub(r"\D", "", cell)
        try:  # featureCounts lists a gene's exons
            value = float(outermost(float(part.replace(",", ".")) for part in cell.split(";")))
        except ValueError:
            value = np.nan
        if not 0 <= value < np.inf:
            raise InputError(
                f"{where}: {cell[:60]!r} is no position. Write a number of base pairs, or NA if it is not known."
            )
        return value

    return np.array([number(cell) for cell in cells], np.float64)


def _read(location: Location, ids: pd.Index) -> tuple[pd.DataFrame, bool]:
    """The table, and whether it counts from 0 as a BED file does."""
    if is_workbook(location):
        rows = [cells for _, cells in page_naming(read_workbook(location).values(), ids)]
    else:
        with closing(read_lines(location)) as stream:
            lines = (
                line for line in stream if line[1].strip() and not re.match(r"##|track |browser ", line[1])
            )
            head = list(itertools.islice(lines, 1000))
            if any(GTF_LINE.match(line) for _, line in head):
                return _from_gtf(itertools.chain(head, lines), ids), False
            delimiter = find_delimiter(head)
            shortened = [
                (number, "\t".join(line.split("\t", _LEADING_FIELDS)[:_LEADING_FIELDS]))
                for number, line in itertools.chain(head, lines)
            ]
            rows = [split_fields(line, delimiter) for _, line in join_quoted(shortened, delimiter)]
    rows = [cells[:_LEADING_FIELDS] for cells in rows if sum(map(bool, cells)) > 2]
    if not rows:
        raise InputError(f"{location} holds no table of positions. Give a GTF file, a BED file or a table.")
    named_bed = ".bed" in location.name.lower()
    at = next((at for at, cells in enumerate(rows[:100]) if "chromosome" in _columns(cells)), None)
    if at is None:
        body = [cells for cells in rows if cells[0][:1] != "#"] or rows
        is_bed = len(body[0]) > 3 and all(cell[:1].isdecimal() for cell in body[-1][1:3] + body[0][2:3])
        header = list(_BED_COLUMNS) if is_bed else body[0]
    else:
        header, body = rows[at], [cells for cells in rows[at + 1 :] if cells[0][:1] != "#"]
        is_bed = named_bed or (header[0][:1] == "#" and begins_as_bed(header))
        # R gives its row names no heading.
        header = [""] * (bool(body) and all(len(cells) == len(header) + 1 for cells in body)) + header
    width = len(header)
    return pd.DataFrame(
        [(cells + [""] * width)[:width] for cells in body], columns=header, dtype=object
    ), is_bed


def _from_gtf(lines: Iterable[Line], wanted: pd.Index) -> pd.DataFrame:
    """Each gene or transcript that has one of the wanted names spans all its lines."""
    spans: dict[tuple[str, str, str], list[Any]] = {}
    names, examples, has_genes = set(wanted), list[str](), False
    for _, line in lines:
        if len(fields := line.split("\t")) < 9 or not (fields[3].isdecimal() and fields[4].isdecimal()):
            continue
        is_gene = fields[2].endswith("gene")
        has_genes |= is_gene
        if has_genes and fields[2].lower().endswith(("exon", "cds", "utr", "codon")):  # most of the file
            continue
        found = {key: unquote(value) for key, value in GTF_ATTRIBUTE.findall(fields[8])}
        symbol = found.get("gene_name") or found.get("gene") or (found.get("Name", "") if is_gene else "")
        own = re.sub(r"^(gene|transcript|rna)[:-]", "", found.get("ID", ""))
        gene = found.get("gene_id", own)
        labels = [found.get("transcript_id"), own, found.get("ID")]
        labels += [gene, symbol] if is_gene or not has_genes else []
        examples += [gene] if gene and len(examples) < 3 and gene not in examples else []
        for label in {without_version(label) for label in labels if label} & names:
            span = spans.setdefault(
                (label, gene, fields[0]), [int(fields[3]), int(fields[4]), fields[6], symbol]
            )
            span[:2] = min(span[0], int(fields[3])), max(span[1], int(fields[4]))
    rows = [[label, chromosome, *span] for (label, _, chromosome), span in spans.items()]
    unmatched = [[gene, "", "", "", "", ""] for gene in examples]  # for the message
    return pd.DataFrame(rows or unmatched, columns=["id", *PLACE, "symbol"], dtype=object)
