"""What a result's `plot` and notebook view call. Matplotlib loads only when a figure is asked for."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from gosf_dist.errors import InputError
from gosf_dist.records.fields import ScanRecord, ValidationRecord, VerdictRecord
from gosf_dist.report.words.text import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def as_html(result: VerdictRecord) -> str:
    from gosf_dist.report.page import notebook_view

    return notebook_view(result)


def plot(result: VerdictRecord, kind: str | None, ax: "Axes | None") -> "Figure | None":
    from gosf_dist.report.drawing.embedded import panels_of
    from gosf_dist.report.drawing.plots import figures_of

    figures = panels_of(result)
    if kind is not None and kind not in figures:
        raise InputError(f"This result has no figure {kind!r}. It has {listed(map(repr, figures))}.")
    drawings = [panel for each in ([kind] if kind else figures_of(result)) for panel in figures[each]]
    if ax is not None:
        if len(drawings) > 1:
            single = [name for name, panels in figures.items() if len(panels) == 1]
            raise InputError(f"One axes holds one figure. Name one of {listed(map(repr, single))}.")
        drawings[0](ax)
        return ax.get_figure(root=True)
    return _side_by_side(drawings)


def plot_scan(scan: ScanRecord) -> "Figure":
    from gosf_dist.report.drawing.scan_plots import scan_panels

    return _side_by_side([panel for panels in scan_panels(scan).values() for panel in panels])


def plot_validation(result: ValidationRecord) -> "Figure":
    from gosf_dist.report.drawing.validation_plots import validation_plots

    return _side_by_side([panel for panels in validation_plots(result).values() for panel in panels])


def _side_by_side(drawings: "list[Callable[[Axes], None]]") -> "Figure":
    from matplotlib import pyplot

    columns, rows = min(len(drawings), 3), -(-len(drawings) // 3)
    figure = pyplot.figure(figsize=(4.6 * columns, 3.6 * rows), layout="constrained")
    for number, draw in enumerate(drawings, start=1):
        draw(figure.add_subplot(rows, columns, number))
    return figure
