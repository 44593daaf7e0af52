"""The numbers behind the pictures of the data. They name no sample, and do not grow with the matrix."""

from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Array, Floats
from gosf_dist.inference.evaluation import Evaluation
from gosf_dist.inference.placed import PlacedData
from gosf_dist.inference.single.signals import Signals
from gosf_dist.io.matrix.features import along_the_genome
from gosf_dist.stats import accuracy
from gosf_dist.stats.families import Family
from gosf_dist.stats.labels import Labels

PANELS, SAMPLES_SHOWN, FEATURES_SHOWN, CURVE = 6, 400, 2500, 150
THIRDS = ("low", "middle", "high")

Picture = dict[str, Any]


def pictures(placed: PlacedData, signals: Signals, evaluation: Evaluation | None) -> dict[str, Picture]:
    assert placed.samples.outcome is not None
    family = placed.samples.outcome.family
    found = {"scores": _scores(placed, signals)}
    if signals.found:
        values = placed.placement.values(np.array([signal.feature for signal in signals.found[:PANELS]]))
        found["signals"] = {"panels": [_against_outcome(row.astype(np.float64), family) for row in values]}
    if evaluation is not None:
        found["accuracy"] = {
            name: of_predictions(eta, family.subset(evaluation.tested))
            for name, eta in evaluation.predictors.items()
        }
    return found


def _scores(placed: PlacedData, signals: Signals) -> Picture:
    """The strongest features, and an even sample of the others that were ranked."""
    features, scores = signals.ranking
    matrix = placed.samples.matrix
    shown = np.union1d(
        np.arange(min(FEATURES_SHOWN, len(features))), accuracy.thinned(len(features), FEATURES_SHOWN)
    )
    leads = np.array([signal.feature for signal in signals.found], np.int64)
    places, chromosomes = along_the_genome(matrix.features, np.append(features[shown], leads))
    ends = np.array(list(chromosomes.values()) or [[1.0, matrix.shape[1]]])
    own = pd.Series(scores, features).reindex(leads).fillna(0).to_numpy()
    return {
        "places": places[: len(shown)],
        "scores": scores[shown].astype(np.float32),
        "extent": [float(ends.min()), float(ends.max())],
        "chromosomes": chromosomes,
        "floor": float(scores[-1]) if len(features) < placed.survey.usable.sum() else 0.0,
        "thinned": len(shown) < int(placed.survey.usable.sum()),
        "threshold": signals.threshold,
        "signal_places": places[len(shown) :],
        "signal_scores": own,
    }


def _against_outcome(values: Floats, family: Family) -> Picture:
    known = ~np.isnan(values)
    values, y = values[known], family.y[known]
    distinct = np.unique(values)
    if family.outcome_kind == "survival":
        return {"curves": _survival_curves(values, y)}
    if len(distinct) <= 4:
        levels = Labels.of(values)
        means = levels.sums(y) / levels.sizes
        errors = np.sqrt(levels.sums(levels.centred(y) ** 2) / np.maximum(levels.sizes - 1, 1) / levels.sizes)
        return {"levels": distinct, "means": means, "errors": errors, "counts": levels.sizes}
    return _points(values, y, family)


def _points(x: Floats, y: Floats, family: Family) -> Picture:
    """Rare cases are all shown. Sorted, so that their order says nothing of who they are."""
    sets = [y == side for side in (0, 1)] if family.outcome_kind == "classes" else [np.ones(len(y), bool)]
    rows = np.concatenate(
        [own[accuracy.thinned(len(own), SAMPLES_SHOWN // len(sets))] for own in map(np.flatnonzero, sets)]
    )
    rows = rows[np.argsort(x[rows], kind="stable")]
    return {"x": x[rows].astype(np.float32), "y": y[rows].astype(np.float32), "thinned": len(rows) < len(y)}


def _survival_curves(values: Floats, y: Floats) -> dict[str, list[Array]]:
    distinct = np.unique(values)
    if len(distinct) <= 3:
        sets = {f"{value:.3g}": values == value for value in distinct}
    else:
        third = np.searchsorted(np.quantile(values, [1 / 3, 2 / 3]), values)
        sets = {name: third == index for index, name in enumerate(THIRDS)}
    return {name: _curve(*accuracy.kaplan_meier(*y[rows].T)) for name, rows in sets.items() if rows.any()}


def _curve(x: Floats, y: Floats) -> list[Array]:
    return [side[accuracy.thinned(len(x), CURVE)].astype(np.float32) for side in (x, y)]


def of_predictions(eta: Floats, family: Family) -> Picture:
    if family.outcome_kind == "survival":
        return {"curves": _survival_curves(eta, family.y)}
    predicted = family.inverse_link(eta)
    if family.outcome_kind == "numbers":
        return _points(predicted, family.y, family)
    count = int(np.clip(len(eta) // 20, 3, 10))
    bins = Labels.of(np.searchsorted(np.quantile(predicted, np.arange(1, count) / count), predicted))
    calibration = [bins.sums(side) / bins.sizes for side in (predicted, family.y)]
    return {"roc": _curve(*accuracy.roc_curve(family.y, predicted)), "calibration": calibration}
