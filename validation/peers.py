"""The power of the verdict and of the test for any signal, beside two plain tests on the same data."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import binom

import gosf_dist as gd
from gosf_dist.stats.geometry import Geometry
from gosf_dist.stats.multipliers import Permutations
from validation import published
from validation.common import Report, cached, columns, generator

N, P, ALPHA, REPLICATES = 140, 1500, 0.05, 199
BELOW_MAX_T, BELOW_THE_BETTER = 0.03, 0.05
# The true features, and the share of the variance that they explain.
ROWS = {
    "none": (0, 0.0),
    "1, 15%": (1, 0.15),
    "3, 25%": (3, 0.25),
    "5, 40%": (5, 0.4),
    "20, 60%": (20, 0.6),
    "200, 50%": (200, 0.5),
    "a correlated pair's difference, 35%": (2, 0.35),
}


def outcome(X: np.ndarray, row: str, rng: np.random.Generator) -> np.ndarray:
    count, share = ROWS[row]
    chosen = rng.choice(X.shape[1], count, replace=False)
    signal = X[:, chosen] @ rng.choice([-1, 1], count)
    if "difference" in row:
        partner = np.argsort(X.T @ X[:, chosen[0]])[-2]
        signal = X[:, chosen[0]] - X[:, partner]
    return share**0.5 * signal / (signal.std() or 1) + (1 - share) ** 0.5 * rng.standard_normal(len(X))


def compare(data: Path, row: str, index: int) -> dict:
    rng = generator(f"peers-{row}", index)
    X = published.part(data, "dlbcl", N, P, rng)
    y, seed = outcome(X, row, rng), int(rng.integers(2**32))
    result = gd.select(X, y, alpha=ALPHA, replicates=REPLICATES, rng=seed)
    # The same permutations, so that the peers differ by their statistics and not by luck.
    centred = (y - y.mean()) / y.std()
    shuffled = Permutations(Geometry.of(np.empty((0, N))), seed, centred, np.zeros(N, int)).draw(
        0, REPLICATES
    )
    scores = (np.vstack([centred, shuffled]) @ X) ** 2
    peers = {"Max-T": scores.max(axis=1), "Sum of squares": scores.sum(axis=1)}
    found = {name: np.mean(values >= values[0]) <= ALPHA for name, values in peers.items()}
    return {"Verdict": result.beats_chance, "Any signal": result.any_signal_p <= ALPHA, **found}


def simulate(data: Path, row: str, data_sets: int) -> dict:
    return columns([compare(data, row, index) for index in range(data_sets)])


def run(folder: Path, data: Path, nulls: int = 500, alternatives: int = 200) -> Report:
    report = Report("Power beside two peers")
    for number, row in enumerate(ROWS):
        count = alternatives if number else nulls
        cell = cached(folder, f"peers-{number}-{count}", partial(simulate, data, row, count))
        power = {name: found.mean() for name, found in cell.items()}
        limits = {
            "false alarms": max(power["Verdict"], power["Any signal"])
            <= binom.ppf(0.99, count, ALPHA) / count
        }
        if number:
            better = max(power["Max-T"], power["Sum of squares"])
            limits = {
                "the verdict": power["Verdict"] >= power["Max-T"] - BELOW_MAX_T - 1e-9,
                "any signal": power["Any signal"] >= better - BELOW_THE_BETTER - 1e-9,
            }
        report.add(
            {"True features, variance": row, **{name: f"{share:.3f}" for name, share in power.items()}},
            limits,
        )
    return report
