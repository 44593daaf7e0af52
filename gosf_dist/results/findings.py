"""The signals, models and accuracy of a selection, in the user's ids and units."""

import numpy as np
import pandas as pd

from gosf_dist.arrays import Array
from gosf_dist.inference.copies import with_copies
from gosf_dist.inference.fits.models import FittedModel
from gosf_dist.inference.fits.units import in_data_units, levelled
from gosf_dist.inference.placed import PlacedData
from gosf_dist.inference.single.signals import Signals
from gosf_dist.results.model import Model
from gosf_dist.solvers.standardise import mean_and_sd
from gosf_dist.stats.accuracy import cumulative_hazard, thinned
from gosf_dist.stats.thresholds import significant

HOLDS, STANDS_IN, UNPROVEN = "holds", "stand-in", "unproven"
BASELINE_TIMES = 2000


def model_of(placed: PlacedData, fitted: FittedModel) -> Model:
    samples = placed.samples
    assert samples.outcome is not None
    family, predictor = samples.outcome.family, fitted.predictor(placed)
    at_means = fitted.coefficients @ fitted.means[:, None]
    (intercept,), (effects,) = in_data_units(samples, fitted.unpenalised[None], at_means, [predictor])
    baseline = None
    if family.outcome_kind == "survival":
        intercept = -(at_means[0] + effects @ samples.covariates.means() + samples.null_model.offset.mean())
        predictor = levelled(samples, predictor, np.arange(samples.n_samples))
        times, hazard = cumulative_hazard(family.y[:, 0], family.y[:, 1], predictor - predictor.mean())
        kept = thinned(len(times), BASELINE_TIMES)
        baseline = pd.Series(hazard[kept], pd.Index(times[kept], name="time"), name="cumulative hazard")
    ids = pd.Index(placed.ids(fitted.features), name="feature")
    return Model(
        coefficients=pd.Series(fitted.coefficients, ids, name="coefficient"),
        intercept=float(intercept),
        covariate_coefficients=pd.Series(effects, samples.covariates.reported, dtype=float),
        feature_means=pd.Series(fitted.means, ids),
        data=placed.summary(),
        separated=fitted.separated,
        baseline_hazard=baseline,
    )


def signal_table(placed: PlacedData, signals: Signals) -> pd.DataFrame:
    """Effects are from one fit of all the signals, so each holds given the others."""
    found, family = signals.found, placed.samples.outcome and placed.samples.outcome.family
    features = np.array([signal.feature for signal in found], np.int64)
    values = placed.placement.values(features)
    fitted = FittedModel.refitted(features, values, placed.samples.null_model)
    units = [_unit(row, signals.are_genotypes) for row in values]
    effects = fitted.coefficients * np.where([unit == "SD" for unit in units], mean_and_sd(values)[1], 1.0)
    columns = {
        "feature": (placed.ids(features), object),
        "p_value": ([signal.p_value for signal in found], float),
        "effect": (np.exp(effects) if family and family.effect_is_ratio else effects, float),
        "effect_per": (units, object),
        "statistic": ([signal.score for signal in found], float),
        "stand_ins": ([placed.ids(signal.stand_ins) for signal in found], object),
        "localised": ([signal.localised for signal in found], bool),
    }
    # From arrays, so that pandas picks the type of text as it does when a saved result is loaded.
    return pd.DataFrame(
        {name: pd.Series(cells, dtype=dtype).to_numpy() for name, (cells, dtype) in columns.items()}
    )


def _unit(values: Array, are_genotypes: bool) -> str:
    if are_genotypes:
        return "allele"
    return "unit" if set(np.unique(values[~np.isnan(values)])) == {0, 1} else "SD"


def passing_alone(placed: PlacedData, signals: Signals, alpha: float) -> pd.DataFrame:
    passes = significant(signals.p_values, alpha)
    features, places = with_copies(placed.survey, signals.ranking[0][passes])
    ids = np.array(placed.ids(features), object)
    return pd.DataFrame(
        {
            "feature": ids,
            "statistic": signals.ranking[1][passes][places],
            "p_value": signals.p_values[passes][places],
        }
    )


def support(features: pd.Index, signals: pd.DataFrame) -> pd.Series:
    leads, stand_ins = (
        set(signals["feature"]),
        {name for names in signals["stand_ins"][signals["localised"]] for name in names},
    )
    marks = [HOLDS if name in leads else STANDS_IN if name in stand_ins else UNPROVEN for name in features]
    return pd.Series(np.array(marks, object), features, name="support")
