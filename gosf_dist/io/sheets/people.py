"""PLINK's and Oxford's lists of people, who are known by a family id and an id within the family."""

import itertools
import logging
from collections.abc import Container, Iterator

import numpy as np
import pandas as pd

from gosf_dist.errors import InputError, warn
from gosf_dist.io.dialects import OXFORD, PEDIGREE, is_type_line
from gosf_dist.io.files.limits import MAX_COLUMNS, SIDE_TABLE, Limits
from gosf_dist.io.files.locations import Location
from gosf_dist.io.ids import count_shared, plain_name, some, text_index, told_apart
from gosf_dist.io.matrix.labelled import Axis
from gosf_dist.io.text.lines import Row, read_lines

log = logging.getLogger("gosf_dist")

MISSING_CODE = -9
FAM_COLUMNS = ("FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE")
PAIR = "FID and IID"


def plink_rows(
    location: Location, widths: Container[int], limits: Limits = SIDE_TABLE
) -> Iterator[list[str]]:
    """The lines of a .fam or .bim. All are as wide as the first, which has one of these `widths`."""
    rows = _fields(location, limits)
    first = list(itertools.islice(rows, 1))
    width = len(first[0][1]) if first and len(first[0][1]) in widths else 6
    authority = "PLINK writes" if width == 6 else "the first line has"
    return _of_width(itertools.chain(first, rows), width, location, authority)


def _fields(location: Location, limits: Limits = SIDE_TABLE) -> Iterator[Row]:
    lines = read_lines(location, limits)
    return ((number, line.split()) for number, line in lines if line.strip() and line[:2] != "##")


def _of_width(rows: Iterator[Row], width: int, location: Location, authority: str) -> Iterator[list[str]]:
    for number, fields in rows:
        if len(fields) != width:
            raise InputError(
                f"{location}, line {number}: {len(fields)} fields ({some(fields, 2)}) where {authority} {width}. "
                "Correct the line, or copy the file again."
            )
        yield fields


def read_fam(location: Location) -> Axis:
    # A biobank repeats the same few codes, and often each id, half a million times.
    seen: dict[str, str] = {}
    rows = plink_rows(location, range(len(FAM_COLUMNS), MAX_COLUMNS))
    first = next(rows, [])
    cells = np.array(
        [seen.setdefault(cell, cell) for row in itertools.chain([first], rows) for cell in row], object
    )
    # GEMMA takes further phenotypes from further columns.
    names = [*FAM_COLUMNS, *(f"phenotype{at}" for at in range(2, len(first) - 4))]
    return people_of(pd.DataFrame(cells.reshape(-1, len(names)), columns=names, dtype=object))


def read_psam(location: Location) -> Axis:
    rows = _fields(location)
    header = next(rows, (0, [""]))[1]
    if header[0] not in ("#FID", "#IID") or "IID" not in (names := [header[0][1:], *header[1:]]):
        return read_fam(location)
    cells = list(_of_width(rows, len(names), location, "the header has"))
    return people_of(pd.DataFrame(cells, columns=told_apart(pd.Index(names)), dtype=object))


def read_oxford(location: Location) -> Axis:
    rows = _fields(location)
    (_, names), (_, types) = (next(rows, (0, [""])) for _ in range(2))
    if len(types) != len(names) or not is_type_line(OXFORD, types):
        raise InputError(
            f"{location} is not an Oxford sample file, which has a header, a line of types such as '0 0 0 D', "
            "and a line for each sample."
        )
    ids = ["FID", "IID"] if [plain_name(name) for name in names[1:2]] == ["id2"] else ["IID"]
    cells = list(_of_width(rows, len(names), location, "the header has"))
    table = pd.DataFrame(cells, columns=told_apart(pd.Index([*ids, *names[len(ids) :]])), dtype=object)
    people = people_of(table.drop(columns="missing", errors="ignore"), plinks_codes=False)
    for name, kind in zip(names, types, strict=True):
        if kind == "D" and name in people.notes:
            people.notes[name] = people.notes[name].astype("category")
    assert people.ids is not None
    return Axis(people.ids.rename(names[len(ids) - 1]), people.notes)


def people_of(table: pd.DataFrame, *, plinks_codes: bool = True) -> Axis:
    """The ids and the sheet, from text under PLINK's headings. The family is in the id only if it must be."""
    people = table.rename(columns=lambda name: PEDIGREE.get(plain_name(name), name)).reset_index(drop=True)
    ids = people.pop("id")
    if not ids.is_unique and "family" in people:
        ids = people["family"] + "_" + ids
    for name in people.columns.difference(["family", "father", "mother"]):
        places, distinct = pd.factorize(people[name], use_na_sentinel=False)
        codes = pd.Series(np.asarray(pd.to_numeric(distinct, errors="coerce"))[places])
        unknown = (codes == MISSING_CODE) | (distinct == "NONE")[places]
        if name == "sex" and (plinks_codes or people[name].isin(["1", "2", "0", "-9", "NA"]).all()):
            # In an Oxford file, 0 beside 1 alone is a sex. plink2 writes NA there for an unknown one.
            is_binary = not plinks_codes and set(codes[~unknown].dropna()) == {0, 1}
            unknown = ~people[name].isin(["0", "1"] if is_binary else ["1", "2", "M", "F", "m", "f"])
        elif name == "phenotype" and plinks_codes and zero_among_status(codes[~unknown]):
            unknown |= codes == 0
        people.loc[unknown, name] = ""
    return Axis(text_index(ids).rename("IID"), people)


