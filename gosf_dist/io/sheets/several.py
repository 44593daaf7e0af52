"""The columns of several sample sheets, as when phenotypes and covariates come in two files."""

import logging
import re
from collections.abc import Sequence
from pathlib import PurePath

import numpy as np
import pandas as pd

from gosf_dist.errors import InputError, warn
from gosf_dist.io.ids import as_text, match_ids, plain_name, some
from gosf_dist.io.matrix.labelled import LabelledMatrix
from gosf_dist.io.sheets.columns import has_column, no_such_column, sheet_column

log = logging.getLogger("gosf_dist")

_PEDIGREE_LABELS = r"fid|iid|sid|pat|mat|id[12]|family|father|mother|missing|column[12]"


class Sheets:
    """The given sheets, and behind them the matrix's own. `FILE:COLUMN` names one sheet's column."""

    def __init__(self, matrix: LabelledMatrix, given: Sequence[pd.DataFrame]) -> None:
        self._matrix = matrix
        self._spelled: dict[int, pd.Index] = {}
        self.named: set[str] = set()  # the columns that were asked for
        self._used: set[int] = set()
        own = [] if matrix.sheet is None else [matrix.sheet]
        self.sheets, self._behind = (list(given), own) if given else (own, [])
        self.all, self._given = [*self.sheets, *self._behind], given

    @property
    def columns(self) -> list[str]:
        return [name for sheet in self.all for name in sheet.columns]

    def column(self, name: str) -> pd.Series:
        """As `sheet_column` gives it. Columns of different sheets spell a sample's id alike."""
        qualified = self._qualified(name)
        holders, name = qualified or (self._holders(name), name)
        first, *others = (self._respelled(sheet_column(sheet, name), sheet) for sheet in holders)
        self._used.update(map(id, holders))
        self.named.add(str(first.name))
        for other, sheet in zip(others, holders[1:], strict=True):
            ours, theirs = (column.dropna().map(as_text) for column in (first, other))
            shared = ours.index.intersection(theirs.index)
            if (ours[shared] != theirs[shared]).any():
                choices = " or ".join(f"{self._short(each)}:{first.name}" for each in (holders[0], sheet))
                raise InputError(
                    f"{_origin(holders[0])} and {_origin(sheet)} have different columns called {first.name!r}. "
                    f"Say which you mean, as {choices}."
                )
            first = first.combine_first(other).rename_axis(first.index.name)
        if qualified and sum(has_column(sheet, name) for sheet in self.sheets) > 1:
            return first.rename(f"{self._short(holders[0])}:{first.name}")
        return first

    def remaining(self) -> list[pd.Series]:
        """The columns that nothing has asked for yet, but for PLINK's ids and parents."""
        taken, found = set(self.named), list[pd.Series]()
        for sheet in self.sheets:
            is_of_people = sheet.attrs.get("of_people") or ("family" in sheet and sheet is self._matrix.sheet)
            for name in sheet.columns:
                is_label = is_of_people and re.fullmatch(_PEDIGREE_LABELS, plain_name(name))
                if (
                    name in taken
                    or is_label
                    or (_origin(sheet).endswith(".fam") and name.startswith("column"))
                ):
                    continue
                try:
                    found.append(self.column(name))
                    taken.add(name)
                except InputError:  # two sheets of principal components may both have a PC1
                    found.append(self.column(f"{_origin(sheet)}:{name}"))
        return found

    def warn_of_unused(self, remedy: str) -> None:
        for sheet in self._given:
            if id(sheet) not in self._used:
                warn(
                    f"{_origin(sheet)} is not used: none of its columns ({some(sheet.columns)}) is needed. {remedy}"
                )

    def _qualified(self, name: str) -> tuple[list[pd.DataFrame], str] | None:
        for sheet in self.sheets:
            for prefix in (f"{_origin(sheet)}:", f"{self._short(sheet)}:"):
                if name.startswith(prefix):
                    return [sheet], name.removeprefix(prefix)
        return None

    def _holders(self, name: str) -> list[pd.DataFrame]:
        if holders := [sheet for sheet in self.sheets if has_column(sheet, name)]:
            return holders
        if self._behind and has_column(self._behind[0], name):
            log.info(
                "Column %r is not in the sample sheet, so it is taken from %s.",
                name,
                _origin(self._behind[0]),
            )
            return self._behind
        if not self.sheets:
            raise InputError(
                f"{self._matrix.origin} brings no sample sheet of its own. Give one with --samples."
            )
        if len(self.sheets) == 1:
            return self.sheets  # which then says what is wrong
        columns = list(dict.fromkeys(column for sheet in self.sheets for column in sheet.columns))
        raise no_such_column(f"The sheet made of {some(map(_origin, self.sheets))}", name, columns)

    def _short(self, sheet: pd.DataFrame) -> str:
        names = [PurePath(_origin(each)).name for each in self.sheets]
        name = PurePath(_origin(sheet)).name
        return name if names.count(name) == 1 else _origin(sheet)

    def _respelled(self, column: pd.Series, sheet: pd.DataFrame) -> pd.Series:
        known = self._matrix.sample_ids
        if known is None or len(self.all) == 1:
            return column
        if id(sheet) not in self._spelled:
            at = match_ids(known, column.index, what=_origin(sheet))
            ids = column.index.to_numpy(dtype=object, copy=True)
            ids[at[at >= 0]] = known[np.flatnonzero(at >= 0)]
            self._spelled[id(sheet)] = pd.Index(ids, dtype=object, name=column.index.name)
        return column.set_axis(self._spelled[id(sheet)])


def in_one_frame(columns: Sequence[pd.Series]) -> pd.DataFrame:
    """Side by side. The index is named after all the columns that their ids came from."""
    names = dict.fromkeys(str(column.index.name) for column in columns if column.index.name is not None)
    return pd.concat(columns, axis=1).rename_axis(", ".join(names) or None)


def _origin(sheet: pd.DataFrame) -> str:
    return str(sheet.attrs.get("origin", "The sample sheet"))
