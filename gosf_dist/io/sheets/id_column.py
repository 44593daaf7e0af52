"""Which column of a sheet holds the matrix's sample ids.

Numbered samples are the danger: row numbers, run orders and other people's numbers all match them.
"""

import re
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Indices
from gosf_dist.errors import InputError, warn
from gosf_dist.io.ids import counts_rows, find_ids, heads_row_numbers, plain_name, some
from gosf_dist.io.matrix.labelled import axis_kind

_RESPELLED_UP_TO = 20_000  # samples; beyond that, trying other spellings in every column takes too long

_OF_SAMPLES = re.compile(
    r"id|iid|f?eid|(case|line|library|run)(id|name)|(bcr)?"
    r"(sample|patient|subject|subj|individual|participant|person|donor|specimen|aliquot|animal|mouse)"
    r"(id|identifier|name|barcode|code|no|nr|num|number)?"
)
_OF_OTHERS = re.compile(
    r"(fid|pat|mat)$|fam|father|mother|[pm]aternal|parent|sire|dam(id)?$|twin|sib|partner|spouse|pair|match"
    r"|batch|plate|site|cent(er|re)|cage|household|cluster|group|visit"
)
_MEASUREMENT = re.compile(r"age|weight|height|bmi|dose|score|count|time|day|week|month|year")


class _Naming(IntEnum):
    """How much a column's name speaks for it."""

    OTHERS = 0  # family_id, batch
    NOTHING = 1
    SOME_ID = 2  # lab_id
    SAMPLES = 3  # sample_id, patient
    AS_IN_MATRIX = 4


def _naming(name: str, heading: object = None) -> _Naming:
    plain = plain_name(name)
    if heads_row_numbers(name):
        return _Naming.NOTHING
    if heading and plain == plain_name(heading) and plain != "id":
        return _Naming.AS_IN_MATRIX
    if axis_kind(name) == "sample" or _OF_SAMPLES.fullmatch(plain):
        return _Naming.SAMPLES
    if _OF_OTHERS.match(plain):
        return _Naming.OTHERS
    return _Naming.SOME_ID if re.search(r"(?i:(^|[\W_])id($|[\W_]))|[a-z]I[Dd]$", name) else _Naming.NOTHING


def names_sample_ids(name: str) -> bool:
    return _naming(name) >= _Naming.SAMPLES


@dataclass(frozen=True, eq=False)
class _Fit:
    at: int
    label: str
    naming: _Naming
    samples: Indices  # for each row, the sample that it names, or -1
    found: int
    numbered: bool
    row_numbers: bool  # by their heading and size, though perhaps sorted since
    counts_rows: bool  # and still in order

    @property
    def repeats(self) -> int:
        return int((self.samples >= 0).sum()) - self.found

    def contradicts(self, other: "_Fit") -> bool:
        """Whether the two give some row to different samples, or some sample different rows."""
        differs, ours, theirs = self.samples != other.samples, self.samples, other.samples
        ours, theirs = ours[differs], theirs[differs]
        return bool(((ours >= 0) & (theirs >= 0)).any() or np.isin(ours[ours >= 0], theirs).any())


@dataclass(frozen=True, eq=False)
class IdColumn:
    at: int
    found: int = 0
    question: str | None = None  # why the sheet cannot be joined unless the column is named
    doubt: str | None = None

    def confirmed(self, where: object) -> int:
        if self.question:
            raise InputError(
                f"{where}: {self.question}. Say which holds the sample ids with --id-column NAME."
            )
        if self.doubt:
            warn(f"{where}: {self.doubt}. Confirm or change that with --id-column NAME.")
        return self.at


def find_id_column(
    names: list[str], cells: Any, live: list[int], known: pd.Index | None, heading: object = None
) -> IdColumn:
    """`cells` are the rows under the header, and `heading` is what the matrix calls its ids."""
    named = [at for at in live if names_sample_ids(names[at])]
    if known is None:
        is_counter = heads_row_numbers(names[live[0]]) and counts_rows(cells[:, live[0]])
        return IdColumn(next((at for at in live[1:2] if is_counter and at in named), live[0]))

    def fits(respell_all: bool) -> list[_Fit]:
        tried = (
            _fit(at, names[at], cells[:, at], known, heading, at == live[0], respell_all or at in named)
            for at in live
        )
        return [fit for fit in tried if fit is not None]

    found = fits(len(known) <= _RESPELLED_UP_TO) or fits(True)
    if not found:
        return IdColumn((named or live)[0])
    chosen = _best(found)
    rivals = [fit for fit in found if fit is not chosen and fit.contradicts(chosen)]
    if unsettled := [fit.label for fit in rivals if not _settled(chosen, fit)]:
        columns = some([chosen.label, *unsettled])
        question = f"the columns {columns} each fit the matrix's ids, but pair the samples differently"
        return IdColumn(chosen.at, chosen.found, question=question)
    passed_over = [names[at] for at in named if at != chosen.at]
    return IdColumn(
        chosen.at, chosen.found, doubt=_doubt(chosen, rivals, passed_over, is_first=chosen.at == live[0])
    )


