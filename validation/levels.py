"""False alarms and power: the share of data sets in which some model on the path is said to beat chance."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from scipy.stats import binom

from gosf_dist.inference.judgement import run_procedure
from gosf_dist.inference.placed import place_data
from gosf_dist.inference.procedure import Procedure
from gosf_dist.options import Options
from gosf_dist.study.preparation import prepare
from validation.common import Report, cached, columns, generator
from validation.scenarios import SCENARIOS, Scenario

ALPHA, REPLICATES, MAX_SIZE = 0.05, 199, 5
APPROXIMATE_LEVEL = 0.08  # with covariates or an offset
LEAST_POWER = 0.25
# Where the default method is known to miss that power.
WEAK = {
    "gaussian-heavy-tailed-skewed-confounder",
    "logistic-plain-sparse-confounder",
    "cox-plain-sparse-none",
    "cox-plain-sparse-confounder",
    "lad-plain-sparse-none",
    "lad-plain-sparse-confounder",
}


def default_verdict(data: dict, seed: int) -> dict[str, bool]:
    """That of `select`, without the signals and the record, which would take half as long again."""
    options = Options.among(
        data | {"max_size": MAX_SIZE, "replicates": REPLICATES, "rng": seed, "alpha": ALPHA}
    )
    samples = prepare(data["X"], data["y"], options)
    procedure = Procedure.of(samples)
    with place_data(samples, procedure.workload, None) as placed:
        judgement = run_procedure(placed, procedure)
    return {
        "score": judgement.step is not None,
        "any signal": judgement.any_signal_p <= ALPHA,
        "warned": bool(samples.cautions),
    }


def simulate(judge: Callable, scenario: Scenario, planted: bool, data_sets: int) -> dict:
    rngs = (generator(f"{scenario.name}-{planted}", index) for index in range(data_sets))
    return columns([judge(scenario.draw(rng, planted), int(rng.integers(2**32))) for rng in rngs])


def cells(folder: Path, judge: Callable, scenario: Scenario, nulls: int, alternatives: int) -> list[dict]:
    return [
        cached(
            folder,
            f"{judge.__name__}-{kind}-{scenario.name}-{count}",
            partial(simulate, judge, scenario, kind == "power", count),
        )
        for kind, count in (("level", nulls), ("power", alternatives))
    ]


def described(scenario: Scenario) -> dict:
    return {key.capitalize(): value for key, value in vars(scenario).items()}


def run(
    folder: Path, nulls: int = 500, alternatives: int = 50, scenarios: tuple[Scenario, ...] = SCENARIOS
) -> Report:
    report = Report("False alarms and power")
    # A test of level alpha exceeds this share once in a hundred cells.
    exact_level = binom.ppf(0.99, nulls, ALPHA) / nulls
    for scenario in scenarios:
        null, planted = cells(folder, default_verdict, scenario, nulls, alternatives)
        level = exact_level if scenario.adjustment == "none" else max(APPROXIMATE_LEVEL, exact_level)
        report.add(
            {
                **described(scenario),
                "False alarms": f"{null['score'].mean():.3f}",
                "Any signal": f"{null['any signal'].mean():.3f}",
                "Warned": f"{null['warned'].mean():.2f}",
                "Power": f"{planted['score'].mean():.2f}",
            },
            {"false alarms": null["score"].mean() <= level, "power": planted["score"].mean() >= LEAST_POWER},
            known=("power",) if scenario.name in WEAK else (),
        )
    return report
