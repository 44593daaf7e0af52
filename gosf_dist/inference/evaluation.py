"""Accuracy on held-out samples, with the whole selection repeated in each fold."""

from dataclasses import dataclass, replace

import numpy as np

from gosf_dist.arrays import Floats, Indices
from gosf_dist.engine.draws.checkpoint import fingerprint
from gosf_dist.engine.draws.replicates import Search
from gosf_dist.engine.draws.tally import Quantiles
from gosf_dist.errors import InputError
from gosf_dist.inference.crossvalidation import INNER_FOLDS, assign_folds, cross_validate, fit_on_subsets
from gosf_dist.inference.fits.models import FittedModel
from gosf_dist.inference.fits.path import FittedPath, penalty_for
from gosf_dist.inference.judgement import MeasuredPath, compare_with_chance
from gosf_dist.inference.null.distribution import NullDistribution, table_dataset
from gosf_dist.inference.null.noise import draw, noise_of
from gosf_dist.stats.accuracy import measures
from gosf_dist.stats.families import Family
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.multipliers import EVALUATION_STREAM, generator

# Lambdas of glmnet's grid that are tried, one stretch after another until the error has turned upward.
STRETCHES, RISING_STEPS = (25, 50, 100), 8


@dataclass(frozen=True, eq=False)
class Evaluation:
    predictors: dict[str, Floats]  # of the "model" and the "lasso", for samples that they never saw
    measures: dict[str, dict[str, float]]  # by the columns of `Selection.accuracy`
    sizes: list[int]  # of each fold's selection
    lasso: FittedModel  # on all samples


def held_out(whole: MeasuredPath) -> Evaluation | None:
    """Only the covariates' added terms and the share of variance come from all samples."""
    procedure, placed = whole.procedure, whole.fitted.placed
    if procedure.evaluate is None:
        return None
    samples, design = placed.samples, procedure.null_design
    assert samples.outcome is not None
    fold = assign_folds(samples, procedure.evaluate, generator(whole.seed, EVALUATION_STREAM))
    training = [np.flatnonzero(fold != index) for index in range(fold.max() + 1)]
    if any(not np.ptp(samples.outcome.family.y[rows]) for rows in training):
        raise InputError(
            "Without one of the folds the outcome is constant, as one group holds all of a kind. Leave out evaluate."
        )
    paths = fit_on_subsets(
        placed,
        training,
        "Evaluating: paths",
        penalty=procedure.penalty,
        max_size=design.max_size,
        break_ties=True,
    )
    models = [
        _selected(whole, path, _null_draws(whole, path, number)) for number, path in enumerate(paths, 1)
    ]
    *lassos, lasso = (
        _cross_validated_lasso(whole, rows) for rows in (*training, np.arange(samples.n_samples))
    )

    predictors = {name: np.empty(len(fold)) for name in ("model", "lasso", "covariates")}
    for name, fitted in zip(predictors, (models, lassos, map(_without_features, paths)), strict=True):
        for index, (model, rows) in enumerate(zip(fitted, training, strict=True)):
            eta = model.formula(placed, rows).linear_predictor(model.values, samples.design)
            predictors[name][fold == index] = eta[fold == index]
    comparable = Labels(fold).crossed(samples.strata) if samples.strata else Labels(fold)
    relatives, _ = samples.families(most=int(np.bincount(fold).max()))
    found = _accuracy(samples.outcome.family, predictors, comparable, relatives)
    del predictors["covariates"]
    return Evaluation(predictors, found, [len(model.features) for model in models], lasso)


def _accuracy(
    family: Family, predictors: dict[str, Floats], comparable: Labels, relatives: Labels | None
) -> dict[str, dict[str, float]]:
    """All arguments cover the held-out samples alone."""
    found = {name: measures(family, eta, comparable, relatives) for name, eta in predictors.items()}
    columns = {name: {measure: each.value for measure, each in own.items()} for name, own in found.items()}
    for name in ("model", "lasso"):
        for side, end in enumerate(("low", "high")):
            columns[f"{name}_{end}"] = {
                measure: each.interval()[side] for measure, each in found[name].items()
            }
    return columns


def _without_features(path: FittedPath) -> FittedModel:
    none = np.empty(0, np.int64)
    return FittedModel.refitted(none, path.values(none), path.null_model, path.rows)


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
    features = compare_with_chance(measured, NullDistribution(table)).features
    return FittedModel.refitted(
        features, path.values(np.searchsorted(path.features, features)), path.null_model, path.rows
    )


def _cross_validated_lasso(whole: MeasuredPath, rows: Indices) -> FittedModel:
    """At the lambda with the lowest error, however many features that takes."""
    placed = whole.fitted.placed
    lasso = penalty_for(placed.samples, "lasso")
    largest = whole.procedure.penalty.entry(whole.fitted.steps[0].lambda_) or 1.0
    if placed.discounts.observed is not None:  # the plain Lasso has none, and starts higher
        (start,) = fit_on_subsets(
            placed, [rows], "Evaluating: the Lasso", penalty=lasso, max_size=0, discounted=False
        )
        largest = start.steps[0].lambda_ or 1.0
    depth = 1e-2 if len(rows) < placed.survey.usable.sum() else 1e-4
    # It starts above the largest lambda of all samples, so that a fold too can select nothing.
    grid = largest * np.append(2.0, depth ** np.linspace(0, 1, STRETCHES[-1] - 1))
    for count in STRETCHES:
        best = int(
            cross_validate(placed, lasso, grid[:count], INNER_FOLDS, whole.seed, rows, False)[0].argmin()
        )
        if best < count - RISING_STEPS:
            break
    (path,) = fit_on_subsets(
        placed, [rows], "Evaluating: the Lasso", penalty=lasso, lambdas=grid[: best + 1], discounted=False
    )
    return FittedModel.on_path(path, best)
