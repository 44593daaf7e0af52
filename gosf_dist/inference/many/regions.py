"""One task of a scan in windows: a stretch of the genome, and the outcomes whose windows lie in it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from gosf_dist.arrays import CELLS_AT_ONCE, Floats, Indices, Mask, Singles
from gosf_dist.engine.matrix.reader import Values
from gosf_dist.inference.many.findings import Finding
from gosf_dist.inference.many.stepwise import Candidates, Stepwise
from gosf_dist.solvers.genotypes import Stored, joined, of_samples
from gosf_dist.solvers.least_squares.search import best_models
from gosf_dist.solvers.resident import ResidentMatrix
from gosf_dist.solvers.single.histograms import gaps_in
from gosf_dist.solvers.standardise import standardise
from gosf_dist.stats.exchange import smallest_p_value
from gosf_dist.stats.multipliers import TIE_STREAM, Permutations, generator
from gosf_dist.stats.normal_scores import Scorer, Untestable, normal_scores
from gosf_dist.stats.tails import FINEST, Reference, SmoothReference

FURTHER_SIGNAL = 0.025  # the level in a window for each signal beyond the first
PRODUCT_FEATURES, PRODUCT_VECTORS = 1024, 2048  # of one product, which then stays in the processor's cache
OPEN_DRAWS, KEPT_CELLS = 1 << 24, 1 << 25  # at most: of a region's outcomes, and of the shared permutations
# An outcome's own null grows fourfold until so many draws reach the outcome, or it is far beyond a fitted tail.
OWN_START, OWN_REACHED, OWN_TAIL, FAR_BEYOND = 100, 20, 1600, 1e-6


@dataclass(frozen=True, eq=False)
class WindowTest:
    """What all regions share."""

    scorer: Scorer
    seed: int
    replicates: int
    max_size: int
    tests_sets: bool  # of up to `max_size` features, and not only the best one
    sought_below: float  # outcomes with a larger p-value cannot be called, and get no signals
    are_genotypes: bool
    vectors: Singles | None = None  # the shared permutations, where they are few enough to keep

    @cached_property
    def permutations(self) -> Permutations:
        within = self.scorer.compartments
        scores = normal_scores(np.arange(len(within.codes), dtype=np.float64), within)
        return Permutations(self.scorer.geometry, self.seed, scores, within.codes)

    @cached_property
    def least(self) -> float:
        return smallest_p_value(self.permutations.residuals, self.permutations.blocks)

    def shared_vectors(self) -> Iterator[tuple[slice, Singles]]:
        for batch in _batches(0, self.replicates, len(self.permutations.residuals)):
            kept = self.vectors
            yield (
                batch,
                self.permutations.draw(batch.start, batch.stop).astype(np.float32)
                if kept is None
                else kept[batch],
            )

    def with_vectors(self) -> "WindowTest":
        return replace(self, vectors=np.concatenate([vectors for _, vectors in self.shared_vectors()]))


@dataclass(frozen=True, eq=False)
class Region:
    features: Indices  # along the genome
    positions: Floats
    is_new: Mask  # unless it is a copy of an earlier feature that lies in the same windows
    has_gaps: bool
    # For each outcome:
    outcomes: Indices
    values: Floats
    starts: Indices  # of its window among `features`
    stops: Indices
    middles: Floats  # its own position


@dataclass(frozen=True, eq=False)
class _Stretch:
    """The region's features that are in memory, from its `first` on."""

    first: int
    values: Stored
    columns: Singles
    gaps: Any

    def between(self, start: int, stop: int) -> "_Stretch":
        some = slice(start - self.first, stop - self.first)
        return _Stretch(
            start, self.values[some], self.columns[some], None if self.gaps is None else self.gaps[some]
        )

    def followed_by(self, other: "_Stretch") -> "_Stretch":
        gaps = None if self.gaps is None else sparse.vstack([self.gaps, other.gaps], "csr")
        return _Stretch(
            self.first, joined([self.values, other.values]), np.vstack([self.columns, other.columns]), gaps
        )