def _fit(
    at: int, name: str, cells: Any, known: pd.Index, heading: object, is_first: bool, respell: bool
) -> _Fit | None:
    codes, values = pd.factorize(cells)
    distinct, naming = pd.Index(values, dtype=object), _naming(name, heading)
    start = [cell for cell in distinct[:200] if cell]
    numbered = all(re.fullmatch(r"-?[\d.]+|NA", cell) for cell in start)
    expected = is_first or naming >= _Naming.SOME_ID
    if numbered and not expected and (_MEASUREMENT.match(plain_name(name)) or _has_fractions(start)):
        return None
    respell = (respell or is_first) and (2 * len(distinct) > len(cells) or naming >= _Naming.SAMPLES)
    positions = find_ids(distinct, known) if respell else known.get_indexer(distinct)
    found = int((positions >= 0).sum())
    # Codes and counts coincide with numbered samples, but they repeat, and name only a few.
    is_like_ids = len(distinct) >= 0.9 * len(cells) and 2 * found >= max(3, min(len(cells), len(known)))
    if not found or (numbered and not expected and not is_like_ids):
        return None
    whole = heads_row_numbers(name) and all(map(str.isdecimal, distinct))
    row_numbers = whole and min(map(int, distinct)) <= len(cells)
    label = name or f"column{at + 1}"
    return _Fit(
        at, label, naming, positions[codes], found, numbered, row_numbers, row_numbers and counts_rows(cells)
    )


def _has_fractions(cells: list[str]) -> bool:
    return any(re.search(r"\.\d*[1-9]", cell) for cell in cells)


def _best(fits: list[_Fit]) -> _Fit:
    """The best named of those that fit. Mere row numbers come last, however well they do."""
    fits = [fit for fit in fits if not fit.counts_rows] or fits
    most = max(fit.found for fit in fits)

    def merit(fit: _Fit) -> tuple[bool, int, int, bool, int]:
        names_groups = fit.found < most and 3 * fit.repeats > fit.found  # as patients with several samples
        return 2 * fit.found >= most and not names_groups, fit.naming, fit.found, not fit.numbered, -fit.at

    return max(fits, key=merit)


def _settled(chosen: _Fit, rival: _Fit) -> bool:
    """Whether there is a reason to prefer the chosen column, other than that it comes first."""
    if rival.counts_rows and not chosen.row_numbers:
        return chosen.naming >= _Naming.SOME_ID or (2 * chosen.found >= rival.found and not chosen.repeats)
    if chosen.naming > rival.naming:
        return True
    if chosen.row_numbers and rival.naming >= _Naming.SOME_ID:
        return False
    return 2 * rival.found < chosen.found or (rival.repeats > chosen.repeats and rival.found < chosen.found)


def _doubt(chosen: _Fit, rivals: list[_Fit], passed_over: list[str], *, is_first: bool) -> str | None:
    joined = f"samples are joined on the column {chosen.label!r}"
    is_named = chosen.naming >= _Naming.SOME_ID
    for rival in rivals:
        if 2 * rival.found < chosen.found or rival.naming == _Naming.OTHERS:
            continue
        if (
            not is_named
            or (
                rival.naming >= _Naming.SOME_ID
                and not rival.repeats
                and chosen.naming != _Naming.AS_IN_MATRIX
            )
            or rival.found > (2 if rival.row_numbers else 1) * chosen.found
        ):
            return f"{joined}, although {rival.label!r} also fits the matrix's ids and pairs them differently"
    if chosen.row_numbers:
        return f"{joined}, which looks like row numbers. That is right only if the matrix is numbered the same way"
    if chosen.numbered and not is_named and passed_over:
        return f"{joined}, whose numbers fit the matrix's ids better than {passed_over[0]!r} does"
    if chosen.numbered and not is_named and not is_first and chosen.found < 0.9 * len(chosen.samples):
        return f"{joined}, whose numbers may fit the matrix's ids by accident"
    return None
