"""The models of a path and the features of a result, as every output shows them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from gosf_dist.records.fields import AssessmentRecord, SelectionRecord, VerdictRecord
from gosf_dist.report.words.text import listed
from gosf_dist.study.summary import FeatureId


@dataclass(frozen=True)
class Comparison:
    """One model's fit beside the threshold for its size."""

    size: int
    statistic: float
    threshold: float
    threshold_error: float


def features_by_step(result: SelectionRecord) -> list[tuple[FeatureId, ...]]:
    """The features of each row of `result.path`."""
    ids = result.lasso["feature"].to_numpy().tolist()
    coefficient = result.lasso["coefficient"].sel(step=result.path.index.to_numpy(dtype=int))
    return [tuple(ids[j] for j in np.flatnonzero(row)) for row in coefficient.to_numpy()]


def distinct_models(result: SelectionRecord) -> pd.DataFrame:
    """The path with one row for each set of features, and the columns `selected`, `enters` and `leaves`.

    Of the steps that share their features the selected one is kept, or else the one that fits best.
    """
    path = result.path
    features = dict(zip(path.index, features_by_step(result), strict=True))
    kept: dict[tuple[FeatureId, ...], int] = {}
    # Rounded, so that the last digits of equal score statistics do not decide.
    for step in path["statistic"].round(8).sort_values(kind="stable").index:
        kept[features[step]] = step
    if result.step is not None:
        kept[features[result.step]] = result.step
    steps = sorted(kept.values())
    models = path.loc[steps].copy()
    changes = list(pairwise([{}, *(dict.fromkeys(features[step]) for step in steps)]))
    models["selected"] = [step == result.step for step in steps]
    models["enters"] = [[name for name in now if name not in before] for before, now in changes]
    models["leaves"] = [[name for name in before if name not in now] for before, now in changes]
    return models


def leading_comparison(result: VerdictRecord) -> Comparison | None:
    """The assessed list, the selected model, or else the one nearest to passing. None on an empty path."""
    if isinstance(result, AssessmentRecord):
        return Comparison(result.size, result.statistic, result.threshold, result.threshold_error)
    assert isinstance(result, SelectionRecord)
    path = result.path
    if path.empty:
        return None
    step = result.step
    if step is None:
        nearest = path[path["p_value"] == path["p_value"].min()]
        step = (nearest["statistic"] - nearest["threshold"]).idxmax()
    row = path.loc[step]
    return Comparison(int(row["size"]), row["statistic"], row["threshold"], row["threshold_error"])


def simulated_comparison(result: VerdictRecord) -> Comparison | None:
    """The same; but where that model is larger than the null table, the largest one within the table."""
    model, largest = leading_comparison(result), int(result.null["size"].max())
    if model is None or model.size <= largest:
        return model
    assert isinstance(result, SelectionRecord)
    row = result.path[result.path["size"] <= largest].iloc[-1]
    return Comparison(int(row["size"]), row["statistic"], row["threshold"], row["threshold_error"])


def feature_table(result: VerdictRecord) -> pd.DataFrame:
    """One row for each of `result.features`; a selection's has their coefficients too."""
    features = result.features
    table = {
        "feature": pd.Series(features, dtype=object),
        "symbol": pd.Series([result.symbols.get(name, "") for name in features], dtype=object),
    }
    if isinstance(result, SelectionRecord):
        coefficient = result.coefficients.loc[features].to_numpy(dtype=float)
        spread = result.lasso["feature_sd"].to_pandas().loc[features].to_numpy(dtype=float)
        table["coefficient"] = pd.Series(coefficient)
        table["standardised_coefficient"] = pd.Series(coefficient * spread)
    table["duplicates"] = pd.Series([result.duplicates.get(name, []) for name in features], dtype=object)
    if isinstance(result, SelectionRecord) and result.support is not None:
        table["support"] = pd.Series(result.support.to_numpy(), dtype=object)
    if result.feature_table is not None:
        described = result.feature_table.drop(columns="symbol", errors="ignore").loc[features]
        table |= {name: column.reset_index(drop=True) for name, column in described.items()}
    return pd.DataFrame(table)


def name_of(result: VerdictRecord, feature: FeatureId) -> str:
    """With its symbol, if that says more."""
    symbol = result.symbols.get(feature)
    return f"{feature} ({symbol})" if symbol and symbol != feature else str(feature)


def named_features(result: VerdictRecord) -> str:
    return listed([name_of(result, feature) for feature in result.features], 10)


def with_symbols(result: VerdictRecord, table: pd.DataFrame) -> pd.DataFrame:
    symbols = pd.Series(
        [result.symbols.get(name, "") for name in table["feature"]], table.index, dtype=object
    )
    return table.assign(symbol=symbols)[["feature", "symbol", *table.columns[1:]]]
