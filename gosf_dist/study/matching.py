"""Finding a score's features in another cohort: variants by place and alleles, and genes through their symbols."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Array, Indices, Mask
from gosf_dist.io.ids import find_features
from gosf_dist.io.matrix.features import as_labels, chromosome_name

# How a feature was found, or why it is of no use.
MATCHES = ("id", "position", "symbol", "absent", "other alleles", "no values")
BY_ID, BY_POSITION, BY_SYMBOL, ABSENT, ALIEN, EMPTY = range(len(MATCHES))
ALLELES = ("effect_allele", "other_allele")
_UNKNOWN = ""
_COMPLEMENTS = {"A": "T", "C": "G", "G": "C", "T": "A"}


@dataclass(frozen=True, eq=False)
class Matches:
    """One entry for each of the score's features."""

    columns: Indices  # -1 where it was not found
    how: Indices  # a place in MATCHES
    turned: Mask  # the new matrix counts the other allele
    flipped: Mask  # it is written for the other strand
    checked: Mask  # both sides name its alleles
    palindromic: Mask  # A/T or C/G, which reads the same on the other strand
    probes: dict[int, Indices]  # all the columns of a gene that has several


def match_features(wanted: pd.DataFrame, offered: pd.DataFrame, by_gene: bool = False) -> Matches:
    """Both are tables of features. `by_gene` goes by their symbols alone."""
    columns = np.full(len(wanted), -1) if by_gene else find_features(wanted.index, offered.index)
    turned, flipped, checked, palindromic = np.zeros((4, len(columns)), bool)
    found = Matches(columns, np.where(columns < 0, ABSENT, BY_ID), turned, flipped, checked, palindromic, {})
    are_variants = ["effect_allele" in table for table in (wanted, offered)]
    if all(are_variants):
        _by_alleles(wanted, offered, found)
    elif not any(are_variants) and offered.index.dtype.kind not in "iu":
        _by_symbols(wanted, offered, found)
    return found


def _by_alleles(wanted: pd.DataFrame, offered: pd.DataFrame, found: Matches) -> None:
    """Of a variant's candidates, the best is on the same strand, then has its id, then needs no turning."""
    if "position" not in offered and (found.columns < 0).any():
        found.columns[:] = np.where(found.columns < 0, _by_bare_ids(wanted, offered), found.columns)
        found.how[found.columns >= 0] = BY_ID
    named = np.flatnonzero(found.columns >= 0)
    rows, columns = np.hstack([[named, found.columns[named]], _at_one_place(wanted, offered)])
    own, theirs, complement = _allele_codes(wanted, offered, columns)
    other_strand = np.where((complement[own] >= 0).all(axis=0), complement[own], own)
    found.palindromic[:] = (other_strand == own[::-1]).all(axis=0) & (own[0] != own[1])

    ranks = np.full(len(rows), np.inf)
    for flipped, pairs in enumerate((own[:, rows], other_strand[:, rows])):
        for turned, others in enumerate((theirs, theirs[::-1])):
            compared = (pairs > 0) & (others > 0)
            # A lone allele has a complement in every other variant, so the other strand needs both.
            agree = (compared.sum(axis=0) > flipped) & ((pairs == others) | ~compared).all(axis=0)
            ranks[agree] = np.minimum(ranks, 4 * flipped + 2 * (np.arange(len(rows)) >= len(named)) + turned)[
                agree
            ]
    order = np.lexsort((ranks, rows))
    best = order[np.unique(rows[order], return_index=True)[1]]
    best = best[np.isfinite(ranks[best])]

    telling = named[own[:, named].any(axis=0) & theirs[:, : len(named)].any(axis=0)]
    found.columns[telling], found.how[telling] = -1, ALIEN
    at, rank = rows[best], ranks[best].astype(np.int64)
    found.columns[at], found.how[at] = columns[best], np.where(rank & 2, BY_POSITION, BY_ID)
    found.turned[at], found.flipped[at], found.checked[at] = rank & 1, rank & 4, True


