"""How near `best_subset` comes to the exhaustive optimum, and how often its certificate holds."""

from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np

import gosf_dist as gd
from gosf_dist.options import Options
from gosf_dist.stats.designs import feature_tiles
from gosf_dist.stats.fitting import fit_unpenalised
from gosf_dist.stats.margin_losses import losses
from gosf_dist.study.preparation import prepare
from validation.common import Report, cached, columns, generator

N, P, SIZE = 60, 16, 3
ROUNDING = 1e-7
LEAST_MEAN_SHARE = 0.95


def compare(family: str, index: int) -> dict:
    rng = generator(f"optima-{family}", index)
    X = np.vstack(list(feature_tiles("ar-0.8", N, P, rng))).T.astype(float)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    y = losses()[family].draw(np.zeros(N), rng)
    found = gd.best_subset(X, y, SIZE, family=family, certificate=True, rng=rng)
    null_model = prepare(X, y, Options(family=family), losses()).null_model
    fits = (
        fit_unpenalised(null_model.family, np.vstack([null_model.unpenalised, *features]), null_model.offset)
        for features in combinations(X.T, SIZE)
    )
    best = min(fits, key=lambda fit: fit.loss)
    return {
        "null": found.null_loss,
        "found": found.loss,
        "optimum": best.loss,
        "lower": found.certificate.loss,
        "contained": np.abs(best.coefficients[-SIZE:]).sum() <= found.certificate.radius * (1 + ROUNDING),
    }


def simulate(family: str, data_sets: int) -> dict:
    return columns([compare(family, index) for index in range(data_sets)])


def run(folder: Path, data_sets: int = 20) -> Report:
    report = Report("Best subsets against enumeration")
    for family in losses():
        cell = cached(folder, f"optima-{family}-{data_sets}", partial(simulate, family, data_sets))
        slack = ROUNDING * cell["null"]
        share = (cell["null"] - cell["found"] + slack) / (cell["null"] - cell["optimum"] + slack)
        holds = cell["lower"] <= cell["optimum"] + slack
        report.add(
            {
                "Loss": family,
                "Optimum found": np.sum(cell["found"] <= cell["optimum"] + slack),
                "Mean share of its `lr`": f"{share.mean():.3f}",
                "Least share": f"{share.min():.3f}",
                "Radius holds it": cell["contained"].sum(),
                "Bound is true": holds.sum(),
            },
            {
                "beating the optimum": np.all(cell["found"] >= cell["optimum"] - slack),
                "mean share": share.mean() >= LEAST_MEAN_SHARE,
                "the bound": holds[cell["contained"]].all(),
            },
        )
    return report
