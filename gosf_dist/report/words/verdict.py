"""The verdict in plain words: what was found, what that does not mean, and what it rests on."""

from dataclasses import dataclass

from gosf_dist.inference.methods import METHODS, Method
from gosf_dist.records.fields import AssessmentRecord, SelectionRecord, VerdictRecord
from gosf_dist.report.tables.rows import leading_comparison
from gosf_dist.report.words.text import counted, fit, listed, probability
from gosf_dist.stats.rules import RULES, Rule
from gosf_dist.stats.thresholds import significant
from gosf_dist.study.summary import DataSummary, terms_in_words

_UNFILTERED = (
    "The matrix must hold all the features that were searched. If it was first filtered on this outcome, say "
    "to the 500 most differentially expressed genes, noise will pass."
)
_CHOSEN_HERE = (
    "The threshold is for a list chosen on these samples. If you fixed it beforehand on other data, "
    "assess it as prespecified. The threshold is then lower."
)
_CHOSEN_ELSEWHERE = (
    "The list must have been fixed beforehand, on other data. If these samples played any part in choosing "
    "it, noise will pass. Its effects were fitted again here, so no weights were used. A feature with a "
    "reversed direction passes too."
)
_INDEPENDENT = (
    "The samples must be independent. Repeated samples of one subject, such as cells of one donor, let "
    "noise pass."
)
_INDEPENDENT_IN_STRATA = (
    "Samples were shuffled only within their strata. So the samples of one stratum must be comparable, apart "
    "from the features and covariates."
)
_RELATED = (
    "The test corrects for related samples (by whitening). The correction is approximate. It covers only the "
    "relations that you named, or that were estimated."
)
_BACKGROUND = (
    "The kinship was estimated from the matrix. It absorbs the background of many small effects, so only "
    "features that stand out from that background can pass."
)
_APPROXIMATE = (
    "With covariates or an offset the test is approximate: false alarms can be somewhat more frequent than "
    "the stated level."
)
_PATH_STOPPED = {
    "max_size": "The path ends at this model. To try larger ones, raise --max-size.",
    "memory_limit": "The path ends at this model for lack of memory. To try larger ones, raise --memory-limit.",
}


@dataclass(frozen=True)
class Verdict:
    beats_chance: bool
    headline: str
    evidence: list[str]
    borderline: str | None
    limits: list[str]  # what it does not mean
    conditions: list[str]
    caveat: str  # the conditions in a line or two


def verdict_of(result: VerdictRecord) -> Verdict:
    assert isinstance(result, SelectionRecord | AssessmentRecord)
    if isinstance(result, SelectionRecord):
        headline, evidence = _path_headline(result), _path_evidence(result)
    else:
        headline, evidence = _list_headline(result), _list_evidence(result)
    borderline = (
        f"This verdict is borderline: it lies within the Monte Carlo error of "
        f"{counted(result.null.sizes['replicate'], 'replicate')}, so another seed could reverse it. Run more "
        "replicates, rather than other seeds."
    )
    return Verdict(
        beats_chance=result.beats_chance,
        headline=headline,
        evidence=evidence,
        borderline=borderline if result.borderline else None,
        limits=_limits_of_a_pass(result) if result.beats_chance else _limits_of_a_failure(result),
        conditions=_conditions(result),
        caveat=_caveat(result),
    )


def outcome_name(data: DataSummary) -> str:
    """Such as "status (dead against alive)"."""
    if data.family_type.outcome_kind == "survival":
        return f"survival ({data.outcome})" if data.outcome else "survival"
    name = data.outcome or "the outcome"
    return (
        f"{name} ({data.case} against {data.control})" if data.family_type.outcome_kind == "classes" else name
    )


def method_of(result: VerdictRecord) -> Method:
    return METHODS[result.settings.get("method", "score")]


def rule_of(result: VerdictRecord) -> Rule:
    return RULES[result.settings["rule"]]


def statistic_name(result: VerdictRecord) -> str:
    return method_of(result).statistic_name


def noise_name(result: VerdictRecord) -> str:
    return "shuffled outcomes" if method_of(result).permutes else "random outcomes"


def is_prespecified(result: VerdictRecord) -> bool:
    return isinstance(result, AssessmentRecord) and result.prespecified


def allowing_for(data: DataSummary) -> str:
    terms = [
        *data.covariates,
        *terms_in_words(data.added_terms),
        *(["the offset"] if data.has_offset else []),
    ]
    return f", allowing for {listed(terms, 4)}" if terms else ""


def _p(result: VerdictRecord) -> str:
    return probability(result.p_value, result.settings["alpha"])


def _path_headline(result: SelectionRecord) -> str:
    target = f"{outcome_name(result.data)} better than chance{allowing_for(result.data)}"
    if result.beats_chance:
        return f"A model of {counted(len(result.features), 'feature')} fits {target}."
    return f"None of the models tried fits {target}."


def _path_evidence(result: SelectionRecord) -> list[str]:
    model = leading_comparison(result)
    if model is None:
        return ["No feature entered the path, so there was no model to test.", *_any_signal(result)]
    numbers = (
        f"a {statistic_name(result)} of {fit(model.statistic)} against a threshold of {fit(model.threshold)}"
    )
    p_value = f"The p-value for the whole path is {_p(result)}{_floor(result)}."
    if not result.beats_chance:
        return [
            "Nothing beats chance, so no feature is selected. The nearest model, of "
            f"{counted(model.size, 'feature')}, has {numbers}.",
            p_value,
            *_any_signal(result),
            _what_could_be_found(result),
        ]
    if result.p_value > result.settings["alpha"]:
        p_value += " So the model passes at its own size, but not after correcting for the many sizes tried."
    largest = f"The largest size that beats chance is {result.largest_size:,}"
    if result.largest_size == result.path["size"].max():
        largest += ", where the path ends"
    return [
        f"It has {numbers}, set by the best models of that size found for {noise_name(result)}."
        if model.size <= (simulated := result.null.sizes["size"])
        else f"It has {numbers}. That was simulated up to {counted(simulated, 'feature')} and then continued in a "
        "straight line, which errs on the safe side.",
        p_value,
        # Where signals count the features, this would be mistaken for another count.
        *([f"{largest}."] if result.signals is None else []),
        *([_PATH_STOPPED[result.path_stopped]] if result.path_stopped else []),
    ]


