"""The figures. Each function draws on the axes that it is given, for the page and `result.plot()` alike."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from scipy.special import betaincinv

from gosf_dist.arrays import Array, Floats
from gosf_dist.records.fields import SelectionRecord, VerdictRecord
from gosf_dist.report.tables.rows import distinct_models, simulated_comparison
from gosf_dist.report.words.text import counted, fit, printable
from gosf_dist.report.words.verdict import statistic_name
from gosf_dist.study.summary import FeatureId

INK, MUTED, BAND, FAINT = "#1d2733", "#5d6b7a", "#e2e7ed", "#b4bec9"
PASSING, CHOSEN = "#12639e", "#c8500a"
# Distinct with the common colour blindnesses, and dark enough to serve as text.
FEATURE_COLOURS = ("#12639e", "#c8500a", "#0b7f60", "#a8457f", "#8f6a00", "#5b4bb7", "#b3202c", "#1d2733")

_LABEL_LENGTH = 20
LINES_SHOWN = 120
RING: dict[str, Any] = {"mfc": "none", "mec": CHOSEN, "mew": 2, "clip_on": False, "label": "selected"}
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # a $ in an id is not mathematics


def draw_path(ax: Axes, result: SelectionRecord) -> None:
    """Each model's fit against the band of chance."""
    models = distinct_models(result)
    null_table = result.null
    if len(models):
        null_table = null_table.sel(size=slice(None, max(models["size"].max(), 2)))
    _band(ax, null_table, [result.settings["alpha"]])
    if len(beyond := models[models["size"] >= null_table["size"].max().item()].sort_values("size")) > 1:
        ax.fill_between(beyond["size"], 0, beyond["threshold"], color=BAND, linewidth=0)
        ax.plot(beyond["size"], beyond["threshold"], color=MUTED, linewidth=1.1, linestyle="--")
        ax.set_xlim(0, 1.02 * beyond["size"].max())
    ax.plot(models["size"], models["statistic"], color=INK, linewidth=0.9)
    passes = models["beats_chance"].to_numpy(dtype=bool)
    for rows, label, face, edge in (
        (models[passes], "beats chance", PASSING, PASSING),
        (models[~passes], "within chance", "white", MUTED),
    ):
        if len(rows):
            ax.plot(rows["size"], rows["statistic"], "o", ms=4.5, mfc=face, mec=edge, label=label)
    if result.step is not None:
        chosen = result.path.loc[result.step]
        point = chosen["size"], chosen["statistic"]
        ax.plot(*point, "o", ms=12, **RING)
    ax.set_ylim(bottom=min([0, *models["statistic"]]))
    finish(ax, "Features in the model", statistic_name(result).capitalize())
    legend(ax)


def draw_thresholds(ax: Axes, null_table: xr.Dataset) -> None:
    """The band of chance alone, with a threshold for each alpha."""
    _band(ax, null_table, sorted(null_table["alpha"].to_numpy()))
    ax.set_ylim(bottom=0)
    finish(ax, "Features in the model", "Best fit to noise")
    legend(ax)


def draw_null(ax: Axes, result: VerdictRecord) -> None:
    """The null distribution at one size, with the observed value."""
    model = simulated_comparison(result)
    size = 1 if model is None else model.size
    draws = result.null["draws"].sel(size=size).to_numpy()
    threshold = float(result.null["threshold"].sel(size=size, alpha=result.settings["alpha"]))
    low, high = draws.min(), draws.max()
    extent = np.ptp([low, high, threshold, *([model.statistic] if model else [])]) or max(high, 1.0)
    # Bars stay visible when the observed value is far out, or when all draws are equal.
    width = max((high - low) / 30, extent / 90)
    counts, edges = np.histogram(draws, low + width * (np.arange(round((high - low) / width) + 2) - 0.5))
    ax.stairs(counts, edges, fill=True, color=FAINT)
    ax.axvline(threshold, color=MUTED, linewidth=1.3, linestyle="--", label=f"threshold, {fit(threshold)}")
    if model is not None:
        colour = CHOSEN if result.features else INK
        ax.axvline(model.statistic, color=colour, linewidth=2.2, label=f"observed, {fit(model.statistic)}")
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    finish(ax, f"{statistic_name(result).capitalize()} with {counted(size, 'feature')}", "Replicates")
    legend(ax)


