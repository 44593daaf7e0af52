"""The scale of a scan's outcomes: their transform, and what goes wrong when they are raw counts."""

from dataclasses import dataclass, replace

import numpy as np

from gosf_dist.arrays import Floats, Indices
from gosf_dist.errors import InputError, warn
from gosf_dist.io.matrix.labelled import LabelledMatrix
from gosf_dist.options import Options
from gosf_dist.solvers.calls import Calls
from gosf_dist.stats.accuracy import thinned
from gosf_dist.stats.geometry import Geometry
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.normal_scores import normal_scores
from gosf_dist.stats.transforms import transformed
from gosf_dist.study.samples import AnalysedSamples

RANK_NORMAL = "rank-normal"
RUNS_SEEN, RUN_LENGTH = 4, 50  # of features or outcomes, to tell what kind they are
LEAST_LARGE_COUNT = 10  # whole numbers that stay below this may be scores or genotypes
FEWEST_COUNTED = 10  # outcomes, to see depth in what they share
SHARED_BY_DEPTH = 0.03  # their mean correlation


@dataclass(frozen=True, eq=False)
class OutcomeScale:
    name: str | None
    totals: Floats | None  # of each stored sample, over all outcomes

    @classmethod
    def of(cls, source: LabelledMatrix, name: str | None) -> "OutcomeScale":
        if name != "log-cpm":
            return cls(name, None)
        if source.shape[1] < 2:
            raise InputError(
                "log-cpm divides by each sample's total, so it needs the counts of all genes. Try log1p."
            )
        totals = np.zeros(source.shape[0])
        for rows, columns in source.cells.tiles():
            values = source.cells.block(rows, columns)
            totals[rows] += values.sum(axis=1, dtype=np.float64, where=np.isfinite(values))
        return cls(name, totals)

    def __call__(self, values: Floats, rows: Indices) -> Floats:
        """Of these stored samples. A value that is out of range becomes minus infinity."""
        if self.name != RANK_NORMAL:
            return transformed(values, self.name, None if self.totals is None else self.totals[rows])
        scores = np.full_like(values, np.nan)
        for row, y in zip(scores, values, strict=True):
            if (present := ~np.isnan(y)).any():
                row[present] = normal_scores(y[present], Labels(np.zeros(present.sum(), np.int64)))
        return scores


def as_meant(options: Options, matrix: LabelledMatrix, outcomes: LabelledMatrix) -> Options:
    """Beside genotypes, a transform is meant for the counts."""
    if (name := options.transform) is None or not _are_genotypes(matrix):
        return options
    values = _some_of(outcomes)
    known, given = values[~np.isnan(values)], options.outcome_transform
    suits = bool(len(known)) and known.min() >= 0 and (name != "log-cpm" or outcomes.shape[1] > 1)
    if (
        given is None
        and suits
        and (_are_counts(known) or (name != "log1p" and known.max() > LEAST_LARGE_COUNT))
    ):
        warn(
            f"The matrix holds genotypes, so the transform {name} is applied to the outcomes, and not to it. "
            f"To say so, write --outcome-transform {name}."
        )
        return replace(options, transform=None, outcome_transform=name)
    if name == "log1p" and given is None:
        warn(
            "The transform log1p is applied to the genotypes, not to the outcomes. For those, use --outcome-transform."
        )
        return options
    stay = f"get {given}" if given else "do not look like counts, and stay as they are"
    warn(f"The transform {name} is not applied: the matrix holds genotypes, and the outcomes {stay}.")
    return replace(options, transform=None)


def doubt_raw_counts(samples: AnalysedSamples, values: Floats) -> None:
    """`values` are some outcomes as they were given, on the analysed samples."""
    values = values[np.isfinite(values).all(axis=1)]
    values = values[values.std(axis=1) > 0]
    if len(values) < FEWEST_COUNTED or not _are_counts(values):
        return
    geometry = Geometry.of(samples.covariates.standardised, strata=samples.strata)
    standardised, count = geometry.normalise(np.log1p(values)), len(values)
    correlation = (np.mean(standardised.sum(axis=0) ** 2) - count) / (count * (count - 1))
    if correlation > max(SHARED_BY_DEPTH, 2 / count):
        samples.caution(
            "The outcomes look like raw counts, which rise and fall together with each sample's sequencing depth. "
            "That hides real effects, and any feature that follows depth passes for every outcome. Use "
            "--outcome-transform log-cpm."
        )


def seen_among(count: int) -> Indices:
    """A few runs, which are quick to read from any file."""
    starts = thinned(max(count - RUN_LENGTH + 1, 1), RUNS_SEEN)
    return np.unique(starts[:, None] + np.arange(min(RUN_LENGTH, count)))


def _some_of(matrix: LabelledMatrix) -> Floats:
    return np.asarray(matrix.cells.take(seen_among(matrix.shape[1])), np.float64)


def _are_genotypes(matrix: LabelledMatrix) -> bool:
    if matrix.cells.packed or "effect_allele" in matrix.features:
        return True
    values, calls = _some_of(matrix), Calls()
    # Sparse counts can also stay below 3, but then hardly a feature reaches 2.
    if np.mean(np.fmax.reduce(values, axis=1) > 1.5) < 0.1:
        return False
    calls.add(values, is_first=True)
    return (calls.are_counts and calls.are_genotypes(with_alleles=False)) or calls.missing_code is not None


def _are_counts(values: Floats) -> bool:
    whole = np.mean(values == np.rint(values))
    return bool(values.min() >= 0 and values.max() > LEAST_LARGE_COUNT and whole > 0.8)