def block_features(n_samples: int) -> int:
    """That are read together."""
    return max(PRODUCT_FEATURES, CELLS_AT_ONCE // n_samples)


def scan_region(values: Values, test: WindowTest, region: Region) -> list[Finding]:
    """One walk along the region. Only the windows that are open stay in memory, each with its draws so far."""
    count, starts, stops = len(region.features), region.starts, region.stops
    draws: dict[int, Singles] = {}
    findings, stretch = [Finding()] * len(starts), None
    for start in range(0, count, step := block_features(region.values.shape[1])):
        stop = min(start + step, count)
        block, open_ = (
            _read(values, test, region, start, stop),
            np.flatnonzero((starts < stop) & (stops > start)),
        )
        if not test.tests_sets:
            for outcome in open_.tolist():
                draws.setdefault(outcome, np.zeros(test.replicates, np.float32))
            new = np.flatnonzero(region.is_new[start:stop])
            windows = np.searchsorted(start + new, [starts[open_], stops[open_]])
            _raise_draws(block.columns[new], test, windows, [draws[outcome] for outcome in open_.tolist()])
        stretch = (
            block
            if stretch is None
            else stretch.between(starts[open_].min(initial=start), start).followed_by(block)
        )
        for outcome in open_[stops[open_] <= stop].tolist():
            window = stretch.between(starts[outcome], stops[outcome])
            findings[outcome] = _tested(test, region, outcome, window, draws.pop(outcome, None))
    return findings


def _read(values: Values, test: WindowTest, region: Region, start: int, stop: int) -> _Stretch:
    features = region.features[start:stop]
    if (np.diff(features) == 1).all():
        stored = values.stored(slice(int(features[0]), int(features[-1]) + 1))
    else:
        in_order, places = np.unique(features, return_inverse=True)
        stored = values.stored(in_order)[places]
    standardise(stored, test.scorer.geometry, columns := np.empty(stored.shape, np.float32))
    return _Stretch(start, stored, columns, gaps_in(stored) if region.has_gaps else None)


def _raise_draws(columns: Singles, test: WindowTest, windows: Indices, draws: list[Singles]) -> None:
    """Each product is made once, however many windows hold its feature: the windows' edges cut them into segments."""
    for batch, vectors in test.shared_vectors():
        products = np.empty((PRODUCT_FEATURES, len(vectors)), np.float32)
        for start in range(0, len(columns), PRODUCT_FEATURES):
            tile = columns[start : start + PRODUCT_FEATURES]
            found = np.matmul(tile, vectors.T, out=products[: len(tile)])
            np.abs(found, out=found)
            own = np.clip(windows - start, 0, len(tile))
            edges = np.union1d(own, [0, len(tile)])
            segments = np.array([found[low:high].max(axis=0) for low, high in pairwise(edges.tolist())])
            firsts, lasts = np.searchsorted(edges, own)
            maxima: dict[tuple[int, int], Singles] = {}
            for at in np.flatnonzero(firsts < lasts).tolist():
                if (key := (firsts[at], lasts[at])) not in maxima:
                    maxima[key] = segments[key[0] : key[1]].max(axis=0)
                np.maximum(draws[at][batch], maxima[key], out=draws[at][batch])


def _tested(
    test: WindowTest, region: Region, outcome: int, window: _Stretch, shared: Singles | None
) -> Finding:
    some, y = slice(region.starts[outcome], region.stops[outcome]), region.values[outcome]
    gaps = window.gaps if window.gaps is not None and window.gaps.nnz else None
    distances = np.abs(region.positions[some] - region.middles[outcome])
    candidates = Candidates(
        region.features[some], window.values, window.columns, test.are_genotypes, gaps, distances
    )
    luck = generator(test.seed, TIE_STREAM, int(region.outcomes[outcome]))
    stepwise = Stepwise(test.scorer, y, candidates, luck.random(len(y)))
    try:
        step = stepwise.first
    except Untestable as reason:
        return Finding(str(reason))
    lead, start = stepwise.best(), list[int]()
    reference: Reference | SmoothReference
    if step.scored.is_plain and shared is not None:
        null, count = "shared", len(distances)
        reference = SmoothReference(shared**2, len(y), step.scorer.freedom, count, test.least * count)
        p, origin = reference.p_value(stepwise.fits()[lead])
    else:
        null, (whole, fits, models) = (
            "own",
            _own_null(test, stepwise, region.is_new[some], int(luck.integers(2**62))),
        )
        evidence, reference = whole.evidence(fits), replace(whole, draws=whole.draws[:, :1])
        p, origin = float(evidence.p[0]), whole.origins(evidence)[0]
        if models and p <= test.sought_below:
            start = models[whole.earned_sizes(fits)[0] - 1]
    found = Finding(
        "",
        p,
        origin,
        null,
        len(reference.draws),
        int(candidates.features[lead]),
        float(step.correlations[lead] ** 2),
    )
    if p <= test.sought_below:

        def p_value(fit: float) -> float:
            return reference.p_value(fit)[0]

        chosen, found.has_more_signals = stepwise.search(p_value, FURTHER_SIGNAL, test.max_size, start)
        found.signals = stepwise.described(chosen, p_value)
    return found


def _own_null(
    test: WindowTest, stepwise: Stepwise, is_new: Mask, seed: int
) -> tuple[Reference, Floats, list[list[int]]]:
    """With the outcome's own fits, and its best sets if those are tested."""
    step, n = stepwise.first, len(stepwise.y)
    source = Permutations(step.scorer.geometry, seed, step.scored.values, step.scored.blocks)
    least = smallest_p_value(step.scored.values, step.scored.blocks) * len(step.remaining)
    if test.tests_sets:
        search, fits, models = _best_sets(stepwise, test.max_size)
    else:
        search, fits, models = _best_single(stepwise, is_new), stepwise.fits().max().reshape(1, 1), []
    draws, wanted = np.empty((0, fits.shape[1])), OWN_START
    while True:
        batches = _batches(len(draws), min(wanted, test.replicates), max(n, len(step.remaining)))
        draws = np.vstack([draws, *(search(source.draw(batch.start, batch.stop)) for batch in batches)])
        reference = Reference(draws, n, least, FINEST)
        evidence = reference.evidence(fits)
        is_far = len(draws) >= OWN_TAIL and evidence.p[0] < FAR_BEYOND
        if evidence.exceedances[0] >= OWN_REACHED or is_far or len(draws) >= test.replicates:
            return reference, fits, models
        wanted *= 4


def _best_single(stepwise: Stepwise, is_new: Mask) -> Callable[[Floats], Floats]:
    step = stepwise.first
    columns = stepwise.candidates.columns[is_new].compress(step.rows, axis=1)
    columns *= np.sqrt(stepwise.discounts / step.remaining / step.rows.mean()).astype(np.float32)[
        is_new, None
    ]

    def search(vectors: Floats) -> Floats:
        products = vectors.astype(np.float32) @ columns.T
        return np.asarray(np.abs(products, out=products).max(axis=1, keepdims=True), np.float64) ** 2

    return search


def _best_sets(
    stepwise: Stepwise, max_size: int
) -> tuple[Callable[[Floats], Floats], Floats, list[list[int]]]:
    step, count = stepwise.first, len(stepwise.candidates.features)
    values = of_samples(stepwise.candidates.values, np.flatnonzero(step.rows))
    size, scale = max(1, min(max_size, count, step.scorer.freedom - 2)), 1 / step.rows.mean()

    def matrix(discounts: Floats) -> ResidentMatrix:
        roots = None if discounts.min() > 0.999 else np.sqrt(np.clip(discounts, 1e-6, 1)).astype(np.float32)
        return ResidentMatrix(values.__getitem__, count, np.arange(count), step.scorer.geometry, False, roots)

    noise = matrix(stepwise.discounts * np.ones(count))
    plain = len(stepwise.y) * step.correlations**2
    own = matrix(np.divide(stepwise.fits(), plain, out=np.ones(count), where=plain > 0))
    found = best_models(own, step.scorer.geometry.normalise(step.scored.values[None]), size)
    models = [members[members >= 0].tolist() for members in found.members[0, 1:]]
    return lambda vectors: scale * best_models(noise, vectors, size).fits, scale * found.fits, models


def _batches(start: int, stop: int, length: int) -> list[slice]:
    """Of replicates, each of which takes `length` cells."""
    step = int(np.clip(CELLS_AT_ONCE // length, 64, PRODUCT_VECTORS))
    return [slice(at, min(at + step, stop)) for at in range(start, stop, step)]
