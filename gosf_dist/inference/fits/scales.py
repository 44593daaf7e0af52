"""Estimates of a Gaussian outcome's noise variance that stay right when features do explain it."""

from functools import partial

import numpy as np

from gosf_dist.errors import InputError
from gosf_dist.inference.fits.following import follow, unstarted
from gosf_dist.inference.methods import Method
from gosf_dist.inference.placed import PlacedData
from gosf_dist.solvers.path.lasso import Extent, fit_path
from gosf_dist.solvers.path.penalties import Penalty
from gosf_dist.stats.folds import stratified_folds
from gosf_dist.stats.multipliers import SPLIT_STREAM, generator
from gosf_dist.study.samples import AnalysedSamples

SMALLEST_SHARE = 1e-8  # of the null variance, for an outcome without noise


def checked_scale(samples: AnalysedSamples, method: Method, scale: str | None) -> str:
    if scale is None or scale == "null":
        return "null"
    if method.permutes or samples.are_related or not samples.null_model.family.is_least_squares:
        raise InputError(
            f"The scale {scale} estimates the variance of a Gaussian outcome in unrelated samples, for lr and paper. "
            "The score needs none, and other families have their own; leave it out."
        )
    if scale == "refitted-cv" and _half_size(samples) < 1:
        raise InputError(
            f"{samples.n_samples} samples are too few to split for refitted-cv. Use the scale null."
        )
    return scale


def estimate_scale(placed: PlacedData, method: Method, scale: str, seed: int) -> float:
    null_model = placed.samples.null_model
    if scale == "null":
        return method.usual_scale(null_model)
    estimate = _refitted(placed, seed) if scale == "refitted-cv" else _scaled_lasso(placed)
    return max(estimate, SMALLEST_SHARE * null_model.scale)


def _half_size(samples: AnalysedSamples) -> int:
    return min(50, (samples.n_samples // 2 - len(samples.covariates.names)) // 4)


def _refitted(placed: PlacedData, seed: int) -> float:
    """Choose features on each half of the samples, and measure what they leave on the other."""
    null_model = placed.samples.null_model
    half = stratified_folds(null_model.family.classes(), 2, generator(seed, SPLIT_STREAM))
    halves = [np.flatnonzero(half == side) for side in (0, 1)]
    starts = [unstarted(placed, rows) for rows in halves]
    paths = follow(starts, Penalty(), Extent(_half_size(placed.samples)), "Estimating the variance")
    variances = []
    for path, other in zip(paths, reversed(halves), strict=True):
        design = np.vstack([null_model.unpenalised, placed.columns(path.steps[-1].features)])[:, other]
        outcome = (null_model.family.y - null_model.offset)[other]
        coefficients, _, rank, _ = np.linalg.lstsq(design.T, outcome)
        variances.append(np.sum((outcome - coefficients @ design) ** 2) / (len(other) - rank))
    return float(np.mean(variances))


def _scaled_lasso(placed: PlacedData) -> float:
    """The variance that the Lasso leaves where lambda is sqrt(2 log(p) / n) times its own square root."""
    null_model = placed.samples.null_model
    universal = 2 * np.log(max(int(placed.survey.usable.sum()), 2)) / null_model.n_samples
    assumed = null_model.scale * 0.95 ** np.arange(24)
    while assumed[0] > SMALLEST_SHARE * null_model.scale:
        solver = partial(
            fit_path, null_model=null_model, penalty=Penalty(), lambdas=np.sqrt(universal * assumed)
        )
        left = np.array(
            [
                2 * step.loss / null_model.n_samples
                for step in placed.placement.solve(solver, placed.standardisation)
            ]
        )
        if len(crossed := np.flatnonzero(left >= assumed)):
            pair = [max(crossed[0] - 1, 0), crossed[0]]
            # Between the path's knots, what is left is linear in lambda squared.
            return float(np.interp(0.0, (left - assumed)[pair], assumed[pair]))
        assumed *= assumed[-1] / assumed[0]
    return 0.0
