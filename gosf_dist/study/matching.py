"""Finding a model's features in another cohort: variants by place and alleles, and genes through their symbols."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gosf_dist.arrays import Indices, Mask
from gosf_dist.errors import warn
from gosf_dist.io.ids import find_features, some
from gosf_dist.io.matrix.features import chromosome_name, plain_rows

log = logging.getLogger("gosf_dist")

Alleles = tuple[str, str]  # the counted one first; empty where unknown
_COMPLEMENTS = str.maketrans("ACGT", "TGCA")


@dataclass(frozen=True, eq=False)
class Matches:
    """One entry for each of the model's features."""

    columns: Indices  # -1 where it is absent
    turned: Mask  # the new matrix counts the other allele
    alien: Mask  # its id is there, but with other alleles
    checked: Mask  # both sides name its alleles


def match_features(wanted: pd.DataFrame, offered: pd.DataFrame) -> Matches:
    """Both are tables of features."""
    columns = find_features(wanted.index, offered.index)
    found = Matches(columns, *np.zeros((3, len(columns)), bool))
    if "effect_allele" in wanted and "effect_allele" in offered:
        _by_alleles(wanted, offered, found)
    elif (columns < 0).any():
        _by_symbols(wanted, offered, columns)
    return found


def _by_alleles(wanted: pd.DataFrame, offered: pd.DataFrame, found: Matches) -> None:
    by_id, ids = found.columns.copy(), wanted.index.to_numpy(object)
    near = by_id[by_id >= 0]
    if "position" in wanted and "position" in offered:
        near = np.append(near, np.flatnonzero(offered["position"].isin(wanted["position"])))
    rows = plain_rows(offered, near := np.unique(near))
    theirs, at_place = (
        dict(zip(near.tolist(), _alleles(rows), strict=True)),
        dict[tuple[str, float], list[int]](),
    )
    for column, place in zip(near.tolist(), _places(rows), strict=True):
        at_place.setdefault(place, []).append(column)

    own, flipped = _alleles(wanted), np.zeros(len(wanted), bool)
    for at, place in enumerate(_places(wanted)):
        named = [int(by_id[at])] if by_id[at] >= 0 else []
        if not any(own[at]) or (named and not any(theirs[named[0]])):
            continue
        candidates = {column: theirs[column] for column in named + at_place.get(place, [])}
        if match := next(_agreements(own[at], candidates), None):
            found.columns[at], found.turned[at], flipped[at] = match
        found.checked[at], found.alien[at] = bool(match), bool(named) and not match

    for variants, how in (
        (found.columns != by_id, "were found by their position and alleles"),
        (found.turned, "are counted by their other allele here, and were turned"),
        (flipped, "are written for the other strand here"),
    ):
        if variants.any():
            log.info("%s of the model's variants %s: %s.", f"{variants.sum():,}", how, some(ids[variants]))
    if flipped.any() and (alike := [all(pair) and _other_strand(pair) == pair[::-1] for pair in own]).count(
        True
    ):
        warn(
            f"Some variants are on the other strand here. That cannot be seen for A/T and C/G variants, so the effects "
            f"of {some(ids[alike])} may be reversed. Put both cohorts on one strand."
        )


def _agreements(own: Alleles, candidates: dict[int, Alleles]) -> Iterator[tuple[int, bool, bool]]:
    """A column, whether it must be turned, and whether it is on the other strand; the likeliest first."""
    for flipped, pair in enumerate((own, _other_strand(own))):
        for column, theirs in candidates.items():
            for turned, other in enumerate((theirs, theirs[::-1])):
                compared = [a == b for a, b in zip(pair, other, strict=True) if a and b]
                # A lone allele has a complement in every other variant, so the other strand needs both.
                if len(compared) > flipped and all(compared):
                    yield column, bool(turned), bool(flipped)


def _other_strand(pair: Alleles) -> Alleles:
    """Only of single bases: an insertion is written from another base there."""
    return (
        (pair[0].translate(_COMPLEMENTS), pair[1].translate(_COMPLEMENTS))
        if max(map(len, pair)) == 1
        else pair
    )


def _alleles(table: pd.DataFrame) -> list[Alleles]:
    """PLINK writes 0 for an allele that no sample has."""
    sides = (table.get(name, [""] * len(table)) for name in ("effect_allele", "other_allele"))
    counted, other = (["" if cell in ("0", ".") else cell.upper() for cell in side] for side in sides)
    return list(zip(counted, other, strict=True))


def _places(table: pd.DataFrame) -> list[tuple[str, float]]:
    """An unknown place is NaN, which equals no other."""
    if not {"chromosome", "position"} <= set(table):
        return [("", float("nan")) for _ in range(len(table))]
    places = zip(table["chromosome"], table["position"].tolist(), strict=True)
    return [(chromosome_name(name), position if position > 0 else float("nan")) for name, position in places]


def _by_symbols(wanted: pd.DataFrame, offered: pd.DataFrame, columns: Indices) -> None:
    """Only where one feature has that symbol: several probes of a gene need not agree."""
    absent = np.flatnonzero(columns < 0)
    symbols = wanted["symbol"].to_numpy(object) if "symbol" in wanted else np.full(len(wanted), "", object)
    names = np.where(symbols == "", wanted.index.to_numpy(object), symbols)
    for labels in (offered.index, *([pd.Index(offered["symbol"])] if "symbol" in offered else [])):
        places = np.flatnonzero(labels.isin(names[absent]))
        single = pd.Series(places, np.asarray(labels[places], object))
        single = single[~single.index.duplicated(keep=False)]
        columns[columns < 0] = single.reindex(names[columns < 0], fill_value=-1)
    if len(matched := absent[columns[absent] >= 0]):
        log.info(
            "%s of the model's features were found by their symbols: %s.",
            f"{len(matched):,}",
            some(names[matched]),
        )
