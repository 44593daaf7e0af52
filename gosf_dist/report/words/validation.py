"""The verdict on a fixed score, in plain words and as tables to read."""

from typing import Any

from gosf_dist.records.fields import ValidationRecord
from gosf_dist.report.tables.formatted import Column, DisplayTable
from gosf_dist.report.words.answers import MEASURES, measure, with_interval
from gosf_dist.report.words.data_overview import Overview, data_overview
from gosf_dist.report.words.text import counted, listed, probability
from gosf_dist.report.words.verdict import allowing_for, outcome_name
from gosf_dist.stats.thresholds import significant
from gosf_dist.study.summary import share

WEIGHTS_SHOWN = 50
_PREDICTORS = {
    "score": "the score alone",
    "model": "the whole model",
    "covariates": "the covariates alone",
    "combined": "covariates and score",
    "added": "the score adds",
}
_FOUND = {"id": "by id", "position": "by position and alleles", "symbol": "by symbol"}
_ALSO = {
    "averaged": "averaged over several probes",
    "turned": "turned to the other allele",
    "other strand": "on the other strand",
    "filled in": "with missing values filled in",
}
_MISSED = {
    "absent": "not in the matrix",
    "other alleles": "with other alleles",
    "no values": "without any value",
}


def headline(result: ValidationRecord) -> str:
    verb = "predicts" if result.beats_chance else "is not shown to predict"
    return (
        f"The score of {counted(result.data.n_features, 'feature')} {verb} {outcome_name(result.data)} better than "
        f"chance in this cohort{allowing_for(result.data)}."
    )


def evidence(result: ValidationRecord) -> list[str]:
    family, alpha = result.data.family_type, result.settings["alpha"]
    floor = ", the smallest that could be counted" * (
        result.p_counted and result.p_value * (result.settings["replicates"] + 1) < 1.5
    )
    sentences = [
        f"A higher score should go with {family.rising.format(case=result.data.case)}. The one-sided p-value is "
        f"{probability(result.p_value, alpha)}{floor}.",
        "The score separates the outcome, or nearly, so its effect has no real estimate."
        if result.separated
        else f"The {family.effect_name} per standard deviation of the score is {result.effect:.3g} (95% interval "
        f"{result.effect_low:.3g} to {result.effect_high:.3g}).",
    ]
    if result.beats_chance and result.p_nominal > 0.05 and not result.separated:
        sentences.append(
            "That interval is two-sided, so it can include no effect even where the test passes."
        )
    if result.statistic < 0:
        clearly = result.p_value > 1 - alpha / 2
        sentences.append(
            "The direction is reversed here. Check which label is the case, and which way the weights are meant."
            if clearly
            else "Here it leans the other way."
        )
    return sentences


def how_well(result: ValidationRecord) -> list[str]:
    name, row = next(iter(result.accuracy.to_dict("index").items()))
    sentences = [f"The score's {MEASURES[str(name)]} is {_cell(row, 'score', '95% interval ')}."]
    if "added" in row:
        sentences.append(
            f"The covariates alone reach {measure(row['covariates'])}, and with the score {measure(row['combined'])}; "
            "both were fitted in this cohort."
        )
    if fit := result.calibration:
        sentences.append(f"The model's calibration slope is {fit['slope']:.2f}, where 1 is right.")
        if "predicted" in fit:
            sentences.append(
                f"On average it predicts {fit['predicted']:.3g}, and {fit['observed']:.3g} is observed."
            )
    if result.scale_fitted and len(result.accuracy) > 1:
        needing = [MEASURES[each] for each in result.accuracy.index if each != "auc"]
        sentences.append(f"For its {listed(needing)}, the score was given its best slope in this cohort.")
    return sentences


def against_random_lists(result: ValidationRecord) -> list[str]:
    if not (rivals := result.random_lists):
        return []
    alpha = result.settings["alpha"]
    as_good = f"{share(rivals['as_good'])} do" if rivals["as_good"] else "none does"
    sentences = [
        f"Of {rivals['count']:,} random lists of its size, {as_good} as well"
        + f" (p = {probability(rivals['p_value'], alpha)})" * result.beats_chance
        + "."
    ]
    if result.beats_chance and not significant(rivals["p_value"], alpha):
        sentences.append("So the score works, but that does not show that its own features are special.")
    return sentences


