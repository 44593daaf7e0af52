"""The table of every feature's own association, with the columns of GWAS-SSF, and the numbers of its QQ plot."""

from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.special import chdtri

from gosf_dist.arrays import Floats
from gosf_dist.inference.placed import PlacedData
from gosf_dist.inference.single.associations import associate
from gosf_dist.records.long_table import LongTable
from gosf_dist.solvers.single.associations import Associations

EXACT_POINTS, FURTHER_POINTS = 300, 300
_EDGES = np.linspace(0, 3, 12_001) ** 2  # of -log10 p; fine enough for three decimals of the inflation factor


def association_table(placed: PlacedData) -> tuple[LongTable, dict[str, Any]]:
    table, quantiles = LongTable(), _Quantiles()

    def keep(found: Associations) -> None:
        quantiles.add(found.neg_log_10_p_value)
        # With sex added, the runs of two passes lie among each other.
        rows = _rows(placed, found)
        for run in _runs(placed, found):
            table.add(int(found.features[run.start]), rows[run])

    associate(placed, keep)
    return table, quantiles.picture()


def _runs(placed: PlacedData, found: Associations) -> list[slice]:
    first, last = found.features[[0, -1]]
    ranks = np.cumsum(placed.survey.analysed[first : last + 1])[found.features - first]
    edges = [0, *(1 + np.flatnonzero(np.diff(ranks) > 1)).tolist(), len(ranks)]
    return [slice(*pair) for pair in pairwise(edges)]


def _rows(placed: PlacedData, found: Associations) -> pa.Table:
    known = placed.described(found.features)
    are_counts = placed.are_genotypes and placed.survey.calls.are_counts
    columns = {
        "chromosome": known.get("chromosome"),
        "base_pair_location": known.get("position"),
        "effect_allele": known.get("effect_allele"),
        "other_allele": known.get("other_allele"),
        "beta": found.beta,
        "standard_error": found.standard_error,
        "effect_allele_frequency": found.mean / 2 if are_counts else None,
        "p_value": 10.0**-found.neg_log_10_p_value,
        "neg_log_10_p_value": found.neg_log_10_p_value,
        "feature": known.index,
        "symbol": known.get("symbol"),
        "n": found.n,
    }
    if "position" in known:  # of one type in every piece
        columns["base_pair_location"] = known["position"].round().astype("Int64")
    return pa.table({name: _array(cells) for name, cells in columns.items() if cells is not None})


def _array(cells: Any) -> pa.Array:
    if cells.dtype.kind in "iuf":
        return pa.array(cells, from_pandas=True)
    try:
        return pa.array(np.asarray(cells, object), pa.string())
    except UnicodeEncodeError:
        return pa.array([cell.encode(errors="backslashreplace").decode() for cell in cells], pa.string())


class _Quantiles:
    """The largest values, and a histogram of all."""

    def __init__(self) -> None:
        self.largest, self.counts = np.zeros(0), np.zeros(len(_EDGES), np.int64)

    def add(self, values: Floats) -> None:
        values = values[~np.isnan(values)]
        self.largest = np.sort(np.append(self.largest, values))[::-1][:EXACT_POINTS]
        self.counts += np.bincount(np.searchsorted(_EDGES[1:], values), minlength=len(_EDGES))

    def _at(self, ranks: Floats) -> Floats:
        """From the top, counted from 1."""
        binned = _EDGES[::-1][np.searchsorted(np.cumsum(self.counts[::-1]), ranks)]
        return np.where(
            ranks <= len(self.largest),
            np.interp(ranks, 1 + np.arange(len(self.largest)), self.largest),
            binned,
        )

    def picture(self) -> dict[str, Any]:
        if not (count := int(self.counts.sum())):
            return {}
        ranks = np.union1d(
            np.arange(1, min(count, EXACT_POINTS) + 1), np.geomspace(1, count, FURTHER_POINTS).round()
        )
        median = 10.0 ** -min(float(self._at(np.array([(count + 1) / 2]))[0]), 300)
        inflation = round(float(chdtri(1, median) / chdtri(1, 0.5)), 3)
        return {
            "count": count,
            "ranks": ranks,
            "observed": self._at(ranks).astype(np.float32),
            "inflation": inflation,
        }
