"""A model that predicts new samples."""

import logging
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats
from gosf_dist.errors import InputError, warn
from gosf_dist.io.ids import some
from gosf_dist.options import USUAL_OVERLAP
from gosf_dist.stats.families import FAMILIES
from gosf_dist.study.formula import Design, Formula
from gosf_dist.study.summary import DataSummary

log = logging.getLogger("gosf_dist")

FEWEST_TO_RESCALE = 20  # samples


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Model(Formula):
    """A model that predicts new samples. `select` makes it, as `result.model`.

    Attributes
    ----------
    features : list
        The ids.
    coefficients, intercept, covariate_coefficients : Series, float, Series
        In the data's units after any transform. A Cox model's intercept centres it: its hazards are relative
        to the average of the original samples.
    feature_means, feature_sds : Series
        In the original samples. The mean stands in for a missing value.
    feature_lows : Series or None
        With ``missing="low"``, what a missing value gets in place of the mean.
    stratum_levels : Series or None
        What each stratum of 10 samples or more adds to the intercept.
    separated : bool
        Whether the features separate the outcome. A weak prior then keeps the coefficients finite.
    baseline_hazard, stratum_hazards : Series or None, dict or None
        For survival, the cumulative hazard of the average sample, by time; and the same in each of those strata.
    data, feature_table : object, DataFrame
        As in the result. `data` records how the samples were prepared, and new ones are prepared alike.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(300, 100, n_signals=2)
    >>> model = gd.select(X[:200], sheet["outcome"], max_size=5, rng=0).model
    >>> float(((model.predict(X[200:]) > 0.5) == sheet["outcome"][200:]).mean()) > 0.8
    True
    """

    archived_as: ClassVar[str] = "model"

    data: DataSummary
    separated: bool = False
    baseline_hazard: pd.Series | None = None
    stratum_hazards: dict[str, pd.Series] | None = None
    feature_table: pd.DataFrame | None = None
    _fallback_reference: float | None = None  # for hazards that are not centred, should they overflow

    def __repr__(self) -> str:
        return f"Model: {self.data.family_type.label} on {len(self.features):,} features ({some(self.features, 10)})"

    def predict(
        self,
        X: Any,
        *,
        covariates: Any = None,
        offset: Any = None,
        strata: Any = None,
        combine: Any = None,
        scale: Literal["response", "link"] = "response",
        annotation: Any = None,
        rescale: bool = False,
        min_overlap: float = USUAL_OVERLAP,
    ) -> pd.Series:
        """Predict for new samples.

        Parameters
        ----------
        X : anything that `select` takes
            The samples, as they were before any `transform`. Features are matched by id, or else by symbol;
            variants also by position and alleles. Only the model's are needed, except that
            "log-cpm" needs all for each sample's total. A model without ids needs the same columns.
            A missing value gets its feature's mean in the original samples.
        covariates : array_like, optional
            Needed exactly if the model had them. A sample that lacks one gets NaN.
        offset : array_like, optional
            Likewise.
        strata : array_like, optional
            Each sample's stratum, if the model had them. Without, a sample gets the level of an average one.
        combine : array_like, optional
            Labels that make one sample of several, as in `select`.
        scale : {"response", "link"}, default "response"
            The probability of the case, the mean, the median or the relative hazard; or else the linear predictor.
        annotation : path, DataFrame, Series or dict, optional
            The symbols of the features of `X`, as in `select`. Several probes of one gene are averaged.
        rescale : bool, default False
            Give each feature the mean and standard deviation that it had in the original samples, as another
            platform needs. The predictions are then calibrated only if the cohorts have a like mix of patients.
        min_overlap : float, default 0.75
            The least share of the model's weight that must be found. An absent feature gets its original mean.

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
        eta, ids, design = self._applied(
            X,
            annotation,
            rescale,
            min_overlap,
            covariates=covariates,
            offset=offset,
            strata=strata,
            combine=combine,
        )
        if self.data.family_type.has_intercept:
            self._doubt_strata(design)
        elif self.data.n_strata:
            log.info("The model has strata, so its hazards compare only the samples of one stratum.")
        values = self._response(eta) if scale == "response" else eta
        return pd.Series(values, index=ids, name=self.data.outcome)

    def survival(
        self,
        X: Any,
        times: Any = None,
        *,
        covariates: Any = None,
        offset: Any = None,
        strata: Any = None,
        combine: Any = None,
        annotation: Any = None,
        rescale: bool = False,
        min_overlap: float = USUAL_OVERLAP,
    ) -> pd.DataFrame:
        """Each new sample's chance of being free of the event, by Breslow's baseline.

        Parameters
        ----------
        X
            As for `predict`.
        times : array_like, optional
            By default those of the original events. Past the last of them, a curve stays flat.
        covariates, offset, strata, combine, annotation, rescale, min_overlap
            As for `predict`. Each stratum has its own baseline.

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
        times = self.baseline_hazard.index if times is None else np.atleast_1d(np.asarray(times, np.float64))
        eta, ids, design = self._applied(
            X,
            annotation,
            rescale,
            min_overlap,
            covariates=covariates,
            offset=offset,
            strata=strata,
            combine=combine,
        )
        self._doubt_strata(design)
        curves = [
            *((self.stratum_hazards or {})[label] for label in design.strata.categories),
            self.baseline_hazard,
        ]
        hazards = np.array(
            [np.append(0, curve)[np.searchsorted(curve.index, times, side="right")] for curve in curves]
        )
        survival = np.exp(-self._response(eta)[:, None] * hazards[design.strata.codes])
        return pd.DataFrame(survival, ids, pd.Index(times, name="time"))

    def _applied(
        self, X: Any, annotation: Any, rescale: bool, min_overlap: float, **given: Any
    ) -> tuple[Floats, pd.Index | None, Design]:
        # A loaded result needs no readers.
        from gosf_dist.io.annotation import annotated
        from gosf_dist.study.applying import applied
        from gosf_dist.study.new_samples import prepare_new
        from gosf_dist.study.weights import Weights

        matrix, design = prepare_new(self.data, X, given)
        eta = self.beside_features(design)
        if not self.features:
            return eta, matrix.sample_ids, design
        if rescale and self.feature_sds is None:
            raise InputError(
                "This model does not keep its features' spreads. Run select again, and use its model."
            )
        if rescale and len(eta) < FEWEST_TO_RESCALE:
            warn(
                f"The means and spreads of {len(eta):,} samples are uncertain, and so are predictions that are "
                "rescaled by them. Predict the whole cohort at once."
            )
        matrix = matrix if annotation is None else annotated(matrix, annotation)
        weights = Weights.of(self, self.data, self.feature_table)
        eta += applied(weights, matrix, rescale=bool(rescale), min_overlap=min_overlap).scores
        return eta, matrix.sample_ids, design

    def _doubt_strata(self, design: Design) -> None:
        if not self.data.n_strata or not (unknown := int(design.strata.isna().sum())):
            return
        if not design.numbers:
            log.info(
                "The model keeps no level for its strata, so every sample gets that of an average stratum."
            )
            return
        warn(
            f"{unknown:,} of the {len(design.strata):,} samples are not known to be in one of the model's strata "
            f"({some(design.numbers)}), so they get the level of an average stratum. To use their own, give "
            f"{f'the column {self.data.strata!r}' if self.data.strata else 'their labels'} as strata."
        )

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