def conditions(result: ValidationRecord) -> list[str]:
    ancestry = "In genotypes, ancestry can make a score pass: give principal components as covariates."
    return [
        "The weights must have been fixed beforehand, on other people. If these samples helped to choose them, noise "
        "will pass.",
        "The samples must be independent, beyond any groups or kinship that were named.",
        ancestry if result.genotypes else "A batch that follows the outcome can make a score pass.",
    ]


CAVEAT = "This holds if the weights were fixed beforehand, on other people."


def _cell(row: dict[Any, float], name: str, label: str = "") -> str:
    return with_interval(row | {"score_low": row["low"], "score_high": row["high"]}, name, label)


def shown_accuracy(result: ValidationRecord) -> DisplayTable:
    names = [name for name in _PREDICTORS if name in result.accuracy]
    return DisplayTable(
        [
            Column("with 95% intervals", [_PREDICTORS[name] for name in names], False),
            *(
                Column(MEASURES[str(kind)], [_cell(row, name) for name in names], False)
                for kind, row in result.accuracy.to_dict("index").items()
            ),
        ]
    )


def shown_weights(result: ValidationRecord) -> DisplayTable:
    table = result.weights[:WEIGHTS_SHOWN]
    turned = [", turned" * bool(each) for each in table.get("turned", [False] * len(table))]
    columns = [
        Column("feature", [str(name) for name in table["feature"]], False),
        Column(
            "symbol",
            [
                symbol * (symbol != name)
                for name, symbol in zip(table["feature"], table.get("symbol", ()), strict=False)
            ],
            False,
        ),
        Column("allele", list(table.get("effect_allele", ())), False),
        Column("weight", [f"{value:+.3g}" for value in table["weight"]]),
        Column("share", [share(value) for value in table["share"]]),
        Column(
            "found",
            [(_FOUND | _MISSED)[kind] + more for kind, more in zip(table["match"], turned, strict=True)],
            False,
        ),
        Column(
            "as",
            [
                listed(ids, 3) if ids != [name] else ""
                for name, ids in zip(table["feature"], table["matched_to"], strict=True)
            ],
            False,
        ),
    ]
    return DisplayTable([column for column in columns if any(column.cells)])


def _counts(result: ValidationRecord, words: dict[str, str]) -> list[str]:
    rows = result.matching.to_dict("index")
    return [
        f"{rows[kind]['features']:,} {text} ({share(rows[kind]['share'])})"
        for kind, text in words.items()
        if rows[kind]["features"]
    ]


def overview(result: ValidationRecord) -> Overview:
    matched = f"{result.data.n_features:,} of {counted(result.n_weights, 'feature')}"
    own = [
        ("Model", result.model_source or ""),
        (
            "Matched",
            f"{matched}, with {share(result.overlap)} of the weight",
        ),
        ("Found", listed(_counts(result, _FOUND))),
        ("Among them", listed(_counts(result, _ALSO))),
        ("Missed", listed(_counts(result, _MISSED))),
        ("Values", "standardised within this cohort" if result.rescaled else "as they are"),
    ]
    shared = data_overview(result.data)
    return [
        (label, text) for label, text in own + shared if text and label not in ("Features", "Missing values")
    ]


def methods_paragraph(result: ValidationRecord) -> str:
    data = result.data
    sentences = [
        f"We computed a score with fixed weights in {counted(data.n_samples, 'sample')}. Of its "
        f"{counted(result.n_weights, 'feature')}, {data.n_features:,} were available, with "
        f"{share(result.overlap)} of the absolute weight.",
        *(["Each feature was standardised within the cohort."] * result.rescaled),
        *(["Probes of one gene were averaged."] * bool(result.matching.loc["averaged", "features"])),
        *(["Missing values were replaced by the cohort's mean."] * bool(data.imputed_values)),
        f"Its effect per standard deviation was estimated by {data.family_type.label} of {outcome_name(data)}"
        f"{allowing_for(data)}.",
        "It was tested in its prespecified direction, by the permutation distribution of the score statistic.",
        "Intervals for the measures of accuracy come from the infinitesimal jackknife.",
    ]
    if result.random_lists:
        sentences.append(
            f"It was compared with {result.random_lists['count']:,} random lists of its size, each scored by its first "
            "principal component (Venet, Dumont and Detours, 2011)."
        )
    return " ".join(
        [
            *sentences,
            f"Computations used gosf_dist {result.versions['gosf_dist']} with seed {result.settings['seed']}.",
        ]
    )
