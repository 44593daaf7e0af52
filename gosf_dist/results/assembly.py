"""From what the inference found to the fields of a result."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from gosf_dist.arrays import Array, Floats, Indices
from gosf_dist.inference.checks import check_diffuse_signal, check_verdict
from gosf_dist.inference.evaluation import Evaluation
from gosf_dist.inference.fits.models import FittedModel
from gosf_dist.inference.judgement import Judgement
from gosf_dist.inference.lists import ListJudgement, check_list
from gosf_dist.inference.pictures import pictures
from gosf_dist.inference.placed import PlacedData
from gosf_dist.inference.single.signals import Signals
from gosf_dist.results.associations import association_table
from gosf_dist.results.model import Model
from gosf_dist.solvers.standardise import mean_and_sd
from gosf_dist.stats.accuracy import cumulative_hazard, thinned
from gosf_dist.stats.thresholds import Chance, significant, within_monte_carlo_error
from gosf_dist.study.formula import Formula
from gosf_dist.study.samples import AnalysedSamples
from gosf_dist.study.settings import versions

HOLDS, STANDS_IN, UNPROVEN = "holds", "stand-in", "unproven"
BASELINE_TIMES = 2000


def selection_fields(judgement: Judgement, signals: Signals, evaluation: Evaluation | None) -> dict[str, Any]:
    path, rows, step, features = judgement.path.fitted, judgement.rows, judgement.step, judgement.features
    placed, lasso, procedure = path.placed, path.dataset(judgement.path.scale), judgement.path.procedure
    if step is not None and procedure.method.permutes:
        check_verdict(placed, features, *rows.loc[step, ["threshold", "statistic"]])
    if step is None and significant(judgement.any_signal_p or 1.0, procedure.alpha):
        check_diffuse_signal(placed)
    penalised = FittedModel.on_path(path, step or 0)
    formula, is_centred = penalised.formula(placed), not placed.summary().family_type.has_intercept
    table, (alone, passing) = (
        signal_table(placed, signals),
        passing_alone(placed, signals, procedure.alpha),
    )
    associations, quantiles = association_table(placed)
    return dict(
        **about(placed, np.concatenate([features, *(signal.stand_ins for signal in signals.found), passing])),
        features=formula.features,
        duplicates=placed.duplicates(features),
        coefficients=formula.coefficients,
        intercept=0.0 if is_centred else formula.intercept,
        covariate_coefficients=formula.covariate_coefficients,
        feature_means=formula.feature_means,
        stratum_levels=formula.stratum_levels,
        average_predictor=_average_predictor(placed.samples, formula) - is_centred * formula.intercept,
        folds_used=judgement.folds_used,
        p_value=judgement.p_value,
        any_signal_p=judgement.any_signal_p,
        borderline=judgement.borderline,
        largest_size=int(rows["size"].to_numpy()[rows["beats_chance"].to_numpy()].max(initial=0)),
        step=step,
        path=rows,
        lasso=lasso,
        null=judgement.null_table,
        settings=judgement.settings(len(signals.found)),
        signals=table,
        signals_stopped=signals.stopped,
        path_stopped=judgement.stopped,
        support=support(formula.coefficients.index, table),
        passing_alone=alone,
        model=model_of(placed, FittedModel.refitted(features, penalised.values, path.null_model)),
        accuracy=pd.DataFrame(evaluation.measures).rename_axis("measure") if evaluation else None,
        fold_sizes=evaluation.sizes if evaluation else None,
        lasso_model=model_of(placed, evaluation.lasso) if evaluation else None,
        pictures=pictures(placed, signals, evaluation) | ({"qq": quantiles} if quantiles else {}),
        inflation_factor=quantiles.get("inflation"),
        _associations=associations,
    )


def assessment_fields(judgement: ListJudgement, alpha: float) -> dict[str, Any]:
    placed, listed, table = judgement.placed, judgement.listed.features, judgement.null_table
    usable, replicates = placed.survey.analysed[listed], table.sizes["replicate"]
    chance = Chance.of(table["draws"].to_numpy()[:, -1:], adjusted=False)
    p_value = float(chance.p_values(np.array([judgement.statistic]), np.zeros(1, np.int64))[0])
    threshold = float(chance.threshold(alpha)[0])
    passes = bool(significant(p_value, alpha))
    check_list(judgement, threshold, passes)
    return dict(
        **about(placed, listed[usable]),
        features=placed.ids(listed[usable]),
        duplicates=placed.duplicates(listed[usable]),
        random_lists=judgement.among_random_lists(threshold),
        statistic=judgement.statistic,
        threshold=threshold,
        threshold_error=float(chance.threshold_error(alpha)[0]),
        p_value=p_value,
        beats_chance=passes,
        borderline=within_monte_carlo_error(p_value, alpha, replicates),
        size=int(table["size"][-1]),
        prespecified=bool(placed.samples.options.prespecified),
        not_found=judgement.listed.not_found,
        unusable=placed.ids(listed[~usable]),
        null=table,
        settings=placed.samples.options.settings(
            alpha=alpha, search=table.attrs["search"], seed=table.attrs["seed"]
        ),
    )


def _average_predictor(samples: AnalysedSamples, formula: Formula) -> float:
    of_covariates = (
        formula.covariate_coefficients.to_numpy() @ samples.covariates.means() + samples.design.offset.mean()
    )
    return float(formula.intercept + formula.coefficients @ formula.feature_means + of_covariates)


def model_of(placed: PlacedData, fitted: FittedModel) -> Model:
    samples, formula = placed.samples, fitted.formula(placed)
    assert samples.outcome is not None
    family, strata = samples.outcome.family, samples.design.strata
    baseline = by_stratum = None
    if family.outcome_kind == "survival":
        eta = fitted.predictor(formula, samples.design)
        baseline = _baseline(family.y, eta)
        by_stratum = {
            label: _baseline(family.y[strata == label], eta[strata == label]) for label in strata.categories
        }
    return Model(
        **vars(formula),
        data=placed.summary(),
        feature_table=placed.described(fitted.features),
        separated=fitted.separated,
        baseline_hazard=baseline,
        stratum_hazards=by_stratum or None,
    )


def _baseline(y: Floats, eta: Floats) -> pd.Series:
    times, hazard = cumulative_hazard(y[:, 0], y[:, 1], eta)
    kept = thinned(len(times), BASELINE_TIMES)
    return pd.Series(hazard[kept], pd.Index(times[kept], name="time"), name="cumulative hazard")


def about(placed: PlacedData, named: Indices) -> dict[str, Any]:
    """The fields that every result has. It names these features."""
    table = placed.described(pd.unique(named))
    return {
        "feature_table": table,
        "symbols": {feature: symbol for feature, symbol in table.get("symbol", {}).items() if symbol},
        "data": placed.summary(),
        "options": placed.samples.options.given(),
        "versions": versions(),
        "warnings": list(placed.samples.cautions),
    }


def with_alleles(table: pd.DataFrame, placed: PlacedData, features: Indices) -> pd.DataFrame:
    """With each row's place and alleles, where those are known. A negative feature stands for none."""
    described = placed.described(np.maximum(features, 0)).drop(columns="symbol", errors="ignore")
    return table.assign(
        **{name: column.where(features >= 0).to_numpy() for name, column in described.items()}
    )


