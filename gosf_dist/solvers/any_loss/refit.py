"""A few features fitted without a penalty, and the null model that holds them."""

from dataclasses import dataclass, replace

import numpy as np

from gosf_dist.arrays import Floats
from gosf_dist.solvers.any_loss.moves import Pool, Subset
from gosf_dist.solvers.centred import Centred
from gosf_dist.solvers.genotypes import Stored
from gosf_dist.solvers.gram import products_of
from gosf_dist.solvers.standardise import mean_and_sd
from gosf_dist.stats.families import Median
from gosf_dist.stats.fitting import HALVINGS, fit_unpenalised
from gosf_dist.stats.geometry import Geometry
from gosf_dist.stats.null_model import NullModel

PRIOR_SD = 2.5  # of a coefficient per standard deviation, where the data alone would send it to infinity
GLS_STEPS, MANY_STEPS = 20, 60
SETTLED = 1e-8  # a Newton step's squared length, in standard errors
SEPARATING = 1e4  # the rise in a coefficient's variance that shows it running away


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


def refit_many(null_model: NullModel, values: Stored, ridge: Floats | None = None) -> tuple[Refit, Floats]:
    """The same for hundreds of stored features, in their own units; with the standard errors.

    It takes Newton steps on their Gram matrix, which is made again only where the steps stop shrinking fast. For
    median regression that ends near the optimum, not on it.
    """
    family, (means, sds) = null_model.family, mean_and_sd(values)
    centred, is_exact = Centred(values, means, np.ones(len(means))), family.is_least_squares
    precisions = np.zeros(len(means)) if ridge is None else ridge
    coefficients, here, last, first = np.zeros(len(means)), null_model, np.inf, None
    for steps in range(MANY_STEPS):
        geometry, response, information = _working_response(here)
        gradient = (
            information * centred.times(geometry.adjoint(response)[:, None])[:, 0] - precisions * coefficients
        )
        if steps % (MANY_STEPS if is_exact else 3) == 0:
            found = products_of(values, geometry, np.zeros(here.n_samples), np.float64)
            curvature = information * found.between * np.outer(found.lengths, found.lengths) + np.diag(
                precisions
            )
            roots = np.sqrt(np.where(np.diag(curvature) > 0, np.diag(curvature), np.inf))
            inverse = np.linalg.inv(
                curvature / np.outer(roots, roots) + 1e-11 * np.eye(len(roots))
            ) / np.outer(roots, roots)
            first = np.diag(inverse) if first is None else first
            if ridge is None and (np.diag(inverse) > SEPARATING * first).any():
                return refit_many(null_model, values, (sds / PRIOR_SD) ** 2)
            if last < SETTLED * here.scale:
                break
        step = inverse @ gradient
        if (last := float(step @ gradient)) < 1e-6 * SETTLED * here.scale and is_exact:
            break
        ceiling = here.fit.loss * (1 + 1e-12) + precisions @ coefficients**2 / 2
        for _ in range(HALVINGS // 8):
            predictor = centred.summed((trial := coefficients + step)[:, None])[:, 0]
            there = replace(
                null_model, offset=null_model.offset + predictor, fit=null_model.beside(predictor)
            )
            if null_model.whitening is not None or there.fit.loss + precisions @ trial**2 / 2 <= ceiling:
                coefficients, here = trial, there
                break
            step /= 4
        else:
            break
        if isinstance(family, Median) and last < 0.01 * len(means) * here.scale:
            break
    dispersion = float(here.residuals @ here.residuals) / max(here.freedom - len(means), 1)
    scale = dispersion if is_exact else family.scale(here.fit.eta, dispersion)
    if null_model.whitening is not None and not is_exact:
        scale = dispersion * information / family.response_to_eta(here.fit.eta) ** 2
    share = family.conditional_share()
    fit = Refit(share * coefficients, share * here.fit.coefficients, ridge is not None)
    return fit, np.sqrt(share * scale * np.diag(inverse))


def _working_response(here: NullModel) -> tuple[Geometry, Floats, float]:
    """Its regression on the features is a Newton step. The loss's curvature is their Gram matrix times the number."""
    family, eta = here.family, here.fit.eta
    if here.whitening is not None or isinstance(family, Median) or family.is_least_squares:
        slope = family.response_to_eta(eta)
        return here.geometry, here.residuals / slope, slope * float(np.sqrt(here.weights.mean()))
    weights = np.maximum(family.sample_curvatures(eta), 1e-100)
    geometry = Geometry.of(here.covariates, weights, here.strata)
    return geometry, family.residual(eta) / np.sqrt(weights * weights.mean()), float(weights.mean())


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
