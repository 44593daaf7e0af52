"""A scan's false alarms, its false discovery rate beside max-T, and its fitted tail against plain counts."""

from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy.special import ndtri
from scipy.stats import false_discovery_control, rankdata

import gosf_dist as gd
from gosf_dist.stats.tails import Reference
from validation.common import Report, cached, columns, generator

N, P, ALPHA, APPROXIMATE_LEVEL = 100, 200, 0.05, 0.08
OUTCOMES = ("normal", "heavy-tailed", "binary", "zero-inflated", "gappy")
FEATURES = ("normal", "skewed", "sparse")
PLANTED = (
    "one feature",
    "one feature, correlated outcomes",
    "two that act together",
    "one feature, binary outcomes",
)
TAILS = (*(("normal", kind) for kind in FEATURES), ("binary", "sparse"), ("zero-inflated", "skewed"))


def matrix(kind: str, rng: np.random.Generator, cause: np.ndarray | float = 0.0) -> np.ndarray:
    X = rng.standard_normal((N, P))
    X = (X + np.roll(X, 1, axis=1)) / 2**0.5 + np.multiply.outer(cause, rng.uniform(-0.7, 0.7, P))
    return {"normal": X, "skewed": np.exp(X), "sparse": 1.0 * (np.quantile(X, 0.95, axis=0) < X)}[kind]


def unrelated(kind: str, count: int, rng: np.random.Generator, cause: np.ndarray | float = 0.0) -> np.ndarray:
    noise = rng.standard_t(2, (N, count)) if kind == "heavy-tailed" else rng.standard_normal((N, count))
    Y = noise + np.multiply.outer(cause, rng.uniform(-1, 1, count))
    if kind == "binary":
        return 1.0 * (rng.uniform(0, 1.3, count) < Y)
    if kind == "zero-inflated":
        return rng.poisson(np.exp(Y)) * (rng.random(Y.shape) < 0.3)
    return np.where(rng.random(Y.shape) < 0.25 * (kind == "gappy"), np.nan, Y)


def false_alarms(outcome: str, features: str, adjusted: bool, scans: int, count: int) -> dict:
    records = []
    for index in range(scans):
        rng = generator(f"scan-{outcome}-{features}-{adjusted}", index)
        covariates = np.c_[rng.standard_normal(N), rng.integers(2, size=N)]
        cause = covariates @ [0.8, 0.8] - 0.4 if adjusted else 0.0
        X, Y = matrix(features, rng, cause), unrelated(outcome, count, rng, cause)
        table = gd.scan(X, Y, covariates=covariates if adjusted else None, replicates=1000, rng=rng).table
        records.append({"alarms": (table["p_value"] <= ALPHA).sum(), "tested": table["p_value"].count()})
    return columns(records)


def max_t(X: np.ndarray, Y: np.ndarray, rng: np.random.Generator, replicates: int = 20_000) -> np.ndarray:
    """The calls of a plain permutation test of the best feature. All outcomes must have one set of values."""
    scores = ndtri((rankdata(Y, axis=0) - 0.5) / N).T
    shuffled = rng.permuted(np.tile(scores[0], (replicates, 1)), axis=1)
    best = np.abs(
        np.vstack([scores, shuffled]).astype("f4") @ ((X - X.mean(axis=0)) / X.std(axis=0)).astype("f4")
    ).max(axis=1)
    reached = replicates - np.searchsorted(np.sort(best[len(scores) :]), best[: len(scores)])
    return false_discovery_control((1 + reached) / (1 + replicates)) <= ALPHA


