"""Pictures of the data, each drawn on the axes that it is given from the numbers that a result keeps."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gosf_dist.records.fields import Record, SelectionRecord
from gosf_dist.report.drawing.plots import (
    BAND,
    CHOSEN,
    FAINT,
    INK,
    LITERAL,
    MUTED,
    PASSING,
    RING,
    draw_chance,
    finish,
    label_of,
    legend,
    penalty_axis,
    shortened,
)
from gosf_dist.report.words.answers import MEASURES, measure

Drawing = Callable[[Axes], None]

_NAMED = 6
_MODELS = {"model": ("the selection", PASSING), "lasso": ("cross-validated Lasso", MUTED)}
_LABEL_GROUND = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5}


def data_plots(result: SelectionRecord) -> dict[str, list[Drawing]]:
    """The panels of each kind of picture that this result has."""
    pictures, plots = result.pictures or {}, dict[str, list[Drawing]]()
    if "signals" in pictures and result.signals is not None:
        panels = zip(result.signals["feature"], pictures["signals"]["panels"], strict=False)
        plots["signals"] = [
            partial(_signal, result, label_of(result, feature), panel) for feature, panel in panels
        ]
    if "scores" in pictures:
        plots["scores"] = [partial(_scores, result, pictures["scores"])]
    if "qq" in pictures:
        plots["qq"] = [partial(_quantiles, pictures["qq"])]
    if "accuracy" in pictures:
        held_out = pictures["accuracy"]
        if "roc" in held_out["model"]:
            plots["accuracy"] = [partial(draw, result, held_out) for draw in (_roc, _calibration)]
        else:
            plots["accuracy"] = [
                partial(_held_out, result, name, picture) for name, picture in held_out.items()
            ]
    if "cv_error" in result.path and len(result.path):
        plots["cv"] = [partial(_cross_validation, result)]
    return plots


def _outcome(result: Record) -> str:
    return shortened(result.data.outcome or "Outcome", 30)


def _signal(result: SelectionRecord, name: str, picture: dict[str, Any], ax: Axes) -> None:
    data = result.data
    classes = data.family_type.outcome_kind == "classes"
    if "curves" in picture:
        _survival(result, picture["curves"], ax)
        _in_the_corner(ax, name, weight="bold")
    elif "levels" in picture:
        places = np.arange(len(picture["levels"]))
        ax.errorbar(places, picture["means"], 2 * picture["errors"], fmt="o", color=PASSING, capsize=4)
        labels = [
            f"{level:.3g}\nn = {count:,}"
            for level, count in zip(picture["levels"], picture["counts"], strict=True)
        ]
        ax.set(xticks=places, xticklabels=labels, xlim=(-0.5, places[-1] + 0.5))
        finish(ax, name, f"Share of {shortened(data.case)}" if classes else f"Mean {_outcome(result)}")
    elif classes:
        x, y = picture["x"], picture["y"]
        jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(x))
        for side, colour in enumerate((MUTED, CHOSEN)):
            ax.plot((y + jitter)[y == side], x[y == side], "o", ms=3.5, mew=0, alpha=0.75, color=colour)
            ax.hlines(np.median(x[y == side]), side - 0.3, side + 0.3, color=INK, linewidth=1.5)
        ax.set_xticks([0, 1], [shortened(label) for label in (data.control, data.case)], **LITERAL)
        finish(ax, _outcome(result), name)
    else:
        ax.plot(picture["x"], picture["y"], "o", ms=3.5, mew=0, alpha=0.7, color=PASSING)
        finish(ax, name, _outcome(result))


def _in_the_corner(ax: Axes, text: str, **style: Any) -> None:
    ax.text(0.98, 0.97, text, ha="right", va="top", color=INK, transform=ax.transAxes, **style, **LITERAL)


def _survival(result: Record, curves: dict[str, Any], ax: Axes) -> None:
    for (name, (time, survival)), colour in zip(
        curves.items(), (PASSING, MUTED, CHOSEN)[:: 2 if len(curves) == 2 else 1], strict=False
    ):
        ax.step(time, survival, where="post", color=colour, linewidth=1.6, label=name)
    ax.set(ylim=(0, 1.02), xlim=(0, None))
    finish(ax, _outcome(result), "Share without the event")
    legend(ax, columns=3)


def _scores(result: SelectionRecord, picture: dict[str, Any], ax: Axes) -> None:
    places, scores, stretches = picture["places"], picture["scores"], picture["chromosomes"]
    passes = scores > picture["threshold"]
    if picture["floor"]:
        ax.axhspan(0, picture["floor"], color=FAINT, linewidth=0)
    for start, stop in list(stretches.values())[1::2]:
        ax.axvspan(start, stop, color=BAND, alpha=0.6, linewidth=0, zorder=0)
    ax.plot(places[~passes], scores[~passes], "o", ms=2.5, mew=0, color=FAINT, rasterized=True)
    ax.plot(places[passes], scores[passes], "o", ms=3.5, mew=0, color=PASSING, rasterized=True)
    ax.axhline(picture["threshold"], color=MUTED, linewidth=1.2, linestyle="--", label="threshold")
    low, high = picture["extent"]
    ax.margins(x=0.02, y=0.1)
    ax.set_ylim(0, 1.1 * max(picture["threshold"], scores.max(initial=0), 1e-9))
    if result.signals is not None and len(result.signals):
        leads = picture["signal_places"], picture["signal_scores"]
        rings: dict[str, Any] = (
            {"ms": 8, "mew": 1.6} if len(leads[0]) <= 50 else {"ms": 4, "mew": 0.7, "rasterized": True}
        )
        ax.plot(*leads, "o", mfc="none", mec=CHOSEN, label="signal", **rings)
        _name_points(ax, [label_of(result, name) for name in result.signals["feature"]], *leads, (low, high))
    if len(stretches) > 1:
        middles, shown = {name: sum(ends) / 2 for name, ends in stretches.items()}, dict[str, float]()
        for name, middle in middles.items():
            if middle - max(shown.values(), default=-np.inf) > (high - low) / 16:
                shown[name] = middle
        ax.set_xticks(
            list(shown.values()), [shortened(name.removeprefix("chr"), 6) for name in shown], **LITERAL
        )
    else:
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        ax.xaxis.set_major_formatter("{x:,.0f}")
    axis = (
        "Chromosome" if len(stretches) > 1 else "Position" if stretches else "Feature, in the matrix's order"
    )
    finish(ax, axis, "Score on its own")
    legend(ax)


def _name_points(ax: Axes, names: list[str], x: Any, y: Any, extent: tuple[float, float]) -> None:
    """A name goes on whichever side is free. The first signal and the highest point are always named."""
    taken: list[tuple[float, float]] = []
    highest = int(np.argmax(y))
    for number in dict.fromkeys([highest, *range(min(len(names), _NAMED))]):
        across, up = (
            (x[number] - extent[0]) / ((extent[1] - extent[0]) or 1),
            y[number] / (ax.get_ylim()[1] or 1),
        )
        length = 0.04 + 0.022 * len(names[number])
        sides = [
            side for side in ((-1, 1) if across > 0.6 else (1, -1)) if 0 <= across + side * length <= 1.05
        ] or [1]
        spots = [
            (side, rise, (across + side * length / 2, up + rise * 0.06))
            for rise in (0, -1, 1)
            for side in sides
        ]
        free = [
            spot
            for spot in spots
            if all(abs(spot[2][0] - a) > length or abs(spot[2][1] - b) > 0.059 for a, b in taken)
        ]
        if not np.isnan(across) and (free or number == 0):
            side, rise, middle = (free or spots)[0]
            taken.append(middle)
            place: dict[str, Any] = {
                "xytext": (7 * side, 3 + 11 * rise),
                "ha": "left" if side > 0 else "right",
            }
            style: dict[str, Any] = {"color": CHOSEN, "size": 9, "bbox": _LABEL_GROUND, **LITERAL}
            ax.annotate(names[number], (x[number], y[number]), textcoords="offset points", **place, **style)


def _quantiles(picture: dict[str, Any], ax: Axes) -> None:
    expected = draw_chance(ax, picture["ranks"], picture["count"])
    label = f"features; inflation factor {picture['inflation']:.2f}"
    ax.plot(expected, picture["observed"], "o", ms=3, mew=0, color=PASSING, label=label, rasterized=True)
    legend(ax)


def _roc(result: SelectionRecord, pictures: dict[str, Any], ax: Axes) -> None:
    unit_square(ax)
    for name, (label, colour) in _MODELS.items():
        ax.plot(*pictures[name]["roc"], color=colour, linewidth=1.8, label=label, clip_on=False)
    finish(ax, "False positive rate", "True positive rate")
    legend(ax)


def _calibration(result: SelectionRecord, pictures: dict[str, Any], ax: Axes) -> None:
    unit_square(ax)
    for name, (label, colour) in _MODELS.items():
        ax.plot(*pictures[name]["calibration"], "o-", ms=4.5, color=colour, label=label, clip_on=False)
    finish(ax, "Predicted probability", f"Share of {shortened(result.data.case)}")
    legend(ax)


def unit_square(ax: Axes) -> None:
    ax.plot([0, 1], [0, 1], color=FAINT, linestyle="--", linewidth=1)
    ax.set(xlim=(0, 1), ylim=(0, 1))


def _held_out(result: SelectionRecord, name: str, picture: dict[str, Any], ax: Axes) -> None:
    assert result.accuracy is not None
    label, colour = _MODELS[name]
    title = f"{label}, {MEASURES[result.accuracy.index[0]]} {measure(result.accuracy[name].iloc[0])}"
    draw_predictions(result, picture, title, colour, ax)


def draw_predictions(result: Record, picture: dict[str, Any], title: str, colour: str, ax: Axes) -> None:
    """Survival by thirds of risk, or the outcome against its prediction."""
    if "curves" in picture:
        curves = picture["curves"]
        names = ["all at one risk"] if len(curves) == 1 else [f"{third} risk" for third in curves]
        _survival(result, dict(zip(names, curves.values(), strict=True)), ax)
        _in_the_corner(ax, title)
        return
    ax.plot(picture["x"], picture["y"], "o", ms=3.5, mew=0, alpha=0.7, color=colour, label=title)
    middle = float(np.mean(picture["y"]))
    ax.axline((middle, middle), slope=1, color=FAINT, linestyle="--", linewidth=1)
    finish(ax, "Predicted", f"Observed {_outcome(result)}")
    legend(ax)


def _cross_validation(result: SelectionRecord, ax: Axes) -> None:
    path = result.path
    lambdas, errors = path["lambda"].to_numpy(), path["cv_error"].to_numpy()
    ax.plot(lambdas, errors, color=INK, linewidth=1.3)
    ax.plot(lambdas[errors.argmin()], errors.min(), "o", color=PASSING, label="lowest error", clip_on=False)
    if result.step is not None:
        chosen = path.loc[result.step]
        ax.plot(chosen["lambda"], chosen["cv_error"], "o", ms=11, **RING)
    penalty_axis(ax, lambdas)
    finish(ax, "Penalty (lambda), weakening to the right", "Cross-validated error")
    legend(ax)
