"""The tables that people read, formatted once for the terminal and the page."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from gosf_dist.records.fields import SelectionRecord, VerdictRecord
from gosf_dist.report.tables.rows import distinct_models, feature_table, with_symbols
from gosf_dist.report.words.answers import MEASURES, with_interval, without_features
from gosf_dist.report.words.text import fit, listed, probability

_CHANGES_SHOWN = 3
_DUPLICATES_SHOWN = 10
INTERVAL = "95% interval"
_STAND_INS_SHOWN = 3
_RUN_SHOWN = 3
WHOLE_UP_TO, IN_THE_TERMINAL, ON_THE_PAGE = 50, 15, 100  # rows of a list; and those that a longer one shows


@dataclass(frozen=True)
class Column:
    title: str
    cells: list[str]
    numeric: bool = True


@dataclass(frozen=True)
class DisplayTable:
    columns: list[Column]
    marked: int | None = None  # the selected model's row
    folded: dict[range, str] = field(default_factory=dict)  # runs of rows, and the line that stands for each
    more: str = ""  # says where the rows are that were left out

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))


def _first_rows(table: pd.DataFrame, most: int, file: str) -> tuple[pd.DataFrame, str]:
    if len(table) <= max(most, WHOLE_UP_TO):
        return table, ""
    return table[:most], f"... and {len(table) - most:,} more. All are in {file}."


def shown_path(result: SelectionRecord, *, brief: bool = False) -> DisplayTable:
    """`brief` leaves the selected row to its marker, and folds long runs of like rows."""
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
        + (", selected" if row.selected and not brief else "")
        + ("" if row.converged else ", not converged")
        for row in models.itertuples()
    ]
    changes = [
        listed([*(f"+{name}" for name in row.enters), *(f"-{name}" for name in row.leaves)], _CHANGES_SHOWN)
        for row in models.itertuples()
    ]
    columns += [
        Column("passes" if brief else "beats chance", verdicts, False),
        Column("enters (+), leaves (-)", changes, False),
    ]
    table = DisplayTable(columns, None if result.step is None else models.index.get_loc(result.step))
    return replace(table, folded=_long_runs(models)) if brief else table


def _long_runs(models: pd.DataFrame) -> dict[range, str]:
    """Of rows that fail, and of rows that pass but come after the selected one, or long before it."""
    passes, sizes = models["beats_chance"].to_numpy(), models["size"].to_numpy()
    later = models["selected"].cumsum().shift(fill_value=0).to_numpy() > 0
    folded = {}
    is_long = (sizes[models["selected"].to_numpy(bool)] > WHOLE_UP_TO).any()
    for rows, verdict in (
        (~passes, "none passes"),
        (passes & (later | is_long & ~models["selected"].to_numpy(bool)), "all pass"),
    ):
        edges = np.flatnonzero(
            np.diff(np.concatenate([[False], rows & models["converged"].to_numpy(), [False]]))
        )
        for start, stop in edges.reshape(-1, 2):
            if len(run := range(start + _RUN_SHOWN, stop)) > _RUN_SHOWN:
                folded[run] = (
                    f"... {len(run):,} more models, of up to {sizes[run].max():,} features: {verdict}"
                )
    return folded


def shown_signals(result: SelectionRecord, most: int = ON_THE_PAGE) -> DisplayTable:
    assert result.signals is not None
    signals, more = _first_rows(result.signals, most, "signals.tsv")
    signals, alpha = with_symbols(result, signals), result.settings["alpha"]
    units = set(signals["effect_per"])
    per = f" per {units.pop()}" if len(units) == 1 else ""
    effects = [
        f"{row.effect:.3g}" + ("" if per else f" per {row.effect_per}") for row in signals.itertuples()
    ]
    others = [
        [result.symbols.get(name) or name for name in row.stand_ins if name != row.feature]
        for row in signals.itertuples()
    ]
    stand_ins = [
        listed(names, _STAND_INS_SHOWN) or "none" if localised else "many; not localised"
        for names, localised in zip(others, signals["localised"], strict=True)
    ]
    columns = [
        Column("feature", [str(name) for name in signals["feature"]], False),
        Column("symbol", list(signals["symbol"]), False),
        Column("allele", list(signals.get("effect_allele", ())), False),
        Column("p-value", [probability(p, alpha) for p in signals["p_value"]]),
        Column(result.data.family_type.effect_name + per, effects),
        Column(
            INTERVAL,
            [
                f"{row.effect_low:.3g} to {row.effect_high:.3g}"
                for row in signals.itertuples()
                if "beta" in signals
            ],
        ),
        Column("other stand-ins", stand_ins, False),
    ]
    return DisplayTable([column for column in columns if any(column.cells)], more=more)


def shown_accuracy(result: SelectionRecord) -> DisplayTable:
    """A row for each model, and a column for each measure."""
    accuracy = result.accuracy
    assert accuracy is not None
    models = {"model": "the selection", "lasso": "cross-validated Lasso"}
    if baseline := without_features(result):
        models["covariates"] = f"{baseline} alone"
    return DisplayTable(
        [
            Column("on held-out samples", list(models.values()), False),
            *(
                Column(MEASURES[name], [with_interval(row, model) for model in models], False)
                for name, row in accuracy.to_dict("index").items()
            ),
        ]
    )


def shown_features(result: VerdictRecord, most: int = ON_THE_PAGE) -> DisplayTable:
    """The result's features. Columns with nothing in them are left out."""
    table, more = _first_rows(
        feature_table(result), most, "selected.tsv" if isinstance(result, SelectionRecord) else "summary.json"
    )
    columns = [
        Column("feature", [str(name) for name in table["feature"]], False),
        Column("symbol", list(table["symbol"]), False),
        Column("allele", list(table.get("effect_allele", ())), False),
    ]
    if "coefficient" in table:
        columns.append(Column("coefficient", [f"{value:+.3g}" for value in table["coefficient"]]))
        columns.append(Column("per SD", [f"{value:+.3g}" for value in table["standardised_coefficient"]]))
    if "support" in table:
        columns.append(Column("support", list(table["support"]), False))
    copies = [listed(names, _DUPLICATES_SHOWN) for names in table["duplicates"]]
    columns.append(Column("exact duplicates", copies, False))
    return DisplayTable([column for column in columns if any(column.cells)], more=more)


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
