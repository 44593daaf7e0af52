"""The pictures of a fixed score in a new cohort."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from gosf_dist.records.fields import ValidationRecord
from gosf_dist.report.drawing.data_plots import Drawing, draw_predictions, unit_square
from gosf_dist.report.drawing.plots import CHOSEN, FAINT, MUTED, PASSING, finish, legend, shortened
from gosf_dist.report.words.answers import MEASURES, measure

_CURVES = {"score": ("score", PASSING), "covariates": ("covariates", MUTED), "combined": ("both", CHOSEN)}


def validation_plots(result: ValidationRecord) -> dict[str, list[Drawing]]:
    pictures = result.pictures
    if "roc" in pictures["score"]:
        plots: dict[str, list[Drawing]] = {"accuracy": [partial(_roc, result), partial(_calibration, result)]}
    else:
        shown = {"score": "the score"} | ({"model": "the whole model"} if "model" in pictures else {})
        first = result.accuracy.iloc[0]
        titles = {
            name: f"{label}, {MEASURES[str(first.name)]} {measure(first[name])}"
            for name, label in shown.items()
        }
        plots = {
            "accuracy": [
                partial(draw_predictions, result, pictures[name], title, PASSING)
                for name, title in titles.items()
            ]
        }
    return plots | ({"random": [partial(_random_lists, result)]} if "random" in pictures else {})


def _roc(result: ValidationRecord, ax: Axes) -> None:
    unit_square(ax)
    for name, (label, colour) in _CURVES.items():
        if name in result.pictures:
            label = f"{label}, AUC {measure(result.accuracy[name].iloc[0])}"
            ax.plot(*result.pictures[name]["roc"], color=colour, linewidth=1.8, label=label, clip_on=False)
    finish(ax, "False positive rate", "True positive rate")
    legend(ax)


def _calibration(result: ValidationRecord, ax: Axes) -> None:
    unit_square(ax)
    picture = result.pictures.get("model", result.pictures["score"])
    label = "the model's predictions" if result.calibration else "the score, with its slope fitted here"
    ax.plot(*picture["calibration"], "o-", ms=4.5, color=PASSING, label=label, clip_on=False)
    if (highest := float(np.max(picture["calibration"]))) < 0.4:  # a rare outcome would fill only a corner
        ax.set(xlim=(0, 1.2 * highest), ylim=(0, 1.2 * highest))
    finish(ax, "Predicted probability", f"Share of {shortened(result.data.case)}")
    legend(ax)


def _random_lists(result: ValidationRecord, ax: Axes) -> None:
    rivals = result.pictures["random"]
    counts, edges = np.histogram(rivals, 30, (0, max(float(rivals.max()), result.statistic, 1)))
    ax.stairs(counts, edges, fill=True, color=FAINT, label="random lists")
    ax.axvline(result.statistic, color=CHOSEN, linewidth=2, label="the score")
    finish(ax, "Relation to the outcome, in standard errors", "Random lists")
    legend(ax)
