"""The two questions after the verdict, in plain words: which features hold, and how well they predict."""

import math
from collections.abc import Mapping
from typing import Any

from gosf_dist.records.fields import SelectionRecord
from gosf_dist.report.tables.rows import name_of
from gosf_dist.report.words.text import counted, listed

MEASURES = {
    "auc": "AUC",
    "brier": "Brier score",
    "r2": "R\u00b2",
    "mean_absolute_error": "mean absolute error",
    "c_index": "C-index",
}
_BY_CHANCE = {"auc": 0.5, "c_index": 0.5, "r2": 0}
_STOPPED = {
    "max_size": "There are more: the search stopped at max_size. Raise --max-size.",
    "memory_limit": "There are more: the search stopped for lack of memory. Raise --memory-limit.",
    "separation": "That accounts for the outcome entirely (separation), so the effects have no real "
    "estimate, and no further signal can be tested.",
}


def which_hold(result: SelectionRecord) -> list[str]:
    signals = result.signals
    if signals is None:
        return []
    if signals.empty:
        return ["None on its own: the model passes only as a whole." if result.beats_chance else "None."]
    names = listed([name_of(result, feature) for feature in signals["feature"]], 5)
    count, vague = len(signals), int((~signals["localised"]).sum())
    sentences = [
        f"One signal, led by {names}." if count == 1 else f"{count:,} independent signals, led by {names}."
    ]
    if vague:
        which = "It" if count == 1 else f"{vague:,} of them"
        sentences.append(f"{which} cannot be localised: very different features would fit as well.")
    selected = set(result.features)
    if omitted := [
        name_of(result, row.feature) for row in signals.itertuples() if selected.isdisjoint(row.stand_ins)
    ]:
        sentences.append(
            f"The selected model leaves out {listed(omitted, 5)}, because the Lasso took other features first."
        )
    if result.signals_stopped:
        sentences.append(_STOPPED[result.signals_stopped])
    if result.passing_alone is not None and len(result.passing_alone) > count:
        sentences.append(f"Taken one at a time, {counted(len(result.passing_alone), 'feature')} pass.")
    return sentences


def how_well(result: SelectionRecord) -> list[str]:
    if result.signals is None:
        return []
    if result.accuracy is None or result.fold_sizes is None or result.lasso_model is None:
        return ["Not measured. --evaluate 5 tests the whole procedure on held-out samples."]
    name, sizes = result.accuracy.index[0], result.fold_sizes
    row = result.accuracy.loc[name].to_dict()
    baseline = without_features(result)
    rival = (
        f"{baseline} alone {'gives' if baseline == 'the offset' else 'give'} {measure(row['covariates'])}"
        if baseline
        else f"guessing gives {_BY_CHANCE[name]:g}"
    )
    longer = counted(len(result.lasso_model.features), "feature")
    sentences = [
        f"On held-out samples the {MEASURES[name]} is {with_interval(row, 'model', '95% interval ')}, where {rival}.",
        f"The plain cross-validated Lasso, with {longer}, reaches {measure(row['lasso'])}.",
    ]
    if result.data.covariates:
        sentences.append("Both include what the covariates predict without any feature.")
    if sizes == [0]:
        sentences.append(
            "Without the held-out samples nothing was selected, so they were predicted without features."
        )
    elif empty := sizes.count(0):
        sentences.append(
            f"{empty:,} of the {len(sizes):,} folds selected nothing, and predicted without features."
        )
    return sentences


def without_features(result: SelectionRecord) -> str | None:
    """What predicts in a model without features, if that was measured and is more than a guess."""
    data = result.data
    if result.accuracy is None or "covariates" not in result.accuracy:
        return None
    if data.covariates or data.has_offset:
        return "the covariates" if data.covariates else "the offset"
    return "the strata" if data.known_strata and data.family_type.outcome_kind == "numbers" else None


def with_interval(row: Mapping[Any, float], name: str, label: str = "") -> str:
    """Such as "0.81 (0.74 to 0.86)", or the value alone where the row has no interval for it."""
    low, high = (row.get(f"{name}_{end}", math.nan) for end in ("low", "high"))
    if not low < high:
        return measure(row[name])
    # All three get the decimals that show the interval's width.
    decimals = min(max(math.ceil(-math.log10((high - low) / 3)), 2 if high - low < 10 else 0), 8)
    return f"{row[name]:.{decimals}f} ({label}{low:.{decimals}f} to {high:.{decimals}f})"


def measure(value: float) -> str:
    return "undefined" if math.isnan(value) else f"{value:.2f}" if 0.1 <= abs(value) < 100 else f"{value:.3g}"


SIGNALS_NOTE = (
    "Each p-value is adjusted for the other signals, and corrected for testing all features. Effects are "
    "inflated by selection: they look larger here than they will in new samples. The intervals do not "
    "correct for that. A stand-in fits about as well as the signal's lead feature, so it could be the real "
    "one."
)
