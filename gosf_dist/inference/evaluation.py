"""Accuracy on held-out samples, with the whole selection repeated in each fold."""

from dataclasses import dataclass, replace

import numpy as np

from gosf_dist.arrays import Floats, Indices
from gosf_dist.engine.draws.checkpoint import fingerprint
from gosf_dist.engine.draws.replicates import Search
from gosf_dist.engine.draws.tally import Quantiles
from gosf_dist.errors import InputError
from gosf_dist.inference.crossvalidation import INNER_FOLDS, Folds, assign_folds, held_out_share
from gosf_dist.inference.fits.following import follow, unstarted
from gosf_dist.inference.fits.models import FittedModel
from gosf_dist.inference.fits.path import FittedPath, penalty_for
from gosf_dist.inference.judgement import MeasuredPath, compare_with_chance
from gosf_dist.inference.null.distribution import NullDistribution, table_dataset
from gosf_dist.inference.null.noise import draw, noise_of
from gosf_dist.solvers.least_squares.strides import TALL
from gosf_dist.solvers.path.lasso import GRID_STEPS, Extent
from gosf_dist.solvers.path.long import LONG_RUN
from gosf_dist.stats.accuracy import measures, with_intervals
from gosf_dist.stats.families import Family
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.multipliers import EVALUATION_STREAM, FOLD_STREAM, generator

GRID_LENGTH = GRID_STEPS + 1
RISING_STEPS, TALL_RISING_STEPS = 8, 2
SHORT_STRETCHES_FROM = 500  # samples, from which the steps far beyond the best would take minutes
TUNING_SHARE = 0.1  # of many samples, on which the Lasso's penalty is chosen in place of folds
NEVER_TESTED = -1  # in place of a fold


@dataclass(frozen=True, eq=False)
class Evaluation:
    predictors: dict[str, Floats]  # of the "model" and the "lasso", for samples that they never saw
    measures: dict[str, dict[str, float]]  # by the columns of `Selection.accuracy`
    sizes: list[int]  # of each fold's selection
    lasso: FittedModel  # on all samples
    tested: Indices  # the samples that the predictors are for


def held_out(whole: MeasuredPath) -> Evaluation | None:
    """Only the covariates' added terms and the share of variance come from all samples."""
    procedure, placed = whole.procedure, whole.fitted.placed
    if procedure.evaluate is None:
        return None
    samples, design = placed.samples, procedure.null_design
    assert samples.outcome is not None
    rng, checkpoint = generator(whole.seed, EVALUATION_STREAM), design.checkpoint(placed)
    if procedure.evaluate < 1:
        fold = np.where(held_out_share(samples, procedure.evaluate, rng), 0, NEVER_TESTED)
    else:
        fold = assign_folds(samples, int(procedure.evaluate), rng)
    training, tested = (
        [np.flatnonzero(fold != index) for index in range(fold.max() + 1)],
        np.flatnonzero(fold >= 0),
    )
    if procedure.evaluate < 1 and not _can_be_measured(samples.outcome.family.y[tested]):
        raise InputError(
            f"The outcome does not vary among the {len(tested):,} held-out samples, so accuracy cannot be measured "
            "there. Hold out a larger share, or use folds: --evaluate 5."
        )
    if any(not np.ptp(samples.outcome.family.y[rows]) for rows in training):
        raise InputError(
            "Without one of the folds the outcome is constant, as one group holds all of a kind. Leave out evaluate."
        )
    starts, extent = [unstarted(placed, rows) for rows in training], Extent(design.max_size, break_ties=True)
    paths = follow(starts, procedure.penalty, extent, "Evaluating: paths", checkpoint)
    models = [
        _selected(whole, path, _null_draws(whole, path, number)) for number, path in enumerate(paths, 1)
    ]
    everyone = np.arange(samples.n_samples)
    if procedure.evaluate < 1 and len(training[0]) >= TALL:
        tests = [held_out_share(samples, TUNING_SHARE, generator(whole.seed, FOLD_STREAM), training[0])]
        tuned = _best_step(whole, Folds(placed, tests, training[0]))
        lassos = [FittedModel.on_path(tuned := _with_more_samples(whole, tuned, paths[0]), 0)]
        lasso = FittedModel.on_path(_with_more_samples(whole, tuned, whole.fitted), 0)
    else:
        *lassos, lasso = (_cross_validated_lasso(whole, rows) for rows in (*training, everyone))

    predictors = {name: np.empty(len(fold)) for name in ("model", "lasso", "covariates")}
    for name, fitted in zip(predictors, (models, lassos, map(_without_features, paths)), strict=True):
        for index, (model, rows) in enumerate(zip(fitted, training, strict=True)):
            eta = model.predictor(model.formula(placed, rows), samples.design)
            predictors[name][fold == index] = eta[fold == index]
    predictors, folds = {name: eta[tested] for name, eta in predictors.items()}, Labels(fold[tested])
    comparable = folds.crossed(samples.strata.subset(tested)) if samples.strata else folds
    relatives, _ = samples.families(most=int(folds.sizes.max()))
    family = samples.outcome.family.subset(tested)
    found = _accuracy(family, predictors, comparable, relatives and relatives.subset(tested))
    del predictors["covariates"]
    return Evaluation(predictors, found, [len(model.features) for model in models], lasso, tested)


def _can_be_measured(y: Floats) -> bool:
    return bool(np.ptp(y) if y.ndim == 1 else y[:, 1].any())


