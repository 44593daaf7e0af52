"""From the test of a fixed score to the fields of a `Validation`."""

from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats
from gosf_dist.inference.fixed.accuracy import ScoreAccuracy
from gosf_dist.inference.fixed.verdict import ScoreTest
from gosf_dist.inference.pictures import of_predictions
from gosf_dist.io.matrix.features import COLUMNS, plain_rows
from gosf_dist.stats.thresholds import ROUNDING, significant
from gosf_dist.study.applying import Applied
from gosf_dist.study.matching import MATCHES
from gosf_dist.study.settings import versions

WEIGHTS_KEPT = 10_000


def validation_fields(
    test: ScoreTest, done: Applied, accuracy: ScoreAccuracy, rivals: Floats | None
) -> dict[str, Any]:
    samples, weights = test.samples, _weights(done)
    assert samples.outcome is not None
    pictures = {
        name: of_predictions(eta, samples.outcome.family) for name, eta in accuracy.predictors.items()
    }
    symbols = zip(weights["feature"], weights.get("symbol", ()), strict=False)
    return dict(
        **test.effect,
        p_value=test.p_value,
        beats_chance=bool(significant(test.p_value, samples.options.alpha)),
        statistic=test.statistic,
        p_counted=test.counted,
        separated=test.separated,
        scores=pd.Series(done.scores, done.cohort.matrix.sample_ids, name="score").rename_axis("sample"),
        accuracy=accuracy.table,
        scale_fitted=accuracy.scale_fitted,
        calibration=accuracy.calibration,
        random_lists=None if rivals is None else _among(rivals, test.statistic),
        overlap=done.overlap,
        n_weights=len(done.weights),
        matching=_matching(done),
        weights=weights,
        rescaled=done.rescaled,
        genotypes=done.genotypes,
        model_source=done.weights.source,
        pictures=pictures | ({} if rivals is None else {"random": np.sort(rivals).astype(np.float32)}),
        symbols={feature: symbol for feature, symbol in symbols if symbol},
        data=test.data,
        versions=versions(),
    )


def _among(rivals: Floats, statistic: float) -> dict[str, float]:
    as_good = int((rivals >= statistic - ROUNDING).sum())
    return {
        "count": len(rivals),
        "median": float(np.median(rivals)),
        "as_good": as_good / len(rivals),
        "p_value": (1 + as_good) / (1 + len(rivals)),
    }


def _matching(done: Applied) -> pd.DataFrame:
    rows = {
        kind: (int(marked.sum()), float(done.weights.shares[marked].sum()))
        for kind, marked in done.kinds().items()
    }
    rows["filled in"] = int((done.seen["missing"][done.used] > 0).sum()), done.filled_in
    return pd.DataFrame(
        list(rows.values()), pd.Index(np.array(list(rows), object), name="kind"), ["features", "share"]
    )


def _weights(done: Applied) -> pd.DataFrame:
    """The heaviest first."""
    weights, found, ids = done.weights, done.found, done.cohort.matrix.feature_ids
    rows = np.argsort(-weights.shares, kind="stable")[:WEIGHTS_KEPT]
    table = plain_rows(weights.table[[name for name in COLUMNS if name in weights.table]], rows).reset_index()
    firsts = ids[np.maximum(found.columns[rows], 0)].tolist()
    matched = [
        [] if found.columns[row] < 0 else ids[found.probes[row]].tolist() if row in found.probes else [first]
        for row, first in zip(rows.tolist(), firsts, strict=True)
    ]
    turned = {"turned": found.turned[rows], "other_strand": found.flipped[rows]} if done.genotypes else {}
    return table.assign(
        weight=weights.column("weight")[rows],
        share=weights.shares[rows],
        match=np.array(MATCHES, object)[found.how[rows]],
        matched_to=pd.Series(matched, dtype=object),
        **turned,
        missing=done.seen["missing"].to_numpy()[rows],
    )
