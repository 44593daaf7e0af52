"""False alarms in ordinary studies, how often the checks speak, and whether a real gene is still found."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from inspect import signature
from pathlib import Path
from typing import Literal

import numpy as np
from scipy.stats import binom

import gosf_dist as gd
from validation import ordinary_studies as of
from validation.common import Report, cached, columns, generator

ALPHA, REPLICATES, MAX_SIZE = 0.05, 99, 5
APPROXIMATE_LEVEL, NOISY_CHECKS, FOUND = 0.08, 0.05, 0.6


@dataclass(frozen=True)
class Design:
    label: str
    draw: Callable[..., dict]
    # A test is exact or approximate; or else the study is flawed, and the user must be warned.
    promise: Literal["exact", "approximate", "warned"]
    options: dict = field(default_factory=dict)
    clean: bool = True  # the checks have nothing to find
    warns_of_any_signal: bool = False  # the verdict holds, but the test for any signal rests on a warning
    effect: float = 0  # of a real gene, for the power

    @property
    def needs_data(self) -> bool:
        return "data" in signature(self.draw).parameters

    @property
    def name(self) -> str:
        return "-".join([self.draw.__name__, *(f"{key}={value}" for key, value in self.options.items())])


def _cages(kind: str, label: str) -> list[Design]:
    return [
        Design(
            f"Caged mice, {label}, `{remedy}`",
            of.cages,
            "approximate",
            {"kind": kind, "remedy": remedy},
            clean=remedy != "groups",  # a few mice have a twin in another cage, and the checks rightly say so
            effect=0.35 * (kind == "gaussian"),
        )
        for remedy in ("groups", "kinship")
    ]


DESIGNS = (
    Design("Three centres as `strata`", of.centres, "exact", {"family": "gaussian"}, effect=0.5),
    Design("The same, logistic", of.centres, "exact", {"family": "logistic"}, effect=1.2),
    Design("40 pairs as `strata`", of.pairs, "exact", {"family": "gaussian"}, effect=1.0),
    Design("The same, survival", of.pairs, "exact", {"family": "cox"}),
    Design(
        "Matched cases and controls, beside age",
        of.pairs,
        "approximate",
        {"family": "logistic", "with_age": True},
    ),
    Design("Age, sex and batch, all straight", of.straight, "approximate", {"family": "gaussian"}),
    Design("The same, logistic", of.straight, "approximate", {"family": "logistic"}),
    Design("Outcome and genes curve with age", of.curved, "approximate", {"family": "gaussian"}),
    Design("The same, logistic", of.curved, "approximate", {"family": "logistic"}),
    Design("They rise and fall with age", of.curved, "approximate", {"family": "gaussian", "shape": "wave"}),
    Design("Age x batch", of.interaction, "approximate"),
    Design("Age x stratum", of.interaction, "approximate", {"as_strata": True}),
    Design("A noisier batch", of.noisy, "approximate", {"by": "batch"}),
    Design("Noise grows with age", of.noisy, "approximate", {"by": "age"}),
    Design("Follow-up differs by cohort", of.follow_up, "approximate"),
    Design("Cases at half the depth", of.depth, "warned", {"share": 0.5}, clean=False),
    Design("At a quarter", of.depth, "warned", {"share": 0.25}, clean=False),
    Design(
        "At half, with log depth as a covariate",
        of.depth,
        "approximate",
        {"share": 0.5, "adjusted": True},
        clean=False,
        warns_of_any_signal=True,
    ),
    Design("At equal depth", of.depth, "exact", {"share": 1.0}),
    Design("One sample outlying in genes and outcome", of.outlier, "warned", clean=False),
    Design("3 against 3", of.three_against_three, "exact", clean=False),
    Design("Each subject twice, with `combine`", of.duplicated, "exact", {"combined": True}),
    *_cages("gaussian", "Gaussian"),
    *_cages("balanced", "binary"),
    *_cages("rare", "12% cases"),
    *_cages("cox", "survival"),
    *(
        Design(
            f"Caged mice, {kind}, with sex and age, `{remedy}`",
            of.cages,
            "approximate",
            {"kind": kind, "remedy": remedy, "with_covariates": True},
            clean=remedy != "groups",
        )
        for kind, remedy in (("gaussian", "kinship"), ("balanced", "groups"))
    ),
    Design(
        "Caged mice, with neither option",
        of.cages,
        "warned",
        {"kind": "gaussian", "remedy": "none"},
        clean=False,
    ),
    Design("golub, whole, default sizes", of.real, "exact", {"name": "golub", "family": "logistic"}),
    Design(
        "riboflavin, whole, default sizes", of.real, "exact", {"name": "riboflavin", "family": "gaussian"}
    ),
)


def simulate(design: Design, data: Path, planted: bool, data_sets: int) -> dict:
    records = []
    for index in range(data_sets):
        rng = generator(f"{design.name}-{planted}", index)
        more = ({"data": data} if design.needs_data else {}) | ({"effect": design.effect} if planted else {})
        study = {"max_size": MAX_SIZE} | design.draw(rng, **design.options, **more)
        result = gd.select(**study, alpha=ALPHA, replicates=REPLICATES, rng=int(rng.integers(2**32)))
        records.append(
            {
                "passed": result.beats_chance,
                "any signal": result.any_signal_p <= ALPHA,
                "warned": bool(result.warnings),
                "terms": bool(result.data.added_terms),
                "found": 0 in result.features,
            }
        )
    return columns(records)


def run(
    folder: Path, data: Path, nulls: int = 500, alternatives: int = 50, designs: tuple[Design, ...] = DESIGNS
) -> Report:
    report = Report("Ordinary studies")
    exact_level = binom.ppf(0.99, nulls, ALPHA) / nulls
    for design in designs:
        if design.needs_data and not (data / "mice").is_dir():
            continue
        cell = cached(folder, f"design-{design.name}-{nulls}", partial(simulate, design, data, False, nulls))
        level = exact_level if design.promise == "exact" else max(APPROXIMATE_LEVEL, exact_level)
        silent = ~cell["warned"] if design.promise == "warned" else True
        any_signal = cell["any signal"] & (~cell["warned"] if design.warns_of_any_signal else True)
        limits = {
            "false alarms": np.mean(cell["passed"] & silent) <= level,
            "any signal": design.promise == "warned" or any_signal.mean() <= level,
            "silence": not design.clean or cell["warned"].mean() <= max(NOISY_CHECKS, 2 / nulls),
        }
        found = ""
        if design.effect:
            planted = cached(
                folder,
                f"found-{design.name}-{alternatives}",
                partial(simulate, design, data, True, alternatives),
            )
            found, limits["power"] = f"{planted['found'].mean():.2f}", planted["found"].mean() >= FOUND
        row = {
            "Study": design.label,
            "Test": design.promise,
            "False alarms": f"{cell['passed'].mean():.3f}",
            "Without a warning": f"{np.mean(cell['passed'] & ~cell['warned']):.3f}",
            "Any signal": f"{cell['any signal'].mean():.3f}",
            "Without one": f"{np.mean(cell['any signal'] & ~cell['warned']):.3f}",
            "Warned": f"{cell['warned'].mean():.2f}",
            "Terms added": f"{cell['terms'].mean():.2f}",
            "Gene found": found,
        }
        report.add(row, limits)
    return report
