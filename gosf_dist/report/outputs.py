"""The output folder of a command. io/outputs.md specifies it."""

import json
from pathlib import Path

import xarray as xr

from gosf_dist.io.atomic import replace_files
from gosf_dist.report.null_table import quantile_table
from gosf_dist.report.page import page
from gosf_dist.report.path_rows import feature_table
from gosf_dist.report.summary import FORMAT, summary_json
from gosf_dist.report.tsv import path_table, tsv
from gosf_dist.results.archive import RESULT_FILE, archive
from gosf_dist.results.records import Result, Selection

_SUMMARY = "summary.json"
_OPTIONAL = {"path.tsv", "selected.tsv"}  # not written by every command


def write_outputs(result: Result | xr.Dataset, out: Path) -> list[Path]:
    """Write the files of `result` into the folder `out`, and return their paths.

    Nothing is replaced until every file has been written in full, and summary.json is replaced last.
    """
    texts = {"report.html": page(result)}
    if isinstance(result, Result):
        texts["selected.tsv"] = tsv(feature_table(result))
    if isinstance(result, Selection):
        texts["path.tsv"] = tsv(path_table(result))
    texts["quantiles.tsv"] = tsv(quantile_table(result.null if isinstance(result, Result) else result))
    contents = {name: text.encode() for name, text in texts.items()} | {RESULT_FILE: archive(result)}
    contents[_SUMMARY] = summary_json(result, list(contents)).encode()

    out.mkdir(parents=True, exist_ok=True)
    stale = _written_before(out) - set(contents)
    replace_files({out / name: content for name, content in contents.items()})
    for name in stale:
        (out / name).unlink(missing_ok=True)
    return [out / name for name in contents]


def _written_before(out: Path) -> set[str]:
    """The optional files that an earlier run left here. A user's file of the same name is not among them."""
    try:
        summary = json.loads((out / _SUMMARY).read_bytes())
        return _OPTIONAL.intersection(summary["files"]) if summary["format"] == FORMAT else set()
    except (OSError, ValueError, LookupError, TypeError):
        return set()
