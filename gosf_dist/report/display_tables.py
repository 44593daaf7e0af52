"""The tables that people read, formatted once for the terminal and the page."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from gosf_dist.report.path_rows import distinct_models, feature_table
from gosf_dist.report.text import fit, listed, probability
from gosf_dist.results.records import Result, Selection

_CHANGES_SHOWN = 3
_DUPLICATES_SHOWN = 10


@dataclass(frozen=True)
class Column:
    title: str
    cells: list[str]
    numeric: bool = True


@dataclass(frozen=True)
class DisplayTable:
    columns: list[Column]
    marked: int | None = None  # the selected model's row

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))


def shown_path(result: Selection) -> DisplayTable:
    models = distinct_models(result)
    alpha = result.settings["alpha"]
    columns = [
        Column("size", [f"{size:,}" for size in models["size"]]),
        Column("lambda", [f"{value:#.3g}".rstrip(".") for value in models["lambda"]]),
        Column("statistic", [fit(value) for value in models["statistic"]]),
        Column("threshold", [fit(value) for value in models["threshold"]]),
        Column("p-value", [probability(p, alpha) for p in models["p_value"]]),
    ]
    if "cv_error" in models:
        columns.append(Column("cv error", [f"{value:.4g}" for value in models["cv_error"]]))
    verdicts = [
        ("yes" if row.beats_chance else "no")
        + (", selected" if row.selected else "")
        + ("" if row.converged else ", not converged")
        for row in models.itertuples()
    ]
    changes = [
        listed([*(f"+{name}" for name in row.enters), *(f"-{name}" for name in row.leaves)], _CHANGES_SHOWN)
        for row in models.itertuples()
    ]
    columns += [Column("beats chance", verdicts, False), Column("enters (+), leaves (-)", changes, False)]
    return DisplayTable(columns, None if result.step is None else models.index.get_loc(result.step))


def shown_features(result: Result) -> DisplayTable:
    """The result's features. Columns with nothing in them are left out."""
    table = feature_table(result)
    columns = [
        Column("feature", [str(name) for name in table["feature"]], False),
        Column("symbol", list(table["symbol"]), False),
    ]
    if "coefficient" in table:
        columns.append(Column("coefficient", [f"{value:+.3g}" for value in table["coefficient"]]))
        columns.append(Column("per SD", [f"{value:+.3g}" for value in table["standardised_coefficient"]]))
    copies = [listed(names, _DUPLICATES_SHOWN) for names in table["duplicates"]]
    columns.append(Column("exact duplicates", copies, False))
    return DisplayTable([column for column in columns if any(column.cells)])


def shown_quantiles(null_table: xr.Dataset) -> DisplayTable:
    """A row for each size, and for each alpha the threshold with its Monte Carlo error."""
    columns = [
        Column("size", [f"{size:,}" for size in null_table["size"].to_numpy()]),
        Column("median", [fit(value) for value in np.median(null_table["draws"].to_numpy(), axis=0)]),
    ]
    for alpha, thresholds, errors in zip(
        *(null_table[name].to_numpy() for name in ("alpha", "threshold", "threshold_error")), strict=True
    ):
        cells = [f"{fit(value)} ({error:.2f})" for value, error in zip(thresholds, errors, strict=True)]
        columns.append(Column(f"alpha {alpha:g}", cells))
    return DisplayTable(columns)
