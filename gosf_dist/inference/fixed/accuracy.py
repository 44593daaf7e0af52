"""How well a fixed score predicts: alone, beside the covariates, and as its own model has it."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats
from gosf_dist.errors import InputError
from gosf_dist.inference.fixed.verdict import ScoreTest
from gosf_dist.solvers.any_loss.refit import refit
from gosf_dist.stats.accuracy import Estimate, measures, squared_correlation, with_intervals
from gosf_dist.stats.families import Family, Median
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.null_model import NullModel
from gosf_dist.study.applying import Applied
from gosf_dist.study.new_samples import design_among

log = logging.getLogger("gosf_dist")


@dataclass(frozen=True, eq=False)
class ScoreAccuracy:
    table: pd.DataFrame
    predictors: dict[str, Floats]  # by the table's columns
    calibration: dict[str, float] | None  # of the model's own predictions
    scale_fitted: bool  # the score's slope and level come from this cohort


def accuracy_of(test: ScoreTest, done: Applied) -> ScoreAccuracy:
    samples, fitted = test.samples, done.weights.data
    assert samples.outcome is not None
    family, null_model, n = samples.outcome.family, samples.null_model, samples.n_samples
    comparable, relatives = (
        samples.strata or Labels(np.zeros(n, np.int64)),
        samples.families(most=-(-n // 20))[0],
    )

    def measured(
        eta: Floats, correlated: Floats | None = None, fitted_on: Floats | None = None
    ) -> dict[str, Estimate]:
        found = measures(family, eta, comparable, relatives)
        # A median fit makes that error least, so its coefficients do not move it.
        if (
            fitted_on is not None
            and (error := found.get("mean_absolute_error"))
            and not isinstance(family, Median)
        ):
            moved = Estimate(0.0, _through_the_fit(family, eta, fitted_on)).among(relatives)
            found["mean_absolute_error"] = replace(error, influence=error.influence + moved.influence)
        if correlated is not None and "r2" in found:
            found["r2"] = squared_correlation(family.y, family.inverse_link(correlated)).among(relatives)
        return found

    own = _own_predictor(test, done)
    is_all = (
        own is not None
        and fitted is not None
        and not (fitted.covariates or fitted.has_offset or fitted.known_strata)
    )
    if own is not None and is_all:
        predictors, found = {"score": own}, {"score": measured(own)}
    else:
        # A score of the wrong sign must gain nothing from being turned round.
        bare = NullModel.of(family, np.empty((0, n)), np.zeros(n))
        eta, slope = _with_score(bare, test.score)
        ranked = eta if slope > 0 else eta + _FAINT * test.score
        predictors = {"score": ranked}
        found = {"score": measured(ranked, eta if slope > 0 else eta - slope * test.score, test.score[None])}
        if own is not None:
            predictors["model"], found["model"] = own, measured(own)
    if samples.covariates.names or samples.offset is not None:
        columns_of = {
            "covariates": null_model.covariates,
            "combined": np.vstack([null_model.covariates, test.score]),
        }
        for name, eta in (
            ("covariates", null_model.fit.eta),
            ("combined", _with_score(null_model, test.score)[0]),
        ):
            if samples.strata is not None and family.has_intercept:
                eta = eta + family.intercepts(eta, samples.strata)[samples.strata.codes]
            predictors[name], found[name] = eta, measured(eta, None, columns_of[name])
        found["added"] = {name: each - found["covariates"][name] for name, each in found["combined"].items()}

    columns: dict[str, dict[str, float]] = {}
    for name, estimates in found.items():
        columns |= with_intervals(name, estimates)
    columns["standard_error"] = {measure: each.error for measure, each in found["score"].items()}
    table = pd.DataFrame(columns, pd.Index(np.array(list(found["score"]), object), name="measure"))
    table = table.rename(columns={"score_low": "low", "score_high": "high"})
    return ScoreAccuracy(
        table, predictors, None if own is None else _calibration(family, own, samples.strata), not is_all
    )


_FAINT = 1e-6  # a slope that keeps the score's order, and changes no prediction


def _through_the_fit(family: Family, eta: Floats, columns: Floats) -> Floats:
    """How far each sample moves the mean absolute error by moving the intercept and these columns' coefficients."""
    design, errors = np.vstack([np.ones(len(eta)), columns]), family.residual(eta)
    gradient = -design @ (np.sign(errors) * family.weights(eta)) / len(eta)
    return np.asarray(np.linalg.lstsq(family.curvature(eta, design), gradient)[0] @ design * errors)


def _with_score(null_model: NullModel, score: Floats) -> tuple[Floats, float]:
    """The linear predictor once the score is fitted too, but never against its direction; and its free slope."""
    fit = refit(null_model, score[None])
    slope = float(fit.coefficients[0])
    eta = null_model.offset + fit.unpenalised @ null_model.unpenalised + slope * score
    return (eta if slope > 0 else null_model.fit.eta), slope


def _own_predictor(test: ScoreTest, done: Applied) -> Floats | None:
    """What `predict` gives, if the model is one of this outcome."""
    formula, fitted, data = done.weights.formula, done.weights.data, test.data
    if formula is None or fitted is None or fitted.family != data.family:
        return None
    if data.family_type.outcome_kind == "classes" and fitted.case != data.case:
        return None
    try:
        eta = formula.beside_features(design_among(fitted, test.samples))
    except InputError as error:
        log.info("The model's own predictions are not judged, only its score. %s", error)
        return None
    return np.asarray(eta + done.scores[test.rows])


def _calibration(family: Family, eta: Floats, strata: Labels | None) -> dict[str, float]:
    """A slope of 1 means that the predictions are neither too bold nor too timid."""
    n = len(eta)
    bare = NullModel.of(family, np.empty((0, n)), np.zeros(n), None if family.has_intercept else strata)
    found = {"slope": float(refit(bare, ((eta - eta.mean()) / eta.std())[None]).coefficients[0] / eta.std())}
    if family.has_intercept:
        found |= {"predicted": float(family.inverse_link(eta).mean()), "observed": float(family.y.mean())}
    return found
