"""The features' symbols, from a separate table or from a GTF or GFF3 file."""

import itertools
import logging
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from gosf_dist.arrays import Array
from gosf_dist.errors import InputError, warn
from gosf_dist.io.files.locations import Location
from gosf_dist.io.formats.workbook import is_workbook, page_naming, read_workbook
from gosf_dist.io.ids import as_written, is_row_numbers, plain_name, some, text_index, without_version
from gosf_dist.io.matrix.features import COLUMNS, feature_table, parts_of_ids
from gosf_dist.io.matrix.labelled import LabelledMatrix
from gosf_dist.io.text.lines import Line, find_delimiter, join_quoted, read_lines, split_fields
from gosf_dist.io.text.numbers import MISSING, looks_numeric

log = logging.getLogger("gosf_dist")

GTF_LINE = re.compile(r"([^\t]*\t){3}\d+\t\d+\t[^\t]*\t[-+.?]\t[^\t]*\t")
_GTF_SYMBOLS = ("gene_name", "ref_gene_name", "gene_symbol", "gene")  # the second is StringTie's
GTF_ATTRIBUTE = re.compile(
    rf'(?:^|;) *(gene_id|ref_gene_id|transcript_id|ID|Name|{"|".join(_GTF_SYMBOLS)})[ =]"?([^";]*)'
)
_ALSO_SYMBOLS = ("approvedsymbol", "genestablename", "gene", "name")


def annotated(matrix: LabelledMatrix, annotation: Any) -> LabelledMatrix:
    """The matrix with these symbols. A feature that the annotation lacks keeps the one that it had."""
    ids = text_index(matrix.feature_ids)
    if isinstance(annotation, str | os.PathLike):
        where, table = os.fspath(annotation), _read(Location.of(annotation), ids)
    else:
        where, table = "The annotation", _as_table(annotation)
    symbols = _symbols(table, ids, where)
    if count := int((symbols != "").sum()):
        log.info("%s gives a symbol to %d of the %d features.", where, count, len(ids))
    else:
        warn(
            f"{where} has the matrix's feature ids, but no symbols for them. In a GTF file, those are under gene_name."
        )
    if matrix.symbols is not None:
        symbols = np.where(symbols != "", symbols, matrix.symbols)
    return replace(matrix, features=feature_table(matrix.feature_ids, matrix.features.assign(symbol=symbols)))


def _as_table(annotation: Any) -> pd.DataFrame:
    if isinstance(annotation, Mapping | pd.Series):
        ids, symbols = zip(*annotation.items(), strict=True) if len(annotation) else ((), ())
        return pd.DataFrame({"id": ids, "symbol": symbols}, dtype=object)
    if not isinstance(annotation, pd.DataFrame):
        raise InputError(
            f"annotation is a path, a DataFrame, or a Series or dict from ids to symbols; not a "
            f"{type(annotation).__name__}."
        )
    if is_row_numbers(annotation.index) and annotation.shape[1] > 1:
        return annotation
    return annotation.reset_index(allow_duplicates=True)


def _read(location: Location, ids: pd.Index) -> pd.DataFrame:
    if is_workbook(location):
        rows = [cells for _, cells in page_naming(read_workbook(location).values(), ids)]
    else:
        with closing(read_lines(location)) as stream:
            # GEO's platform tables have lines of description around them.
            lines = (line for line in stream if line[1].strip() and line[1][0] not in "!^")
            head = list(itertools.islice(lines, 1000))
            if any(GTF_LINE.match(line) for _, line in head):
                return _from_gtf(itertools.chain(head, lines))
            delimiter = find_delimiter(head)
            rows = [split_fields(line, delimiter) for _, line in join_quoted([*head, *lines], delimiter)]
    rows = [cells for cells in rows if sum(map(bool, cells)) > 1]
    if not rows:
        raise InputError(f"{location} holds no table. An annotation has a column of ids and one of symbols.")
    start = next((at for at, cells in enumerate(rows[:100]) if _symbol_columns(cells)), None)
    if start is None:
        return pd.DataFrame([cells for cells in rows if cells[0][:1] != "#"], dtype=object)
    header, table = rows[start], pd.DataFrame(rows[start + 1 :], dtype=object)
    # R gives its row names no heading.
    names = [""] * (table.shape[1] == len(header) + 1) + header + [""] * table.shape[1]
    return table.set_axis(names[: table.shape[1]], axis=1)


def _from_gtf(lines: Iterable[Line]) -> pd.DataFrame:
    symbols: dict[str, str] = {}
    genes: dict[str, str] = {}
    for _, line in lines:
        if len(fields := line.split("\t")) < 9:
            continue
        found = dict(GTF_ATTRIBUTE.findall(fields[8]))
        is_gene = fields[2].endswith("gene")
        own = unquote(found.get("ID", "")) if is_gene or "gene_name" in found else ""
        symbol = next(filter(None, map(found.get, (*_GTF_SYMBOLS, *["Name"] * is_gene))), "")
        if "transcript_id" in found and "gene_id" in found:
            genes[found["transcript_id"]] = found["gene_id"]
        for key in (
            *map(found.get, ("gene_id", "ref_gene_id", "transcript_id")),
            own,
            own.removeprefix("gene:"),
        ):
            if key and not symbols.get(key):
                symbols[key] = unquote(symbol)
    symbols |= {
        transcript: symbols.get(gene, "") for transcript, gene in genes.items() if not symbols.get(transcript)
    }
    return _as_table(symbols)


def _symbol_columns(names: Iterable[object]) -> list[int]:
    """The likeliest first."""
    plain = [plain_name(name) for name in names]
    return [
        at
        for wanted in (*COLUMNS["symbol"].split(), *_ALSO_SYMBOLS)
        for at, name in enumerate(plain)
        if name == wanted
    ]


def _symbols(table: pd.DataFrame, ids: pd.Index, where: str) -> Array:
    columns = [text_index(column) for _, column in table.items()]
    keys = pd.Index([without_version(as_written(label)) for label in ids], dtype=object)
    bare = [column.map(without_version) for column in columns]
    found = [int(keys.isin(column).sum()) for column in bare]
    if not any(found) and (parts := parts_of_ids(ids)) is not None:  # such as "TP53 (7157)"
        keys = pd.Index(parts["id"].fillna("?"), dtype=object)
        found = [int(keys.isin(column).sum()) for column in bare]
    if not any(found):
        raise InputError(
            f"{where} has none of the matrix's feature ids, which are like {some(ids, 3)}; its own are like "
            f"{some(columns[0] if columns else (), 3)}. Use an annotation with the same kind of id."
        )
    at = int(np.argmax(found))
    others = [other for other in range(len(columns)) if other != at]
    named = [other for other in _symbol_columns(table.columns) if other != at]
    worded = [other for other in others if not all(map(looks_numeric, columns[other][1:200]))]
    is_tenx = (
        isinstance(table.columns, pd.RangeIndex)
        and at == 0
        and len(columns) == 3
        and columns[2].nunique() < 9
    )
    if not named and len(worded) != 1 and not is_tenx:
        raise InputError(
            f"{where}: it is not clear which column holds the symbols. Call it 'symbol'; the columns are "
            f"{some(table.columns, 12)}."
        )
    symbols = pd.Series(columns[(named or worded or others)[0]], bare[at])
    symbols = symbols[~symbols.str.lower().isin(MISSING | {"-"})]
    return np.asarray(symbols[~symbols.index.duplicated()].reindex(keys, fill_value=""), dtype=object)
