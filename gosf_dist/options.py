"""Each option of the analyses, declared once.

Its flag, its entry in the docstrings, its part of the checkpoint's key, the summary and the report's Python call all
follow from the declaration. Nothing heavy is imported here, since `gosf --help` reads it.
"""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from pathlib import Path
from typing import Any, Literal, Self

from gosf_dist.errors import InputError, without_login

MAIN, DATA, TEST, WHERE = "Options", "Reading the data", "The test", "Where to run"  # the sections of --help
USUAL_ALPHAS = (0.1, 0.05, 0.01)
USUAL_OVERLAP = 0.75  # of a score's weight, as the PGS Catalog's calculator asks
NO_TRANSFORM = "none"  # in place of a model's own
AS_DATA = "<data>"  # stands for an array or a table among the options that a result keeps
LONGEST_LIST = 100  # a longer one is data too
NOT_IN_A_SCAN = "select assess quantiles"
# What `validate` shares with the analyses. It has a `transform` of its own, which can also be none.
IN_A_VALIDATION = """case control covariates offset strata groups kinship combine family missing zeros annotation alpha
replicates rng"""
IN_A_SCAN = {"max_size": 5, "replicates": 20_000}  # its own defaults


@dataclass(frozen=True)
class Declaration:
    default: Any
    section: str
    help: str
    more: str = ""  # for the docstrings alone
    accepts: str | None = None  # its type there, unless the rest tells
    commands: str = "select assess quantiles scan"
    # How it enters the checkpoint's key: by its value, through the data that it changes, or never.
    key: Literal["value", "data", "never"] = "value"
    kind: type = str  # of the flag's value. A list may be repeated.
    metavar: str | None = None
    choices: tuple[str, ...] = ()
    least: int = 1  # of a whole number
    noun: str | None = None  # marks a value for each sample, whose flag names columns of the sheet
    flag: str | None = None  # if that is not the option's name
    scan_help: str | None = None
    scan_refuses: str | None = None  # the reason


