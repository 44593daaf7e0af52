"""Whether the refitted model is calibrated, and whether held-out accuracy is honest on noise."""

from functools import partial
from pathlib import Path

import numpy as np

import gosf_dist as gd
from gosf_dist.stats.families import FAMILIES
from gosf_dist.stats.fitting import fit_unpenalised
from validation.common import Report, cached, columns, generator

FEW = {"max_size": 5, "replicates": 99}
SLOPES = 0.8, 1.25
EFFECTS = np.array([1.5, -1.5, 1.5])


def calibration(index: int) -> dict:
    """The slope of 2,000 new outcomes on the model's log odds."""
    rng = generator("calibration", index)
    X = rng.standard_normal((2300, 500))
    y = FAMILIES["logistic"].draw(X[:, :3] @ EFFECTS, rng)
    model = gd.select(X[:300], y[:300], rng=rng, **FEW).model
    design = np.vstack([np.ones(2000), model.predict(X[300:], scale="link")])
    return {"slope": fit_unpenalised(FAMILIES["logistic"](y[300:]), design, np.zeros(2000)).coefficients[1]}


def on_noise(alpha: float, index: int) -> dict:
    rng = generator(f"held-out-{alpha}", index)
    X, y = rng.standard_normal((80, 300)), rng.permutation(np.arange(80) % 2)
    result = gd.select(X, y, alpha=alpha, evaluate=5, rng=rng, **FEW)
    return {"selected": result.beats_chance, "auc": result.accuracy.loc["auc", "model"]}


def simulate(study: partial, count: int) -> dict:
    return columns([study(index) for index in range(count)])


def run(folder: Path, data_sets: int = 60) -> Report:
    report = Report("The model and its accuracy")

    def add(label: str, values: np.ndarray, limits: tuple[float, float] | None = None) -> None:
        error = values.std(ddof=1) / len(values) ** 0.5
        low, high = limits or (0.5 - 3 * error, 0.5 + 3 * error)
        report.add(
            {"Measure": label, "Mean": f"{values.mean():.3f} ± {error:.3f}"},
            {label: low <= values.mean() <= high},
        )

    slopes = cached(folder, f"calibration-{data_sets}", partial(simulate, partial(calibration), data_sets))
    add("Calibration slope", slopes["slope"], SLOPES)
    for alpha in (0.05, 0.9):
        cell = cached(
            folder, f"held-out-{alpha}-{data_sets}", partial(simulate, partial(on_noise, alpha), data_sets)
        )
        add(f"AUC on noise at alpha {alpha}, where {cell['selected'].mean():.0%} pass", cell["auc"])
    return report