def _accuracy(
    family: Family, predictors: dict[str, Floats], comparable: Labels, relatives: Labels | None
) -> dict[str, dict[str, float]]:
    """All arguments cover the held-out samples alone."""
    found = {name: measures(family, eta, comparable, relatives) for name, eta in predictors.items()}
    columns = {name: {measure: each.value for measure, each in own.items()} for name, own in found.items()}
    for name in ("model", "lasso"):
        columns |= with_intervals(name, found[name])
    return columns


def _without_features(path: FittedPath) -> FittedModel:
    none = np.empty(0, np.int64)
    return FittedModel.refitted(
        none, np.empty((0, path.placed.samples.n_samples)), path.null_model, path.rows
    )


def _null_draws(whole: MeasuredPath, path: FittedPath, number: int) -> Floats:
    placed, design = whole.fitted.placed, whole.procedure.null_design
    checkpoint = design.checkpoint(placed)
    # Earlier releases kept a fold's draws as one piece.
    if piece := checkpoint.load(f"fold-{fingerprint(placed.identity, path.rows, design.replicates)}"):
        return piece["draws"]
    noise = noise_of(placed.samples, design.multipliers, whole.seed, path.null_model, path.rows)
    kept, stage = (
        checkpoint.within(f"fold-{fingerprint(placed.identity, path.rows)}"),
        f"Evaluating: the null of fold {number}",
    )
    return draw(
        placed, Search(noise, design.max_size, design.search), design.replicates, kept, stage, path.rows
    ).quantiles.draws


def _selected(whole: MeasuredPath, path: FittedPath, draws: Floats) -> FittedModel:
    procedure, design = whole.procedure, whole.procedure.null_design
    scale = procedure.method.usual_scale(path.null_model) if procedure.scale == "null" else whole.scale
    measured = replace(whole, fitted=path, statistic=procedure.method.statistic(path, scale), scale=scale)
    table = table_dataset(Quantiles.of(draws, design.alphas, design.adjusted), design.alphas, {})
    judgement = compare_with_chance(measured, NullDistribution(table))
    path, features = judgement.path.fitted, judgement.features
    return FittedModel.refitted(
        features, path.stored[np.searchsorted(path.features, features)], path.null_model, path.rows
    )


def _cross_validated_lasso(whole: MeasuredPath, rows: Indices) -> FittedModel:
    placed = whole.fitted.placed
    lambdas = _best_step(whole, Folds.of(placed, INNER_FOLDS, whole.seed, rows)).column("lambda_")
    return FittedModel.on_path(
        _plain_lasso(whole, unstarted(placed, rows), Extent(lambdas=lambdas)), len(lambdas) - 1
    )


def _schedule(n_samples: int) -> tuple[tuple[int, ...], int]:
    """How many lambdas of glmnet's grid to try, stretch by stretch; and for how many the error must have risen."""
    if n_samples >= TALL:  # the error is smooth, and each further step adds hundreds of features
        return (20, 36, *range(36 + LONG_RUN, GRID_LENGTH, LONG_RUN // 2), GRID_LENGTH), TALL_RISING_STEPS
    if n_samples >= SHORT_STRETCHES_FROM:
        return (*range(25, GRID_LENGTH, RISING_STEPS), GRID_LENGTH), RISING_STEPS
    return (25, 50, GRID_LENGTH), RISING_STEPS


def _best_step(whole: MeasuredPath, folds: Folds) -> FittedPath:
    """The first fold's plain Lasso, up to the lambda with the lowest error, however many features that takes."""
    placed, rows = whole.fitted.placed, folds.rows
    largest = whole.procedure.penalty.entry(whole.fitted.steps[0].lambda_) or 1.0
    if placed.discounts.observed is not None:  # the plain Lasso has none, and starts higher
        largest = _plain_lasso(whole, unstarted(placed, rows), Extent(0)).steps[0].lambda_ or 1.0
    depth = 1e-2 if len(rows) < placed.survey.usable.sum() else 1e-4
    # It starts above the largest lambda of all samples, so that a fold too can select nothing.
    grid = largest * np.append(2.0, depth ** np.linspace(0, 1, GRID_LENGTH - 1))
    stretches, rising = _schedule(len(rows))
    lasso, most = penalty_for(placed.samples, "lasso"), placed.placement.plan.most_features
    for count in stretches:
        errors = folds.errors(
            lasso, Extent(most, grid[:count]), whole.procedure.null_design.checkpoint(placed), False
        )
        if (best := int(errors.argmin())) < len(errors) - rising:
            break
        if len(errors) < count:
            placed.samples.caution(
                f"The Lasso stopped at {most:,} features for lack of memory, and may predict better with more. "
                "Raise --memory-limit."
            )
            break
    first = folds.paths[0]
    return replace(first, steps=first.steps[: best + 1])


def _with_more_samples(whole: MeasuredPath, tuned: FittedPath, other: FittedPath) -> FittedPath:
    """The last step again, on the `other` path's samples. The best lambda falls as the gradients' noise does."""
    last = tuned.steps[-1]
    lambdas = np.array([last.lambda_ * np.sqrt(tuned.null_model.n_samples / other.null_model.n_samples)])
    return _plain_lasso(whole, replace(other, steps=[last]), Extent(lambdas=lambdas))


def _plain_lasso(whole: MeasuredPath, start: FittedPath, extent: Extent) -> FittedPath:
    checkpoint, lasso = (
        whole.procedure.null_design.checkpoint(start.placed),
        penalty_for(start.placed.samples, "lasso"),
    )
    return follow([start], lasso, extent, "Evaluating: the Lasso", checkpoint, discounted=False)[0]