def _what_could_be_found(result: SelectionRecord) -> str:
    share, data = result.detectable, result.data
    if share > 0.95:
        return f"With {counted(data.n_samples, 'sample')}, hardly any feature could have been found."
    left = " that is left" if data.covariates or data.has_offset or data.n_strata else ""
    needed = float(f"{result._samples_needed(share / 2):.2g}")
    return (
        f"This study had an 80% chance to detect one feature that explains {100 * share:.2g}% of the variance{left}. "
        f"To detect half that would take about {needed:,.0f} samples."
    )


def _any_signal(result: SelectionRecord) -> list[str]:
    if result.any_signal_p is None:
        return []
    alpha = result.settings["alpha"]
    p = probability(result.any_signal_p, alpha)
    if not significant(result.any_signal_p, alpha):
        return [
            f"Nor does a test for any signal find one (p = {p}). That test can detect many small effects."
        ]
    return [
        f"The outcome is nevertheless related to the matrix (p = {p} for any signal). There may be many small "
        "effects, or features that matter only together. More samples may show which."
    ]


def _list_headline(result: AssessmentRecord) -> str:
    verb = "fits" if result.beats_chance else "does not fit"
    kind = "prespecified list" if result.prespecified else "list"
    return (
        f"The {kind} of {counted(len(result.features), 'feature')} "
        f"{verb} {outcome_name(result.data)} better than chance{allowing_for(result.data)}."
    )


def _list_evidence(result: AssessmentRecord) -> list[str]:
    rival = "the same list's fit to" if result.prespecified else "the best lists of that size found for"
    sentences = [
        f"It has a score statistic of {fit(result.statistic)} against a threshold of "
        f"{fit(result.threshold)}, set by {rival} shuffled outcomes.",
        f"The p-value is {_p(result)}{_floor(result)}.",
    ]
    if rivals := result.random_lists:
        rank = probability(rivals["p_value"], result.settings["alpha"])
        stands_out = significant(rivals["p_value"], result.settings["alpha"])
        sentences.append(
            f"Of {rivals['count']:,} random lists of its size, {rivals['passing']:.0%} pass that threshold too. "
            f"This list {'fits' if stands_out else 'does not fit'} better than they do (p = {rank})."
        )
    if result.size < len(result.features):
        sentences.append(
            f"Some features add nothing to the others, so the list counts as one of size {result.size:,}."
        )
    return sentences


def _floor(result: VerdictRecord) -> str:
    replicates = result.null.sizes["replicate"]
    if result.p_value * (replicates + 1) < 1.5:
        return f", the smallest that {counted(replicates, 'replicate')} can give"
    return f"; the significance level is {result.settings['alpha']:g}"


def _limits_of_a_pass(result: VerdictRecord) -> list[str]:
    whole = "model" if isinstance(result, SelectionRecord) else "list"
    return [
        f"It does not mean that each feature is real. The {whole} passes as a whole. It can include useless "
        "features if its other features are strong.",
        "It does not mean that the features left out are unrelated. They may be real too: a model often "
        "takes just one of many correlated features.",
        "It does not show a cause, or how well new samples would be predicted. A batch effect that follows "
        "the outcome also beats chance.",
    ]


def _limits_of_a_failure(result: VerdictRecord) -> list[str]:
    samples = counted(result.data.n_samples, "sample")
    if is_prespecified(result):
        return [
            f"It does not mean that the list is unrelated to the outcome. {samples} can miss a weak effect."
        ]
    tested = isinstance(result, SelectionRecord) and result.any_signal_p is not None
    missed = "effects" if tested else "many small effects that add up, or effects"
    return [
        f"It does not mean that no feature is related to the outcome. With {samples}, a real but modest "
        f"effect can look no stronger than the best chance result among {counted(result.data.n_features, 'feature')}.",
        f"It does not rule out {missed} that are not linear. More samples, "
        "or a list fixed beforehand on other data, would give the test more power.",
    ]


def _conditions(result: VerdictRecord) -> list[str]:
    conditions = [_CHOSEN_ELSEWHERE if is_prespecified(result) else _UNFILTERED]
    if isinstance(result, AssessmentRecord) and not result.prespecified:
        conditions.append(_CHOSEN_HERE)
    method = method_of(result)
    related = result.data.variance_share is not None
    conditions.append(
        _RELATED if related else _INDEPENDENT_IN_STRATA if result.data.n_strata else _INDEPENDENT
    )
    if result.data.kinship == "estimated":
        conditions.append(_BACKGROUND)
    if method.permutes and (result.data.covariates or result.data.has_offset):
        conditions.append(_APPROXIMATE)
    return [*conditions, *method.conditions]


def _caveat(result: VerdictRecord) -> str:
    source = (
        "the list was fixed beforehand, on other data"
        if is_prespecified(result)
        else "the matrix was not filtered on this outcome"
    )
    named = result.data.variance_share is not None or result.data.n_strata
    others = "" if method_of(result).adjusted else " Each size is judged on its own."
    if is_prespecified(result):
        others += " No weights or directions were used: `gosf validate` tests those."
    return (
        f"This holds if {source}, and if the samples are {'otherwise ' if named else ''}independent.{others}"
    )
