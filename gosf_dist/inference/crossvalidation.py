"""Cross-validation along the path. Each fold is standardised, and its gaps filled, without its test samples."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from gosf_dist.arrays import Floats, Indices, Mask
from gosf_dist.engine.draws.checkpoint import Checkpoint
from gosf_dist.errors import InputError
from gosf_dist.inference.fits.following import follow, unstarted
from gosf_dist.inference.fits.path import FittedPath
from gosf_dist.inference.placed import PlacedData
from gosf_dist.solvers.path.lasso import Extent
from gosf_dist.solvers.path.penalties import Penalty
from gosf_dist.stats.folds import folds_of_units, share_of_units, stratified_folds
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
    classes, whole = _units(samples, folds, rows)
    if whole is not None:
        return folds_of_units(classes, whole, min(folds, whole.count), rng)
    return stratified_folds(classes, min(folds, len(classes)), rng)


def _units(samples: AnalysedSamples, folds: int, rows: Indices | None) -> tuple[Floats, Labels | None]:
    """What is spread evenly over the folds, and any sets that stay whole."""
    rows = np.arange(samples.n_samples) if rows is None else rows
    classes = samples.null_model.family.classes()[rows]
    strata, whole = (sets and sets.subset(rows) for sets in (samples.strata, _families(samples, folds)))
    if strata is not None and np.median(strata.sizes) < 2 * folds:
        # Where families link most strata to each other, it is the strata that are split.
        linked = strata.linked(whole) if whole else strata
        whole = linked if not whole or linked.sizes.max() <= len(rows) / 2 else whole
    if whole is not None and 1 < whole.count < len(rows):
        return classes, whole
    if strata is not None:
        classes = strata.crossed(Labels.of(classes)).codes.astype(np.float64)
    return classes, None


def _families(samples: AnalysedSamples, folds: int) -> Labels | None:
    whole, parted = samples.families(most=-(-samples.n_samples // folds))
    if parted:
        samples.caution(
            "Most samples are linked through close relatives, so some families are split between folds, and the "
            "accuracy on held-out samples may be too high. Confirm it in unrelated samples."
        )
    return whole


def held_out_share(
    samples: AnalysedSamples, share: float, rng: np.random.Generator, rows: Indices | None = None
) -> Mask:
    """Of all samples, or of those in `rows`. What stays whole in a fold stays whole here."""
    classes, whole = _units(samples, max(2, round(1 / share)), rows)
    return share_of_units(classes, whole or Labels(np.arange(len(classes))), share, rng)


class Folds:
    """The paths of some samples without each of their `tests`, which are places among those samples."""

    def __init__(self, placed: PlacedData, tests: list[Mask], rows: Indices | None = None) -> None:
        self.placed, self.tests = placed, tests
        self.rows = np.arange(placed.samples.n_samples) if rows is None else rows
        self.paths = [unstarted(placed, self.rows[~test]) for test in tests]

    @classmethod
    def of(cls, placed: PlacedData, folds: int, seed: int, rows: Indices | None = None) -> "Folds":
        fold = assign_folds(placed.samples, folds, generator(seed, FOLD_STREAM), rows)
        return cls(placed, [fold == index for index in range(fold.max() + 1)], rows)

    def errors(
        self, penalty: Penalty, extent: Extent, checkpoint: Checkpoint | None = None, discounted: bool = True
    ) -> Floats:
        """The held-out samples' mean deviance, or for median regression their error, at each lambda that is reached.

        A further call with more lambdas goes on from the last.
        """
        family = self.placed.samples.null_model.family.subset(self.rows)
        assert extent.lambdas is not None
        stage = (
            f"Cross-validating to step {len(extent.lambdas)}" if self.paths[0].steps else "Cross-validating"
        )
        self.paths = follow(self.paths, penalty, extent, stage, checkpoint, discounted)
        if not all(step.converged for path in self.paths for step in path.steps):
            self.placed.samples.caution(
                "Some cross-validation fits did not converge, so their errors are approximate."
            )
        error = np.zeros(min(len(path.steps) for path in self.paths))
        for path, test in zip(fetched_together(self.paths), self.tests, strict=True):
            sides = np.flatnonzero(~test), np.flatnonzero(test)
            error += [
                family.held_out_error(eta[self.rows], *sides) for eta in islice(path.predictors(), len(error))
            ]
        return np.asarray(error / np.sum(self.tests))


def fetched_together(paths: list[FittedPath]) -> Iterator[FittedPath]:
    """Copies that hold their features' values. One fetch serves all if it can, as each may be a whole pass."""
    placement = paths[0].placed.placement
    features = np.unique(np.concatenate([path.features for path in paths]))
    values = (
        placement.stored(features)
        if len(paths) > 1 and len(features) < placement.plan.most_features
        else None
    )
    for path in map(replace, paths):
        if values is not None:
            path.stored = values[np.searchsorted(features, path.features)]
        yield path
