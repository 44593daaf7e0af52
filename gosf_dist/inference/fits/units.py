"""From the standardised columns that solvers fit to the data's own units."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats, Indices
from gosf_dist.stats.families import Family
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.null_model import NullModel
from gosf_dist.study.covariates import Covariates
from gosf_dist.study.samples import AnalysedSamples

JOINTLY = 50  # columns of absorbed covariates that are fitted together


def in_data_units(
    samples: AnalysedSamples,
    unpenalised: Floats,
    at_means: Floats,
    predictors: Iterable[Floats] = (),
    rows: Indices | None = None,
) -> tuple[Floats, Floats]:
    """Each model's intercept, and its coefficients of `samples.covariates.reported`.

    A row of `unpenalised` holds a model's coefficients of the null model's columns, beside centred features.
    `at_means` is what its features contribute at their means. With strata, its `predictors` are needed too,
    and the `rows` that it was fitted on, unless they are all.
    """
    assert samples.outcome is not None
    family, covariates = samples.outcome.family, samples.covariates
    own_intercept = samples.null_model.family.has_intercept
    means, sds = np.array([(row.mean(), row.std()) for row in covariates.values]).reshape(-1, 2).T
    fitted = unpenalised[:, int(own_intercept) :] / sds
    effects = np.zeros((len(unpenalised), len(covariates.reported)))
    levels = unpenalised[:, 0] if own_intercept else np.zeros(len(unpenalised))
    if samples.strata is None:
        effects[:] = fitted
    else:
        place = pd.Index(covariates.reported).get_indexer
        effects[:, place(covariates.names)] = fitted
        # The intercept is for a sample whose stratum is not known, so it lacks the terms that need one.
        unknown = [
            name in covariates.terms
            and any(factor not in covariates.encoding.names for factor, *_ in covariates.terms[name])
            for name in covariates.names
        ]
        left_out, fitted = fitted[:, unknown], np.where(unknown, 0.0, fitted)
        centred = covariates.values[unknown] - means[unknown, None]
        for model, predictor in enumerate(predictors):
            levels[model], names, found = _across_strata(
                family, covariates, predictor - left_out[model] @ centred, rows
            )
            effects[model, place(names)] = found
    if not family.has_intercept:
        return np.zeros(len(unpenalised)), effects
    return levels - at_means - fitted @ means, effects


def _across_strata(
    family: Family, covariates: Covariates, predictor: Floats, among: Indices | None
) -> tuple[float, list[str], Floats]:
    """For a sample of an unknown stratum, an intercept and the absorbed covariates stand in for its level."""
    encoding = covariates.encoding
    if among is not None:
        family, predictor = family.subset(among), predictor[among]
    rows = encoding.coded(covariates.absorbed)
    if 0 < len(rows) <= JOINTLY:
        values = encoding.dense(rows) if among is None else encoding.dense(rows)[:, among]
        mean, sd = values.mean(axis=1), np.maximum(values.std(axis=1), 1e-100)
        fit = NullModel.of(family, (values - mean[:, None]) / sd[:, None], predictor).fit.coefficients
        effects = fit[-len(rows) :] / sd
        return float(fit[0] - effects @ mean), [encoding.names[row] for row in rows], effects
    widest = max(covariates.absorbed, key=lambda name: len(encoding.rows_of[name]), default=None)
    if widest is None or among is not None or (sets := encoding.labels(widest)) is None:
        return (
            float(family.intercepts(predictor, Labels(np.zeros(len(predictor), np.int64)))[0]),
            [],
            np.zeros(0),
        )
    levels = family.intercepts(predictor, sets)
    return float(levels[0]), [encoding.names[row] for row in encoding.coded([widest])], levels[1:] - levels[0]
