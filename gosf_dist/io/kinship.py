"""Kinship files: a square table, or the output of GCTA, PLINK, KING, SAIGE or GEMMA."""

import itertools
import logging
import re
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gosf_dist.errors import InputError, warn
from gosf_dist.io.dialects import PAIR_IDS, PAIRS, Pairs
from gosf_dist.io.files.limits import KINSHIP_FILE, SIDE_TABLE, Limits
from gosf_dist.io.files.locations import Location, PathLike, reading
from gosf_dist.io.files.unpacking import check_size, open_bytes
from gosf_dist.io.formats.market import read_sparse_square
from gosf_dist.io.ids import find_ids, is_row_numbers, plain_name, some, text_index
from gosf_dist.io.open import as_matrix
from gosf_dist.io.text.lines import (
    Line,
    find_delimiter,
    is_comment,
    open_text,
    read_lines,
    split_fields,
    trim,
)
from gosf_dist.io.text.numbers import parse_number

log = logging.getLogger("gosf_dist")

# KING's estimates for unrelated pairs scatter around zero. Below its bound for the fourth degree they count as none.
UNRELATED = 2**-5.5
PAIRS_AT_ONCE = 200_000
_PAIR_COLUMNS = ["family1", "id1", "family2", "id2", "shared"]
_PACKED = ("", ".gz", ".zst", ".bz2", ".xz")
_WITH_IDS = re.compile(r"(\.grm|\.rel|\.king|\.mibs)(\.bin|\.sp|\.id|\.N\.bin)?(\.gz|\.zst|\.bz2|\.xz)?$")


@dataclass(frozen=True, eq=False)
class Kinship:
    matrix: Any  # square; dense or sparse
    spellings: list[pd.Index]  # of its ids, such as IID and FID_IID; none if it has no ids
    lists_everyone: bool = True  # a list of related pairs leaves out whoever has no relative


def read_kinship(*paths: PathLike) -> Kinship:
    """Only lists of pairs may come as several files, as KING's do."""
    locations = [Location.of(path) for path in paths]
    if len(locations) == 1 and (kinship := _with_ids_beside(locations[0])):
        return kinship
    lists = [None if len(paths) > 1 and _WITH_IDS.search(each.name) else _pairs(each) for each in locations]
    if all(pairs is not None for pairs in lists):
        _tell_of_other_half(locations)
        return _of_pairs(pd.concat(lists))
    if len(locations) > 1:
        square = next(location for location, pairs in zip(locations, lists, strict=True) if pairs is None)
        raise InputError(
            f"{square} is not a list of pairs, so it cannot be added to another kinship. Give --kinship once."
        )
    return _square(paths[0])


def _tell_of_other_half(locations: Sequence[Location]) -> None:
    for location in locations:
        if match := re.fullmatch(r"(.*\.kin)(0?)", location.name):
            other = location.beside(match[1] + "0" * (not match[2]))
            if other.name not in [each.name for each in locations] and other.is_file():
                log.warning(
                    "KING splits its pairs between %s and %s. To use all, give --kinship for each.",
                    location,
                    other,
                )


def _beside(location: Location, *names: str) -> Location | None:
    files = (location.beside(name + ending) for name in names for ending in _PACKED)
    return next((file for file in files if file.is_file()), None)


def _with_ids_beside(location: Location) -> Kinship | None:
    if not location.exists() and _beside(location, f"{location.name}.grm.id"):
        location = location.beside(f"{location.name}.grm")  # GCTA's own flags take this prefix
    if not (match := _WITH_IDS.search(location.name)):
        return None
    stem = location.name[: match.end(1)]
    if ids := _beside(location, f"{stem}.id"):
        if match[2] in (".id", ".N.bin") or not location.exists():
            location = _beside(location, f"{stem}.bin", f"{stem}.sp", stem) or location.beside(f"{stem}.bin")
        return _beside_ids(location, stem, _people(ids), is_binary=".bin" in location.name[len(stem) :])
    if match[1] == ".grm":
        raise InputError(f"{location} needs its ids in {stem}.id, in the same folder. Copy that file too.")
    return None


def _people(location: Location) -> list[pd.Index]:
    """The spellings of the ids in a list of IID, or of FID and IID."""
    rows = [row for row in _rows(location, SIDE_TABLE) if not row[0].startswith("#")]
    return _spellings([row[0] for row in rows], [row[min(1, len(row) - 1)] for row in rows])


