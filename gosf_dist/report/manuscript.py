"""The methods paragraph, written from the settings of the run."""

from gosf_dist.options import AS_DATA, DECLARED
from gosf_dist.records.fields import AssessmentRecord, SelectionRecord, VerdictRecord
from gosf_dist.report.words.data_overview import combination, dropped, relatives
from gosf_dist.report.words.text import counted, listed
from gosf_dist.report.words.verdict import method_of, outcome_name, rule_of
from gosf_dist.study.summary import OTHERS, DataSummary, terms_in_words

CITATION = (
    "Fan, J. and Zhou, W.-X. (2016). Guarding against spurious discoveries in high dimensions. "
    "Journal of Machine Learning Research, 17(203), 1\u201334."
)

_PENALTIES = {"lasso": "Lasso", "elastic-net": "elastic-net", "scad": "SCAD", "mcp": "MCP"}
_TRANSFORMS = {"log1p": "log(1 + x)", "log2": "log2(x)", "log-cpm": "log2(1 + counts per million)"}
_SCALES = {
    "null": "the null model",
    "refitted-cv": "refitted cross-validation",
    "scaled-lasso": "the scaled Lasso",
}
_GOSF = "the goodness of spurious fit (Fan and Zhou, 2016)"


def methods_paragraph(result: VerdictRecord) -> str:
    assert isinstance(result, SelectionRecord | AssessmentRecord)
    analysis = _selection(result) if isinstance(result, SelectionRecord) else _assessment(result)
    software = (
        f"Computations used gosf_dist {result.versions['gosf_dist']} with seed {result.settings['seed']}."
    )
    if (table_seed := result.null.attrs["seed"]) != result.settings["seed"]:
        software += f" The null distribution came from a saved table, drawn with seed {table_seed}."
    return " ".join([*_data(result.data), *analysis, software])


def python_call(result: VerdictRecord) -> str | None:
    """With a name in place of each argument that held data. Earlier releases did not keep the options."""
    if result.options is None:
        return None
    settings = {name: result.settings.get(each.flag or name) for name, each in DECLARED.items()}
    values = result.options | {"family": result.data.family}
    values |= {name: value for name, value in settings.items() if value is not None}
    shown = {name: name if value == AS_DATA else repr(value) for name, value in values.items()}
    options = [f"{name}={shown[name]}" for name in DECLARED if name in shown]
    start = "gd.select(X, y" if isinstance(result, SelectionRecord) else "gd.assess(X, y, features"
    return ", ".join([start, *options]) + ")"


def _data(data: DataSummary) -> list[str]:
    removed = [*dropped(data.dropped_samples, "sample"), *dropped(data.dropped_features, "feature")]
    sentences = [
        f"We analysed {counted(data.n_features, 'feature')} in {counted(data.n_samples, 'sample')}"
        + (f", after removing {listed(removed)}." if removed else ".")
    ]
    if data.family_type.outcome_kind == "survival" and data.control == OTHERS:
        sentences.append("Competing events were treated as censored, so hazards are cause-specific.")
    if data.combined:
        sentences.append(f"The samples were {combination(data.combined)}.")
    if data.transform:
        sentences.append(f"Values were transformed to {_TRANSFORMS[data.transform]}.")
    if data.variance_share is not None:
        sentences.append(
            f"Residuals, covariates and features were whitened for {relatives(data)}, which held "
            f"{data.variance_share:.0%} of the residual variance by restricted maximum likelihood."
        )
    if data.discounted_features:
        sentences.append(
            "Each feature's score was discounted by the saddlepoint approximation to its own null tail."
        )
    if data.zeros_are_missing:
        sentences.append("Zeros were treated as missing.")
    if data.imputed_values and data.missing_is_low:
        sentences.append(
            f"Missing values ({data.imputed_values:,}) were taken to be below the detection limit, and set one "
            "standard deviation below their feature's least measured value."
        )
    elif data.imputed_values:
        sentences.append(f"Missing values ({data.imputed_values:,}) were replaced by their feature's mean.")
    return sentences


