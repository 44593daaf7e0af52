"""Measurements with a detection limit: the level and power of `missing="low"`, and the warnings' false alarms."""

from functools import partial
from pathlib import Path

import numpy as np

import gosf_dist as gd
from validation.common import Report, cached, columns, generator

FEW = {"max_size": 3, "replicates": 99}
FEATURES = 300
HIGHEST_LEVEL, MOST_WARNED = 0.08, 0.03  # an exact test exceeds the first in one row of a hundred
WARNINGS = ("Missing values follow", "The number of missing values", "The zeros in this matrix")


def proteins(rng: np.random.Generator, y: np.ndarray, shift: float = 0) -> np.ndarray:
    """Log2 intensities, of which a third lie below a soft limit. The first protein is near it."""
    levels = np.append(19.5, rng.normal(21, 2, FEATURES - 1))
    X = levels + rng.normal(0, 0.3, (len(y), 1)) + rng.standard_normal((len(y), FEATURES))
    X[:, 0] += shift * (y - y.mean())
    return np.where(X + rng.normal(0, 0.3, X.shape) < 20, np.nan, X)


def counts(rng: np.random.Generator, y: np.ndarray) -> np.ndarray:
    return rng.negative_binomial(2, 2 / (2 + np.exp(rng.normal(2, 3, FEATURES))), (len(y), FEATURES))


def classes(n: int, every: int, rng: np.random.Generator) -> np.ndarray:
    return 1.0 * (np.arange(n) % every == 0)


# The outcome, the matrix, and the options.
LOW, ONE_IN_TWO = {"missing": "low"}, partial(classes, 60, 2)
SETTINGS = {
    "30 against 30, gaps get the mean": (ONE_IN_TWO, proteins, {}),
    "30 against 30, gaps are low": (ONE_IN_TWO, proteins, LOW),
    "20 against 180, gaps get the mean": (partial(classes, 200, 10), proteins, {}),
    "20 against 180, gaps are low": (partial(classes, 200, 10), proteins, LOW),
    "Skewed outcome, gaps get the mean": (lambda rng: rng.lognormal(size=60), proteins, {}),
    "Skewed outcome, gaps are low": (lambda rng: rng.lognormal(size=60), proteins, LOW),
    "Counts with log1p": (ONE_IN_TWO, counts, {"transform": "log1p"}),
    "One protein 2 SD higher in 30 cases, gaps get the mean": (ONE_IN_TWO, partial(proteins, shift=2), {}),
    "One protein 2 SD higher in 30 cases, gaps are low": (ONE_IN_TWO, partial(proteins, shift=2), LOW),
}


def simulate(name: str, count: int) -> dict:
    def study(rng: np.random.Generator) -> dict:
        outcome, matrix, options = SETTINGS[name]
        result = gd.select(matrix(rng, y := outcome(rng)), y, rng=rng, **FEW, **options)
        return {
            "passed": result.beats_chance,
            "warned": any(text.startswith(WARNINGS) for text in result.warnings),
        }

    return columns([study(generator(name.partition(",")[0], index)) for index in range(count)])


def run(folder: Path, data_sets: int = 300) -> Report:
    report = Report("Detection limits")
    for name in SETTINGS:
        cell = cached(folder, f"detection-{name}-{data_sets}", partial(simulate, name, data_sets))
        passed, warned = cell["passed"].mean(), cell["warned"].mean()
        limits = {"the level": passed <= HIGHEST_LEVEL, "false warnings": warned <= MOST_WARNED}
        row = {"Setting": name, "Passed": f"{passed:.3f}", "Warned": f"{warned:.3f}"}
        report.add(row, {} if name.startswith("One protein") else limits)
    return report
