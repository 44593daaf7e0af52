"""False alarms on genotypes, and how often their checks speak."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import binom

import gosf_dist as gd
from validation import genetic_studies as of
from validation.common import Report, cached, columns, generator

ALPHA, NOISY_CHECK = 0.05, 0.02
CHECKS = {
    "ancestry": "ancestry or population",
    "missing calls": "Missing values follow",
    "sex": "between the sexes",
}
# Each with the checks that have something to find in it.
NULLS: dict[str, tuple[Callable[..., dict], tuple[str, ...]]] = {
    "Rare variants, 2% cases": (partial(of.sequencing, trait="disease"), ()),
    "Rare variants, a log-normal trait": (partial(of.sequencing, trait="log-normal"), ()),
    "Rare variants in families, 3% cases": (of.sibships, ()),
    "Controls lack 45% of their calls": (partial(of.two_arrays, lost="controls"), ("missing calls",)),
    "Cases lack heterozygotes": (partial(of.two_arrays, lost="heterozygotes"), ("missing calls",)),
    "A strong confounder, 1,000 samples": (partial(of.confounded, n=1000, p=200, binary=False), ()),
    "The same, binary": (partial(of.confounded, n=1000, p=200, binary=True), ()),
    "A strong confounder, 20,000 samples": (partial(of.confounded, n=20_000, p=30, binary=False), ()),
    "Two ancestries, no covariate": (of.two_ancestries, ("ancestry",)),
}
CLEAN = {
    f"A clean array, {kind}": partial(of.array, binary=kind == "binary") for kind in ("continuous", "binary")
}


def simulate(label: str, draw: Callable[..., dict], data_sets: int) -> dict:
    records = []
    for index in range(data_sets):
        rng = generator(label, index)
        result = gd.select(**{"max_size": 2} | draw(rng), alpha=ALPHA, replicates=99, rng=rng)
        said = " ".join(result.warnings)
        records.append(
            {"passed": result.beats_chance} | {name: words in said for name, words in CHECKS.items()}
        )
    return columns(records)


def run(folder: Path, nulls: int = 500, labels: tuple[str, ...] = (*NULLS, *CLEAN)) -> Report:
    report = Report("Genotypes")
    for label in labels:
        draw, flaws = NULLS.get(label) or (CLEAN[label], ())
        name = "".join(letter for letter in label if letter.isalnum())
        cell = cached(folder, f"genetics-{name}-{nulls}", partial(simulate, label, draw, nulls))
        # Only ancestry has no remedy but a warning.
        alarms = np.mean(cell["passed"] & ~(cell["ancestry"] & ("ancestry" in flaws)))
        limits = {"false alarms": label in CLEAN or alarms <= binom.ppf(0.99, nulls, ALPHA) / nulls} | {
            f"warnings of {check}": check in flaws or cell[check].mean() < max(NOISY_CHECK, 2 / nulls)
            for check in CHECKS
        }
        row = {"Study": label, "False alarms": "" if label in CLEAN else f"{alarms:.3f}"}
        report.add(row | {f"Warned of {check}": f"{cell[check].mean():.3f}" for check in CHECKS}, limits)
    return report