def _square(path: PathLike) -> Kinship:
    location = Location.of(path)
    with closing(read_lines(location, KINSHIP_FILE)) as stream:
        lines = itertools.dropwhile(lambda line: not line[1].strip(), stream)
        first = next(lines, (1, ""))
        if first[1].lower().startswith("%%matrixmarket"):
            return _of_saige(location, itertools.chain([first], lines))
    with closing(_rows(location)) as rows:
        header = next(rows, [])
        if header and _all_numbers(header):
            with suppress(ValueError):  # numbers may also be the ids of a table
                values = np.array(
                    [
                        np.array(row, np.float64)
                        for row in itertools.chain([header], itertools.islice(rows, len(header)))
                    ]
                )
                if values.shape == (len(header),) * 2:
                    return Kinship(values, [])
    try:
        table = as_matrix(path)
        frame = pd.DataFrame(table.load().whole(), table.sample_ids, table.feature_ids)
        return kinship_of(frame, str(location))
    except InputError as error:
        if isinstance(error, OSError) or "limit" in str(error):
            raise
        raise InputError(
            f"{error} A kinship is a square table, a file of GCTA, PLINK or SAIGE beside its ids, or a list of pairs "
            f"with ID1, ID2 and one of {', '.join(each.name for each in PAIRS)}."
        ) from error


def _of_saige(location: Location, lines: Iterator[Line]) -> Kinship:
    matrix = read_sparse_square(location, lines)
    stem = re.sub(r"\.(gz|zst|bz2|xz)$", "", location.name)
    if (ids := _beside(location, f"{stem}.sampleIDs.txt")) is None:
        raise InputError(
            f"{location} is a kinship without ids. List them in {stem}.sampleIDs.txt beside it, as SAIGE does."
        )
    if len((spellings := _people(ids))[0]) != matrix.shape[0]:
        raise InputError(
            f"{ids} lists {len(spellings[0]):,} samples, but the kinship has {matrix.shape[0]:,}. Use the list "
            "that was written with it."
        )
    return Kinship(matrix, spellings)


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


def _rows(location: Location, limits: Limits = KINSHIP_FILE) -> Generator[list[str], None, None]:
    lines = (line for line in read_lines(location, limits) if line[1].strip())
    head = list(itertools.islice(lines, 20))
    delimiter = find_delimiter(head)
    for _, text in itertools.chain(head, lines):
        yield split_fields(text.rstrip(), delimiter)


def _all_numbers(cells: list[str]) -> bool:
    return bool(pd.to_numeric(pd.Series(cells), errors="coerce").notna().all())


def _spellings(families: Any, individuals: Any) -> list[pd.Index]:
    return [
        pd.Index(individuals, dtype=object),
        pd.Index(list(map("{}_{}".format, families, individuals)), dtype=object),
    ]


def _beside_ids(location: Location, stem: str, spellings: list[pd.Index], *, is_binary: bool) -> Kinship:
    n = len(spellings[0])
    with reading(location, f"the kinship of the {n:,} samples in {stem}.id"):
        if is_binary:
            with (
                location.open()
                if location.name.endswith(".bin")
                else open_bytes(location, KINSHIP_FILE) as stream
            ):
                content = stream.read(min(8 * n * n, KINSHIP_FILE.unpacked_bytes) + 1)
            single = len(content) in (4 * n * n, 2 * n * (n + 1), 2 * n * (n - 1))
            matrix = _unfolded(np.frombuffer(content, "<f4" if single else "<f8"), n)
        elif stem.endswith(".grm"):
            check_size(
                location,
                replace(
                    KINSHIP_FILE,
                    lines=min(n * n + 100, KINSHIP_FILE.lines or 0),
                    kind=f"a kinship of {n:,} samples",
                ),
            )
            with open_text(location, KINSHIP_FILE) as text:
                entries = pd.read_csv(text, sep=r"\s+", header=None).to_numpy(np.float64)
            # The sparse form counts samples from 0, and the full one from 1.
            places = entries[:, :2].astype(np.int64) - (entries.shape[1] == 4)
            lower = sparse.csr_array((entries[:, -1], tuple(places.T)), shape=(n, n))
            matrix = lower + lower.T - sparse.diags_array(lower.diagonal())
        else:
            cells = itertools.islice(itertools.chain.from_iterable(_rows(location)), n * n + 1)
            matrix = _unfolded(np.fromiter(map(float, cells), np.float64), n)
    if stem.endswith(".king"):
        matrix = sparse.csr_array(np.where(matrix > UNRELATED, 2 * matrix, 0) * (1 - np.eye(n)) + np.eye(n))
    return Kinship(matrix, spellings)


