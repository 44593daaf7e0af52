"""A score's weighted sum in new samples. Only its features are read, a block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gosf_dist.arrays import CELLS_AT_ONCE, STRIP_CELLS, Array, Floats, Indices
from gosf_dist.engine.matrix.reader import Reader
from gosf_dist.engine.matrix.survey import sample_totals
from gosf_dist.errors import InputError, warn
from gosf_dist.io.blocks.arrays import ArrayCells
from gosf_dist.io.blocks.parts import picked
from gosf_dist.io.matrix.labelled import LabelledMatrix
from gosf_dist.solvers.genotypes import LEVELS, Genotypes
from gosf_dist.stats.detection import low_values, with_lows
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.transforms import transformed
from gosf_dist.study.matching import Matches
from gosf_dist.study.summary import Preparation
from gosf_dist.study.weights import Weights

PACKED_CELLS = 1 << 24  # genotypes in a block
MIDDLE_OF = 1000  # samples, whose median stands for that of all


@dataclass(frozen=True, eq=False)
class Cohort:
    """The new samples' values, prepared as the original ones were."""

    matrix: LabelledMatrix
    reader: Reader
    transform: str | None
    totals: Floats | None
    held: Indices | None = None  # the matrix's columns, if the reader has only these
    recoded: dict[str, float | None] | None = None

    @classmethod
    def of(cls, matrix: LabelledMatrix, transform: str | None, fitted: Preparation | None) -> "Cohort":
        cells, totals = matrix.cells, None
        if transform == "log-cpm":
            if fitted is not None and cells.n_features != fitted.n_features_read:
                warn(
                    f"log-cpm divides by each sample's total, here over {cells.n_features:,} features but in the "
                    f"fit over {fitted.n_features_read:,}. Pass the whole matrix for comparable predictions."
                )
            cells = cells if cells.portable else matrix.load()
            width = cells.chunk_width * max(1, CELLS_AT_ONCE // (cells.n_samples * cells.chunk_width))
            totals = sample_totals(Reader(cells, rows=None), range(0, cells.n_features, width))
        return cls(
            matrix, Reader(cells, rows=None), transform, totals, recoded=fitted.recoded if fitted else None
        )

    @property
    def n_samples(self) -> int:
        return self.matrix.shape[0]

    def holding(self, columns: Indices) -> "Cohort":
        """Ready to read these. Where the file is slow to give single features, one pass fetches them all."""
        cohort, cells, columns = self, self.reader.cells, np.unique(columns)
        if len(columns) and not (cells.portable or cells.packed):
            values = np.zeros((self.n_samples, len(columns)), cells.dtype, order="F")
            for rows, places, piece in picked(cells, columns=columns).pieces():
                values[rows, places] = piece.toarray() if hasattr(piece, "toarray") else piece
            cohort = replace(self, reader=Reader(ArrayCells(values), rows=None), held=columns)
        # Gaps stand for a homozygote again only if these samples too have none.
        if self.recoded and (meaning := self.recoded["to"]) is not None:
            parts = cohort.parts(len(columns), packed=False)
            if any((np.asarray(cohort.stored(columns[part])) == meaning).any() for part in parts):
                return replace(cohort, recoded=None)
        return cohort

    def parts(self, count: int, packed: bool) -> Iterator[slice]:
        # Fewer features than a chunk holds would have it decoded many times.
        wide = CELLS_AT_ONCE if self.reader.cells.chunk_width > 1 else STRIP_CELLS
        step = max(1, min((PACKED_CELLS if packed else wide) // self.n_samples, STRIP_CELLS // 16))
        return (slice(start, start + step) for start in range(0, count, step))

    def stored(self, columns: Indices) -> Array | Genotypes:
        distinct, order = np.unique(columns, return_inverse=True)
        values = self.reader.stored(distinct if self.held is None else np.searchsorted(self.held, distinct))
        return values if np.array_equal(distinct, columns) else values[order]

    def decoded(self, values: Array) -> Floats:
        """A copy, in which codes of genotypes are read as they were in the fit."""
        values = np.array(values, np.float64)
        if self.recoded and (meaning := self.recoded["to"]) is not None:
            values[np.isnan(values)] = meaning
        elif self.recoded:
            values[values == self.recoded["from"]] = np.nan
        return values

    def values(self, columns: Indices) -> Floats:
        return transformed(self.decoded(np.asarray(self.stored(columns))), self.transform, self.totals)


@dataclass(frozen=True, eq=False)
class Summed:
    scores: Floats
    seen: (
        pd.DataFrame
    )  # each feature's mean, sd, middle, low, high, and its shares of missing and whole values


def weighted_sum(weights: Weights, found: Matches, cohort: Cohort, rescale: bool, own_means: bool) -> Summed:
    """`rescale` gives each feature its original mean and deviation, or else 0 and 1.

    A missing value gets the original mean; with `own_means`, or where that is not known, the cohort's.
    """
    rows = np.flatnonzero(found.columns >= 0)
    rows = rows[np.argsort(found.columns[rows], kind="stable")]
    weight, means, sds = weights.column("weight"), weights.column("mean"), weights.column("sd", 1)
    centres, scores = np.nan_to_num(means), np.zeros(cohort.n_samples)
    seen = np.full((len(weights), len(_SEEN)), np.nan)
    packed = (
        cohort.reader.cells.packed
        and cohort.transform is None
        and not found.probes
        and "low" not in weights.table
    )
    for part in cohort.parts(len(rows), packed):
        at = rows[part]
        values, calls = _block(weights, found, at, cohort, packed, rescale)
        seen[at] = _described(values, None if calls is None else calls.counts())
        mean, sd = seen[at, 0, None], seen[at, 1, None]
        if rescale:
            values = centres[at, None] + (values - mean) * (sds[at, None] / np.where(sd > 0, sd, np.inf))
        own = ~np.isnan(mean) & (own_means | np.isnan(means[at, None])) & (not rescale)
        values = np.where(np.isnan(values), np.where(own, mean, centres[at, None]), values)
        if calls is None:
            scores += weight[at] @ values
        else:
            calls.add_by_code(weight[at, None] * values, scores)
    absent = found.columns < 0
    return Summed(scores + weight[absent] @ centres[absent], pd.DataFrame(seen, columns=_SEEN))


def _block(
    weights: Weights, found: Matches, at: Indices, cohort: Cohort, packed: bool, rescale: bool
) -> tuple[Floats, Genotypes | None]:
    """These features' values. Packed genotypes stay so, beside the value that each of their four codes stands for."""
    probes = (
        [found.probes.get(row, found.columns[row : row + 1]) for row in at.tolist()] if found.probes else None
    )
    owners = np.arange(len(at)) if probes is None else np.repeat(np.arange(len(at)), list(map(len, probes)))
    rows, stored = at[owners], cohort.stored(found.columns[at] if probes is None else np.concatenate(probes))
    calls = stored if packed and isinstance(stored, Genotypes) else None
    values = cohort.decoded(np.asarray(stored) if calls is None else np.tile(LEVELS, (len(at), 1)))
    values[found.turned[rows]] = 2 - values[found.turned[rows]]
    for name, copies in (("dominant", 0), ("recessive", 1)):
        if name in weights.table:
            marked = weights.table[name].to_numpy()[rows]
            values[marked] = np.clip(values[marked] - copies, 0, 1)
    values = transformed(values, cohort.transform, cohort.totals)
    if "low" in weights.table:  # the original low values hold only on the original scale
        lows = weights.table["low"].to_numpy(np.float64)[rows]
        values = with_lows(values, low_values(values) if rescale or np.isnan(lows).any() else lows)
    if np.isinf(values).any():
        row, sample = np.argwhere(np.isinf(values))[0]
        name = sample if cohort.matrix.sample_ids is None else cohort.matrix.sample_ids[sample]
        problem = f"infinite, or out of range for {cohort.transform}" if cohort.transform else "infinite"
        raise InputError(
            f"The value of feature {weights.table.index[rows[[row]]].tolist()[0]!r} in sample {name} is {problem}. "
            "Correct it, or mark it as missing."
        )
    return (values if len(owners) == len(at) else _averaged(values, Labels(owners), rescale)), calls


def _averaged(values: Floats, genes: Labels, standardised: bool) -> Floats:
    """Each gene's mean over its probes. A probe's gap counts as its own mean."""
    means, sds = _described(values, None)[:, :2].T
    measured = genes.sums(1.0 * ~np.isnan(means))
    units = np.where(sds > 0, sds, np.inf) if standardised else np.ones(len(sds))
    sums = genes.indicators @ np.nan_to_num((values - means[:, None]) / units[:, None])
    gaps = genes.indicators @ (1.0 * ~np.isnan(values)) == 0
    averaged = (sums + genes.sums(np.nan_to_num(means))[:, None]) / np.maximum(measured, 1)[:, None]
    return np.where(gaps, np.nan, averaged)


_SEEN = ("mean", "sd", "middle", "low", "high", "missing", "whole")


def _described(values: Floats, counts: Indices | None) -> Floats:
    """`counts` says how many samples have each of the values; by default one."""
    known = ~np.isnan(values) if counts is None else counts * ~np.isnan(values)
    sizes, filled = known.sum(axis=1), np.where(known, values, np.nan)
    n = values.shape[1] if counts is None else counts[0].sum()
    low, high = np.fmin.reduce(filled, axis=1), np.fmax.reduce(filled, axis=1)
    few = np.sort(filled[:, :: 1 + values.shape[1] // MIDDLE_OF], axis=1)
    few_known = (~np.isnan(few)).sum(axis=1)
    with np.errstate(invalid="ignore"):
        mean = np.einsum("ij,ij->i", known, np.where(known, values, 0)) / sizes
        squares = np.einsum("ij,ij->i", known, np.where(known, values - mean[:, None], 0) ** 2)
        whole = (np.abs(few - np.rint(few)) < 0.1).sum(axis=1) / few_known
    sd = np.where(low < high, np.sqrt(squares / n), 0)  # once gaps are filled, as in a fit
    return np.column_stack(
        [mean, sd, few[np.arange(len(few)), few_known // 2], low, high, 1 - sizes / n, whole]
    )
