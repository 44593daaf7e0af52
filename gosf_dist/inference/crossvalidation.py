"""Cross-validation along the path. Each fold is standardised, and its gaps filled, without its test samples."""

from functools import partial

import numpy as np

from gosf_dist.arrays import Floats, Indices
from gosf_dist.errors import InputError
from gosf_dist.inference.fits.path import FittedPath, unshrunk
from gosf_dist.inference.placed import PlacedData
from gosf_dist.solvers.path.lasso import fit_path
from gosf_dist.solvers.path.penalties import Penalty
from gosf_dist.stats.folds import folds_of_units, stratified_folds
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.multipliers import FOLD_STREAM, generator
from gosf_dist.study.samples import AnalysedSamples
from gosf_dist.study.settings import whole_number

INNER_FOLDS = 5  # for the Lasso that a selection's accuracy is set beside


def checked_folds(samples: AnalysedSamples, folds: int, name: str = "folds") -> int:
    if whole_number(name, folds, 2) > samples.n_samples:
        raise InputError(f"{samples.n_samples:,} samples cannot fill {folds:,} folds. Use fewer folds.")
    if not samples.null_model.family.can_be_split():
        raise InputError(
            "Cross-validation needs at least 2 samples with an event and, for a logistic outcome, 2 without. "
            "Leave out the folds."
        )
    return int(folds)


def assign_folds(
    samples: AnalysedSamples, folds: int, rng: np.random.Generator, rows: Indices | None = None
) -> Indices:
    """The fold of each sample, or of each in `rows`.

    Groups, families and pairs stay whole; large strata, such as centres, are shared out.
    """
    rows = np.arange(samples.n_samples) if rows is None else rows
    classes = samples.null_model.family.classes()[rows]
    strata, whole = (sets and sets.subset(rows) for sets in (samples.strata, _families(samples, folds)))
    if strata is not None and np.median(strata.sizes) < 2 * folds:
        # Where families link most strata to each other, it is the strata that are split.
        linked = strata.linked(whole) if whole else strata
        whole = linked if not whole or linked.sizes.max() <= len(rows) / 2 else whole
    if whole is not None and 1 < whole.count < len(rows):
        return folds_of_units(classes, whole, min(folds, whole.count), rng)
    if strata is not None:
        classes = strata.crossed(Labels.of(classes)).codes.astype(np.float64)
    return stratified_folds(classes, min(folds, len(rows)), rng)


def _families(samples: AnalysedSamples, folds: int) -> Labels | None:
    whole, parted = samples.families(most=-(-samples.n_samples // folds))
    if parted:
        samples.caution(
            "Most samples are linked through close relatives, so some families are split between folds, and the "
            "accuracy on held-out samples may be too high. Confirm it in unrelated samples."
        )
    return whole


def cross_validate(
    placed: PlacedData,
    penalty: Penalty,
    lambdas: Floats,
    folds: int,
    seed: int,
    rows: Indices | None = None,
    discounted: bool = True,
) -> tuple[Floats, int]:
    """The held-out samples' mean deviance at each lambda, or for median regression their error; and the folds."""
    if not len(lambdas):
        return np.zeros(0), folds
    family = placed.samples.null_model.family
    fold = assign_folds(placed.samples, folds, generator(seed, FOLD_STREAM), rows)
    rows = np.arange(placed.samples.n_samples) if rows is None else rows
    family, indices = family.subset(rows), range(fold.max() + 1)
    paths = fit_on_subsets(
        placed,
        [rows[fold != index] for index in indices],
        "Cross-validating",
        penalty=penalty,
        lambdas=lambdas,
        discounted=discounted,
    )
    if not all(step.converged for path in paths for step in path.steps):
        placed.samples.caution(
            "Some cross-validation fits did not converge, so their errors are approximate."
        )
    error = np.zeros(len(lambdas))
    for index, path in enumerate(paths):
        train, test = np.flatnonzero(fold != index), np.flatnonzero(fold == index)
        error += [
            family.held_out_error(path.predictor(step)[rows], train, test) for step in range(len(lambdas))
        ]
    return error / len(rows), len(paths)


def fit_on_subsets(
    placed: PlacedData,
    subsets: list[Indices],
    stage: str,
    *,
    penalty: Penalty,
    lambdas: Floats | None = None,
    max_size: int | None = None,
    break_ties: bool = False,
    discounted: bool = True,
) -> list[FittedPath]:
    null_models = [placed.samples.null_model.subset(rows) for rows in subsets]
    fit = partial(fit_path, penalty=penalty, lambdas=lambdas, max_size=max_size, break_ties=break_ties)
    fits = [
        (
            partial(fit, null_model=start),
            placed.standardised_in(geometry, rows, "observed" if discounted else None),
        )
        for rows, (start, geometry) in zip(subsets, (model.for_path for model in null_models), strict=True)
    ]
    found = [
        unshrunk(placed, steps) if discounted else steps
        for steps in placed.placement.solve_apart(fits, stage)
    ]
    paths = [FittedPath(placed, *each) for each in zip(found, null_models, subsets, strict=True)]
    # One fetch for all: on a blockwise matrix each is a pass over the blocks.
    features = np.unique(np.concatenate([path.features for path in paths]))
    values = placed.placement.stored(features)
    for path in paths:
        path.stored = values[np.searchsorted(features, path.features)]
    return paths
