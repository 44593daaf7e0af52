"""What `validate` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from gosf_dist.records.fields import ValidationRecord
from gosf_dist.report import display
from gosf_dist.results.records import Savable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Validation(Savable, ValidationRecord):
    """The verdict on a fixed score in a new cohort.

    Attributes
    ----------
    beats_chance, p_value, statistic : bool, float, float
        Whether the outcome rises with the score, given the covariates. The p-value is one-sided, and the statistic
        is about standard normal by chance.
    p_counted : bool
        Whether the p-value is a count of permutations. Otherwise it comes from their moments.
    effect, effect_low, effect_high : float
        The difference, or the odds, rate or hazard ratio, per standard deviation of the score; and its 95% interval.
    beta, standard_error, p_nominal : float
        The same on the scale of the linear predictor, with Wald's two-sided p-value.
    separated : bool
        Whether the score separates the outcome, or nearly, so that its effect has no real estimate.
    scores : Series
        The weighted sum of the features, for each sample of the matrix. It has no intercept and no covariates.
    accuracy : DataFrame
        A row for each measure. `score` is that of the score alone, with the 95% interval from `low` to `high`, and
        its `standard_error`. With covariates there are also those `covariates` alone, both `combined`, and what the
        score `added`. `model` is a model's whole prediction, where that has more than the score. Each of these has
        an interval too, such as `added_low` and `added_high`.
    scale_fitted : bool
        Whether the score's slope and level were fitted in this cohort, for the measures that need a scale.
    calibration : dict or None
        Of a model's own predictions: their `slope`, which should be 1, and the mean `predicted` and `observed`.
    random_lists : dict or None
        Random lists of as many features, each scored by its first principal component: their `count`, their `median`
        statistic, the share that are `as_good` as the score, and its `p_value` among them. Genotypes have none.
    overlap, n_weights : float, int
        The share of the weight that was matched, and how many weights there are.
    matching : DataFrame
        How many `features` were found by id, position or symbol, were missed, turned or filled in; and their `share`
        of the weight.
    weights : DataFrame
        The same for each feature, with the columns of weights.tsv. A longer score keeps its 10,000 heaviest.
    rescaled, genotypes : bool
        Whether each feature was standardised within this cohort, and whether the values are genotypes.
    model_source : str or None
        The path of the model or the weights.
    symbols, feature_table, data, options, settings, versions, command, warnings, pictures
        As in a `Selection`. `weights` takes the place of `feature_table`.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(300, 100, n_signals=2)
    >>> model = gd.select(X[:200], sheet["outcome"], max_size=5, rng=0).model
    >>> auc = gd.validate(model, X[200:], sheet["outcome"], rng=0).accuracy.loc["auc"]
    >>> bool(0.5 < auc["low"] < auc["score"] <= auc["high"])
    True
    """

    archived_as: ClassVar[str] = "validation"

    def plot(self) -> "Figure":
        """Draw the report's figures side by side.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return display.plot_validation(self)
