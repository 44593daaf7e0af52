"""Cross-validation along the path. Each fold is standardised, and its gaps filled, without its test samples."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gosf_dist.arrays import Floats, Indices
from gosf_dist.errors import InputError
from gosf_dist.inference.path import FittedPath
from gosf_dist.inference.placed import PlacedData
from gosf_dist.solvers.path.lasso import fit_path
from gosf_dist.solvers.path.penalties import Penalty
from gosf_dist.stats.folds import folds_of_units, stratified_folds
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.multipliers import FOLD_STREAM, generator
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


def deal(samples: AnalysedSamples, folds: int, rng: np.random.Generator) -> Indices:
    """Each sample's fold. Groups, families and pairs stay whole; large strata, such as centres, are shared out."""
    null_model, strata = samples.null_model, samples.strata
    units = [samples.groups, samples.whitening.kernel.blocks if samples.whitening else None]
    if strata is not None and np.median(strata.sizes) < 2 * folds:
        units.append(strata)
    if members := [sets.indicators for sets in units if sets is not None and sets.count > 1]:
        links = sparse.vstack(members, "csr")
        joined = connected_components(sparse.block_array([[None, links.T], [links, None]]), directed=False)[1]
        if (whole := Labels.of(joined[: samples.n_samples])).count > 1:
            return folds_of_units(null_model.family.classes(), whole, min(folds, whole.count), rng)
    classes = null_model.family.classes()
    return stratified_folds(
        classes if strata is None else strata.crossed(Labels.of(classes)).codes.astype(np.float64), folds, rng
    )


def cross_validate(placed: PlacedData, penalty: Penalty, lambdas: Floats, folds: int, seed: int) -> Floats:
    """The mean deviance of held-out samples at each lambda; for median regression, the absolute error."""
    if not len(lambdas):
        return np.zeros(0)
    null_model = placed.samples.null_model
    fold = deal(placed.samples, folds, generator(seed, FOLD_STREAM))
    folds = int(fold.max()) + 1
    training = [np.flatnonzero(fold != index) for index in range(folds)]
    paths = fit_on_subsets(placed, training, "Cross-validating", penalty=penalty, lambdas=lambdas)
    if not all(step.converged for path in paths for step in path.steps):
        placed.samples.caution("Some cross-validation fits did not converge, so cv_error is approximate.")

    # One fetch for all folds: on a blockwise matrix each is a pass over the blocks.
    features = np.unique(np.concatenate([path.features for path in paths]))
    values = placed.placement.values(features).astype(np.float64)
    error = np.zeros(len(lambdas))
    for index, (train, path) in enumerate(zip(training, paths, strict=True)):
        path.values = values[np.searchsorted(features, path.features)]
        test = np.flatnonzero(fold == index)
        error += [
            null_model.family.held_out_error(path.predictor(step), train, test)
            for step in range(len(lambdas))
        ]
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
    null_models = [placed.samples.null_model.subset(rows) for rows in subsets]
    fit = partial(fit_path, penalty=penalty, lambdas=lambdas, max_size=max_size)
    fits = [
        (partial(fit, null_model=start), placed.standardised_in(geometry, rows))
        for rows, (start, geometry) in zip(subsets, (model.for_path for model in null_models), strict=True)
    ]
    found = placed.placement.solve_apart(fits, stage)
    return [FittedPath(placed, *each) for each in zip(found, null_models, subsets, strict=True)]
