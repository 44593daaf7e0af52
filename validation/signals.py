"""Whether localised signals hold the true features, beside susieR's credible sets on the same outcomes."""

import json
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

import gosf_dist as gd
from gosf_dist.stats.families import FAMILIES
from validation import published
from validation.common import Report, cached, columns, generator

N, P, ALPHA, REPLICATES, MAX_SIZE = 600, 2000, 0.05, 199, 8
BELOW_THE_PEER, FALSE_SHARE = 0.05, 0.10


class Cell(NamedTuple):
    matrix: str
    true: int
    family: str = "gaussian"
    strength: float = 1.5**0.5  # the predictor's standard deviation: 60% of a Gaussian outcome's variance


CELLS = (
    Cell("dlbcl", 5),
    Cell("mice", 5),
    Cell("finemapping", 3, strength=0.6),
    Cell("riboflavin", 3),
    *(
        Cell(matrix, 3, family, strength)
        for matrix in ("dlbcl", "mice")
        for family, strength in (("logistic", 2.5), ("poisson", 0.7), ("cox", 1.2))
    ),
)


def studies(data: Path, cell: Cell, count: int, planted: bool) -> tuple[np.ndarray, list, list]:
    """One part of the matrix; and each data set's true features and outcome."""
    X = published.part(data, cell.matrix, N, P, generator(f"signals-{cell.matrix}", 0))
    truths, outcomes = [], []
    for index in range(count):
        rng = generator(f"signals-{cell.matrix}-{cell.family}-{planted}", index)
        truths.append(rng.choice(X.shape[1], cell.true, replace=False))
        signal = X[:, truths[-1]] @ rng.choice([-1, 1], cell.true)
        outcomes.append(FAMILIES[cell.family].draw(planted * cell.strength * signal / signal.std(), rng))
    return X, truths, outcomes


def scored(sets: list, true: np.ndarray) -> dict:
    return {
        "sets": len(sets),
        "false": sum(not set(each) & set(true) for each in sets),
        "found": len(set(true) & set().union(*sets)),
    }


def ours(data: Path, cell: Cell, count: int, planted: bool) -> dict:
    X, truths, outcomes = studies(data, cell, count, planted)
    # No signal is named unless some model passes, and on noise few sizes decide that.
    options = {"max_size": MAX_SIZE if planted else 3, "replicates": REPLICATES if planted else 99}
    records = []
    for seed, (true, y) in enumerate(zip(truths, outcomes, strict=True)):
        signals = gd.select(X, y, family=cell.family, alpha=ALPHA, rng=seed, **options).signals
        records.append(
            {**scored(list(signals["stand_ins"][signals["localised"]]), true), "any": len(signals) > 0}
        )
    return columns(records)


def susie(data: Path, cell: Cell, count: int) -> dict:
    X, truths, outcomes = studies(data, cell, count, True)
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in "XY"]
        X.T.tofile(files[0])
        np.array(outcomes).tofile(files[1])
        command = ["Rscript", Path(__file__).with_name("susie_peer.R"), *files, str(len(X))]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return columns([scored(json.loads(line), true) for line, true in zip(lines, truths, strict=True)])


def has_susie() -> bool:
    command = ["Rscript", "-e", "library(susieR)"]
    return bool(shutil.which("Rscript")) and not subprocess.run(command, capture_output=True).returncode


def shares(found: dict, cell: Cell) -> tuple[float, float]:
    """Of the sets, those without a true feature; of the true features, those in a set."""
    return found["false"].sum() / max(found["sets"].sum(), 1), found["found"].mean() / cell.true


def run(folder: Path, data: Path, planted: int = 60, nulls: int = 200, cells: tuple = CELLS) -> Report:
    report, with_peer = Report("Signals beside susieR"), has_susie()
    for cell in cells:
        name = f"{cell.matrix}-{cell.family}"
        false, recall = shares(
            cached(folder, f"signals-{name}-{planted}", partial(ours, data, cell, planted, True)), cell
        )
        on_noise = cached(folder, f"signals-null-{name}-{nulls}", partial(ours, data, cell, nulls, False))[
            "any"
        ].mean()
        row = {"Matrix": cell.matrix, "Family": cell.family, "True": cell.true}
        row |= {
            "Without a true feature": f"{false:.2f}",
            "Recall": f"{recall:.2f}",
            "A signal on noise": f"{on_noise:.3f}",
        }
        limits = {"false alarms": on_noise <= binom.ppf(0.99, nulls, ALPHA) / nulls}
        if with_peer and cell.family == "gaussian":
            peer = shares(
                cached(folder, f"susie-{name}-{planted}", partial(susie, data, cell, planted)), cell
            )
            row["Without a true feature"] += f" ({peer[0]:.2f})"
            row["Recall"] += f" ({peer[1]:.2f})"
            limits |= {
                "false signals": false <= max(FALSE_SHARE, peer[0]),
                "recall": recall >= peer[1] - BELOW_THE_PEER,
            }
        report.add(row, limits, known=("false signals",) * (cell.matrix == "riboflavin"))
    return report
