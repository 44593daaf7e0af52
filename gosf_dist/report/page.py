"""report.html, and the shorter view that a notebook shows."""

from functools import cache

import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from gosf_dist.records.fields import Record, ScanRecord, SelectionRecord, ValidationRecord, VerdictRecord
from gosf_dist.report.drawing.embedded import (
    page_figure,
    panels_of,
    scan_figures,
    thresholds_figure,
    validation_figures,
)
from gosf_dist.report.drawing.plots import figures_of
from gosf_dist.report.manuscript import CITATION, methods_paragraph, python_call
from gosf_dist.report.tables.formatted import (
    shown_accuracy,
    shown_features,
    shown_path,
    shown_quantiles,
    shown_signals,
)
from gosf_dist.report.tables.rows import name_of, named_features
from gosf_dist.report.words import scan_answers, validation
from gosf_dist.report.words.answers import SIGNALS_NOTE, how_well, which_hold
from gosf_dist.report.words.data_overview import data_overview, result_overview
from gosf_dist.report.words.null_table import (
    null_data,
    null_headline,
    null_meaning,
    null_settings,
    null_versions,
)
from gosf_dist.report.words.text import counted, listed, printable, probability
from gosf_dist.report.words.verdict import verdict_of

_ALONE_SHOWN = 500


def page(result: VerdictRecord | ScanRecord | ValidationRecord | xr.Dataset) -> str:
    """One self-contained file, with no scripts and nothing to fetch."""
    if isinstance(result, xr.Dataset):
        return _null_page(result)
    if isinstance(result, ScanRecord):
        return _scan_page(result)
    if isinstance(result, ValidationRecord):
        return _validation_page(result)
    return _render(
        "verdict.html",
        result,
        is_selection=isinstance(result, SelectionRecord),
        verdict=verdict_of(result),
        names=named_features(result),
        numbers=_key_numbers(result),
        figures={kind: page_figure(result, kind) for kind in panels_of(result)},
        findings=_findings(result)
        if isinstance(result, SelectionRecord) and result.signals is not None
        else None,
        command=result.command or python_call(result),
        features=shown_features(result),
        rising=result.data.family_type.rising.format(case=result.data.case),
        path=shown_path(result) if isinstance(result, SelectionRecord) and len(result.path) else None,
        overview=result_overview(result),
        methods=methods_paragraph(result),
    )


def notebook_view(result: VerdictRecord) -> str:
    return _render(
        "notebook.html",
        result,
        verdict=verdict_of(result),
        figure=page_figure(result, next(iter(figures_of(result)))),
        features=shown_features(result),
    )


def _findings(result: SelectionRecord) -> dict[str, object]:
    assert result.signals is not None
    assert result.passing_alone is not None
    alone = [name_of(result, feature) for feature in result.passing_alone["feature"]]
    return {
        "which": " ".join(which_hold(result)),
        "how_well": " ".join(how_well(result)),
        "signals": shown_signals(result) if len(result.signals) else None,
        "note": SIGNALS_NOTE,
        "alone": listed(alone, _ALONE_SHOWN) if result.beats_chance else "",
        "n_alone": counted(len(alone), "feature"),
        "accuracy": None if result.accuracy is None else shown_accuracy(result),
    }


def _scan_page(scan: ScanRecord) -> str:
    return _render(
        "scan.html",
        scan,
        headline=scan_answers.headline(scan),
        called=scan.table["beats_chance"].any(),
        evidence=scan_answers.evidence(scan),
        caveat=scan_answers.CAVEAT,
        figures=scan_figures(scan),
        strongest=scan_answers.strongest(scan, 30),
        leaders=scan_answers.shown_leaders(scan, 15),
        overview=scan_answers.overview(scan),
    )


def _validation_page(result: ValidationRecord) -> str:
    return _render(
        "validation.html",
        result,
        headline=validation.headline(result),
        evidence=validation.evidence(result),
        how_well=validation.how_well(result),
        rivals=validation.against_random_lists(result),
        caveat=validation.CAVEAT,
        figures=validation_figures(result),
        accuracy=validation.shown_accuracy(result),
        weights=validation.shown_weights(result),
        conditions=validation.conditions(result),
        overview=validation.overview(result),
        methods=validation.methods_paragraph(result),
    )


def _null_page(null_table: xr.Dataset) -> str:
    return _render(
        "quantiles.html",
        headline=null_headline(null_table),
        meaning=null_meaning(null_table),
        figure=thresholds_figure(null_table),
        thresholds=shown_quantiles(null_table),
        overview=data_overview(null_data(null_table)),
        settings=null_settings(null_table),
        versions=null_versions(null_table),
    )


def _key_numbers(result: VerdictRecord) -> list[tuple[str, str]]:
    numbers = [("p-value", probability(result.p_value, result.settings["alpha"]))]
    if isinstance(result, SelectionRecord):
        if result.signals is None:
            numbers.append(("features selected", f"{len(result.features):,}"))
        else:
            numbers.append(
                ("independent signal" + ("" if len(result.signals) == 1 else "s"), f"{len(result.signals):,}")
            )
        numbers.append(("features searched", f"{result.data.n_features:,}"))
    else:
        numbers.append(("features in the list", f"{len(result.features):,}"))
        numbers.append(("features in the matrix", f"{result.data.n_features:,}"))
    return [*numbers, ("samples", f"{result.data.n_samples:,}")]


def _render(template: str, result: Record | None = None, **values: object) -> str:
    own = {name: getattr(result, name, None) for name in ("command", "warnings", "settings", "versions")}
    return _environment().get_template(template).render(citation=CITATION, result=result, **own | values)


@cache
def _environment() -> Environment:
    return Environment(
        loader=PackageLoader("gosf_dist.report"),
        autoescape=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
