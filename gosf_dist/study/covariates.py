"""From numeric and categorical covariates to the unpenalised columns of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gosf_dist.arrays import STRIP_CELLS, Floats
from gosf_dist.errors import InputError
from gosf_dist.io.ids import as_text, some
from gosf_dist.stats.geometry import triangle_of
from gosf_dist.stats.labels import Labels
from gosf_dist.study.outcomes import numbers

LEAST_NEW_SHARE = 1e-6

Levels = Mapping[str, list[str] | None]  # of each covariate, the reference first; None if it is numeric
Terms = Mapping[str, Sequence[Sequence[Any]]]  # each product's factors, as [column, centre]


@dataclass(frozen=True, eq=False)
class Encoding:
    """A column for each numeric covariate and for every level, named "age" or "batch=B"."""

    names: list[str]
    values: Any  # sparse, so that thousands of levels cost no more than a few; NaN where unknown
    rows_of: dict[str, range]  # each covariate's columns
    references: frozenset[int]

    @classmethod
    def of(cls, frame: pd.DataFrame, levels: Levels) -> "Encoding":
        frame, n = frame.rename(columns=str), len(frame)
        names: list[str] = []
        parts, rows_of = [sparse.csr_array((0, n))], {}
        for name, known in levels.items():
            rows_of[name] = range(len(names), len(names) + len(known or [name]))
            if known is None:
                names.append(name)
                parts.append(sparse.csr_array(numbers_or_gaps(frame[name], f"The covariate {name!r}")[None]))
                continue
            text = frame[name].astype(object).map(as_text, na_action="ignore")
            codes = pd.Index(known, dtype=object).get_indexer(text.astype(object))
            if len(unknown := text[text.notna() & (codes < 0)].unique()):
                raise InputError(
                    f"The covariate {name!r} has the labels {some(unknown)}, but the model knows only "
                    f"{some(known)}. Relabel those samples, or leave them out."
                )
            names += [f"{name}={level}" for level in known]
            entries = np.where(codes < 0, np.nan, 1.0), (codes % len(known), np.arange(n))
            parts.append(sparse.csr_array(entries, shape=(len(known), n)))
        references = frozenset(rows_of[name].start for name, known in levels.items() if known)
        return cls(names, sparse.vstack(parts, "csr"), rows_of, references)

    def coded(self, covariates: Sequence[str]) -> list[int]:
        """The columns that stand for these covariates in a model with an intercept."""
        return [row for name in covariates for row in self.rows_of[name] if row not in self.references]

    def dense(self, rows: Sequence[int]) -> Floats:
        return np.asarray(self.values[np.array(rows, np.int64)].toarray(order="C"))

    def labels(self, covariate: str) -> Labels | None:
        """None for a numeric covariate."""
        rows = self.rows_of[covariate]
        return (
            Labels(self.values[rows.start : rows.stop].tocsc().indices.astype(np.int64))
            if len(rows) > 1
            else None
        )


@dataclass(frozen=True, eq=False)
class Covariates:
    levels: dict[str, list[str] | None]
    encoding: Encoding
    names: list[str]  # of the rows of `values`
    fitted: list[int]  # the encoding's columns that are fitted
    absorbed: list[str]  # the covariates that are constant within strata, whose levels hold their effects
    term_values: Floats
    terms: Terms = field(default_factory=dict)  # powers and products, which come last in `values`

    @classmethod
    def of(cls, frame: pd.DataFrame, strata: Labels | None = None) -> "Covariates":
        """`frame` holds the analysed samples only, and has no missing value."""
        levels = _levels(frame)
        encoding = Encoding.of(frame, levels)
        absorbed = [
            str(name)
            for name, column in frame.items()
            if strata and strata.hold_constant(pd.factorize(column)[0])
        ]
        rows = encoding.coded([name for name in levels if name not in absorbed])
        names = [encoding.names[row] for row in rows]
        covariates = cls(levels, encoding, names, rows, absorbed, np.empty((0, len(frame))))
        covariates._check_independent()
        return covariates if strata is None else covariates._beyond(strata)

    @cached_property
    def reported(self) -> list[str]:
        """The columns that a model has a coefficient for."""
        return [*(self.encoding.names[row] for row in self.encoding.coded(list(self.levels))), *self.terms]

    def means(self) -> Floats:
        """Of the `reported` columns."""
        own = self.encoding.values.mean(axis=1)[self.encoding.coded(list(self.levels))]
        return np.append(own, self.term_values.mean(axis=1))

    @property
    def values(self) -> Floats:
        """The columns that are fitted. They are made anew, since the null model keeps its own."""
        values = np.empty((len(self.names), self.term_values.shape[1]))
        for start in range(0, len(self.fitted), step := max(1, STRIP_CELLS // values.shape[1])):
            rows = self.fitted[start : start + step]
            values[start : start + len(rows)] = self.encoding.dense(rows)
        values[len(self.fitted) :] = self.term_values
        return values

    @property
    def standardised(self) -> Floats:
        for row in (values := self.values):
            row[:] = (row - row.mean()) / row.std()
        return values

    def with_numbers(self, name: str, values: Floats) -> "Covariates":
        """One more covariate, before any terms are added."""
        old, row = self.encoding, len(self.encoding.names)
        stacked = sparse.vstack([old.values, sparse.csr_array(values[None])], "csr")
        encoding = Encoding(
            [*old.names, name], stacked, old.rows_of | {name: range(row, row + 1)}, old.references
        )
        return replace(
            self,
            levels=self.levels | {name: None},
            encoding=encoding,
            names=[*self.names, name],
            fitted=[*self.fitted, row],
        )

    def with_terms(self, terms: Terms, values: Floats) -> "Covariates":
        return replace(self, names=[*self.names, *terms], term_values=values, terms=terms)

    def _beyond(self, strata: Labels) -> "Covariates":
        """Without the columns that follow from the strata and the earlier ones, as age does from the visit."""
        kept: list[int] = []
        basis = np.empty((0, len(strata.codes)))
        for row, column in enumerate(strata.centred(self.standardised) / np.sqrt(len(strata.codes))):
            column = column - basis @ column @ basis
            if (length := np.linalg.norm(column)) > LEAST_NEW_SHARE:
                kept, basis = [*kept, row], np.vstack([basis, column / length])
        return replace(
            self, names=[self.names[row] for row in kept], fitted=[self.fitted[row] for row in kept]
        )

    def _check_independent(self) -> None:
        count, n = len(self.names), self.term_values.shape[1]
        if count and count > n - 3:
            raise InputError(f"The covariates make {count:,} columns, too many for {n:,} samples. Use fewer.")
        triangle = triangle_of(self.standardised) / np.sqrt(n)
        if len(dependent := np.flatnonzero(np.abs(np.diag(triangle)) < LEAST_NEW_SHARE)):
            at = dependent[0]
            weights = np.linalg.solve(triangle[:at, :at], triangle[:at, at])
            others = [self.names[index] for index in np.flatnonzero(np.abs(weights) > 1e-4)]
            raise InputError(
                f"The covariates are collinear: {self.names[at]!r} follows from {some(others, 6)}. "
                "Leave one of them out."
            )


def is_numeric(column: pd.Series) -> bool:
    return not isinstance(column.dtype, pd.CategoricalDtype) and column.infer_objects().dtype.kind in "iufmMc"


def numbers_or_gaps(column: pd.Series, subject: str) -> Floats:
    values = np.full(len(column), np.nan)
    values[column.notna().to_numpy()] = numbers(column.dropna(), subject)
    return values


def _only_rounding(column: pd.Series) -> bool:
    return column.dtype.kind == "f" and bool(
        column.max() - column.min() < 1e-14 * column.abs().max() < np.inf
    )


def _levels(frame: pd.DataFrame) -> dict[str, list[str] | None]:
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
        found = levels[name] = None if is_numeric(column) else _labels(column)
        if found is not None and len(found) > len(frame) - 3:
            raise InputError(
                f"The covariate {name!r} has {len(found):,} different labels ({some(found)}) among "
                f"{len(frame):,} samples, so it determines the outcome. Leave it out; if it is meant as "
                "numbers, correct the cells that are not."
            )
    return levels


def _labels(column: pd.Series) -> list[str]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return list(dict.fromkeys(map(as_text, column.cat.remove_unused_categories().cat.categories)))
    return sorted(set(map(as_text, column)))
