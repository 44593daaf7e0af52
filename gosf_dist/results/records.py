"""What `select` and `assess` return."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from gosf_dist.arrays import Indices
from gosf_dist.inference.checks import check_verdict
from gosf_dist.inference.judgement import Judgement
from gosf_dist.inference.lists import ListJudgement, check_list
from gosf_dist.inference.path import FittedPath
from gosf_dist.inference.placed import PlacedData
from gosf_dist.results import archive
from gosf_dist.results.prediction import LinearModel
from gosf_dist.solvers.standardise import mean_and_sd
from gosf_dist.stats.rules import Rule
from gosf_dist.stats.thresholds import Chance, significant, within_monte_carlo_error
from gosf_dist.study.settings import versions
from gosf_dist.study.summary import DataSummary, FeatureId

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """What every verdict carries."""

    features: list[FeatureId]
    symbols: dict[FeatureId, str]
    duplicates: dict[FeatureId, list[FeatureId]]
    p_value: float
    borderline: bool
    null: xr.Dataset
    data: DataSummary
    settings: dict[str, Any]
    versions: dict[str, str]
    warnings: list[str]

    @property
    def variance_share(self) -> float | None:
        return self.data.variance_share

    def plot(
        self, kind: Literal["path", "null", "coefficients"] | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the report's figures side by side, or one of them.

        Parameters
        ----------
        kind : {"path", "null", "coefficients"}, optional
            The fit along the path against the band of chance; the null distribution with the observed value;
            or the coefficient paths. An assessment has only "null".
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
        from gosf_dist.report import display  # reports are made of results, so this import waits

        return cast("Figure", display.plot(self, kind, ax))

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
        from gosf_dist.report import display

        return display.as_text(self)

    def _repr_html_(self) -> str:
        from gosf_dist.report import display

        return display.as_html(self)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Selection(Result):
    """The verdict on a Lasso path, and the model that the rule picked.

    Attributes
    ----------
    beats_chance, p_value : bool, float
        The verdict on the whole path.
    any_signal_p : float or None
        The p-value of any relation between the outcome and the matrix, through a few features or a little
        through many. Only the method "score" has one.
    variance_share : float or None
        With `groups` or `kinship`, the share of the null residuals' variance that follows them.
    borderline : bool
        Whether it lies within the Monte Carlo error, so that another seed could reverse it.
    features : list
        The selected ids, largest standardised effect first; empty when nothing beats chance.
    symbols, duplicates : dict
        For the features that have any: the symbol, and the ids of exact duplicates.
    coefficients, intercept, covariate_coefficients : Series, float, Series
        The selected model, penalised, in the data's units after any transform. Covariates are named "age", or
        "batch=B" for a level.
    feature_means : Series
        What `predict` puts in place of a missing value.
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
    settings, versions : dict
        What reproduces the run.
    warnings : list of str
        Its cautions.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
    >>> result = gd.select(X, sheet["outcome"], max_size=5, rng=0)
    >>> int(result.path.loc[result.step, "size"]) == len(result.features)
    True
    """

    archived_as: ClassVar[str] = "selection"

    coefficients: pd.Series
    intercept: float
    covariate_coefficients: pd.Series
    feature_means: pd.Series
    largest_size: int
    step: int | None
    path: pd.DataFrame
    lasso: xr.Dataset
    average_predictor: float | None = None
    any_signal_p: float | None = None

    @classmethod
    def of(cls, judgement: Judgement, rule: Rule) -> Self:
        """For `select`'s own use."""
        path, rows, step = judgement.path.fitted, judgement.rows, judgement.step_picked_by(rule)
        placed, lasso = path.placed, path.dataset(judgement.path.scale)
        at = step or 0  # the first step is the null model
        places = path.subsets[at][np.argsort(-np.abs(path.steps[at].coefficients), kind="stable")]
        features = path.features[places]
        ids = pd.Index(placed.ids(features), name="feature")
        if step is not None and judgement.path.procedure.method.permutes:
            check_verdict(placed, features, rows.loc[step, "threshold"])
        effects = lasso["covariate_coefficient"].to_numpy()[at] if "covariate" in lasso.dims else []
        return cls(
            **_about(placed, features),
            coefficients=pd.Series(lasso["coefficient"].to_numpy()[at, places], ids, name="coefficient"),
            intercept=float(lasso["intercept"][at]),
            covariate_coefficients=pd.Series(effects, placed.samples.covariates.reported, dtype=float),
            feature_means=pd.Series(mean_and_sd(path.values[places])[0], ids),
            p_value=judgement.p_value,
            borderline=judgement.borderline,
            largest_size=int(rows["size"].to_numpy()[rows["beats_chance"].to_numpy()].max(initial=0)),
            average_predictor=_average_predictor(path, lasso.isel(step=at)),
            any_signal_p=judgement.any_signal_p,
            step=step,
            path=rows,
            lasso=lasso,
            null=judgement.null_table,
            settings=judgement.settings(),
        )

    @property
    def beats_chance(self) -> bool:
        """Whether some model on the path fits better than chance."""
        return self.largest_size > 0

    def predict(
        self,
        X: Any,
        *,
        covariates: Any = None,
        offset: Any = None,
        scale: Literal["response", "link"] = "response",
    ) -> pd.Series:
        """Predict from the selected model's penalised coefficients; if nothing beats chance, without features.

        Early on the path the coefficients are shrunk almost to zero. Such predictions rank samples, but stay
        close to the average.

        Parameters
        ----------
        X : anything that `select` takes
            New samples, as they were before any `transform`. Features are matched by id, in any order, and only
            the selected ones are needed, except that "log-cpm" needs all for each sample's total. A model
            without ids needs the same columns. A missing value gets its feature's mean in the original samples.
        covariates : array_like, optional
            Needed exactly if the model had them. A sample that lacks one gets NaN.
        offset : array_like, optional
            Likewise.
        scale : {"response", "link"}, default "response"
            The probability of the case, the mean, the median, or the hazard relative to a sample of zeros; or
            else the linear predictor. Hazards that would overflow or vanish on that reference, as with calendar
            years, are relative to `average_predictor`, with a warning.

        Returns
        -------
        pandas.Series
            By sample.

        Examples
        --------
        >>> import gosf_dist as gd
        >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
        >>> result = gd.select(X[:100], sheet["outcome"], max_size=5, rng=0)
        >>> result.predict(X[100:]).shape
        (20,)
        """
        model = LinearModel(
            self.coefficients.loc[self.features],
            self.intercept,
            self.covariate_coefficients,
            self.feature_means,
            self.data,
            self.average_predictor,
        )
        return model.predict(X, covariates, offset, scale)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Assessment(Result):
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
    symbols, duplicates, data, settings, versions, warnings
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

    statistic: float
    threshold: float
    threshold_error: float
    beats_chance: bool
    size: int
    prespecified: bool
    not_found: list[FeatureId]
    unusable: list[FeatureId]
    random_lists: dict[str, float] | None = None

    @classmethod
    def of(cls, judgement: ListJudgement, alpha: float) -> Self:
        """For `assess`'s own use."""
        placed, listed, table = judgement.placed, judgement.listed.features, judgement.null_table
        usable, replicates = placed.survey.analysed[listed], table.sizes["replicate"]
        chance = Chance.of(table["draws"].to_numpy()[:, -1:], adjusted=False)
        p_value = float(chance.p_values(np.array([judgement.statistic]), np.zeros(1, np.int64))[0])
        threshold = float(chance.threshold(alpha)[0])
        passes = bool(significant(p_value, alpha))
        check_list(judgement, threshold, passes)
        return cls(
            **_about(placed, listed[usable]),
            random_lists=judgement.among_random_lists(threshold),
            statistic=judgement.statistic,
            threshold=threshold,
            threshold_error=float(chance.threshold_error(alpha)[0]),
            p_value=p_value,
            beats_chance=passes,
            borderline=within_monte_carlo_error(p_value, alpha, replicates),
            size=int(table["size"][-1]),
            prespecified=judgement.prespecified,
            not_found=judgement.listed.not_found,
            unusable=placed.ids(listed[~usable]),
            null=table,
            settings={
                "alpha": alpha,
                "replicates": replicates,
                **{key: table.attrs[key] for key in ("search", "seed")},
            },
        )


def _about(placed: PlacedData, features: Indices) -> dict[str, Any]:
    return {
        "features": placed.ids(features),
        "symbols": placed.symbols(features),
        "duplicates": placed.duplicates(features),
        "data": placed.summary(),
        "versions": versions(),
        "warnings": list(placed.samples.cautions),
    }


def _average_predictor(path: FittedPath, step: xr.Dataset) -> float:
    samples = path.placed.samples
    average = (
        step["intercept"].item() + step["coefficient"].to_numpy() @ path.means + path.null_model.offset.mean()
    )
    if "covariate" in step.dims:
        average += step["covariate_coefficient"].to_numpy() @ samples.covariates.means()
    return float(average)
