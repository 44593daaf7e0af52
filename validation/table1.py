"""The paper's Table 1: how often the cross-validated Lasso beats chance when five features are real."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import gosf_dist as gd
from gosf_dist.stats.designs import feature_tiles
from gosf_dist.stats.families import FAMILIES
from validation.common import Report, cached, columns, generator

P, EFFECTS, ALPHA, FOLDS, REPLICATES = 400, (3, -1, 3, -1, 3), 0.1, 5, 99
POWER_ERROR = 0.12
# The power, and the median cross-validated size with its robust standard deviation.
PRINTED = {
    (120, "independent"): (0.595, 32.0, 13.43),
    (120, "ar-0.5"): (0.750, 24.5, 11.94),
    (160, "independent"): (0.925, 40.0, 13.81),
    (160, "ar-0.5"): (0.980, 25.5, 12.69),
    (200, "independent"): (1.000, 42.0, 14.18),
    (200, "ar-0.5"): (1.000, 29.0, 14.18),
}


def analyse(n: int, design: str, index: int) -> dict:
    rng = generator(f"table1-{n}-{design}", index)
    X = np.vstack(list(feature_tiles(design, n, P, rng))).T
    y = FAMILIES["logistic"].draw(X[:, : len(EFFECTS)] @ np.array(EFFECTS, float), rng)
    result = gd.select(
        X, y, method="paper", alpha=ALPHA, folds=FOLDS, replicates=REPLICATES, max_size=n // 2, rng=rng
    )
    chosen = result.path.loc[result.path["cv_error"].idxmin()]
    return {
        "beats_chance": chosen["beats_chance"],
        "cv_size": chosen["size"],
        "stop_size": len(result.features),
        "never_stopped": result.path["beats_chance"].iloc[-1] and result.step == result.path.index[-1],
    }


def simulate(n: int, design: str, data_sets: int) -> dict:
    return columns([analyse(n, design, index) for index in range(data_sets)])


def run(folder: Path, data_sets: int = 200, cells: tuple[tuple[int, str], ...] = tuple(PRINTED)) -> Report:
    report = Report("Table 1", figure=Figure(figsize=(6, 3.4), layout="constrained"))
    powers = []
    for n, design in cells:
        cell = cached(folder, f"table1-{n}-{design}-{data_sets}", partial(simulate, n, design, data_sets))
        power, (printed, size, spread) = cell["beats_chance"].mean(), PRINTED[n, design]
        # The second term decides only in a run much shorter than the paper's.
        allowed = max(POWER_ERROR, 3 * np.sqrt(printed * (1 - printed) / data_sets))
        report.add(
            {
                "n": n,
                "Design": design,
                "Power": f"{power:.3f}",
                "Printed power": f"{printed:.3f}",
                "CV size": _median_and_spread(cell["cv_size"]),
                "Printed CV size": f"{size:g} ({spread:.1f})",
                "Size under `stop`": _median_and_spread(cell["stop_size"]),
                "Never stopped": f"{cell['never_stopped'].mean():.2f}",
            },
            {"power": abs(power - printed) <= allowed},
        )
        powers.append(power)

    panel, labels = report.figure.subplots(), [f"{n}\n{design}" for n, design in cells]
    printed = [PRINTED[cell][0] for cell in cells]
    panel.errorbar(
        labels, printed, POWER_ERROR, fmt="_", capsize=6, color="grey", label="printed, with the limits"
    )
    panel.plot(labels, powers, "o", color="tab:red", label="measured")
    panel.set(ylabel="Power")
    panel.legend(frameon=False, loc="lower right")
    return report


def _median_and_spread(sizes: np.ndarray) -> str:
    low, median, high = np.quantile(sizes, [0.25, 0.5, 0.75])
    return f"{median:g} ({(high - low) / 1.34:.1f})"
