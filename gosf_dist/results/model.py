"""A model that predicts new samples."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats
from gosf_dist.errors import InputError, warn
from gosf_dist.io.ids import some
from gosf_dist.stats.families import FAMILIES
from gosf_dist.study.summary import DataSummary, FeatureId


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Model:
    """A model that predicts new samples. `select` makes it, as `result.model`.

    Attributes
    ----------
    features : list
        The ids.
    coefficients, intercept, covariate_coefficients : Series, float, Series
        In the data's units after any transform. A Cox model's intercept centres it: its hazards are relative
        to the average of the original samples.
    feature_means : Series
        What stands in for a missing value.
    separated : bool
        Whether the features separate the outcome. A weak prior then keeps the coefficients finite.
    baseline_hazard : Series or None
        For survival, the cumulative hazard of the average sample, by time.
    data : object
        As in the result.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(300, 100, n_signals=2)
    >>> model = gd.select(X[:200], sheet["outcome"], max_size=5, rng=0).model
    >>> float(((model.predict(X[200:]) > 0.5) == sheet["outcome"][200:]).mean()) > 0.8
    True
    """

    archived_as: ClassVar[str] = "model"

    coefficients: pd.Series
    intercept: float
    covariate_coefficients: pd.Series
    feature_means: pd.Series
    data: DataSummary
    separated: bool = False
    baseline_hazard: pd.Series | None = None
    _fallback_reference: float | None = None  # for hazards that are not centred, should they overflow

    @property
    def features(self) -> list[FeatureId]:
        return list(self.coefficients.index.tolist())

    def __repr__(self) -> str:
        return f"Model: {self.data.family_type.label} on {len(self.features):,} features ({some(self.features, 10)})"

    def predict(
        self,
        X: Any,
        *,
        covariates: Any = None,
        offset: Any = None,
        combine: Any = None,
        scale: Literal["response", "link"] = "response",
    ) -> pd.Series:
        """Predict for new samples.

        Parameters
        ----------
        X : anything that `select` takes
            The samples, as they were before any `transform`. Features are matched by id, in any order, and only
            the model's are needed, except that "log-cpm" needs all for each sample's total. A model without ids
            needs the same columns. A missing value gets its feature's mean in the original samples.
        covariates : array_like, optional
            Needed exactly if the model had them. A sample that lacks one gets NaN.
        offset : array_like, optional
            Likewise.
        combine : array_like, optional
            Labels that make one sample of several, as in `select`.
        scale : {"response", "link"}, default "response"
            The probability of the case, the mean, the median or the relative hazard; or else the linear predictor.

        Returns
        -------
        pandas.Series
            By sample.

        Examples
        --------
        >>> import gosf_dist as gd
        >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
        >>> gd.select(X[:100], sheet["outcome"], max_size=5, rng=0).model.predict(X[100:]).shape
        (20,)
        """
        if scale not in ("response", "link"):
            raise InputError(f"scale is {scale!r}, but must be 'response' or 'link'.")
        from gosf_dist.results.prediction import linear_predictor  # a loaded result needs no readers

        eta, ids = linear_predictor(self, X, covariates, offset, combine)
        values = self._response(eta) if scale == "response" else eta
        return pd.Series(values, index=ids, name=self.data.outcome)

    def survival(
        self, X: Any, times: Any = None, *, covariates: Any = None, offset: Any = None, combine: Any = None
    ) -> pd.DataFrame:
        """Each new sample's chance of being free of the event, by Breslow's baseline.

        Parameters
        ----------
        X : anything that `select` takes
            As for `predict`.
        times : array_like, optional
            By default those of the original events. Past the last of them, a curve stays flat.
        covariates : array_like, optional
            As for `predict`.
        offset : array_like, optional
            As for `predict`.
        combine : array_like, optional
            As for `predict`.

        Returns
        -------
        pandas.DataFrame
            A row for each sample, and a column for each time.

        Examples
        --------
        >>> import gosf_dist as gd
        >>> X, sheet, planted = gd.simulated(150, 100, family="cox", n_signals=2)
        >>> gd.select(X, sheet, max_size=5, rng=0).model.survival(X[:4], [1, 2, 5]).shape
        (4, 3)
        """
        if self.baseline_hazard is None:
            raise InputError("Only a model of survival times has survival curves. Use predict.")
        known = self.baseline_hazard.index.to_numpy()
        times = known if times is None else np.atleast_1d(np.asarray(times, np.float64))
        hazard = np.append(0, self.baseline_hazard)[np.searchsorted(known, times, side="right")]
        risk = self.predict(X, covariates=covariates, offset=offset, combine=combine)
        return pd.DataFrame(np.exp(-np.outer(risk, hazard)), risk.index, pd.Index(times, name="time"))

    def _response(self, eta: Floats) -> Floats:
        if self.data.family not in FAMILIES:
            raise InputError(
                f"The model's family, {self.data.family}, is not defined here. Import the code that defines it, "
                "or ask for scale='link'."
            )
        family = FAMILIES[self.data.family]
        with np.errstate(over="ignore", under="ignore"):
            response = family.inverse_link(eta)
            if family.has_intercept or self.baseline_hazard is not None or _keeps_apart(eta, response):
                return response
            # Without an intercept only ratios mean anything, so another reference does as well.
            average = self._fallback_reference
            warn(
                "Relative to a sample of zeros these hazards are beyond the range of floating-point numbers, so "
                f"they are relative to the average of {'these' if average is None else 'the original'} samples."
            )
            return family.inverse_link(eta - (np.nanmean(eta) if average is None else average))


def _keeps_apart(eta: Floats, response: Floats) -> bool:
    """Whether the responses are finite and positive, and differ wherever the predictors do."""
    known = ~np.isnan(eta)
    eta, response = eta[known], response[known]
    tiny = response < np.finfo(float).tiny  # these have lost digits
    distinct = len(np.unique(response[tiny])) == len(np.unique(eta[tiny]))
    return bool(distinct and np.isfinite(response).all() and (response > 0).all())
