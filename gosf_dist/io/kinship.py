"""Kinship files: a square table, or the output of GCTA, PLINK, KING or GEMMA."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gosf_dist.errors import InputError
from gosf_dist.io.files.limits import KINSHIP_FILE
from gosf_dist.io.files.locations import Location, PathLike, reading
from gosf_dist.io.ids import find_ids, is_row_numbers, plain_name, some, text_index
from gosf_dist.io.open import as_matrix
from gosf_dist.io.text.lines import find_delimiter, open_text, read_lines, split_fields

# KING's estimates for unrelated pairs scatter around zero. Below its bound for the fourth degree they count as none.
UNRELATED = 2**-5.5
_WITH_IDS = re.compile(r"(\.grm)(\.bin|\.gz|\.sp|\.id|\.N\.bin)?$|(\.rel|\.king)(\.bin|\.gz|\.id)?$")


@dataclass(frozen=True, eq=False)
class Kinship:
    matrix: Any  # square; dense or sparse
    spellings: list[pd.Index]  # of its ids, such as IID and FID_IID; none if it has no ids
    lists_everyone: bool = True  # a list of related pairs leaves out whoever has no relative


def read_kinship(path: PathLike) -> Kinship:
    location = Location.of(path)
    if not location.exists() and location.beside(f"{location.name}.grm.id").exists():
        location = location.beside(f"{location.name}.grm")  # GCTA's own flags take this prefix
    if match := _WITH_IDS.search(location.name):
        stem = location.name[: match.start()] + (match[1] or match[3])
        if location.beside(f"{stem}.id").exists():
            return _beside_ids(location, stem)
        if match[1]:
            raise InputError(
                f"{location} needs its ids in {stem}.id, in the same folder. Copy that file too."
            )
    first = next((line for line in read_lines(location, KINSHIP_FILE) if line[1].strip()), (1, ""))
    delimiter = find_delimiter([first])
    header = split_fields(first[1], delimiter)
    if {"kinship", "propibd"} & set(map(plain_name, header)):
        return _pairs(location, header, delimiter)
    if len(rows := _rows(location)) == len(header) and _all_numbers(rows[0]) and _all_numbers(rows[-1]):
        with reading(location, "a square table"):
            return Kinship(np.array(rows, np.float64), [])
    table = as_matrix(path)
    frame = pd.DataFrame(table.load().whole(), table.sample_ids, table.feature_ids)
    return kinship_of(frame, str(location))


def kinship_of(given: Any, where: str = "kinship") -> Kinship:
    """From a DataFrame with the same ids along both sides, or from an array."""
    given = given.to_pandas() if hasattr(given, "dims") else given
    shape = getattr(given, "shape", None) or np.shape(given)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"{where} has the shape {shape}, but needs a row and a column for each sample. Labels of families "
            "or cages go to groups."
        )
    spellings = []
    if isinstance(given, pd.DataFrame) and not is_row_numbers(given.index):
        spellings = [text_index(given.index)]
        if not is_row_numbers(given.columns):
            if (places := find_ids(spellings[0], text_index(given.columns).unique())).min() < 0:
                raise InputError(
                    f"{where} has no column for {some(given.index[places < 0])}. Label both sides alike."
                )
            given = given.iloc[:, places]
    try:
        return Kinship(
            sparse.csr_array(given, dtype=float) if sparse.issparse(given) else np.array(given, float),
            spellings,
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"{where} must hold numbers only: {error}.") from None


def _rows(location: Location) -> list[list[str]]:
    lines = [line for line in read_lines(location, KINSHIP_FILE) if line[1].strip()]
    delimiter = find_delimiter(lines[:20])
    return [split_fields(text, delimiter) for _, text in lines]


def _all_numbers(cells: list[str]) -> bool:
    return bool(pd.to_numeric(pd.Series(cells), errors="coerce").notna().all())


def _spellings(families: Any, individuals: Any) -> list[pd.Index]:
    return [
        pd.Index(individuals, dtype=object),
        pd.Index(list(map("{}_{}".format, families, individuals)), dtype=object),
    ]


def _beside_ids(location: Location, stem: str) -> Kinship:
    ids = [row for row in _rows(location.beside(f"{stem}.id")) if not row[0].startswith("#")]
    n = len(ids)
    if location.name.endswith((".id", ".N.bin")) or not location.exists():
        options = (location.beside(stem + ending) for ending in (".bin", ".sp", ".gz", ""))
        location = next((option for option in options if option.exists()), location.beside(f"{stem}.bin"))
    with reading(location, f"the kinship of the {n:,} samples in {stem}.id"):
        if location.name.endswith(".bin"):
            with location.open() as stream:
                content = stream.read()
            single = len(content) in (4 * n * n, 2 * n * (n + 1), 2 * n * (n - 1))
            matrix = _unfolded(np.frombuffer(content, "<f4" if single else "<f8"), n)
        elif stem.endswith(".grm"):
            with open_text(location, KINSHIP_FILE) as text:
                entries = pd.read_csv(text, sep=r"\s+", header=None).to_numpy(np.float64)
            # The sparse form counts samples from 0, and the full one from 1.
            places = entries[:, :2].astype(np.int64) - (entries.shape[1] == 4)
            lower = sparse.csr_array((entries[:, -1], tuple(places.T)), shape=(n, n))
            matrix = lower + lower.T - sparse.diags_array(lower.diagonal())
        else:
            matrix = _unfolded(np.array([cell for row in _rows(location) for cell in row], np.float64), n)
    if stem.endswith(".king"):
        matrix = sparse.csr_array(np.where(matrix > UNRELATED, 2 * matrix, 0) * (1 - np.eye(n)) + np.eye(n))
    return Kinship(matrix, _spellings([row[0] for row in ids], [row[min(1, len(row) - 1)] for row in ids]))


def _unfolded(values: Any, n: int) -> Any:
    """From a square, perhaps with zeros above its diagonal, or from a lower triangle by rows."""
    lower = np.zeros((n, n))
    if len(values) == n * n:
        lower = np.tril(values.reshape(n, n)).astype(np.float64)
    else:
        lower[np.tril_indices(n, 0 if len(values) == n * (n + 1) // 2 else -1)] = values
    return lower + np.tril(lower, -1).T


def _pairs(location: Location, header: list[str], delimiter: str) -> Kinship:
    with reading(location, "a list of related pairs"), open_text(location, KINSHIP_FILE) as text:
        table = pd.read_csv(
            text, sep=r"\s+" if delimiter == " " else delimiter, dtype=str, keep_default_na=False
        )
        table = table.rename(columns=plain_name).rename(columns={"iid1": "id1", "iid2": "id2"})
        if not {"id1", "id2"} <= set(table):
            raise InputError(
                f"{location} has the columns {some(header, 8)}, but a list of pairs needs ID1 and ID2."
            )
        shared = 2 * table["kinship"].astype(float) if "kinship" in table else table["propibd"].astype(float)
    sides = [
        zip(table.get(f"fid{side}", table.get("fid", table[f"id{side}"])), table[f"id{side}"], strict=True)
        for side in "12"
    ]
    codes, people = pd.factorize(pd.Series([*sides[0], *sides[1]], dtype=object))
    pairs = pd.DataFrame(np.sort(codes.reshape(2, -1).T), columns=["first", "second"]).assign(
        shared=shared.to_numpy()
    )
    pairs = pairs[(pairs["shared"] > 2 * UNRELATED) & (pairs["first"] != pairs["second"])].drop_duplicates(
        ["first", "second"]
    )
    upper = sparse.csr_array((pairs["shared"], (pairs["first"], pairs["second"])), shape=(len(people),) * 2)
    spellings = _spellings([family for family, _ in people], [individual for _, individual in people])
    return Kinship(upper + upper.T + sparse.eye_array(len(people)), spellings, lists_everyone=False)