def _by_bare_ids(wanted: pd.DataFrame, offered: pd.DataFrame) -> Indices:
    """PLINK's .raw adds the counted allele to each id, so rs1_A and rs1_G are both rs1."""
    own, theirs = (
        table.index.astype(str).str.replace(r"_[ACGT]+(\(/\w+\))?$", "", regex=True)
        for table in (wanted, offered)
    )
    single = np.flatnonzero(~theirs.duplicated(keep=False))
    return np.asarray(np.append(single, -1)[find_features(own, theirs[single])])


def _at_one_place(wanted: pd.DataFrame, offered: pd.DataFrame) -> Indices:
    """The rows of both, for every pair with the same chromosome and position."""
    if not all({"chromosome", "position"} <= set(table) for table in (wanted, offered)):
        return np.empty((2, 0), np.int64)
    rows = np.flatnonzero(wanted["position"] > 0)
    near = np.flatnonzero(offered["position"].isin(wanted["position"].iloc[rows]))
    chromosomes, _ = _common_codes(
        [wanted["chromosome"].iloc[rows], offered["chromosome"].iloc[near]], chromosome_name
    )
    own, theirs = (
        pd.DataFrame({"chromosome": codes, "position": table["position"].to_numpy(float)[at], name: at})
        for name, table, at, codes in zip(
            ("row", "column"), (wanted, offered), (rows, near), chromosomes, strict=True
        )
    )
    return np.asarray(own.merge(theirs)[["row", "column"]], np.int64).T


def _allele_codes(
    wanted: pd.DataFrame, offered: pd.DataFrame, columns: Indices
) -> tuple[Indices, Indices, Indices]:
    """Of each side, the counted allele first; and each code's complement, or -1 unless it is a single base."""
    own, theirs = (
        [table[name].iloc[rows] if name in table else np.full(len(table), _UNKNOWN)[rows] for name in ALLELES]
        for table, rows in ((wanted, np.arange(len(wanted))), (offered, columns))
    )
    # PLINK writes 0 for an allele that no sample has.
    codes, alleles = _common_codes(
        [*own, *theirs, list(_COMPLEMENTS)], lambda cell: _UNKNOWN if cell in "0." else cell.upper()
    )
    complement = alleles.get_indexer(pd.Index([_COMPLEMENTS.get(allele) for allele in alleles], dtype=object))
    return np.array(codes[:2]), np.array(codes[2:4]), complement


def _common_codes(columns: list[Any], spelling: Any) -> tuple[list[Indices], pd.Index]:
    """Numbers for the labels of several columns, where 0 is the unknown one; and what they stand for."""
    labels = [as_labels(column) for column in columns]
    spelled = [pd.Index(list(map(spelling, each.categories.tolist())), dtype=object) for each in labels]
    known = pd.Index([_UNKNOWN], dtype=object).append(spelled).unique()
    return [known.get_indexer(names)[each.codes] for names, each in zip(spelled, labels, strict=True)], known


def symbols_of(table: pd.DataFrame) -> Array:
    """Empty where there is none."""
    return (
        np.asarray(as_labels(table["symbol"]), object)
        if "symbol" in table
        else np.full(len(table), "", object)
    )


def _by_symbols(wanted: pd.DataFrame, offered: pd.DataFrame, found: Matches) -> None:
    own, theirs = symbols_of(wanted), symbols_of(offered)
    names = np.where(own == "", wanted.index.to_numpy(object), own)
    # Two platforms may number their probes alike, and then only the symbols tell.
    at_id = np.append(theirs, "")[found.columns]
    open_rows = np.flatnonzero(
        ((found.columns < 0) | ((own != "") & (at_id != "") & (own != at_id))) & (names != "")
    )
    carriers: dict[str, list[int]] = {}
    for column in np.flatnonzero(pd.Index(theirs).isin(names[open_rows])).tolist():
        carriers.setdefault(theirs[column], []).append(column)
    as_ids = find_features(pd.Index(own[open_rows], dtype=object), offered.index)
    for row, column in zip(open_rows.tolist(), as_ids.tolist(), strict=True):
        if columns := [column] if column >= 0 else carriers.get(names[row]):
            found.columns[row], found.how[row] = columns[0], BY_SYMBOL
            if len(columns) > 1:
                found.probes[row] = np.array(columns)
