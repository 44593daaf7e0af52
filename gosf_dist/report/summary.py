"""summary.json: the result for programs. io/summary.schema.json specifies it."""

import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from gosf_dist.records.fields import (
    AssessmentRecord,
    ScanRecord,
    SelectionRecord,
    ValidationRecord,
    VerdictRecord,
)
from gosf_dist.report.tables.rows import feature_table, leading_comparison
from gosf_dist.report.words import scan_answers, validation
from gosf_dist.report.words.null_table import null_data, null_settings, null_versions
from gosf_dist.report.words.verdict import verdict_of
from gosf_dist.study.summary import DataSummary

FORMAT = "gosf-summary"
FORMAT_VERSION = 1

_AS_THEY_ARE = """source layer where n_samples n_features n_samples_read n_features_read joined_by id_column
samples_not_in_matrix duplicate_features transform covariates has_offset n_strata n_groups kinship variance_share
combined added_terms shuffled_within recoded sex_added
zeros_are_missing missing_is_low discounted_features missingness_follows_outcome""".split()
_OF_A_VALIDATION = """beats_chance p_value p_counted statistic effect effect_low effect_high beta standard_error
p_nominal separated scale_fitted calibration random_lists model_source n_weights overlap rescaled""".split()


def summary_json(result: VerdictRecord | ScanRecord | ValidationRecord | xr.Dataset, files: list[str]) -> str:
    """`files` are the names of the outputs that belong with this summary."""
    if isinstance(result, xr.Dataset):
        run = {"options": json.loads(result.attrs.get("options", "null")), "settings": null_settings(result)}
        body = {
            "command": "quantiles",
            **_of_data(null_data(result)),
            **run,
            "versions": null_versions(result),
        }
    else:
        if isinstance(result, ValidationRecord):
            body = _of_validation(result)
        else:
            body = _of_scan(result) if isinstance(result, ScanRecord) else _of_verdict(result)
        body |= _of_data(result.data) | _fields(result, "warnings options settings versions".split())
    summary = {"format": FORMAT, "format_version": FORMAT_VERSION, **body, "files": files}
    return json.dumps(_plain(summary), indent=2, allow_nan=False) + "\n"


def _of_verdict(result: VerdictRecord) -> dict[str, Any]:
    verdict = verdict_of(result)
    model = leading_comparison(result)
    summary: dict[str, Any] = {
        "command": "select" if isinstance(result, SelectionRecord) else "assess",
        "verdict": verdict.headline,
        "beats_chance": verdict.beats_chance,
        "borderline": result.borderline,
        "features": result.features,
        "p_value": result.p_value,
    }
    summary |= _fields(model, ("size", "statistic", "threshold", "threshold_error"))
    if isinstance(result, SelectionRecord):
        summary |= {
            "any_signal_p": result.any_signal_p,
            "detectable": result.detectable,
            "signals": None if result.signals is None else result.signals.to_dict("records"),
            "signals_stopped": result.signals_stopped,
            "path_stopped": result.path_stopped,
            "n_passing_alone": None if result.passing_alone is None else len(result.passing_alone),
            "accuracy": None if result.accuracy is None else result.accuracy.to_dict("index"),
            "inflation_factor": result.inflation_factor,
            "largest_size": result.largest_size,
            "lambda": None if result.step is None else result.path.loc[result.step, "lambda"],
            "intercept": result.intercept,
            "covariate_coefficients": result.covariate_coefficients.to_dict(),
        }
    elif isinstance(result, AssessmentRecord):
        summary |= _fields(result, ("prespecified", "not_found", "unusable", "random_lists"))
    details = [row | {"symbol": row["symbol"] or None} for row in feature_table(result).to_dict("records")]
    return summary | {"feature_details": details, "conditions": verdict.conditions}


def _of_scan(scan: ScanRecord) -> dict[str, Any]:
    return {
        "command": "scan",
        "verdict": scan_answers.headline(scan),
        "beats_chance": bool(scan.table["beats_chance"].any()),
        **scan_answers.counts(scan),
        "leading_features": [
            {"feature": feature, "outcomes": count} for feature, count in scan_answers.leading_many(scan)
        ],
        "outcomes_source": scan.outcomes_source,
    }


def _of_validation(result: ValidationRecord) -> dict[str, Any]:
    return {
        "command": "validate",
        "verdict": validation.headline(result),
        **_fields(result, _OF_A_VALIDATION),
        "accuracy": result.accuracy.to_dict("index"),
        "matching": result.matching.to_dict("index"),
        "conditions": validation.conditions(result),
    }


def _of_data(data: DataSummary) -> dict[str, Any]:
    outcome = {
        "name": data.outcome,
        **_fields(data, "family family_inferred case control event n_events".split()),
    }
    return _fields(data, _AS_THEY_ARE) | {
        "dropped": {"samples": data.dropped_samples, "features": data.dropped_features},
        "imputed": {"values": data.imputed_values, "features": data.imputed_features},
        "outcome": None if data.family is None else outcome,
    }


def _fields(record: object, names: Iterable[str]) -> dict[str, Any]:
    return {name: None if record is None else getattr(record, name) for name in names}


def _plain(value: Any) -> Any:
    """Python's own types, with null for the numbers that JSON lacks."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
