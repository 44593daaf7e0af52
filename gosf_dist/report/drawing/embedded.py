"""The figures as parts of a page: an embedded SVG image with its title and caption."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import matplotlib.style
import xarray as xr
from matplotlib.figure import Figure

from gosf_dist.records.fields import ScanRecord, SelectionRecord, ValidationRecord, VerdictRecord
from gosf_dist.report.drawing.data_plots import Drawing, data_plots
from gosf_dist.report.drawing.plots import LINES_SHOWN, draw_thresholds, figures_of
from gosf_dist.report.drawing.scan_plots import scan_panels
from gosf_dist.report.drawing.validation_plots import validation_plots
from gosf_dist.report.tables.rows import leading_comparison, simulated_comparison
from gosf_dist.report.words.text import counted, percent
from gosf_dist.report.words.verdict import is_prespecified, noise_name, rule_of

# Small, so that the text is still legible when a phone shrinks the image.
_INCHES, _SMALL = (4.6, 3.3), (3.5, 2.7)
_STYLE = {"font.size": 10.5, "svg.fonttype": "none", "svg.hashsalt": "gosf"}
_READING = {
    "classes": "A good ROC curve bends toward the top left, and well calibrated probabilities follow the diagonal.",
    "numbers": "Perfect predictions would follow the dashed line.",
    "survival": "The samples are split into thirds by predicted risk. A good model keeps the three curves apart.",
}


@dataclass(frozen=True)
class PageFigure:
    kind: str
    title: str
    caption: list[str]
    uris: list[str]  # one for each panel


def panels_of(result: VerdictRecord) -> dict[str, list[Drawing]]:
    """Every kind of figure that this result has."""
    own: dict[str, list[Drawing]] = {
        kind: [partial(draw, result=result)] for kind, draw in figures_of(result).items()
    }
    return own | (data_plots(result) if isinstance(result, SelectionRecord) else {})


def page_figure(result: VerdictRecord, kind: str) -> PageFigure:
    title, caption = _CAPTIONS[kind]
    panels = panels_of(result)[kind]
    inches = _SMALL if len(panels) > 2 else _INCHES
    return PageFigure(kind, title, caption(result), [_image(panel, inches) for panel in panels])


def thresholds_figure(null_table: xr.Dataset) -> PageFigure:
    caption = [
        "The grey band is what the best features reach on noise alone. It rises with the size of the model, "
        "because each added feature is one more pick among many."
    ]
    return PageFigure(
        "thresholds",
        "The band of chance",
        caption,
        [_image(partial(draw_thresholds, null_table=null_table), _INCHES)],
    )


def scan_figures(scan: ScanRecord) -> list[PageFigure]:
    return [
        PageFigure(
            kind,
            _OF_A_SCAN[kind][0],
            [_OF_A_SCAN[kind][1]],
            [_image(panel, _SMALL if len(panels) > 2 else _INCHES) for panel in panels],
        )
        for kind, panels in scan_panels(scan).items()
    ]


def validation_figures(result: ValidationRecord) -> list[PageFigure]:
    reading = _READING[result.data.family_type.outcome_kind]
    random = (
        "Each random list was scored by its first principal component, in whichever direction suits it. Where many "
        "features follow the outcome, most lists do well. A special signature lies to the right of them."
    )
    texts = {
        "accuracy": ("The score against the outcome", reading),
        "random": ("Against random lists", random),
    }
    return [
        PageFigure(kind, texts[kind][0], [texts[kind][1]], [_image(panel, _INCHES) for panel in panels])
        for kind, panels in validation_plots(result).items()
    ]


def _image(draw: Drawing, inches: tuple[float, float]) -> str:
    svg = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser sets the text, and has fonts for scripts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = Figure(figsize=inches, layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(
            svg, format="svg", dpi=220, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _path_caption(result: SelectionRecord) -> list[str]:
    alpha = percent(result.settings["alpha"])
    where = "at even one size" if result.null.attrs.get("adjusted") else "at a given size"
    band = (
        f"The grey band is what chance can do. Only {alpha} of {noise_name(result)} have a best model that "
        f"rises above it {where}."
    )
    if result.path.empty:
        return ["No feature entered the path, so there is no model to show.", band]
    ending = (
        f"The ring marks {rule_of(result).picks}."
        if result.beats_chance
        else "For the real outcome, no model rises above it."
    )
    return [
        "Each point is a model on the path. Even on noise, more features give a better fit.",
        band,
        ending,
    ]


def _null_caption(result: VerdictRecord) -> list[str]:
    model = simulated_comparison(result)
    outcomes = f"each of {result.null.sizes['replicate']:,} {noise_name(result)}"
    if is_prespecified(result):
        bars = f"The list was fitted to {outcomes}. Each bar counts those outcomes by the list's score."
    else:
        best = "one" if model is None or model.size == 1 else f"{model.size:,}"
        bars = (
            f"For {outcomes}, all {counted(result.data.n_features, 'feature')} were searched for the best "
            f"{best}. Each bar counts those outcomes by the score of their best model."
        )
    if model is None:
        return [bars]
    if isinstance(result, SelectionRecord):
        subject = "the selected model" if result.beats_chance else "the model nearest to passing"
        subject = subject if model == leading_comparison(result) else "the path's model of that size"
    else:
        subject = "the list"
    return [
        bars,
        f"The solid line is {subject}, on the real outcome. To beat chance, it must lie to the "
        "right of the dashed threshold.",
    ]


def _coefficients_caption(result: SelectionRecord) -> list[str]:
    if result.path.empty:
        return ["Every coefficient stayed at zero."]
    lines = (
        "Each line is one feature's coefficient, per standard deviation of that feature. Features enter as "
        "the penalty weakens, from left to right."
    )
    if result.lasso.sizes["feature"] > LINES_SHOWN:
        lines += f" Only the {LINES_SHOWN} largest are drawn."
    if not result.beats_chance:
        return [lines, "Features enter in this way on pure noise too, so none is named here."]
    return [lines, "The strongest features of the selected model are coloured and named."]


def _signals_caption(result: SelectionRecord) -> list[str]:
    assert result.pictures is not None
    assert result.signals is not None
    panels = result.pictures["signals"]["panels"]
    forms = {
        "x": "Each point is a sample"
        + (
            ", of a few hundred that stand for all." if any(panel.get("thinned") for panel in panels) else "."
        ),
        "levels": "Samples with the same value are shown as their mean, with two standard errors either side.",
        "curves": "Kaplan-Meier curves compare the samples by their value of the feature, or by its thirds.",
    }
    sentences = [text for key, text in forms.items() if any(key in panel for panel in panels)]
    if len(panels) < len(result.signals):
        sentences.append(f"These are the {len(panels)} strongest signals.")
    sentences.append(
        "The plots are not adjusted for covariates. The features were chosen on these same samples, so they "
        "look stronger than they are."
    )
    return [" ".join(sentences)]


def _scores_caption(result: SelectionRecord) -> list[str]:
    assert result.pictures is not None
    sentences = [
        "Each point is a feature, with its score when it is tested on its own. By chance, even the best of them "
        f"rises above the dashed line in only {percent(result.settings['alpha'])} of studies.",
        "Features above it may all reflect one signal. A signal can also lie below it, if it appears only "
        "after adjusting for the others.",
    ]
    if result.data.discounted_features:
        sentences.append(
            "Some features, such as rare variants, reach high scores more easily by chance. Their scores are lowered."
        )
    return sentences + ["Only a sample of the weak features is drawn."] * result.pictures["scores"]["thinned"]


def _qq_caption(result: SelectionRecord) -> list[str]:
    return [
        "Each point is a feature, with its nominal p-value on its own. Features without any relation to the outcome "
        "follow the dashed line. The grey band is the range of chance for features that are not correlated.",
        f"The inflation factor is {result.inflation_factor:.2f}; chance alone gives 1. A higher one means "
        "that many features follow the outcome. The cause may be real effects, or ancestry, relatives or "
        "batches.",
    ]


def _accuracy_caption(result: SelectionRecord) -> list[str]:
    reading = _READING[result.data.family_type.outcome_kind]
    if (share := result.settings["evaluate"]) < 1:
        return [
            f"The whole selection was repeated without {percent(share)} of the samples, shown here. {reading}"
        ]
    return [
        f"Every sample was predicted by a model that never saw it: the whole selection was repeated in each of "
        f"{len(result.fold_sizes or ()):,} folds. {reading}"
    ]


def _cv_caption(result: SelectionRecord) -> list[str]:
    folds = result.folds_used or result.settings["folds"]
    return [
        f"The error of the penalised models on held-out samples, in {folds:,} folds. It is often "
        "lowest for a model with some useless features, because they do little harm to a prediction."
    ]


_OF_A_SCAN = {
    "genotypes": (
        "The strongest outcomes by their lead variant",
        "The values are adjusted for any covariates. A box holds the middle half of the samples, and its whiskers "
        "90%. The number of samples is in brackets.",
    ),
    "distances": (
        "Where the signals lie",
        "Negative distances are upstream, or at lower positions where the strand is not known. True eQTLs crowd "
        "around the transcription start. An even spread suggests long linkage, a confounder, or two genome builds.",
    ),
    "signal-counts": (
        "How many signals each outcome has",
        "A further signal counts if it is still significant after adjusting for the others. signals.tsv "
        "lists them all.",
    ),
    "histogram": (
        "The p-values",
        "Outcomes that are unrelated to the matrix spread evenly. The dashed line is their level if all were.",
    ),
    "qq": (
        "The p-values against chance",
        "Each point is an outcome. If all were unrelated to the matrix and to each other, the points would follow "
        "the dashed line, mostly within the grey band.",
    ),
}
_CAPTIONS: dict[str, tuple[str, Callable[[Any], list[str]]]] = {
    "signals": ("Each signal against the outcome", _signals_caption),
    "scores": ("Every feature on its own", _scores_caption),
    "qq": ("All p-values against chance", _qq_caption),
    "accuracy": ("Predictions for held-out samples", _accuracy_caption),
    "cv": ("The cross-validation curve", _cv_caption),
    "path": ("The fit against chance", _path_caption),
    "null": ("The null distribution", _null_caption),
    "coefficients": ("The coefficient paths", _coefficients_caption),
}
