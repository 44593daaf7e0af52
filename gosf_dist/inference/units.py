"""From the standardised columns that solvers fit to the data's own units."""

import numpy as np

from gosf_dist.arrays import Floats
from gosf_dist.study.samples import AnalysedSamples


def in_data_units(samples: AnalysedSamples, unpenalised: Floats, at_means: Floats) -> tuple[Floats, Floats]:
    """Each model's intercept, and its coefficients of the covariates.

    A row of `unpenalised` holds a model's coefficients of the null model's columns, beside centred features.
    `at_means` is what its features contribute at their means.
    """
    has_intercept, covariates = samples.null_model.family.has_intercept, samples.covariates.values
    effects = unpenalised[:, int(has_intercept) :] / covariates.std(axis=1)
    if not has_intercept:
        return np.zeros(len(unpenalised)), effects
    return unpenalised[:, 0] - at_means - effects @ covariates.mean(axis=1), effects