def _unfolded(values: Any, n: int) -> Any:
    """From a square, perhaps with zeros above its diagonal, or from a lower triangle by rows."""
    if len(values) not in (n * n, n * (n + 1) // 2, n * (n - 1) // 2):
        raise ValueError("its values make neither a square nor a triangle of that size")
    lower = np.zeros((n, n))
    if len(values) == n * n:
        lower = np.tril(values.reshape(n, n)).astype(np.float64)
    else:
        lower[np.tril_indices(n, 0 if len(values) == n * (n + 1) // 2 else -1)] = values
    return lower + np.tril(lower, -1).T


def _pairs(location: Location) -> pd.DataFrame | None:
    """Each pair's families and ids, and the share that they have in common. None if it is no list of pairs."""
    with closing(read_lines(location, KINSHIP_FILE)) as stream:
        head = [(number, line[:10_000]) for number, line in itertools.islice(stream, 30)]
    delimiter = find_delimiter(head)
    for number, line in head:
        names = [plain_name(name) for name in split_fields(line, delimiter)]
        dialect = next((each for each in PAIRS if each.column in names), None)
        own = next((name for name in PAIR_IDS if {f"{name}1", f"{name}2"} <= set(names)), None)
        if dialect and own:
            headings = []
            for side in "12":
                family = next(name for name in (f"fid{side}", "fid", f"{own}{side}") if name in names)
                headings += [family, f"{own}{side}"]
            columns = [names.index(name) for name in (*headings, dialect.column)]
            return _thinned(_runs_of_pairs(location, number, delimiter, columns, dialect))
    return None


def _runs_of_pairs(
    location: Location, header_line: int, delimiter: str, columns: list[int], dialect: Pairs
) -> Iterator[pd.DataFrame]:
    check_size(location, KINSHIP_FILE)
    used, unknown = sorted(set(columns)), 0
    settings = {
        "dtype": str,
        "na_filter": False,
        "skipinitialspace": True,
        "usecols": used,
        "index_col": False,
    }
    with reading(location, "a list of related pairs"), open_text(location, KINSHIP_FILE) as text:
        for _ in range(header_line - 1):
            text.readline()
        separator = r"\s+" if delimiter == " " else delimiter
        for run in pd.read_csv(text, sep=separator, chunksize=PAIRS_AT_ONCE, **settings):
            run = run.iloc[:, list(map(used.index, columns))].set_axis(_PAIR_COLUMNS, axis=1)
            run = pd.DataFrame({name: _respelled(cells, trim) for name, cells in run.items()})
            run = run[(run != "").any(axis=1) & ~_respelled(run["family1"], is_comment).astype(bool)]
            if (run[["id1", "id2"]] == "").any(axis=None):
                raise ValueError("a row lacks one of its two ids")
            shared = dialect.factor * _respelled(run["shared"], _share).astype(float)
            unknown += int(shared.isna().sum())
            yield run.assign(shared=shared)
    if unknown:
        warn(f"{location} has no value for {unknown:,} pairs, which are taken to be unrelated.")


def _respelled(cells: pd.Series, change: Callable[[str], Any]) -> pd.Series:
    codes, distinct = pd.factorize(cells)
    return pd.Series(np.array([change(cell) for cell in distinct], object)[codes], cells.index, object)


def _share(cell: str) -> float:
    if (number := parse_number(cell, "," if "," in cell else ".")) is None or not cell or number == np.inf:
        raise ValueError(f"a pair has {cell[:60]!r} in place of a number")
    return number


def _thinned(runs: Iterator[pd.DataFrame]) -> pd.DataFrame:
    """Most pairs are unrelated. Of those, only each person's first is kept, so that all who are listed stay known."""
    kept, seen = [], set[tuple[str, str]]()
    for run in runs:
        wanted = (run["shared"] > 2 * UNRELATED).to_numpy(copy=True)
        for side in "12":
            people = run[[f"family{side}", f"id{side}"]]
            first = np.flatnonzero(~people.duplicated())
            for at, person in zip(first, people.iloc[first].itertuples(index=False, name=None), strict=True):
                wanted[at] |= person not in seen
                seen.add(person)
        kept.append(run[wanted].drop_duplicates())
    return pd.concat(kept) if kept else pd.DataFrame(columns=_PAIR_COLUMNS)


def _of_pairs(table: pd.DataFrame) -> Kinship:
    sides = [zip(table[f"family{side}"], table[f"id{side}"], strict=True) for side in "12"]
    codes, people = pd.factorize(pd.Series([*sides[0], *sides[1]], dtype=object))
    pairs = pd.DataFrame(np.sort(codes.reshape(2, -1).T), columns=["first", "second"])
    pairs["shared"] = table["shared"].to_numpy(np.float64)
    pairs = pairs[(pairs["shared"] > 2 * UNRELATED) & (pairs["first"] != pairs["second"])].drop_duplicates(
        ["first", "second"]
    )
    upper = sparse.csr_array((pairs["shared"], (pairs["first"], pairs["second"])), shape=(len(people),) * 2)
    spellings = _spellings([family for family, _ in people], [individual for _, individual in people])
    return Kinship(upper + upper.T + sparse.eye_array(len(people)), spellings, lists_everyone=False)
