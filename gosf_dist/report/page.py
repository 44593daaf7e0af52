"""report.html, and the shorter view that a notebook shows."""

from functools import cache

import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from gosf_dist.report.data_overview import data_overview, result_overview
from gosf_dist.report.display_tables import shown_features, shown_path, shown_quantiles
from gosf_dist.report.figures import page_figure, thresholds_figure
from gosf_dist.report.manuscript import CITATION, methods_paragraph
from gosf_dist.report.null_table import null_data, null_headline, null_meaning, null_settings, null_versions
from gosf_dist.report.path_rows import named_features
from gosf_dist.report.plots import figures_of
from gosf_dist.report.text import printable, probability
from gosf_dist.report.verdict import verdict_of
from gosf_dist.results.records import Result, Selection


def page(result: Result | xr.Dataset) -> str:
    """One self-contained file, with no scripts and nothing to fetch."""
    if isinstance(result, xr.Dataset):
        return _null_page(result)
    return _render(
        "verdict.html",
        result=result,
        is_selection=isinstance(result, Selection),
        verdict=verdict_of(result),
        names=named_features(result),
        numbers=_key_numbers(result),
        figures=[page_figure(result, kind) for kind in figures_of(result)],
        features=shown_features(result),
        rising=result.data.family_type.rising.format(case=result.data.case),
        path=shown_path(result) if isinstance(result, Selection) and len(result.path) else None,
        overview=result_overview(result),
        methods=methods_paragraph(result),
        settings=result.settings,
        versions=result.versions,
    )


def notebook_view(result: Result) -> str:
    return _render(
        "notebook.html",
        result=result,
        verdict=verdict_of(result),
        figure=page_figure(result, next(iter(figures_of(result)))),
        features=shown_features(result),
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


def _key_numbers(result: Result) -> list[tuple[str, str]]:
    numbers = [("p-value", probability(result.p_value, result.settings["alpha"]))]
    if isinstance(result, Selection):
        numbers.append(("largest size that beats chance", f"{result.largest_size or 'none'}"))
        numbers.append(("features searched", f"{result.data.n_features:,}"))
    else:
        numbers.append(("features in the list", f"{len(result.features):,}"))
        numbers.append(("features in the matrix", f"{result.data.n_features:,}"))
    return [*numbers, ("samples", f"{result.data.n_samples:,}")]


def _render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(citation=CITATION, **values)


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
