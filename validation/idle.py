"""How many idle features the selected list holds, under the rules earned and margin."""

from functools import partial
from pathlib import Path

import numpy as np

import gosf_dist as gd
from gosf_dist.stats.rules import RULES, Candidates, by_what_is_left
from validation import published
from validation.common import Report, cached, columns, generator

N, P, REPLICATES, MAX_SIZE = 200, 3000, 199, 16
MOST_WITH_AN_IDLE_ONE = 0.10
# The matrix, the true features, the share of the variance that they explain, and the samples.
CROWDED = (
    "independent",
    10,
    0.9,
    N,
)  # each alone is barely at the threshold, and the Lasso takes in idle ones first
CELLS = (
    *(("independent", count, 0.9, N) for count in (1, 3, 5)),
    CROWDED,
    ("independent", 10, 0.9, 2 * N),
    ("dlbcl", 5, 0.6, N),
)


def by_margin(result: gd.Selection) -> list[int]:
    """The list that the rule margin takes from the same path."""
    path = result.path
    fit, threshold = (
        by_what_is_left(path[name].to_numpy(), result.data.n_samples) for name in ("statistic", "threshold")
    )
    row = RULES["margin"].pick(
        Candidates(path["beats_chance"].to_numpy(), path["size"].to_numpy(), fit, threshold, 0)
    )
    coefficients = result.lasso["coefficient"].sel(step=0 if row is None else path.index[row])
    return coefficients["feature"][coefficients != 0].to_numpy().tolist()


def lists(data: Path, matrix: str, count: int, share: float, n: int, index: int) -> dict:
    rng = generator(f"idle-{matrix}-{count}", index)
    X = rng.standard_normal((n, P)) if matrix == "independent" else published.part(data, matrix, n, P, rng)
    true = rng.choice(X.shape[1], count, replace=False)
    signal = X[:, true] @ rng.choice([-1, 1], count)
    y = share**0.5 * signal / signal.std() + (1 - share) ** 0.5 * rng.standard_normal(n)
    result = gd.select(X, y, replicates=REPLICATES, max_size=MAX_SIZE, rng=rng)
    found = {"earned": set(result.features), "margin": set(by_margin(result))}
    return {
        f"{rule} {kind}": len(part)
        for rule, ids in found.items()
        for kind, part in (("idle", ids - set(true)), ("true", ids & set(true)))
    }


def simulate(data: Path, cell: tuple, data_sets: int) -> dict:
    return columns([lists(data, *cell, index) for index in range(data_sets)])


def run(folder: Path, data: Path, data_sets: int = 200, cells: tuple = CELLS) -> Report:
    report = Report("Idle features in the selected list")
    for matrix, count, share, n in cells:
        if matrix != "independent" and not (data / matrix).is_dir():
            continue
        cell = cached(
            folder,
            f"idle-{matrix}-{count}-{n}-{data_sets}",
            partial(simulate, data, (matrix, count, share, n), data_sets),
        )
        idle, true = ([cell[f"{rule} {kind}"] for rule in ("earned", "margin")] for kind in ("idle", "true"))
        measures = {
            "Lists with an idle one": [np.mean(each > 0) for each in idle],
            "False share": [a.sum() / max((a + b).sum(), 1) for a, b in zip(idle, true, strict=True)],
            "Recall": [each.mean() / count for each in true],
        }
        row = {"Features": matrix, "Samples": n, "True": count} | {
            name: f"{pair[0]:.2f} / {pair[1]:.2f}" for name, pair in measures.items()
        }
        clean = matrix != "independent" or np.mean(idle[0] > 0) <= MOST_WITH_AN_IDLE_ONE
        report.add(row, {"idle features": clean}, ("idle features",) * ((matrix, count, share, n) == CROWDED))
    return report
