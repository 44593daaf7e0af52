"""The level of `validate`, the coverage of its intervals and of the held-out ones, and the detectable effect."""

from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import binom

import gosf_dist as gd
from gosf_dist.stats.accuracy import measures
from gosf_dist.stats.families import FAMILIES
from gosf_dist.stats.fitting import fit_unpenalised
from gosf_dist.stats.labels import Labels
from validation.common import Report, cached, columns, generator

N, POPULATION = 150, 200_000
WEIGHTS = pd.Series([0.6, -0.48, 0.64])  # of length 1
SLOPES = {"gaussian": 0.7, "logistic": 1.2, "poisson": 0.4, "lad": 1.0, "cox": 0.7}
COVERAGE = 0.92, 0.98
KNOWN_MISSES = {"lad": ("r2", "added"), "poisson": ("added", "plain")}
HELD_OUT = {"max_size": 5, "replicates": 39, "evaluate": 5}


def cohort(family: str, rng: np.random.Generator, n: int, slope: float, confounded: bool = False) -> tuple:
    """Age has an effect of its own. If `confounded`, the features are skewed and follow it."""
    age, X = rng.standard_normal(n), rng.standard_normal((n, 3))
    if confounded:
        X = np.exp(0.7 * X + 0.4 * age[:, None] * np.sign(WEIGHTS.to_numpy()))
    return X, FAMILIES[family].draw(slope * X @ WEIGHTS.to_numpy() + 0.5 * age, rng), age


def on_noise(family: str, index: int) -> dict:
    rng, found = generator(f"validate-null-{family}", index), {}
    for confounded in (False, True):
        X, y, age = cohort(family, rng, N, 0, confounded)
        result = gd.validate(
            WEIGHTS, X, y, family=family, covariates=age if confounded else None, replicates=199, rng=rng
        )
        found["confounded" if confounded else "plain"] = result.beats_chance
    return found


def accuracy(family: str, y: np.ndarray, eta: np.ndarray) -> dict[str, float]:
    found = measures(FAMILIES[family](y), eta, Labels(np.zeros(len(eta), np.int64)))
    return {name: each.value for name, each in found.items()}


@cache
def truth(family: str) -> dict[str, float]:
    """From a very large cohort."""
    X, y, age = cohort(family, generator(f"validate-truth-{family}", 0), POPULATION, SLOPES[family])
    score, kind = X @ WEIGHTS.to_numpy(), FAMILIES[family]
    # With symmetric noise the median is the mean, whose fit is far quicker.
    fitting = FAMILIES["gaussian"](y) if family == "lad" else kind(y)

    def fitted(*own: np.ndarray) -> dict[str, float]:
        design = np.array([*own, *[np.ones(POPULATION)] * kind.has_intercept])
        return accuracy(family, y, fit_unpenalised(fitting, design, np.zeros(POPULATION)).eta)

    alone = fitted(score)
    first = next(iter(alone))
    return alone | {"added": fitted(score, age)[first] - fitted(age)[first]}


def covering(family: str, index: int) -> dict:
    rng = generator(f"validate-coverage-{family}", index)
    X, y, age = cohort(family, rng, N, SLOPES[family])
    table = gd.validate(
        WEIGHTS, X, y, family=family, covariates=age, rescale=False, replicates=19, rng=rng
    ).accuracy
    ends = {name: row[["low", "high"]] for name, row in table.iterrows()}
    ends["added"] = table[["added_low", "added_high"]].iloc[0]
    return {name: bool(low <= truth(family)[name] <= high) for name, (low, high) in ends.items()}


def held_out(family: str, strength: float, index: int) -> dict:
    """Whether each interval holds the accuracy, in new samples, of the model that was fitted on all."""
    rng = generator(f"held-out-coverage-{family}-{strength}", index)
    X = rng.standard_normal((N + 5000, 50))
    y = FAMILIES[family].draw(strength * SLOPES[family] * X[:, :3] @ WEIGHTS.to_numpy(), rng)
    result = gd.select(X[:N], y[:N], family=family, rng=rng, **HELD_OUT)
    row, found = result.accuracy.iloc[0], {"passes": result.beats_chance}
    for name, model in (("model", result.model), ("lasso", result.lasso_model)):
        true = accuracy(family, y[N:], model.predict(X[N:], scale="link").to_numpy())[row.name]
        found |= {
            name: row[f"{name}_low"] <= true <= row[f"{name}_high"],
            f"{name} too high": true < row[f"{name}_low"],
        }
    return found


def planted(family: str, index: int) -> dict:
    """One feature is given the share of the variance that a study without any signal calls detectable."""
    rng = generator(f"detectable-{family}", index)
    X, options = (
        rng.standard_normal((N, 300)),
        {"family": family, "max_size": 5, "replicates": 99, "rng": rng},
    )
    y = FAMILIES[family].draw(np.zeros(N), rng)
    share = gd.select(X, y, **options).detectable
    residuals = FAMILIES[family](y).residual(np.zeros(N))
    X[:, 0] = np.sqrt(share) * (residuals - residuals.mean()) / residuals.std() + np.sqrt(1 - share) * X[:, 0]
    return {"found": 0 in gd.select(X, y, **options).features}


def cell(folder: Path, name: str, study: partial, count: int) -> dict[str, float]:
    found = cached(folder, f"{name}-{count}", lambda: columns([study(index) for index in range(count)]))
    return {key: float(values.mean()) for key, values in found.items()}


def run(folder: Path, data_sets: int = 500) -> Report:
    report, most = Report("A second cohort"), binom.ppf(0.995, data_sets, 0.05) / data_sets

    def add(what: str, family: str, shares: dict[str, float], limits: dict[str, bool]) -> None:
        shown = ", ".join(f"{name} {share:.1%}" for name, share in shares.items())
        report.add(
            {"Study": what, "Family": family, "Share of data sets": shown},
            limits,
            KNOWN_MISSES.get(family, ()),
        )

    for family in SLOPES:
        level = cell(folder, f"validate-null-{family}", partial(on_noise, family), data_sets)
        add("Passes on noise", family, level, {name: share <= most for name, share in level.items()})
    for family in SLOPES:
        covered = cell(folder, f"validate-coverage-{family}", partial(covering, family), data_sets)
        add(
            "Interval covers",
            family,
            covered,
            {name: COVERAGE[0] <= share <= COVERAGE[1] for name, share in covered.items()},
        )
    for family in ("gaussian", "logistic", "cox"):
        found = cell(folder, f"detectable-{family}", partial(planted, family), data_sets // 5)
        add("Detectable effect", family, found, {"power": found["found"] > 0.7})
    for family in ("gaussian", "logistic"):
        for name, strength in (("strong", 2.0), ("borderline", 0.6)):
            study = partial(held_out, family, strength)
            add(
                f"Held-out interval covers, {name} signal",
                family,
                cell(folder, f"held-out-{family}-{name}", study, data_sets // 5),
                {},
            )
    return report
