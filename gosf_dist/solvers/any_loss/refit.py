"""A few features fitted without a penalty, and the null model that holds them."""

from dataclasses import dataclass, replace

import numpy as np

from gosf_dist.arrays import Floats
from gosf_dist.solvers.any_loss.moves import Pool, Subset
from gosf_dist.stats.families import Median
from gosf_dist.stats.fitting import fit_unpenalised
from gosf_dist.stats.null_model import NullModel

PRIOR_SD = 2.5  # of a coefficient per standard deviation, where the data alone would send it to infinity
GLS_STEPS = 20


@dataclass(frozen=True, eq=False)
class Refit:
    coefficients: Floats  # of the columns
    unpenalised: Floats  # of the null model's
    separated: bool


def holding(subset: Subset) -> NullModel:
    """The null model with the subset's members among its covariates."""
    return replace(subset.null_model, unpenalised=subset.design, fit=subset.fit)


def refit(null_model: NullModel, columns: Floats) -> Refit:
    """The maximum likelihood fit of centred columns of variance 1, kept finite where they separate the outcome."""
    free = len(null_model.unpenalised)
    subset = Subset.empty(null_model)
    if len(columns):
        subset = subset.refit(Pool(np.arange(len(columns)), columns))
    found, separated = subset.fit.coefficients, subset.separates()
    if separated:
        ridge = np.append(np.zeros(free), np.full(len(columns), PRIOR_SD**-2))
        start = np.append(null_model.fit.coefficients, np.zeros(len(columns)))
        found = fit_unpenalised(
            null_model.family, subset.design, null_model.offset, start, ridge
        ).coefficients
    elif null_model.whitening is not None and len(columns):
        found = _among_relatives(null_model, columns, found[free:])
    found = found * null_model.family.conditional_share()
    return Refit(found[free:], found[:free], separated)


def standard_errors(null_model: NullModel, columns: Floats, found: Refit) -> Floats:
    """Wald's, of the columns' coefficients. A least-squares fit has the usual ones."""
    family, share, count = null_model.family, null_model.family.conditional_share(), len(columns)
    predictor = found.coefficients / share @ columns
    here = replace(null_model, offset=null_model.offset + predictor, fit=null_model.beside(predictor))
    dispersion = float(here.residuals @ here.residuals) / max(here.freedom - count, 1)
    if null_model.whitening is not None or isinstance(family, Median):
        parts = here.geometry.transform(columns) * family.response_to_eta(here.fit.eta)
        information = parts @ parts.T / dispersion
    else:
        scale = dispersion if family.is_least_squares else family.scale(here.fit.eta, dispersion)
        information = family.curvature(here.fit.eta, np.vstack([null_model.unpenalised, columns])) / max(
            scale, 1e-300
        )
    places = np.arange(len(information) - count, len(information))
    information[places, places] += found.separated * PRIOR_SD**-2
    return np.asarray(np.sqrt(share * np.diag(np.linalg.pinv(information, 1e-14, hermitian=True))[places]))


def _among_relatives(null_model: NullModel, columns: Floats, coefficients: Floats) -> Floats:
    """Estimating equations with the whitening as their working correlation. For least squares, one step."""
    last = np.inf
    for _ in range(GLS_STEPS):
        predictor = coefficients @ columns
        here = replace(null_model, offset=null_model.offset + predictor, fit=null_model.beside(predictor))
        response = here.residuals / here.family.response_to_eta(here.fit.eta)
        step = np.linalg.lstsq(here.geometry.transform(columns).T, response)[0]
        # Signs, as in median regression, never settle; nor need the steps shrink near separation.
        if not 1e-8 < (size := float(np.abs(step).max())) < last:
            break
        coefficients, last = coefficients + step, size
    return np.append(null_model.beside(coefficients @ columns).coefficients, coefficients)
