"""The test of a fixed score. It needs no allowance for a search, so it is one feature with a direction."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr, stdtrit

from gosf_dist.arrays import Floats, Indices
from gosf_dist.errors import InputError
from gosf_dist.inference.checks import check_study, check_verdict
from gosf_dist.inference.fits.models import FittedModel
from gosf_dist.inference.null.adjustment import add_sex, adjust
from gosf_dist.inference.null.noise import permutations
from gosf_dist.inference.placed import place_data, workload_of
from gosf_dist.io.blocks.arrays import ArrayCells
from gosf_dist.stats.geometry import INDEPENDENT
from gosf_dist.stats.null_model import NullModel
from gosf_dist.stats.one_sided import one_sided_p
from gosf_dist.stats.thresholds import significant
from gosf_dist.study.applying import Applied
from gosf_dist.study.feature_filters import chosen_features
from gosf_dist.study.samples import AnalysedSamples
from gosf_dist.study.sex import on_sex_chromosomes
from gosf_dist.study.summary import DataSummary

ALL_BUT_SEPARATED = 6.0  # a log ratio per standard deviation, at which Wald's interval has lost its meaning


@dataclass(frozen=True, eq=False)
class ScoreTest:
    samples: AnalysedSamples  # with the null model as it was adjusted
    data: DataSummary
    rows: Indices  # the analysed samples, among those that were scored
    score: Floats  # of those, standardised
    statistic: float  # the signed root of the score statistic
    p_value: float
    counted: bool
    effect: dict[str, float]
    separated: bool


def judge_score(samples: AnalysedSamples, done: Applied, seed: int) -> ScoreTest:
    """`done` covers the samples that --where has left."""
    matrix, options = samples.matrix, samples.options
    scores = np.zeros(matrix.shape[0])
    scores[np.s_[:] if matrix.excluded is None else ~matrix.excluded] = done.scores
    own = scores[samples.rows]
    if not own.std() > 1e-12 * np.abs(own).max():
        raise InputError(
            "The score is the same in every sample, as none of its features varies here. Check the matrix."
        )
    if (linked := on_sex_chromosomes(matrix)) is not None and linked[done.found.columns[done.used]].any():
        samples = add_sex(samples)
    score = (scores - own.mean()) / own.std(ddof=1)
    features = pd.DataFrame(index=pd.Index(["the score"], dtype=object))
    samples = replace(
        samples,
        matrix=replace(matrix, cells=ArrayCells(score[:, None]), features=features),
        options=replace(options, transform=None, missing="impute", zeros="keep"),
        chosen=chosen_features(features, options),
    )
    with place_data(samples, workload_of(samples, max_size=1), None) as placed:
        placed = adjust(placed, permutes=True, discounts=False)
        samples, null_model, score = placed.samples, placed.samples.null_model, score[samples.rows]
        check_study(placed, permutes=True)
        direction = direction_of(score, null_model)
        if not direction.any():
            raise InputError(
                "The score follows from the covariates and strata, so it can add nothing. Leave some out."
            )
        p_value, counted = one_sided_p(
            direction, permutations(samples, seed), options.replicates, len(null_model.covariates)
        )
        if significant(p_value, options.alpha):
            check_verdict(placed, np.zeros(1, np.int64), float(ndtri(options.alpha)) ** 2)
        data = replace(
            placed.summary(),
            transform=done.weights.transform,
            zeros_are_missing=options.zeros == "missing",
            missing_is_low=options.missing == "low",
            n_features_read=matrix.shape[1],
            n_features=int(done.used.sum()),
            imputed_values=round(done.seen["missing"][done.used].sum() * len(done.scores)),
            imputed_features=int((done.seen["missing"][done.used] > 0).sum()),
        )
    fitted = FittedModel.refitted(np.zeros(1, np.int64), score[None], null_model, errors=True)
    separated = fitted.separated or (
        null_model.family.can_separate and bool(abs(fitted.coefficients[0]) > ALL_BUT_SEPARATED)
    )
    statistic = float(direction @ null_model.target)
    rows = samples.rows if matrix.excluded is None else np.cumsum(~matrix.excluded)[samples.rows] - 1
    return ScoreTest(
        samples, data, rows, score, statistic, p_value, counted, _effect(fitted, samples), separated
    )


def direction_of(score: Floats, null_model: NullModel) -> Floats:
    """The unit vector along what a centred score adds to the covariates, or zeros."""
    part = null_model.geometry.parts(score[None])[0]
    return np.asarray(part / length if (length := np.linalg.norm(part)) > INDEPENDENT else 0 * part)


def _effect(fitted: FittedModel, samples: AnalysedSamples) -> dict[str, float]:
    assert samples.outcome is not None
    null_model, beta, error = (
        samples.null_model,
        fitted.coefficients[0],
        np.asarray(fitted.standard_errors)[0],
    )
    # The normal distribution is Student's with very many degrees of freedom.
    freedom = max(null_model.freedom - 1, 1) if null_model.family.is_least_squares else 1e12
    effects = beta + np.array([0, -1, 1]) * stdtrit(freedom, 0.975) * error
    with np.errstate(over="ignore", divide="ignore"):
        effects = np.exp(effects) if samples.outcome.family.effect_is_ratio else effects
        nominal = 2 * stdtr(freedom, -np.abs(beta / error))
    names = ("effect", "effect_low", "effect_high", "beta", "standard_error", "p_nominal")
    return dict(zip(names, map(float, [*effects, beta, error, nominal]), strict=True))