def option(default: Any, *texts: str, **traits: Any) -> Any:
    return field(default=default, metadata={"declared": Declaration(default, *texts, **traits)})  # type: ignore[arg-type]


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """As the user gave them. Below the public signatures, they travel as this one record."""

    taken: tuple[str, ...] = ()  # the names of those that the public function has

    # fmt: off
    case: Any = option(
        None, DATA, "The label in the outcome column that marks a case.",
        "Without `control`, all other samples are controls.",
        accepts="label", commands=NOT_IN_A_SCAN, key="data", metavar="LABEL")
    control: Any = option(
        None, DATA, "The label that marks a control. Samples with other labels are left out.",
        "With two labels in all, either `case` or `control` is enough.",
        accepts="label", commands=NOT_IN_A_SCAN, key="data", metavar="LABEL")
    covariates: Any = option(
        None, DATA, "Columns to adjust for, such as age and sex. They stay in every model.",
        "Text, category and Boolean columns are categorical.",
        key="data", kind=list, noun="the covariates")
    offset: Any = option(
        None, DATA, "A term whose coefficient is fixed at 1, such as the log of an exposure time.",
        key="data", noun="the offset", scan_refuses="an offset has no meaning on normal scores")
    strata: Any = option(
        None, DATA, "Matched pairs or centres. A sample is compared only with others of its stratum.",
        "Each stratum has its own level.",
        key="data", noun="the strata")
    groups: Any = option(
        None, DATA, "Labels for related samples, such as families, cages, or visits of one person.",
        "The outcome must vary within these labels; otherwise use `combine`.",
        key="data", noun="the groups", scan_refuses="how much groups share differs from outcome to outcome")
    kinship: Any = option(
        None, DATA, "How closely the samples are related: a kinship file, or the word estimate.",
        "The estimate is made from `X`, for up to 10,000 samples. The question is then whether a few features "
        "stand out from all others. Lists of pairs may be several files.",
        accepts='"estimate", DataFrame, array or paths',
        key="data", kind=list, metavar="[FILE|estimate]",
        scan_refuses="how much relatives share differs from outcome to outcome")
    combine: Any = option(
        None, DATA, "Merge the samples that have the same values in these columns, such as a donor's cells.",
        "Raw counts are summed before `transform`; other values and numeric covariates are averaged.",
        key="data", kind=list, noun="the labels to combine by")
    family: str = option(
        "auto", DATA, "The kind of outcome. Usually it is recognised.",
        '"gaussian", "logistic" (or "binomial"), "poisson", "lad" (median regression) or "cox". "auto" picks logistic '
        "for two values, Cox for two columns, and otherwise Gaussian.", commands=NOT_IN_A_SCAN, key="data")
    transform: str | None = option(
        None, DATA, "Take logs of the matrix first. Use log-cpm for raw RNA-seq counts.",
        key="data", choices=("log1p", "log2", "log-cpm"))
    outcome_transform: str | None = option(
        None, DATA, "Applied to the outcomes first. Raw counts need log-cpm.",
        'Effects are on this scale. "rank-normal" gives them in standard deviations.',
        commands="scan", choices=("rank-normal", "log-cpm", "log1p", "log2"))
    window: Any = option(
        None, MAIN, "Test each outcome only against the variants within this distance of it.",
        'In base pairs, or as "1Mb" or "500kb". It is measured from the transcription start where the strand is known.',
        accepts="int or str", commands="scan", metavar="1Mb")
    outcome_positions: Any = option(
        None, MAIN, "Where the genes lie, unless the outcomes are a BED file: a GTF, a BED or a table.",
        "A table has the ids and the columns chromosome and position; or start, end and perhaps strand. Without "
        "`window`, that is 1 Mb.", accepts="path or DataFrame", commands="scan", metavar="FILE")
    missing: str = option(
        "impute", DATA, "For a missing value: use the feature's mean, read it as too low to detect, or stop.",
        '"low" puts it one standard deviation below the feature\'s least value, after `transform`.',
        key="never", choices=("impute", "low", "error"))
    zeros: str = option(
        "keep", DATA, "Use missing if 0 means 'not measured', as in MaxQuant's tables.",
        key="data", choices=("keep", "missing"))
    annotation: Any = option(
        None, DATA, "A table, or a GTF or GFF3 file, with the features' symbols.", "Results show them beside the ids.",
        accepts="path, DataFrame, Series or dict", commands="select assess scan", key="never", metavar="FILE")
    include: Any = option(
        None, DATA, "Use only these ids, symbols, chromosomes or regions (6:25000000-34000000). A file may list them.",
        "Never choose them by looking at this outcome.",
        accepts="list, str or path", key="data", kind=list, metavar="LIST|FILE")
    exclude: Any = option(
        None, DATA, "Leave out these features. They are given in the same way.",
        accepts="list, str or path", key="data", kind=list, metavar="LIST|FILE")
    min_maf: float | None = option(
        None, DATA, "Leave out variants whose minor allele frequency in the analysed samples is lower.",
        key="data", kind=float)
    max_missing: float | None = option(
        None, DATA, "Leave out features with a larger share of missing values; by default 0.5.",
        key="data", kind=float)
    rescale: bool | None = option(
        None, DATA, "Standardise each feature within this cohort; by default where the weights need it.",
        "Those are published weights, and a model on another scale or platform, but never genotypes.",
        commands="validate", key="never", kind=bool)
    min_overlap: float = option(
        USUAL_OVERLAP, DATA, "The least share of the score's weight that must be found.",
        commands="validate", key="never", kind=float)
    prespecified: bool = option(
        False, MAIN, "Use this if the list was chosen beforehand, on other samples.",
        "It is then compared with its own fit to permuted outcomes, which is a much lower bar.",
        commands="assess", key="never", kind=bool)
    alpha: float = option(0.05, TEST, "The significance level.", commands="select assess", key="never", kind=float)
    alphas: Any = option(
        USUAL_ALPHAS, TEST, "The levels to tabulate; by default 0.1,0.05,0.01.",
        "Of the default ones, those that the replicates are too few for are left out.",
        accepts="sequence of float", commands="quantiles", key="never", kind=tuple, metavar="A,B")
    fdr: float = option(
        0.05, TEST, "The false discovery rate among the outcomes.", commands="scan", key="never", kind=float)
    method: str = option(
        "score", TEST, "score shuffles the outcome. lr and paper follow Fan and Zhou's paper.",
        '"score" permutes the residuals of the null model and holds its level over the whole path. "lr" and "paper" '
        "are Fan and Zhou's (2016), with Gaussian multipliers and each size on its own.",
        commands="select", key="data", choices=("score", "lr", "paper"))
    rule: str | None = option(
        None, TEST, "How to choose among the models that pass; by default earned (for lr and paper, stop).",
        commands="select", key="never", choices=("earned", "margin", "stop", "cv"))
    multipliers: Any = option(
        "gaussian", TEST, "The noise: normal, the permuted outcome, or your own (replicates x analysed samples).",
        "Your own is projected off the intercept and covariates, but not rescaled. A Gaussian table serves every "
        "outcome on the same samples, as `null` in `select`.", accepts='{"gaussian", "permutation"} or array_like',
        commands="quantiles", metavar="[gaussian|permutation|FILE.npy]")
    replicates: int = option(
        1000, TEST, "How many times to shuffle the outcome. More give more exact p-values.",
        key="never", kind=int, scan_help="The most draws of a null. With a window, the default stands for 10,000.")
    max_size: int | None = option(
        None, TEST, "The most features in a model or a list of signals.",
        "At most samples - covariate columns - 2. By default the null table ends at min(50, samples / 4), and "
        "`select` goes on beyond it while further features pass.",
        commands="select quantiles scan", kind=int, scan_help="The most features that may act together.")
    folds: int | None = option(
        None, TEST, "Also cross-validate the Lasso path, in this many folds.", 'The rule "cv" takes 10 unless told.',
        commands="select", key="never", kind=int, least=2)
    evaluate: float | None = option(
        None, TEST, "Measure accuracy on held-out samples: in this many folds, or once on a share such as 0.1.",
        "The whole procedure is set beside the plain cross-validated Lasso. Each fold costs about as much as the run.",
        accepts="int or float", commands="select", key="never", kind=Real, metavar="FOLDS|SHARE")
    penalty: str = option(
        "lasso", TEST, "The penalty that makes the path of models.",
        commands="select", key="never", choices=("lasso", "elastic-net", "scad", "mcp"))
    search: str = option(
        "standard", TEST, "How hard to search for the best features of each shuffled outcome.",
        '"thorough" tries exchanges with all features.', choices=("standard", "thorough"))
    scale: str | None = option(
        None, TEST, "For lr and paper: how a Gaussian outcome's variance is estimated; by default from the null model.",
        commands="select", key="never", choices=("null", "refitted-cv", "scaled-lasso"))
    null: Any = option(
        None, TEST, "For lr and paper: reuse the Gaussian table of an earlier run.",
        "It comes from `null_quantiles`, for the same samples, features and covariates.",
        accepts="xarray.Dataset", commands="select", key="never", kind=Path, metavar="DIR")
    rng: Any = option(
        None, TEST, "The same seed gives the same result.", "The result records a seed that repeats the run.",
        accepts="int or numpy.random.Generator", key="data", kind=int, least=0, flag="seed")
    # fmt: on

    def __post_init__(self) -> None:
        for name, declared in DECLARED.items():
            if declared.choices and not (getattr(self, name) is declared.default is None):
                one_of(name, getattr(self, name), declared.choices)

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick them from a public function's arguments. Those that it lacks keep their defaults."""
        own = {name: arguments[name] for name in DECLARED if name in arguments}
        return cls(taken=tuple(own), **own)

    @property
    def has_detection_limit(self) -> bool:
        return self.zeros == "missing" or self.missing == "low"

    def by_sample(self) -> dict[str, Any]:
        """Those given that hold a value for each sample."""
        return {name: getattr(self, name) for name in NOUNS if getattr(self, name, None) is not None}

    def given(self) -> dict[str, Any]:
        """Those that differ from their defaults, as plain values that a result can keep."""
        plain = {name: _plain(getattr(self, name), name in NOUNS) for name in self.taken if name != "rng"}
        return {name: value for name, value in plain.items() if value != _plain(DECLARED[name].default)}

    def settings(self, **resolved: Any) -> dict[str, Any]:
        """Those of the test, where the `resolved` values fill in the defaults."""
        own = [
            name for name in self.taken if DECLARED[name].section == TEST and DECLARED[name].kind is not Path
        ]
        return {DECLARED[name].flag or name: _plain(getattr(self, name)) for name in own} | resolved

    def key(self, **resolved: Any) -> list[Any]:
        """Their part of a checkpoint's key. Others than the `resolved` ones count only if they were given,
        so a new option leaves the keys of earlier releases as they are.
        """
        keyed, given = [name for name, each in DECLARED.items() if each.key == "value"], self.given()
        return [
            resolved.get(name, f"{name}={given.get(name)!r}") for name in keyed if name in resolved | given
        ]


DECLARED: dict[str, Declaration] = {each.name: each.metadata["declared"] for each in fields(Options)[1:]}
NOUNS = {"y": "the outcome", "Y": "the outcomes"} | {
    name: each.noun for name, each in DECLARED.items() if each.noun
}


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is one of {', '.join(choices)}; not {value!r}.")
    return value


def _plain(value: Any, by_sample: bool = False) -> Any:
    if getattr(value, "shape", None) == ():  # NumPy's scalars
        value = value.item()
    if isinstance(value, str | os.PathLike):
        return without_login(str(value))
    if isinstance(value, list | tuple) and not by_sample and len(value) <= LONGEST_LIST:
        return AS_DATA if any(isinstance(item, list | tuple) for item in value) else list(map(_plain, value))
    return value if value is None or isinstance(value, int | float) else AS_DATA
