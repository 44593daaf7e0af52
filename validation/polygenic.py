"""False signals where the list has no set length: with no, few and many true variants."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import binom

import gosf_dist as gd
from validation.common import Report, cached, columns, generator
from validation.genetic_studies import common_variants

PEOPLE, VARIANTS, ALPHA, REPLICATES = 4200, 200, 0.05, 39
# True variants, the standard errors of each one's effect, whether the outcome is binary, and data sets.
CELLS = ((0, 0, False, 200), (5, 6, False, 200), (70, 7, False, 100), (70, 14, True, 100))


def _one(rng: np.random.Generator, true: int, strength: float, binary: bool) -> dict:
    G = common_variants(rng, PEOPLE, VARIANTS)
    causes = (G[:, :true] - G[:, :true].mean(axis=0)) / G[:, :true].std(axis=0)
    y = strength / PEOPLE**0.5 * causes.sum(axis=1) + rng.standard_normal(PEOPLE)
    result = gd.select(G, 1 * (y > 0) if binary else y, replicates=REPLICATES, rng=int(rng.integers(2**32)))
    named = result.signals["feature"].to_numpy(int)
    return {"true": int((named < true).sum()), "false": int((named >= true).sum())}


def _simulate(name: str, data_sets: int, *cell) -> dict:
    return columns([_one(generator(name, index), *cell) for index in range(data_sets)])


def run(folder: Path, cells: tuple = CELLS) -> Report:
    report = Report("Long lists of signals")
    for true, strength, binary, data_sets in cells:
        name = f"polygenic-{true}-{binary}"
        found = cached(
            folder, f"{name}-{data_sets}", partial(_simulate, name, data_sets, true, strength, binary)
        )
        row = {
            "True variants": true,
            "Outcome": "binary" if binary else "continuous",
            "Data sets": data_sets,
            "Found": f"{found['true'].mean():.1f}",
            "Lists with a false signal": f"{np.mean(found['false'] > 0):.3f}",
            "False signals in all": int(found["false"].sum()),
        }
        report.add(row, {"false signals": (found["false"] > 0).sum() <= binom.ppf(0.99, data_sets, ALPHA)})
    return report
