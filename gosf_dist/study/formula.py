"""A fitted model in the data's own units, and the one way in which it is applied to samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Array, Floats
from gosf_dist.study.covariates import Encoding, Terms
from gosf_dist.study.summary import BEYOND, FeatureId


@dataclass(frozen=True, eq=False)
class Design:
    """What a model needs of some samples, beside their features."""

    encoding: Encoding
    terms: Terms
    offset: Floats
    strata: pd.Categorical  # missing unless the stratum is among the `numbers`
    numbers: dict[str, int]

    def term(self, factors: Sequence[Sequence[Any]]) -> Floats:
        centred = [self._centred(name, centre) for name, centre, *_ in factors]
        return np.asarray(np.maximum(centred[0], 0) if BEYOND in factors[0][2:] else np.prod(centred, axis=0))

    def _centred(self, name: str, centre: float) -> Floats:
        if name in self.encoding.names:
            return np.asarray(self.encoding.dense([self.encoding.names.index(name)])[0] - centre)
        own = [label for label, number in self.numbers.items() if name == stratum_name(number)]
        # A stratum's average effect is none, and that serves where the stratum is not known.
        return np.where(self.strata.isna(), 0.0, self.strata.isin(own) - centre)


def stratum_name(number: int) -> str:
    return f"stratum {number}"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Formula:
    """The public `Model` describes the fields."""

    coefficients: pd.Series
    intercept: float
    covariate_coefficients: pd.Series
    feature_means: pd.Series
    feature_sds: pd.Series | None = None
    feature_lows: pd.Series | None = None
    stratum_levels: pd.Series | None = None

    @property
    def features(self) -> list[FeatureId]:
        return list(self.coefficients.index.tolist())

    def linear_predictor(self, values: Array, design: Design) -> Floats:
        """`values` has a row for each feature, after any transform. A sample that lacks a covariate gets NaN."""
        means = self.feature_means.loc[self.features].to_numpy(float)
        filled = np.where(np.isnan(values), means[:, None], values)
        return np.asarray(self.coefficients.to_numpy(float) @ filled + self.beside_features(design))

    def beside_features(self, design: Design) -> Floats:
        """The rest of the linear predictor."""
        encoding = design.encoding
        rows = encoding.coded(list(encoding.rows_of))
        effects = self.covariate_coefficients.loc[[encoding.names[row] for row in rows]].to_numpy(float)
        eta = self.intercept + effects @ encoding.values[rows] + design.offset
        for name, factors in design.terms.items():
            eta += self.covariate_coefficients[name] * design.term(factors)
        if self.stratum_levels is not None:
            eta += np.append(self.stratum_levels.reindex(design.strata.categories, fill_value=0), 0)[
                design.strata.codes
            ]
        return np.asarray(eta)
