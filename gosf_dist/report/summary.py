"""summary.json: the result for programs. io/summary.schema.json specifies it."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr

from gosf_dist.report.tables.rows import feature_table, leading_comparison
from gosf_dist.report.words import scan_answers
from gosf_dist.report.words.null_table import null_data, null_settings, null_versions
from gosf_dist.report.words.verdict import verdict_of
from gosf_dist.results.records import Assessment, Result, Selection
from gosf_dist.results.scan import Scan
from gosf_dist.study.summary import DataSummary

FORMAT = "gosf-summary"
FORMAT_VERSION = 1

_DESIGN = ("n_strata", "n_groups", "kinship", "variance_share", "combined", "added_terms", "shuffled_within")


def summary_json(result: Result | Scan | xr.Dataset, files: list[str]) -> str:
    """`files` are the names of the outputs that belong with this summary."""
    if isinstance(result, xr.Dataset):
        body = _of_null(result)
    else:
        body = _of_scan(result) if isinstance(result, Scan) else _of_verdict(result)
    summary = {"format": FORMAT, "format_version": FORMAT_VERSION, **body, "files": files}
    return json.dumps(_plain(summary), indent=2, allow_nan=False) + "\n"


def _of_verdict(result: Result) -> dict[str, Any]:
    verdict = verdict_of(result)
    model = leading_comparison(result)
    summary: dict[str, Any] = {
        "command": "select" if isinstance(result, Selection) else "assess",
        "verdict": verdict.headline,
        "beats_chance": verdict.beats_chance,
        "borderline": result.borderline,
        "features": result.features,
        "p_value": result.p_value,
    }
    summary |= {
        name: getattr(model, name, None) for name in ("size", "statistic", "threshold", "threshold_error")
    }
    if isinstance(result, Selection):
        summary |= {
            "any_signal_p": result.any_signal_p,
            "signals": None if result.signals is None else result.signals.to_dict("records"),
            "signals_stopped": result.signals_stopped,
            "n_passing_alone": None if result.passing_alone is None else len(result.passing_alone),
            "accuracy": None if result.accuracy is None else result.accuracy.to_dict("index"),
            "largest_size": result.largest_size,
            "lambda": None if result.step is None else result.path.loc[result.step, "lambda"],
            "intercept": result.intercept,
            "covariate_coefficients": result.covariate_coefficients.to_dict(),
        }
    elif isinstance(result, Assessment):
        summary |= {
            name: getattr(result, name) for name in ("prespecified", "not_found", "unusable", "random_lists")
        }
    details = [row | {"symbol": row["symbol"] or None} for row in feature_table(result).to_dict("records")]
    return summary | {
        "feature_details": details,
        **_of_data(result.data),
        "conditions": verdict.conditions,
        "warnings": result.warnings,
        "settings": result.settings,
        "versions": result.versions,
    }


def _of_scan(scan: Scan) -> dict[str, Any]:
    return {
        "command": "scan",
        "verdict": scan_answers.headline(scan),
        "beats_chance": bool(scan.table["beats_chance"].any()),
        **scan_answers.counts(scan),
        "leading_features": [
            {"feature": feature, "outcomes": count} for feature, count in scan_answers.leading_many(scan)
        ],
        "outcomes_source": scan.outcomes_source,
        **_of_data(scan.data),
        "warnings": scan.warnings,
        "settings": scan.settings,
        "versions": scan.versions,
    }


def _of_null(null_table: xr.Dataset) -> dict[str, Any]:
    return {
        "command": "quantiles",
        **_of_data(null_data(null_table)),
        "settings": null_settings(null_table),
        "versions": null_versions(null_table),
    }


def _of_data(data: DataSummary) -> dict[str, Any]:
    outcome = {
        "name": data.outcome,
        "family": data.family,
        "family_inferred": data.family_inferred,
        "case": data.case,
        "control": data.control,
        "event": data.event,
        "n_events": data.n_events,
    }
    return {
        "source": data.source,
        "n_samples": data.n_samples,
        "n_features": data.n_features,
        "n_samples_read": data.n_samples_read,
        "n_features_read": data.n_features_read,
        "dropped": {"samples": data.dropped_samples, "features": data.dropped_features},
        "imputed": {"values": data.imputed_values, "features": data.imputed_features},
        "joined_by": data.joined_by,
        "id_column": data.id_column,
        "samples_not_in_matrix": data.samples_not_in_matrix,
        "duplicate_features": data.duplicate_features,
        "transform": data.transform,
        "outcome": None if data.family is None else outcome,
        "covariates": data.covariates,
        "has_offset": data.has_offset,
        **{name: getattr(data, name) for name in _DESIGN},
    }


def _plain(value: Any) -> Any:
    """Python's own types, with null for the numbers that JSON lacks."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
