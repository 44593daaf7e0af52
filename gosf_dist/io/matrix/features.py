"""The table of features: a DataFrame by id, with those of the `COLUMNS` that the input gives.

It stays small for millions of variants, because text is kept as categories and the readers of large files keep ids
in Arrow. Looking up an id in such an index would copy them all, so use `isin` or `ids.find_features`.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import union_categoricals

from gosf_dist.arrays import Floats, Indices
from gosf_dist.io.dialects import IDS_WITH_SYMBOLS
from gosf_dist.io.ids import plain_name, text_index

# Each with the headings that it may have in a file, the likeliest first. The values count `effect_allele`.
COLUMNS = {
    "symbol": "symbol symbols genesymbol genesymbols hugosymbol hgncsymbol mgisymbol genename genenames "
    "externalgenename featurename prgenesymbol",
    "chromosome": "chromosome chrom chr contig seqname",
    "position": "position pos bp start",
    "effect_allele": "effectallele counted",
    "other_allele": "otherallele",
}
_PLACE_IN_AN_ID = r"(?i)^(?:chr(\w{1,4}?)[:_]|(\d{1,2}|[XY]|MT?):)(\d+)"
_ALLELES_IN_AN_ID = r"_(?!HET$)(?P<effect_allele>[^_(]+)(?:\(/(?P<other_allele>.+)\))?$"


def feature_table(ids: pd.Index, notes: pd.DataFrame) -> pd.DataFrame:
    """From the columns that describe the features in a file."""
    given = {plain_name(name): notes[name] for name in notes.columns}
    if "counted" in given and "alt" in given:  # PLINK's .traw
        given["otherallele"] = given["alt"]
    columns = {}
    for name, headings in COLUMNS.items():
        found = (_column(name, given[heading]) for heading in headings.split() if heading in given)
        if (column := next((each for each in found if each is not None), None)) is not None:
            columns[name] = column
    if "symbol" not in columns and (parts := parts_of_ids(ids)) is not None:
        columns = {"symbol": as_labels(parts["symbol"].mask(parts["symbol"] == "?")), **columns}
    return pd.DataFrame(columns, ids, copy=False)


def parts_of_ids(ids: pd.Index) -> pd.DataFrame | None:
    """The `symbol` and the `id` in ids such as "TP53 (7157)", if nearly all are like that."""
    some = [str(label) for label in ids[:: 1 + len(ids) // 50]]
    for pattern in IDS_WITH_SYMBOLS:
        if sum(bool(re.match(pattern, label)) for label in some) > 0.8 * len(some):
            return pd.Series(np.asarray(ids, object)).astype(str).str.extract(pattern)
    return None


def _column(name: str, cells: pd.Series) -> Any:
    """None if it says nothing."""
    if name == "position":
        places = (cells if cells.dtype == float else pd.to_numeric(cells, errors="coerce")).to_numpy(
            np.float64
        )
        return None if np.isnan(places).all() else places
    labels = pd.Categorical(cells) if name == "chromosome" else as_labels(cells)
    return labels if (labels.categories != "").any() else None


def as_labels(cells: Any) -> pd.Categorical:
    """As text, which is empty where a cell is missing."""
    labels = pd.Categorical(cells)
    codes, distinct = pd.factorize(text_index([*labels.categories, ""]))
    return pd.Categorical.from_codes(codes.astype(np.min_scalar_type(-len(codes)))[labels.codes], distinct)


def compact_ids(parts: Iterable[Any]) -> pd.Index:
    """From runs of text. They are joined, since Arrow would otherwise join them for each look-up."""
    joined = pa.concat_arrays([pa.array(part, pa.large_string()) for part in parts])
    pa.default_memory_pool().release_unused()
    return pd.Index(pd.arrays.ArrowStringArray(joined), copy=False)


def joined_column(name: str, parts: Iterable[Any]) -> Any:
    return (
        np.concatenate(list(parts), dtype=np.float64)
        if name == "position"
        else union_categoricals(list(map(as_labels, parts)))
    )


def joined_notes(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One under another. A column that only some of them have is unknown in the others."""
    names = [name for name in COLUMNS if any(name in table for table in tables)]
    parts = {name: [table.get(name, np.full(len(table), np.nan)) for table in tables] for name in names}
    return pd.DataFrame({name: joined_column(name, parts[name]) for name in names}, copy=False)


def alleles_in_ids(ids: pd.Index) -> pd.DataFrame:
    """PLINK's .raw heads a column rs1_A, or rs1_A(/G), where it counts A."""
    return ids.to_series().astype(str).str.extract(_ALLELES_IN_AN_ID).reset_index(drop=True)


def plain_rows(table: pd.DataFrame, features: Indices | slice) -> pd.DataFrame:
    """Some rows in ordinary types, as results have them."""
    rows, columns = table.iloc[features], {}
    for name, column in rows.items():
        cells = column.to_numpy() if name == "position" else np.asarray(as_labels(column), object)
        columns[name] = (
            cells.astype(np.int64) if name == "position" and (cells == np.rint(cells)).all() else cells
        )
    return pd.DataFrame(columns, pd.Index(rows.index.to_numpy(), name="feature"))


def located(table: pd.DataFrame) -> pd.DataFrame:
    """Where the table has no positions, ids such as chr1:1234 may give them."""
    ids = table.index
    if "position" in table or not all(
        re.match(_PLACE_IN_AN_ID, str(name)) for name in ids[:: 1 + len(ids) // 20]
    ):
        return table
    parts = ids.to_series().astype(str).str.extract(_PLACE_IN_AN_ID)
    return table.assign(
        chromosome=as_labels(parts[0].fillna(parts[1])), position=parts[2].to_numpy(np.float64)
    )


def along_the_genome(table: pd.DataFrame, features: Indices) -> tuple[Floats, dict[str, list[float]]]:
    """These features' places on one axis, and each chromosome's stretch of it. Without positions, their numbers."""
    table = located(table)
    if not {"chromosome", "position"} <= set(table) or table["position"].isna().mean() > 0.5:
        return features.astype(np.float64) + 1, {}
    chromosomes, positions = as_labels(table["chromosome"]), table["position"].to_numpy()
    low, high = np.full((2, len(chromosomes.categories)), np.nan)
    np.fmin.at(low, chromosomes.codes, positions)
    np.fmax.at(high, chromosomes.codes, positions)
    ends = pd.DataFrame({"low": low, "high": high}, chromosomes.categories).dropna().drop("", errors="ignore")
    if not ends["high"].max() > ends["low"].min():
        return features.astype(np.float64) + 1, {}
    ends = ends.loc[sorted(ends.index, key=naturally)]
    lengths = ends["high"] - ends["low"]
    lengths += lengths.sum() / 200
    shifts = lengths.cumsum() - lengths - ends["low"] if len(ends) > 1 else 0 * lengths
    stretches = {str(name): [float(end + shifts.loc[name]) for end in row] for name, row in ends.iterrows()}
    return positions[features] + shifts.reindex(chromosomes[features].tolist()).to_numpy(), stretches


def chromosome_name(label: str) -> str:
    """One spelling for chrX, x and PLINK's 23."""
    name = label.upper().removeprefix("CHR")
    return {"23": "X", "24": "Y", "26": "MT", "M": "MT"}.get(name, name)


def naturally(name: str) -> str:
    """A key that puts chr2 before chr10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