def draw_coefficients(ax: Axes, result: SelectionRecord) -> None:
    """The coefficient paths per standard deviation, with the leading selected features named."""
    lambdas = result.lasso["lambda"].to_numpy()
    paths = (result.lasso["coefficient"] * result.lasso["feature_sd"]).to_pandas()
    finish(ax, "Penalty (lambda), weakening to the right", "Coefficient per SD")
    if result.path.empty:
        ax.set(xticks=[], yticks=[])
        ax.text(0.5, 0.5, "No feature entered the path", color=MUTED, ha="center", transform=ax.transAxes)
        return
    named = result.features[: len(FEATURE_COLOURS)]
    strongest = paths.abs().max().nlargest(LINES_SHOWN).index
    for name, values in paths.loc[:, paths.columns.isin(strongest)].items():
        if name not in named:
            chosen = name in result.features
            ax.plot(
                lambdas, values.to_numpy(), color=MUTED if chosen else FAINT, linewidth=1.1 if chosen else 0.8
            )
    ax.axhline(0, color=MUTED, linewidth=0.6)
    for name, colour in zip(named, FEATURE_COLOURS, strict=False):
        ax.plot(lambdas, paths[name].to_numpy(), color=colour, linewidth=1.9)
    penalty_axis(ax, lambdas)
    if result.step is not None:
        at = result.path.loc[result.step, "lambda"]
        ax.axvline(at, color=CHOSEN, linewidth=1.2, linestyle="--", label="selected model")
        legend(ax)
    low, high = ax.get_ylim()
    heights = _spread_out((paths[named].iloc[-1].to_numpy() - low) / (high - low), gap=0.075)
    for name, colour, height in zip(named, FEATURE_COLOURS, heights, strict=False):
        label = label_of(result, name)
        ax.text(1.015, height, label, color=colour, size=9.5, va="center", transform=ax.transAxes, **LITERAL)


def figures_of(result: VerdictRecord) -> dict[str, Callable[..., None]]:
    if isinstance(result, SelectionRecord):
        return {"path": draw_path, "null": draw_null, "coefficients": draw_coefficients}
    return {"null": draw_null}


def _band(ax: Axes, null_table: xr.Dataset, alphas: list[float]) -> None:
    sizes = null_table["size"].to_numpy()
    # Half a size at each end keeps the end points inside the band, and gives a single size some width.
    x = np.concatenate([[sizes[0] - 0.5], sizes, [sizes[-1] + 0.5]])
    thresholds = [
        np.pad(null_table["threshold"].sel(alpha=alpha).to_numpy(), 1, mode="edge") for alpha in alphas
    ]
    ax.fill_between(x, 0, thresholds[0], color=BAND, linewidth=0, label="band of chance")
    if len(alphas) == 1:
        ax.plot(x, thresholds[0], color=MUTED, linewidth=1.1, linestyle="--")
    else:
        for number, (alpha, threshold) in enumerate(zip(alphas, thresholds, strict=True)):
            colour = FEATURE_COLOURS[number % len(FEATURE_COLOURS)]
            ax.plot(x, threshold, color=colour, linewidth=1.2, label=f"alpha {alpha:g}")
    ax.set_xlim(x[0], x[-1])
    ax.margins(y=0.08)
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def draw_chance(ax: Axes, ranks: Array, count: int) -> Floats:
    """The frame of a QQ plot: where the p-values of these ranks lie by chance, and their 95% band."""
    expected = -np.log10(ranks / (count + 1))
    low, high = (-np.log10(betaincinv(ranks, count + 1 - ranks, share)) for share in (0.025, 0.975))
    ax.fill_between(expected, low, high, color=BAND, linewidth=0)
    ax.plot(expected, expected, color=MUTED, linestyle="--", linewidth=1)
    finish(ax, "Expected -log10 p", "Observed -log10 p")
    return np.asarray(expected)


def penalty_axis(ax: Axes, lambdas: Floats) -> None:
    high, low = lambdas.max() * 1.02, lambdas.min()
    ax.set_xscale("log")
    ax.set_xlim(high, low)
    ratio = high / low
    locator = MaxNLocator(4) if ratio < 8 else LogLocator(subs=(1, 3) if ratio < 200 else (1,))
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_locator(NullLocator())


def _spread_out(heights: Floats, gap: float) -> Floats:
    """Move labels at `heights` between 0 and 1 until they are `gap` apart, keeping their order."""
    order = np.argsort(heights)
    steps = gap * np.arange(len(heights))
    spread = np.empty_like(heights)
    spread[order] = (
        np.minimum(np.maximum.accumulate(heights[order] - steps), 1 - steps.max(initial=0)) + steps
    )
    return spread


def label_of(result: VerdictRecord, feature: FeatureId) -> str:
    return shortened(result.symbols.get(feature) or feature)


def shortened(value: object, length: int = _LABEL_LENGTH) -> str:
    """Cut from the middle: ids often differ only at their ends."""
    label, half = printable(value), length // 2
    return label if len(label) <= length else f"{label[: half - 1]}\u2026{label[-half:]}"


def finish(ax: Axes, xlabel: str, ylabel: str) -> None:
    ax.set_xlabel(xlabel, color=INK, **LITERAL)
    ax.set_ylabel(ylabel, color=INK, **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(FAINT)
    ax.tick_params(color=FAINT, labelcolor=MUTED)


def legend(ax: Axes, columns: int = 2) -> None:
    """Above the axes, where it hides no data."""
    place: dict[str, Any] = {
        "loc": "lower left",
        "bbox_to_anchor": (0, 1.02),
        "borderaxespad": 0,
        "borderpad": 0.2,
    }
    spacing: dict[str, Any] = {"handlelength": 1.3, "handletextpad": 0.5, "columnspacing": 1.1}
    ax.legend(ncols=columns, frameon=False, fontsize=9.5, labelcolor=INK, **place, **spacing)
