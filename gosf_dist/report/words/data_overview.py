"""What was read, dropped and imputed, and how the outcome was understood, as labelled lines."""

from typing import Any

from gosf_dist.records.fields import AssessmentRecord, VerdictRecord
from gosf_dist.report.words.text import counted, listed
from gosf_dist.study.summary import OTHERS, DataSummary, terms_in_words

Overview = list[tuple[str, str]]

# The words before and after "samples" or "features".
_REASONS = {
    "no_outcome": ("", " with no outcome"),
    "no_covariate": ("", " with a missing covariate"),
    "other_group": ("", " in neither group"),
    "not_in_sheet": ("", " not in the sample sheet"),
    "excluded": ("", " left out by --where"),
    "no_kinship": ("", " not in the kinship"),
    "constant": ("constant ", ""),
    "not_included": ("", " outside --include"),
    "in_exclude": ("", " left out by --exclude"),
    "rare": ("", " below --min-maf"),
    "too_many_missing": ("", " above --max-missing"),
    "mostly_missing": ("mostly missing ", ""),
}


def result_overview(result: VerdictRecord) -> Overview:
    overview = data_overview(result.data)
    if isinstance(result, AssessmentRecord):
        if result.not_found:
            overview.append(("Not in the matrix", listed(result.not_found)))
        if result.unusable:
            overview.append(
                ("Unusable", f"{listed(result.unusable)} (constant, mostly missing or filtered out)")
            )
    return overview


def data_overview(data: DataSummary) -> Overview:
    overview = [
        ("Matrix", data.source or ""),
        ("Layer", data.layer or ""),
        ("Samples", _samples(data)),
        ("Joined", _joined(data)),
        ("Unmatched", _unmatched(data)),
        ("Features", _kept(data.n_features, data.n_features_read, dropped(data.dropped_features, "feature"))),
        ("Duplicates", _duplicates(data)),
        ("Missing values", _imputed(data)),
        ("Discounted", _discounted(data)),
        ("Transform", data.transform or ""),
        ("Outcome", _outcome(data)),
        ("Family", _family(data)),
        (
            "Covariates",
            ", ".join(_covariate(name, levels) for name, levels in data.covariates.items())
            + " (added for chromosome X or Y)" * data.sex_added,
        ),
        (
            "Added terms",
            f"{listed(terms_in_words(data.added_terms))}, because the outcome depends on them"
            if data.added_terms
            else "",
        ),
        ("Shuffled within", listed(data.shuffled_within)),
        ("Offset", (data.offset or "included") if data.has_offset else ""),
        ("Strata", f"{data.n_strata:,}" if data.n_strata else ""),
        ("Relatedness", _relatedness(data)),
    ]
    return [(label, text) for label, text in overview if text]


def dropped(counts: dict[str, int], noun: str) -> list[str]:
    return [counted(count, _REASONS[why][0] + noun) + _REASONS[why][1] for why, count in counts.items()]


def _kept(analysed: int, read: int, losses: list[str]) -> str:
    if not losses:
        return f"{analysed:,} analysed, none dropped"
    return f"{analysed:,} analysed of {read:,} read; dropped {listed(losses)}"


def _samples(data: DataSummary) -> str:
    losses = dropped(data.dropped_samples, "sample")
    if data.combined is None:
        return _kept(data.n_samples, data.n_samples_read, losses)
    text = f"{data.n_samples:,} analysed, {combination(data.combined)}"
    return f"{text}; dropped {listed(losses)}" if losses else text


def combination(combined: dict[str, Any]) -> str:
    return f"{'summed' if combined['summed'] else 'averaged'} from {combined['samples']:,} by {listed(combined['by'])}"


def relatives(data: DataSummary) -> str:
    """Such as "120 groups and the given kinship"."""
    kinship = {"given": "the given kinship", "estimated": "the kinship estimated from the matrix"}
    return listed(
        [
            *([counted(data.n_groups, "group")] if data.n_groups else []),
            *([kinship[data.kinship]] if data.kinship else []),
        ]
    )


def _relatedness(data: DataSummary) -> str:
    if data.variance_share is None:
        return ""
    return f"{data.variance_share:.0%} of the residual variance follows {relatives(data)}"


def _joined(data: DataSummary) -> str:
    column = f", in the column {data.id_column}" if data.id_column else ""
    return f"by {data.joined_by}{column}" if data.joined_by else ""


def _unmatched(data: DataSummary) -> str:
    count = data.samples_not_in_matrix
    return f"{counted(count, 'sample')} of the sheet not in the matrix" if count else ""


def _duplicates(data: DataSummary) -> str:
    count = data.duplicate_features
    return f"{counted(count, 'feature')} identical to another; a model takes one of each set" if count else ""


def _discounted(data: DataSummary) -> str:
    count = data.discounted_features
    return (
        f"{counted(count, 'feature')} with lowered scores, because chance gives them high scores more often"
        if count
        else ""
    )


def _imputed(data: DataSummary) -> str:
    if not data.imputed_values:
        return "none imputed"
    features = counted(data.imputed_features, "feature")
    how = "read as too low to detect" if data.missing_is_low else "imputed by the feature's mean"
    return f"{data.imputed_values:,} in {features}{' (zeros included)' * data.zeros_are_missing}, {how}"


def _outcome(data: DataSummary) -> str:
    if data.family is None:
        return ""
    name = data.outcome or "unnamed"
    if data.n_events is None:
        return name
    others = data.n_samples - data.n_events
    if data.family_type.outcome_kind == "survival":
        marked = f"{data.event} is" if data.event else "labelled"
        return (
            f"{name}; {counted(data.n_events, 'event')} ({marked} {data.case}), {others:,} censored"
            + " or with a competing event" * (data.control == OTHERS)
        )
    return (
        f"{name}; the case is {data.case} ({counted(data.n_events, 'sample')}), "
        f"the control is {data.control} ({others:,})"
    )


def _family(data: DataSummary) -> str:
    if data.family is None:
        return ""
    return data.family + (", inferred from the outcome" if data.family_inferred else "")


def _covariate(name: str, levels: list[str] | None) -> str:
    return name if levels is None else f"{name} ({counted(len(levels), 'level')}, reference {levels[0]})"
