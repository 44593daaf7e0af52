"""The methods lr and paper on the data sets of `levels`: where they pass noise, they must warn."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import gosf_dist as gd
from gosf_dist.inference import methods
from gosf_dist.options import Options
from gosf_dist.stats.null_model import NullModel
from gosf_dist.study.preparation import prepare
from validation.common import Report
from validation.levels import ALPHA, MAX_SIZE, REPLICATES, cells, described
from validation.scenarios import SCENARIOS, Scenario

NAMES = (methods.LR.name, methods.PAPER.name)


@dataclass
class FitsOfARun:
    """The path of a finished run of lr, for both methods to measure."""

    null_model: NullModel
    path: pd.DataFrame

    def likelihood_ratios(self, scale: float) -> np.ndarray:
        return self.path["lr"].to_numpy() * self.null_model.scale / scale


def verdicts(data: dict, seed: int) -> dict[str, bool]:
    """Whether lr and paper find something, and whether they warn. They share a path and a table."""
    result = gd.select(**data, method="lr", max_size=MAX_SIZE, replicates=REPLICATES, rng=seed, alpha=ALPHA)
    samples = prepare(data["X"], data["y"], Options.among(data))
    fits, found = FitsOfARun(samples.null_model, result.path), {}
    for method in (methods.LR, methods.PAPER):
        scale = method.usual_scale(samples.null_model)
        found[method.name] = bool((method.statistic(fits, scale) > result.path["threshold"]).any())
        found[f"{method.name} warned"] = bool(method.cautions_about(samples, scale))
    return found


def run(
    folder: Path, nulls: int = 500, alternatives: int = 50, scenarios: tuple[Scenario, ...] = SCENARIOS
) -> Report:
    report = Report("The likelihood-ratio methods")
    for scenario in scenarios:
        null, planted = cells(folder, verdicts, scenario, nulls, alternatives)
        row = {
            **described(scenario),
            **{f"`{name}`": f"{null[name].mean():.3f}" for name in NAMES},
            **{f"`{name}` warned": f"{null[f'{name} warned'].mean():.2f}" for name in NAMES},
            "Power": " / ".join(f"{planted[name].mean():.2f}" for name in NAMES),
        }
        silent = {name: np.mean(null[name] & ~null[f"{name} warned"]) for name in NAMES}
        report.add(
            row,
            {f"{name}'s false alarms without a warning": share <= ALPHA for name, share in silent.items()},
        )
    return report