def _model(data: DataSummary) -> str:
    terms = [*data.covariates, *terms_in_words(data.added_terms), *(["an offset"] if data.has_offset else [])]
    adjusted = f", adjusted for {listed(terms)}" if terms else ""
    return f"{data.family_type.label} of {outcome_name(data)}{adjusted}"


def _permutations(result: VerdictRecord) -> str:
    data = result.data
    text = counted(result.null.sizes["replicate"], "permutation")
    if data.covariates or data.has_offset:
        text += " of the null model's residuals among samples with similar fitted values"
    else:
        text += " of the null model's residuals" if data.variance_share else " of the outcome"
    within = [*([f"{data.n_strata:,} strata"] if data.n_strata else []), *data.shuffled_within]
    return f"{text}, within {listed(within)}" if within else text


def _search(result: VerdictRecord) -> str:
    over = " over all features" if result.settings["search"] == "thorough" else ""
    return f"Best subsets were sought by forward selection, then refined by LAMM and by exchanges{over}."


def _selection(result: SelectionRecord) -> list[str]:
    settings = result.settings
    sentences = [
        f"We fitted the {_PENALTIES[settings['penalty']]} path for {_model(result.data)}, with standardised "
        f"features and models of up to {counted(settings['max_size'] or int(result.path['size'].max()), 'feature')}."
    ]
    if method_of(result).permutes:
        weighted = ", weighted toward small sizes" if settings.get("adjustment") == "weighted" else ""
        sentences += [
            f"Each model's score statistic was compared with {_GOSF}: the best fit that as many features "
            f"reached in each of {_permutations(result)}.",
            _search(result),
            "Thresholds and p-values were adjusted over model sizes by the single-step maximum-statistic "
            f"method{weighted}, at a family-wise level of {settings['alpha']:g}.",
        ]
        if (result.path["size"] > (simulated := result.null.sizes["size"])).any():
            sentences.append(f"Beyond {counted(simulated, 'feature')}, thresholds were continued linearly.")
    else:
        against = method_of(result).baseline
        estimated = result.data.family_type.is_least_squares and settings.get("scale")
        scale = f", with the variance estimated from {_SCALES[settings['scale']]}," if estimated else ""
        sentences += [
            f"Twice the log-likelihood ratio of each penalised fit against {against}{scale} was compared "
            f"with {_GOSF}, simulated by {result.null.sizes['replicate']:,} replicates of the Gaussian "
            "multiplier bootstrap.",
            _search(result),
            f"Each model size was tested on its own, at level {settings['alpha']:g}.",
        ]
    folds = f" ({result.folds_used or settings['folds']} folds)" if rule_of(result).needs_folds else ""
    sentences.append(f"The selection rule was to take {rule_of(result).picks}{folds}.")
    if result.signals is not None and result.beats_chance:
        sentences.append(
            "Independent signals were found by forward and backward steps, each tested given the others against "
            "the best single feature on permuted residuals."
        )
    if 0 < (share := settings.get("evaluate") or 0) < 1:
        sentences.append(
            f"Accuracy was measured on {100 * share:g}% of the samples, after the whole procedure had been repeated "
            "without them."
        )
    elif result.fold_sizes:
        sentences.append(
            f"Accuracy was measured by {len(result.fold_sizes)}-fold cross-validation of the whole procedure."
        )
    return sentences


def _assessment(result: AssessmentRecord) -> list[str]:
    opening = (
        f"The score statistic of a {'prespecified ' if result.prespecified else ''}list of "
        f"{counted(len(result.features), 'feature')} was computed for {_model(result.data)}."
    )
    level = f"The significance level was {result.settings['alpha']:g}."
    if result.prespecified:
        return [opening, f"It was compared with the same list's statistic in {_permutations(result)}.", level]
    return [
        opening,
        f"It was compared with {_GOSF}: the best fit that {counted(result.size, 'feature')} reached in each "
        f"of {_permutations(result)}.",
        _search(result),
        level,
    ]
