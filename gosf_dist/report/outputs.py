"""The output folder of a command. io/outputs.md specifies it."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from gosf_dist.io.files.atomic import Content, is_stream, write_files
from gosf_dist.records.archive import RESULT_FILE, write_archive
from gosf_dist.records.fields import ScanRecord, SelectionRecord, ValidationRecord, VerdictRecord
from gosf_dist.report.page import page
from gosf_dist.report.summary import FORMAT, summary_json
from gosf_dist.report.tables.model_files import MODEL_FILES, model_files
from gosf_dist.report.tables.rows import feature_table, with_symbols
from gosf_dist.report.tables.tsv import path_table, tsv, write_gzipped
from gosf_dist.report.words.null_table import quantile_table
from gosf_dist.report.words.scan_answers import scan_table, signal_table

_SUMMARY, _ASSOCIATIONS = "summary.json", "associations.tsv.gz"
# Not every command writes these.
_OPTIONAL = {f"{name}.tsv" for name in ("path", "selected", "signals", "passing_alone", "quantiles", "scan")}
_OPTIONAL |= {"scores.tsv", "weights.tsv", *MODEL_FILES}


def write_outputs(
    result: VerdictRecord | ScanRecord | ValidationRecord | xr.Dataset, out: Path
) -> list[Path]:
    """Write the files of `result` into the folder `out`, and return their paths.

    Nothing is replaced until every file has been written in full, and summary.json is replaced last.
    """
    texts = {"report.html": page(result)}
    if isinstance(result, VerdictRecord):
        texts["selected.tsv"] = tsv(feature_table(result))
    if isinstance(result, SelectionRecord):
        texts |= {"path.tsv": tsv(path_table(result)), **model_files(result)}
        for name, table in (("signals", result.signals), ("passing_alone", result.passing_alone)):
            if table is not None:
                texts[f"{name}.tsv"] = tsv(with_symbols(result, table))
    if isinstance(result, ScanRecord):
        texts["scan.tsv"] = tsv(scan_table(result))
        if result.signals is not None:
            texts["signals.tsv"] = tsv(signal_table(result))
    elif isinstance(result, ValidationRecord):
        texts |= {"scores.tsv": tsv(result.scores.reset_index()), "weights.tsv": tsv(result.weights)}
    else:
        texts["quantiles.tsv"] = tsv(
            quantile_table(result.null if isinstance(result, VerdictRecord) else result)
        )
    contents: dict[str, Content] = {name: text.encode() for name, text in texts.items()}
    if isinstance(result, SelectionRecord) and result._associations is not None:
        contents[_ASSOCIATIONS] = partial(write_gzipped, result._associations)
    contents[RESULT_FILE] = partial(write_archive, result)
    contents[_SUMMARY] = summary_json(result, list(contents)).encode()

    # Only an earlier run's files go, never a user's of the same name.
    stale = (_OPTIONAL | {_ASSOCIATIONS}).intersection(summary_in(out).get("files") or ()) - set(contents)
    write_files({out / name: content for name, content in contents.items()})
    for name in stale:
        if not is_stream(out / name):
            (out / name).unlink(missing_ok=True)
    return [out / name for name in contents]


def summary_in(out: Path) -> dict[str, Any]:
    """The summary of the result that is in the folder now. Empty if there is none."""
    try:
        return parsed_summary((out / _SUMMARY).read_bytes()) if (out / _SUMMARY).is_file() else {}
    except OSError:
        return {}


def parsed_summary(content: bytes) -> dict[str, Any]:
    try:
        summary: dict[str, Any] = json.loads(content)
        return summary if summary["format"] == FORMAT else {}
    except (ValueError, LookupError, TypeError):
        return {}
