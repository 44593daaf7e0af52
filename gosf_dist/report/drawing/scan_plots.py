"""The p-values of a scan against what null outcomes would give."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gosf_dist.records.fields import ScanRecord
from gosf_dist.report.drawing.plots import FAINT, MUTED, PASSING, draw_chance, finish, legend

BARS, POINTS = 20, 600


def draw_histogram(ax: Axes, scan: ScanRecord) -> None:
    tested = scan.table.dropna(subset="p_value")
    parts = [tested["p_value"][tested["beats_chance"] == called].to_numpy() for called in (False, True)]
    labels = ["within chance", "beats chance"]
    ax.hist(parts, BARS, range=(0, 1), stacked=True, color=[FAINT, PASSING], label=labels, rwidth=0.92)
    ax.axhline(len(tested) / BARS, color=MUTED, linestyle="--", linewidth=1)
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    finish(ax, "p-value", "Outcomes")
    legend(ax)


def draw_quantiles(ax: Axes, scan: ScanRecord) -> None:
    tested = scan.table.dropna(subset="p_value").sort_values("p_value")
    count = len(tested)
    ranks = np.unique(np.geomspace(1, max(count, 1), POINTS).round().astype(np.int64))[:count]
    expected, shown = draw_chance(ax, ranks, count), tested.iloc[ranks - 1]
    counted = (shown["p_from"] == "counted").to_numpy()
    for rows, fill, label in ((counted, PASSING, "counted"), (~counted, "white", "beyond all replicates")):
        if rows.any():
            heights = -np.log10(shown["p_value"].to_numpy()[rows])
            ax.plot(expected[rows], heights, "o", ms=3.5, mew=0.8, color=PASSING, mfc=fill, label=label)
    if count:
        legend(ax)
