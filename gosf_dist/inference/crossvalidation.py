"""Cross-validation along the path. Each fold is standardised, and its gaps filled, without its test samples."""

from functools import partial

import numpy as np

from gosf_dist.arrays import Floats, Indices
from gosf_dist.errors import InputError
from gosf_dist.inference.path import FittedPath
from gosf_dist.inference.placed import PlacedData
from gosf_dist.solvers.path.lasso import fit_path
from gosf_dist.solvers.path.penalties import Penalty
from gosf_dist.solvers.standardise import mean_and_sd
from gosf_dist.stats.folds import stratified_folds
from gosf_dist.stats.multipliers import FOLD_STREAM, generator
from gosf_dist.stats.null_model import NullModel
from gosf_dist.study.samples import AnalysedSamples
from gosf_dist.study.settings import whole_number


def checked_folds(samples: AnalysedSamples, folds: int) -> int:
    if whole_number("folds", folds, 2) > samples.n_samples:
        raise InputError(f"{samples.n_samples:,} samples cannot fill {folds:,} folds. Use fewer folds.")
    if not samples.null_model.family.can_be_split():
        raise InputError(
            "Cross-validation needs at least 2 samples with an event and, for a logistic outcome, 2 without. "
            "Leave out the folds."
        )
    return int(folds)


def cross_validate(placed: PlacedData, penalty: Penalty, lambdas: Floats, folds: int, seed: int) -> Floats:
    """The mean deviance of held-out samples at each lambda; for median regression, the absolute error."""
    if not len(lambdas):
        return np.zeros(0)
    null_model = placed.samples.null_model
    fold = stratified_folds(null_model.family.classes(), folds, generator(seed, FOLD_STREAM))
    training = [np.flatnonzero(fold != index) for index in range(folds)]
    paths = fit_on_subsets(placed, training, "Cross-validating", penalty=penalty, lambdas=lambdas)
    if not all(step.converged for path in paths for step in path.steps):
        placed.samples.caution("Some cross-validation fits did not converge, so cv_error is approximate.")

    # One fetch for all folds: on a blockwise matrix each is a pass over the blocks.
    features = np.unique(np.concatenate([path.features for path in paths]))
    values = placed.placement.values(features).astype(np.float64)
    error = np.zeros(len(lambdas))
    for index, (train, path) in enumerate(zip(training, paths, strict=True)):
        own = values[np.searchsorted(features, path.features)]
        mean, sd = mean_and_sd(own[:, train])
        columns = np.nan_to_num((own - mean[:, None]) / sd[:, None])
        etas = (
            null_model.offset
            + path.column("unpenalised") @ null_model.unpenalised
            + path.standardised_coefficients @ columns
        )
        error += [null_model.family.held_out_error(eta, train, np.flatnonzero(fold == index)) for eta in etas]
    return error / null_model.n_samples


def fit_on_subsets(
    placed: PlacedData,
    subsets: list[Indices],
    stage: str,
    *,
    penalty: Penalty,
    lambdas: Floats | None = None,
    max_size: int | None = None,
) -> list[FittedPath]:
    null_model = placed.samples.null_model
    fit = partial(fit_path, penalty=penalty, lambdas=lambdas, max_size=max_size)
    fits = [
        (
            partial(
                fit,
                null_model=NullModel.of(
                    null_model.family.subset(rows), null_model.covariates[:, rows], null_model.offset[rows]
                ),
            ),
            placed.standardised_within(rows),
        )
        for rows in subsets
    ]
    return [FittedPath(placed, steps) for steps in placed.placement.solve_apart(fits, stage)]