def zero_among_status(codes: pd.Series) -> bool:
    """Among controls (1) and cases (2), PLINK also writes an unknown phenotype as 0."""
    present = set(codes.dropna())
    return {0, 2} <= present <= {0, 1, 2}


def without_missing_code(column: pd.Series, where: str) -> pd.Series:
    """Text or numbers, with NaN for PLINK's -9, and for its 0 among the sexes 1 and 2."""
    # A spreadsheet may have given the file its own minus sign and decimal mark.
    numbers = column.reset_index(drop=True)
    if column.dtype.kind != "f":
        cells = [
            cell.replace("\u2212", "-").replace(",", ".") if isinstance(cell, str) else cell
            for cell in column
        ]
        numbers = pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce")
    if plain_name(column.name) == "sex" and zero_among_status(numbers[numbers != MISSING_CODE]):
        column = column.mask((numbers == 0).to_numpy())
    coded = (numbers == MISSING_CODE).to_numpy()
    if not coded.any():
        return column
    are_others_low = bool((numbers[~coded] <= MISSING_CODE + 1).any())
    tell_of_missing_code(f"{where}: -9 in {column.name!r}", int(coded.sum()), len(coded), are_others_low)
    return column.mask(coded)


def tell_of_missing_code(subject: str, count: int, total: int, are_others_low: bool) -> None:
    finding = f"{subject} is read as missing, as PLINK does ({count:,} of {total:,})."
    if are_others_low:
        warn(f"{finding} Other values are about as low: if -9 was measured, write it as -9.0001.")
    else:
        log.info("%s", finding)


def paired(
    family: pd.Index, own: pd.Index, known: pd.Index, known_families: pd.Index | None, where: str
) -> pd.Index:
    """The id by which the matrix knows each of these people. Its name says what it was made of."""
    pairs = pd.Index(family.to_numpy() + "_" + own.to_numpy(), dtype=object, name=PAIR).where(own != "", "")
    own = own.rename("IID")
    by_pair, by_own = (int(ids.unique().isin(known).sum()) for ids in (pairs, own))
    if not by_pair and not by_own:
        by_pair, by_own = (count_shared(ids.unique(), known) for ids in (pairs, own))
    if by_pair > by_own:
        return pairs
    if known_families is None:
        return own
    if own.is_unique and (_says_nothing(family, own) or _says_nothing(known_families, known)):
        return own
    known_pairs = pd.Index(known_families.to_numpy() + "_" + known.to_numpy())
    at = known_pairs.get_indexer(pairs) if known_pairs.is_unique else np.full(len(pairs), -1)
    if (at < 0).all():
        if by_own:
            warn(f"{where} has other family ids than the matrix throughout, so it is joined on IID alone.")
        return own
    ids = pd.Index(np.where(at >= 0, known[at], pairs), dtype=object, name=PAIR)
    if len(lost := known[known.isin(own) & ~known.isin(ids)]):
        warn(
            f"{where}: {len(lost):,} samples ({some(lost)}) have another FID there than in the matrix, so they are "
            "taken for other people. To join on IID alone, give --id-column IID."
        )
    return ids


def is_bare_list(
    first: pd.Index, second: pd.Index, known: pd.Index | None, families: pd.Index | None
) -> bool:
    """Whether the first two columns of a file without a header are FID and IID."""
    if known is None or first.equals(second):
        return bool(first.equals(second))
    pairs = pd.Index(first.to_numpy() + "_" + second.to_numpy())
    known_pairs = (
        known if families is None else known.append(pd.Index(families.to_numpy() + "_" + known.to_numpy()))
    )
    by_first, by_second = (int(ids.unique().isin(known).sum()) for ids in (first, second))
    by_pair = int(pairs.unique().isin(known_pairs).sum())
    return 2 * by_pair > max(by_first, by_second) or by_second > 2 * by_first


def _says_nothing(family: pd.Index, own: pd.Index) -> bool:
    """Without a pedigree, the family id is 0 or repeats the person's."""
    return bool(((family == "0") | (family == "") | (family == own)).all())


def families_of(sheet: pd.DataFrame | None) -> pd.Index | None:
    """The family ids in a matrix's own sheet."""
    return text_index(sheet["family"]) if sheet is not None and "family" in sheet else None
