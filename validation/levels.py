"""False alarms and power: the share of data sets in which some model on the path is said to beat chance."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import binom

import gosf_dist as gd
from gosf_dist.inference import methods
from gosf_dist.stats.null_model import NullModel
from gosf_dist.study.options import DataOptions
from gosf_dist.study.preparation import prepare
from validation.common import Report, cached, columns, generator
from validation.scenarios import SCENARIOS, Scenario

METHODS = tuple(methods.METHODS)
ALPHA, REPLICATES, MAX_SIZE = 0.05, 199, 5
APPROXIMATE_LEVEL = 0.08  # with covariates or an offset
LEAST_POWER = 0.25
# Where the default method is known to miss that power.
WEAK = {
    "gaussian-heavy-tailed-skewed-confounder",
    "cox-plain-sparse-none",
    "cox-plain-sparse-confounder",
    "cox-rare-skewed-confounder",
    "lad-plain-sparse-none",
    "lad-plain-sparse-confounder",
}


@dataclass
class FitsOfARun:
    """The path of a finished run of the default method, for the other methods to measure."""

    null_model: NullModel
    path: pd.DataFrame

    def likelihood_ratios(self, scale: float) -> np.ndarray:
        return self.path["lr"].to_numpy() * self.null_model.scale / scale


def verdicts(data: dict, seed: int) -> dict[str, bool]:
    """Whether each method finds something, and whether it warns.

    The other methods reuse the default's path, which is most of the cost. A test holds them to `select`.
    """
    options = {"max_size": MAX_SIZE, "replicates": REPLICATES, "rng": seed}
    result = gd.select(**data, **options, alpha=ALPHA)
    table = gd.null_quantiles(data["X"], covariates=data.get("covariates"), alphas=[ALPHA], **options)
    # Only the default method adds terms to the covariates.
    path = gd.select(**data, **options, method="lr").path if result.data.added_terms else result.path
    thresholds = table["threshold"].to_numpy()[0, path["size"].to_numpy() - 1]
    found = {"score": bool(result.features), "score warned": bool(result.warnings)}

    samples = prepare(data["X"], data["y"], DataOptions.among(data))
    fits = FitsOfARun(samples.null_model, path)
    for method in (methods.LR, methods.PAPER):
        scale = method.usual_scale(samples.null_model)
        found[method.name] = bool((method.statistic(fits, scale) > thresholds).any())
        found[f"{method.name} warned"] = bool(method.cautions_about(samples, scale))
    return found


def simulate(scenario: Scenario, planted: bool, data_sets: int) -> dict:
    rngs = (generator(f"{scenario.name}-{planted}", index) for index in range(data_sets))
    return columns([verdicts(scenario.draw(rng, planted), int(rng.integers(2**32))) for rng in rngs])


def run(
    folder: Path, nulls: int = 500, alternatives: int = 50, scenarios: tuple[Scenario, ...] = SCENARIOS
) -> Report:
    report = Report("False alarms and power")
    # A test of level alpha exceeds this share once in a hundred cells.
    exact_level = binom.ppf(0.99, nulls, ALPHA) / nulls
    shares = []
    for scenario in scenarios:
        null, planted = (
            cached(
                folder, f"{kind}-{scenario.name}-{count}", partial(simulate, scenario, kind == "power", count)
            )
            for kind, count in (("level", nulls), ("power", alternatives))
        )
        level = exact_level if scenario.adjustment == "none" else max(APPROXIMATE_LEVEL, exact_level)
        unwarned = {method: np.mean(null[method] & ~null[f"{method} warned"]) for method in METHODS[1:]}
        report.add(
            {
                **{key.capitalize(): value for key, value in vars(scenario).items()},
                **{f"`{method}`": f"{null[method].mean():.3f}" for method in METHODS},
                "`lr` warned": f"{null['lr warned'].mean():.2f}",
                "`paper` warned": f"{null['paper warned'].mean():.2f}",
                "Power": " / ".join(f"{planted[method].mean():.2f}" for method in METHODS),
            },
            {
                "false alarms": null["score"].mean() <= level,
                "power": planted["score"].mean() >= LEAST_POWER,
                **{
                    f"{method}'s false alarms without a warning": share <= ALPHA
                    for method, share in unwarned.items()
                },
            },
            known=("power",) if scenario.name in WEAK else (),
        )
        shares.append([[cell[method].mean() for cell in (null, planted)] for method in METHODS])
    report.figure = _plot([scenario.name for scenario in scenarios], np.array(shares))
    return report


def _plot(names: list[str], shares: np.ndarray) -> Figure:
    figure = Figure(figsize=(10, 1 + 0.2 * len(names)), layout="constrained")
    alarms, power = figure.subplots(1, 2, sharey=True)
    for method, marker, (false, true) in zip(METHODS, "o^x", shares.transpose(1, 2, 0), strict=True):
        alarms.plot(false, names, marker, label=method, clip_on=False)
        power.plot(true, names, marker, clip_on=False)
    alarms.axvline(ALPHA, color="grey")
    alarms.set_xscale("symlog", linthresh=0.1)
    alarms.set_xticks([0, 0.05, 0.1, 0.3, 1], ["0", "0.05", "0.1", "0.3", "1"])
    alarms.set(title="False alarms", xlim=(0, 1), ylim=(len(names), -1))
    power.set(title="Power", xlim=(0, 1))
    figure.legend(loc="outside lower center", ncols=len(METHODS), frameon=False)
    return figure