def discoveries(row: str, scans: int, count: int = 400) -> dict:
    records, true = [], np.arange(count) < count // 10
    for index in range(scans):
        rng = generator(f"scan-{row}", index)
        X, Y = matrix("normal", rng), rng.standard_normal((N, count))
        if "correlated" in row:
            Y = (Y + np.tile(rng.standard_normal((N, 20)), count // 20)) / 2**0.5
        first = rng.integers(P, size=true.sum())
        Y[:, true] += (
            0.6
            * (X[:, first] - X[:, first - 1] if "two" in row else X[:, first])
            * (1 + 0.2 * ("binary" in row))
        )
        if "binary" in row:
            Y = 1.0 * (rankdata(Y, axis=0) > 0.7 * N)
        calls = {"scan": gd.scan(X, Y, rng=rng).table["beats_chance"].to_numpy(), "peer": max_t(X, Y, rng)}
        records.append(
            {f"{name} false": called[~true].sum() / max(called.sum(), 1) for name, called in calls.items()}
            | {f"{name} found": called[true].mean() for name, called in calls.items()}
        )
    return columns(records)


def tail(outcome: str, features: str, draws: int, fitted_on: int = 1000) -> dict:
    """How often null vectors get an extrapolated p-value of at most 1 in 10,000."""
    rng = generator(f"tail-{outcome}-{features}", 0)
    X, y = matrix(features, rng), unrelated(outcome, 1, rng)[:, 0]
    table = gd.null_quantiles(
        X,
        y=ndtri((rankdata(y) - 0.5) / N),
        family="gaussian",
        multipliers="permutation",
        max_size=5,
        replicates=draws,
        rng=rng,
    )
    fits = table["draws"].to_numpy()
    parts = np.arange(draws) // fitted_on
    shares = [
        np.mean(Reference(fits[parts == part], N).evidence(fits[parts != part]).p <= 1e-4)
        for part in range(min(parts.max(), 20))
    ]
    return {"share": shares}


def mean_and_error(values: np.ndarray) -> tuple[float, float]:
    return values.mean(), values.std(ddof=1) / len(values) ** 0.5


def run(folder: Path, scans: int = 4, count: int = 250, planted: int = 20, draws: int = 100_000) -> Report:
    report = Report("Scans")

    def add(study: str, case: str, value: str, limits: dict[str, bool]) -> None:
        report.add({"Study": study, "Case": case, "Result": value}, limits)

    for outcome, features in product(OUTCOMES, FEATURES):
        shares, limits = [], {}
        for adjusted in (False, True):
            # An exact test on a shared null is cheap, and its outcomes share that null's Monte Carlo error.
            runs = scans * (4 if outcome in OUTCOMES[:2] and not adjusted else 1)
            name = f"scan-{outcome}-{features}-{adjusted}-{runs}x{count}"
            cell = cached(folder, name, partial(false_alarms, outcome, features, adjusted, runs, count))
            shares.append(cell["alarms"].sum() / cell["tested"].sum())
            exact = ALPHA + 2.33 * (ALPHA * (1 - ALPHA) * (1 / count + 1 / 1000) / runs) ** 0.5
            limits[f"false alarms{' with covariates' * adjusted}"] = shares[-1] <= max(
                exact, APPROXIMATE_LEVEL * adjusted
            )
        add(
            "False alarms; with covariates",
            f"{outcome} on {features}",
            f"{shares[0]:.3f}; {shares[1]:.3f}",
            limits,
        )
    for number, row in enumerate(PLANTED):
        cell = cached(folder, f"scan-planted-{number}-{planted}", partial(discoveries, row, planted))
        (false, error), (gain, doubt) = map(
            mean_and_error, (cell["scan false"], cell["scan found"] - cell["peer found"])
        )
        value = f"{false:.3f} ({cell['peer false'].mean():.3f}); "
        value += f"{cell['scan found'].mean():.2f} ({cell['peer found'].mean():.2f})"
        limits = {
            "false discoveries": false <= ALPHA + 2.33 * error,
            "calls": gain >= (2.33 if "two" in row else -2.33) * doubt,
        }
        add("False discoveries; found (max-T)", row, value, limits)
    for outcome, features in TAILS:
        share = cached(
            folder, f"scan-tail-{outcome}-{features}-{draws}", partial(tail, outcome, features, draws)
        )["share"].mean()
        limit = 1e-4 + 2.33 * (1e-4 / draws) ** 0.5
        add(
            "At p = 0.0001 by the tail",
            f"{outcome} on {features}",
            f"{share:.6f}",
            {"the tail": share <= limit},
        )
    return report
