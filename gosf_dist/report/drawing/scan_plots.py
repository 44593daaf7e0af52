"""The p-values of a scan against what null outcomes would give, and the signals of a scan in windows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gosf_dist.records.fields import ScanRecord
from gosf_dist.report.drawing.plots import (
    CHOSEN,
    FAINT,
    INK,
    LITERAL,
    MUTED,
    PASSING,
    draw_chance,
    finish,
    legend,
)
from gosf_dist.report.words.scan_answers import outcome_name, window_of
from gosf_dist.report.words.text import printable

BARS, POINTS, DISTANCE_BARS = 20, 600, 41


def scan_panels(scan: ScanRecord) -> dict[str, list[Callable[[Axes], None]]]:
    """Every kind of figure that this scan has."""
    kinds = {"histogram": draw_histogram, "qq": draw_quantiles}
    if scan.pictures is not None and scan.signals is not None and len(scan.signals):
        kinds = {"distances": draw_distances, "signal-counts": draw_signal_counts, **kinds}
    panels: dict[str, list[Callable[[Axes], None]]] = {
        kind: [partial(draw, scan=scan)] for kind, draw in kinds.items()
    }
    if boxes := (scan.pictures or {}).get("by_genotype"):
        panels = {"genotypes": [partial(draw_by_genotype, scan=scan, panel=each) for each in boxes], **panels}
    return panels


def draw_distances(ax: Axes, scan: ScanRecord) -> None:
    assert scan.signals is not None
    distances, further = (
        scan.signals["distance"].to_numpy() / 1000,
        scan.signals["outcome"].duplicated().to_numpy(),
    )
    reach = max(min(window_of(scan) or 0, 4000 * np.abs(distances).max()), 1) / 1000
    parts, labels = [distances[~further], distances[further]], ["strongest of its outcome", "further"]
    ax.hist(
        parts,
        DISTANCE_BARS,
        range=(-reach, reach),
        stacked=True,
        color=[PASSING, CHOSEN],
        label=labels,
        rwidth=0.92,
    )
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.xaxis.set_major_locator(MaxNLocator(4, symmetric=True))
    is_stranded = (scan.pictures or {}).get("stranded")
    finish(ax, f"Distance from the {'transcription start' if is_stranded else 'outcome'} (kb)", "Signals")
    legend(ax)


def draw_signal_counts(ax: Axes, scan: ScanRecord) -> None:
    counts = np.bincount(scan.table.dropna(subset="p_value")["features"].map(len))
    bars = ax.bar(range(len(counts)), counts, color=[FAINT, *[PASSING] * (len(counts) - 1)])
    ax.bar_label(bars, [f"{count:,}" for count in counts], color=INK, padding=2)
    ax.margins(y=0.1)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(8, integer=True))
    finish(ax, "Independent signals", "Outcomes")


def draw_by_genotype(ax: Axes, scan: ScanRecord, panel: dict[str, Any]) -> None:
    row = scan.table.loc[panel["outcome"]]
    counted, other = (str(row.get(name) or "") for name in ("effect_allele", "other_allele"))
    if not panel["are_genotypes"]:
        names = ["low", "middle", "high"]
    elif 0 < len(counted) <= 3 and 0 < len(other) <= 3:
        names = [f"{other}/{other}", f"{other}/{counted}", f"{counted}/{counted}"]
    else:
        names = ["0", "1", "2"]
    boxes = [dict(zip(("whislo", "q1", "med", "q3", "whishi"), box, strict=True)) for box in panel["boxes"]]
    line = {"color": PASSING}
    ax.bxp(
        boxes,
        panel["levels"],
        widths=0.55,
        showfliers=False,
        boxprops=line,
        whiskerprops=line,
        capprops=line,
        medianprops={"color": CHOSEN, "linewidth": 2},
    )
    labels = [
        f"{printable(names[level])}\n({count:,})"
        for level, count in zip(panel["levels"], panel["counts"], strict=True)
    ]
    ax.set_xticks(panel["levels"], labels, **LITERAL)
    finish(ax, printable(row["lead"])[:32], printable(outcome_name(scan, panel["outcome"]))[:24])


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
    for rows, fill, label in (
        (counted, PASSING, "counted"),
        (~counted, "white", "not counted" if window_of(scan) is not None else "beyond all replicates"),
    ):
        if rows.any():
            heights = -np.log10(shown["p_value"].to_numpy()[rows])
            ax.plot(expected[rows], heights, "o", ms=3.5, mew=0.8, color=PASSING, mfc=fill, label=label)
    if count:
        legend(ax)
