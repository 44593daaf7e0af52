"""What `select` and `assess` return."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, cast

import numpy as np
import pandas as pd

from gosf_dist.errors import InputError, warn
from gosf_dist.options import USUAL_OVERLAP
from gosf_dist.records import archive
from gosf_dist.records.fields import (
    AssessmentRecord,
    ScanRecord,
    SelectionRecord,
    ValidationRecord,
    VerdictRecord,
)
from gosf_dist.report import display
from gosf_dist.report.terminal import brief
from gosf_dist.results.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from gosf_dist.inference.evaluation import Evaluation
    from gosf_dist.inference.judgement import Judgement
    from gosf_dist.inference.lists import ListJudgement
    from gosf_dist.inference.single.signals import Signals

NEARLY_FLAT = 0.25  # the share of the refitted coefficients' length that the penalised ones have


class Savable:
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result to one versioned file, for `gosf_dist.load`. No pickle is involved.

        Parameters
        ----------
        path : path or URL
            The file, which is replaced in one step or not at all.

        Examples
        --------
        >>> import gosf_dist as gd
        >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
        >>> gd.select(X, sheet["outcome"], max_size=5, rng=0).save("result.gosf")
        """
        archive.save(self, path)

    def __repr__(self) -> str:
        return brief(cast("VerdictRecord | ScanRecord | ValidationRecord", self))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(Savable, VerdictRecord):
    """What every verdict can do."""

    @property
    def variance_share(self) -> float | None:
        return self.data.variance_share

    def plot(self, kind: str | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the report's figures side by side, or one of them.

        Parameters
        ----------
        kind : str, optional
            "path", the fit along the path against the band of chance; "null", the null distribution with the
            observed value; or "coefficients", the coefficient paths. These three are drawn by default, and an
            assessment has only "null". The pictures of the data are "scores", "qq", "signals", and with `evaluate`
            "accuracy"; with `folds` there is "cv".
        ax : matplotlib.axes.Axes, optional
            Where to draw a single figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import gosf_dist as gd
        >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
        >>> gd.select(X, sheet["outcome"], max_size=5, rng=0).plot("path").savefig("path.pdf")
        """
        return cast("Figure", display.plot(self, kind, ax))

    def _repr_html_(self) -> str:
        return display.as_html(self)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Selection(Result, SelectionRecord):
    """The verdict on a Lasso path, and the model that the rule picked.

    Attributes
    ----------
    beats_chance, p_value : bool, float
        The verdict on the whole path.
    any_signal_p : float or None
        The p-value of any relation between the outcome and the matrix, through a few features or a little
        through many. Only the method "score" has one.
    detectable : float
        The share of the outcome's variance, beyond the covariates, that one feature must explain to be found 80% of
        the time in a study like this.
    variance_share : float or None
        With `groups` or `kinship`, the share of the null residuals' variance that follows them.
    borderline : bool
        Whether it lies within the Monte Carlo error, so that another seed could reverse it.
    features : list
        The selected ids, largest standardised effect first; empty when nothing beats chance.
    signals : DataFrame
        A row for each independent signal: its best `feature`; its `p_value` and `statistic` given the others,
        corrected for the search over all features; its `effect`, as a difference, odds ratio, rate ratio or
        hazard ratio, with the unit in `effect_per`; the `stand_ins` that could carry it, the feature among them;
        and whether those are all alike, which makes it `localised`. Selection inflates the effects.
        `effect_low` and `effect_high` are the effect's 95% interval. `beta`, `standard_error` and `p_nominal` are
        per unit of the feature, from one fit of all signals. None of these allows for the search.
    path_stopped : {"max_size", "memory_limit"} or None
        The option that ended the path at the selected model, so that a larger one might have been picked.
    signals_stopped : {"max_size", "memory_limit", "separation"} or None
        Why the search for signals ended, if not at a failing test.
    support : Series
        For each of `features`: whether it "holds" as a signal, is a "stand-in" for one, or is "unproven".
    passing_alone : DataFrame
        Every `feature` that passes the threshold for one feature, with its `statistic` and `p_value`.
    associations, inflation_factor : DataFrame, float
        Every analysed feature on its own, with the columns of associations.tsv.gz; and their median chi-square
        over that of chance.
    model : Model
        `features` refitted without the Lasso's shrinkage, for prediction.
    accuracy, fold_sizes : DataFrame, list of int
        With `evaluate`: each measure on held-out samples, for `model`, for `lasso` and for the `covariates` alone,
        with 95% intervals in `model_low`, `model_high`, `lasso_low` and `lasso_high`; and how many features each
        fold selected.
    lasso_model : Model
        With `evaluate`, the plain cross-validated Lasso.
    symbols, duplicates : dict
        The symbols of the features named above, and the exact duplicates of `features`, where there are any.
    feature_table : DataFrame
        What is known of those features, by id: `symbol`, `chromosome`, `position`, `effect_allele` and
        `other_allele`. The values, and so all effects, count `effect_allele`.
    coefficients, intercept, covariate_coefficients : Series, float, Series
        The selected model, penalised, in the data's units after any transform. Covariates are named "age", or
        "batch=B" for a level.
    feature_means, stratum_levels : Series
        What `predict` puts in place of a missing value, and what it adds in each large stratum.
    average_predictor : float or None
        The mean linear predictor of the analysed samples.
    largest_size : int
        The largest size that beats chance, or 0.
    path, step : DataFrame, int or None
        A row for each step with at least one feature, with the columns of path.tsv up to `cv_error`; and the
        selected row's label.
    lasso, null : xarray.Dataset
        Those of `lasso_path` and `null_quantiles`. Under the method "score", the thresholds are adjusted over
        sizes.
    data : object
        What was read, dropped and imputed; `help(result.data)` lists it.
    options, settings, versions : dict
        What reproduces the run: the options that were given, and the test's settings with their defaults filled in.
    folds_used : int or None
        With `folds`, how many there were. Whole groups or strata can be fewer.
    command : str or None
        The same as a command line, if it was run from one.
    warnings : list of str
        Its cautions.
    pictures : dict
        The numbers behind the plots of the data.

    Notes
    -----
    A result that an earlier release saved has None for what that release did not compute.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
    >>> result = gd.select(X, sheet["outcome"], max_size=5, rng=0)
    >>> int(result.path.loc[result.step, "size"]) == len(result.features)
    True
    """

    archived_as: ClassVar[str] = "selection"

    model: Model | None = None
    lasso_model: Model | None = None

    @classmethod
    def of(cls, judgement: "Judgement", signals: "Signals", evaluation: "Evaluation | None") -> Self:
        """For `select`'s own use."""
        from gosf_dist.results.assembly import selection_fields  # a loaded result needs no engine

        return cls(**selection_fields(judgement, signals, evaluation))

    @cached_property
    def associations(self) -> pd.DataFrame | None:
        """Every analysed feature on its own. It is unpacked when it is first asked for."""
        return None if self._associations is None else self._associations.frame()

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
        """Predict from the selected model's penalised coefficients; if nothing beats chance, without features.

        Early on the path they are shrunk almost to zero, and a warning then says so. `model.predict` is the one
        to use for calibrated predictions.

        Parameters
        ----------
        X, covariates, offset, strata, combine
            As for `model.predict`.
        scale : {"response", "link"}, default "response"
            The probability of the case, the mean, the median, or the hazard relative to a sample of zeros; or
            else the linear predictor. Hazards that would overflow or vanish on that reference, as with calendar
            years, are relative to `average_predictor`, with a warning.
        annotation, rescale, min_overlap
            As for `model.predict`.

        Returns
        -------
        pandas.Series
            By sample.

        Examples
        --------
        >>> import gosf_dist as gd
        >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
        >>> result = gd.select(X[:100], sheet["outcome"], max_size=5, rng=0)
        >>> result.predict(X[100:], scale="link").shape
        (20,)
        """
        if self._is_nearly_flat():
            warn(
                "These coefficients are shrunk almost to zero, so the predictions rank samples but stay close to "
                f"the average. {'Use result.model.predict' if self.model else 'Run select again, and use its model'}"
                " for calibrated ones."
            )
        return self._penalised().predict(
            X,
            covariates=covariates,
            offset=offset,
            strata=strata,
            combine=combine,
            scale=scale,
            annotation=annotation,
            rescale=rescale,
            min_overlap=min_overlap,
        )

    def _model_called(self, name: str, source: str) -> Model:
        if name == "lasso":
            if self.lasso_model is None:
                raise InputError(
                    f"{source} holds no cross-validated Lasso. Run `gosf select` again with --evaluate 5."
                )
            return self.lasso_model
        if self.model is None:
            warn(
                f"{source} is from a release that kept only the penalised coefficients, so the predictions may stay "
                "close to the average. Run `gosf select` again for a refitted model."
            )
        return self.model or self._penalised()

    def _penalised(self) -> Model:
        return Model(
            coefficients=self.coefficients.loc[self.features],
            intercept=self.intercept,
            covariate_coefficients=self.covariate_coefficients,
            feature_means=self.feature_means,
            feature_lows=self.model.feature_lows if self.model else None,
            feature_sds=self.model.feature_sds if self.model else None,
            feature_table=self.feature_table,
            stratum_levels=self.stratum_levels,
            data=self.data,
            _fallback_reference=self.average_predictor,
        )

    def _is_nearly_flat(self) -> bool:
        if self.step is None:
            return False
        if self.model is None:
            return bool(
                self.path.loc[self.step, "lr"] < 2 * NEARLY_FLAT * self.path.loc[self.step, "statistic"]
            )
        spread = self.lasso["feature_sd"].to_pandas().loc[self.features].to_numpy()
        shrunk, refitted = (
            np.linalg.norm(each.coefficients.to_numpy() * spread) for each in (self, self.model)
        )
        return bool(shrunk < NEARLY_FLAT * refitted)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Assessment(Result, AssessmentRecord):
    """The verdict on one list of features.

    Attributes
    ----------
    beats_chance, p_value, borderline : bool, float, bool
        The verdict, and whether it lies within the Monte Carlo error.
    statistic, threshold, threshold_error : float
        The list's score, what chance reaches, and that threshold's Monte Carlo error.
    features, size : list, int
        The ids that were assessed, and how many of them are linearly independent.
    not_found, unusable : list
        The listed ids that the matrix lacks, and those that are constant or mostly missing.
    prespecified : bool
        As given.
    random_lists : dict or None
        For a prespecified list, how random lists of its size fare on the real outcome: their `count` and
        `median` score, the share `passing` the threshold, and the list's `p_value` among them.
    null : xarray.Dataset
        The draws. The list was compared with those of its size.
    symbols, feature_table, duplicates, data, options, settings, versions, command, warnings
        As in a `Selection`.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
    >>> verdict = gd.assess(X, sheet["outcome"], planted, rng=0)
    >>> verdict.size, verdict.statistic > verdict.threshold
    (2, True)
    """

    archived_as: ClassVar[str] = "assessment"

    @classmethod
    def of(cls, judgement: "ListJudgement", alpha: float) -> Self:
        """For `assess`'s own use."""
        from gosf_dist.results.assembly import assessment_fields

        return cls(**assessment_fields(judgement, alpha))
