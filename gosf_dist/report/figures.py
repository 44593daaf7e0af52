"""The figures as parts of a page: an embedded SVG image with its title and caption."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gosf_dist.report.path_rows import leading_comparison
from gosf_dist.report.plots import draw_thresholds, figures_of
from gosf_dist.report.text import counted, percent
from gosf_dist.report.verdict import is_prespecified, noise_name, rule_of
from gosf_dist.results.records import Result, Selection

# Small, so that the text is still legible when a phone shrinks the image.
_INCHES = (4.6, 3.3)
_STYLE = {"font.size": 10.5, "svg.fonttype": "none", "svg.hashsalt": "gosf"}


@dataclass(frozen=True)
class PageFigure:
    kind: str
    title: str
    caption: list[str]
    uri: str


def page_figure(result: Result, kind: str) -> PageFigure:
    title, caption = _CAPTIONS[kind]
    return PageFigure(kind, title, caption(result), _image(figures_of(result)[kind], result))


def thresholds_figure(null_table: xr.Dataset) -> PageFigure:
    caption = [
        "The grey band is what the best features reach on noise alone. It rises with the size of the model, "
        "because each added feature is one more pick among many."
    ]
    return PageFigure("thresholds", "The band of chance", caption, _image(draw_thresholds, null_table))


def _image(draw: Callable[[Axes, Any], None], subject: Result | xr.Dataset) -> str:
    svg = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser sets the text, and has fonts for scripts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = Figure(figsize=_INCHES, layout="constrained")
        draw(figure.add_subplot(), subject)
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _path_caption(result: Selection) -> list[str]:
    alpha = percent(result.settings["alpha"])
    where = "at even one size" if result.null.attrs.get("adjusted") else "at a given size"
    band = (
        f"The grey band is what chance can do. For only {alpha} of {noise_name(result)} does the best model "
        f"found rise above it {where}."
    )
    if result.path.empty:
        return ["No feature entered the path, so there is no model to show.", band]
    ending = (
        f"The ring marks {rule_of(result).picks}."
        if result.beats_chance
        else "For the real outcome, none does."
    )
    return [
        "Each point is a model on the path. Even on noise, more features give a better fit.",
        band,
        ending,
    ]


def _null_caption(result: Result) -> list[str]:
    model = leading_comparison(result)
    outcomes = f"each of {result.null.sizes['replicate']:,} {noise_name(result)}"
    if is_prespecified(result):
        bars = f"The list was fitted to {outcomes}. The bars show how well it did."
    else:
        best = "one" if model is None or model.size == 1 else f"{model.size:,}"
        bars = (
            f"For {outcomes}, all {counted(result.data.n_features, 'feature')} were searched for the best "
            f"{best}. The bars show how well those chance finds fit."
        )
    if model is None:
        return [bars]
    if isinstance(result, Selection):
        subject = "the selected model" if result.beats_chance else "the model nearest to passing"
    else:
        subject = "the list"
    return [
        bars,
        f"The solid line is {subject}, on the real outcome. To beat chance, it must lie to the "
        "right of the dashed threshold.",
    ]


def _coefficients_caption(result: Selection) -> list[str]:
    if result.path.empty:
        return ["Every coefficient stayed at zero."]
    lines = (
        "Each line is one feature's coefficient, per standard deviation of that feature. Features enter as "
        "the penalty weakens, from left to right."
    )
    if not result.beats_chance:
        return [lines, "Features enter in this way on pure noise too, so none is named here."]
    return [lines, "The strongest features of the selected model are coloured and named."]


_CAPTIONS: dict[str, tuple[str, Callable[[Any], list[str]]]] = {
    "path": ("The fit against chance", _path_caption),
    "null": ("The null distribution", _null_caption),
    "coefficients": ("The coefficient paths", _coefficients_caption),
}
