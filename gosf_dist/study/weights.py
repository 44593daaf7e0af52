"""A fixed score: a weight for each feature, and what is known of the samples that it came from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats, Indices
from gosf_dist.io.ids import some
from gosf_dist.study.formula import Formula
from gosf_dist.study.matching import symbols_of
from gosf_dist.study.summary import DataSummary


@dataclass(frozen=True, eq=False)
class Weights:
    table: pd.DataFrame  # of features, whose ids may repeat, with the further columns of `WeightsTable`
    transform: str | None = None
    zeros_are_missing: bool = False
    source: str | None = None
    build: str | None = None  # of the genome
    formula: Formula | None = None  # where a model of ours is behind them
    data: DataSummary | None = None

    @classmethod
    def of(cls, formula: Formula, data: DataSummary, described: pd.DataFrame | None) -> "Weights":
        ids = formula.coefficients.index
        table = pd.DataFrame(index=ids) if described is None else described.reindex(ids)
        table["weight"], table["mean"] = formula.coefficients, formula.feature_means.reindex(ids)
        for name, column in (("sd", formula.feature_sds), ("low", formula.feature_lows)):
            if column is not None:
                table[name] = column.reindex(ids)
        return cls(table, data.transform, data.zeros_are_missing, formula=formula, data=data)

    def __len__(self) -> int:
        return len(self.table)

    def column(self, name: str, default: float = np.nan) -> Floats:
        return self.table[name].to_numpy(np.float64) if name in self.table else np.full(len(self), default)

    @cached_property
    def shares(self) -> Floats:
        """Of the whole weight, regardless of sign, and per standard deviation where that is known."""
        sizes = np.abs(self.column("weight") * self.column("sd", 1))
        return np.asarray(sizes / (sizes.sum() or 1))

    def heaviest(self, rows: Indices) -> str:
        """A few of these features, for a message."""
        shown = self.table.iloc[rows[np.argsort(-self.shares[rows], kind="stable")[:5]]]
        return some(
            f"{name} ({symbol})" if symbol and symbol != name else name or "unnamed"
            for name, symbol in zip(shown.index, symbols_of(shown), strict=True)
        )
