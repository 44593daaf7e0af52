"""From numeric and categorical covariates to the unpenalised columns of a model."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats
from gosf_dist.errors import InputError
from gosf_dist.io.ids import as_text, some
from gosf_dist.study.outcomes import numbers

COLLINEAR = 1e-6


@dataclass(frozen=True, eq=False)
class Covariates:
    names: list[str]  # of the rows of `values`: "age", or "batch=B" for a level
    values: Floats
    levels: dict[str, list[str] | None]  # of each covariate, the reference first; None if it is numeric

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Covariates":
        """`frame` holds the analysed samples only, and has no missing value."""
        levels: dict[str, list[str] | None] = {}
        for label, column in frame.items():
            name = str(label)
            if name in levels:
                raise InputError(
                    f"The covariate {name!r} is given twice, so it is collinear with itself. Drop one."
                )
            if column.nunique() < 2 or _only_rounding(column):
                raise InputError(
                    f"The covariate {name!r} is constant on the analysed samples, so it is collinear with the "
                    "intercept. Leave it out."
                )
            found = levels[name] = _levels(column.infer_objects())
            if found is not None and len(found) > len(frame) - 3:
                raise InputError(
                    f"The covariate {name!r} has {len(found):,} different labels ({some(found)}) among "
                    f"{len(frame):,} samples, so it determines the outcome. Leave it out; if it is meant as "
                    "numbers, correct the cells that are not."
                )
        covariates = cls(*encoded(frame, levels), levels)
        covariates._check_independent()
        return covariates

    @property
    def standardised(self) -> Floats:
        centred = self.values - self.values.mean(axis=1, keepdims=True)
        return np.asarray(centred / self.values.std(axis=1, keepdims=True))

    def _check_independent(self) -> None:
        count, n = self.values.shape
        if count and count > n - 3:
            raise InputError(f"The covariates make {count:,} columns, too many for {n:,} samples. Use fewer.")
        triangle = np.asarray(np.linalg.qr(self.standardised.T / np.sqrt(n), mode="r"))
        if len(dependent := np.flatnonzero(np.abs(np.diag(triangle)) < COLLINEAR)):
            at = dependent[0]
            weights = np.linalg.solve(triangle[:at, :at], triangle[:at, at])
            others = [self.names[index] for index in np.flatnonzero(np.abs(weights) > 1e-4)]
            raise InputError(
                f"The covariates are collinear: {self.names[at]!r} follows from {some(others, 6)}. "
                "Leave one of them out."
            )


def encoded(frame: pd.DataFrame, levels: Mapping[str, list[str] | None]) -> tuple[list[str], Floats]:
    """The names and values of the columns that these covariates make, with NaN where a sample lacks one."""
    frame = frame.rename(columns=str)
    names: list[str] = []
    rows: list[Floats] = []
    for name, known in levels.items():
        if known is None:
            names.append(name)
            rows.append(numbers_or_gaps(frame[name], f"The covariate {name!r}"))
            continue
        text = frame[name].astype(object).map(as_text, na_action="ignore")
        if len(unknown := text[text.notna() & ~text.isin(known)].unique()):
            raise InputError(
                f"The covariate {name!r} has the labels {some(unknown)}, but the model knows only "
                f"{some(known)}. Relabel those samples, or leave them out."
            )
        names += [f"{name}={level}" for level in known[1:]]
        rows += [np.where(text.isna(), np.nan, text == level) for level in known[1:]]
    return names, np.array(rows, np.float64).reshape(len(rows), len(frame))


def numbers_or_gaps(column: pd.Series, subject: str) -> Floats:
    values = np.full(len(column), np.nan)
    values[column.notna().to_numpy()] = numbers(column.dropna(), subject)
    return values


def _only_rounding(column: pd.Series) -> bool:
    return column.dtype.kind == "f" and bool(
        column.max() - column.min() < 1e-14 * column.abs().max() < np.inf
    )


def _levels(column: pd.Series) -> list[str] | None:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return [as_text(level) for level in column.cat.remove_unused_categories().cat.categories]
    return None if column.dtype.kind in "iufmMc" else sorted(set(map(as_text, column)))