def signal_table(placed: PlacedData, signals: Signals) -> pd.DataFrame:
    """Effects are from one fit of all the signals, so each holds given the others."""
    found, null_model = signals.found, placed.samples.null_model
    family = placed.samples.outcome and placed.samples.outcome.family
    features = np.array([signal.feature for signal in found], np.int64)
    values = placed.placement.stored(features)
    fitted = FittedModel.refitted(features, values, null_model, errors=True)
    units = [
        "allele" if signals.are_genotypes else _unit(np.asarray(values[[row]])) for row in range(len(found))
    ]
    beta, errors = fitted.coefficients, np.asarray(fitted.standard_errors)
    # The normal distribution is Student's with very many degrees of freedom.
    freedom = max(null_model.freedom - len(found), 1) if null_model.family.is_least_squares else 1e12
    bounds = beta + np.outer([0, -1, 1], stdtrit(freedom, 0.975) * errors)
    effects = bounds * np.where([unit == "SD" for unit in units], mean_and_sd(values)[1], 1.0)
    with np.errstate(over="ignore", divide="ignore"):
        effects = np.exp(effects) if family and family.effect_is_ratio else effects
        nominal = 2 * stdtr(freedom, -np.abs(beta / errors))
    columns = {
        "feature": (placed.ids(features), object),
        "p_value": ([signal.p_value for signal in found], float),
        "effect": (effects[0], float),
        "effect_per": (units, object),
        "statistic": ([signal.score for signal in found], float),
        "stand_ins": ([placed.ids(signal.stand_ins) for signal in found], object),
        "localised": ([signal.localised for signal in found], bool),
        "beta": (beta, float),
        "standard_error": (errors, float),
        "p_nominal": (nominal, float),
        "effect_low": (effects[1], float),
        "effect_high": (effects[2], float),
    }
    # From arrays, so that pandas picks the type of text as it does when a saved result is loaded.
    table = pd.DataFrame(
        {name: pd.Series(cells, dtype=dtype).to_numpy() for name, (cells, dtype) in columns.items()}
    )
    return with_alleles(table, placed, features)


def _unit(values: Array) -> str:
    return "unit" if set(np.unique(values[~np.isnan(values)])) == {0, 1} else "SD"


def passing_alone(placed: PlacedData, signals: Signals, alpha: float) -> tuple[pd.DataFrame, Indices]:
    passes = significant(signals.p_values, alpha)
    features, places = placed.survey.with_copies(signals.ranking[0][passes])
    statistic, p = signals.ranking[1][passes][places], signals.p_values[passes][places]
    table = pd.DataFrame(
        {"feature": np.array(placed.ids(features), object), "statistic": statistic, "p_value": p}
    )
    return with_alleles(table, placed, features), features


def support(features: pd.Index, signals: pd.DataFrame) -> pd.Series:
    leads, stand_ins = (
        set(signals["feature"]),
        {name for names in signals["stand_ins"][signals["localised"]] for name in names},
    )
    marks = [HOLDS if name in leads else STANDS_IN if name in stand_ins else UNPROVEN for name in features]
    return pd.Series(np.array(marks, object), features, name="support")
