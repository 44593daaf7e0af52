"""A matrix cut by features across workers. A sweep is a map over its partitions and a tree reduction."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from operator import getitem
from typing import Any

import numpy as np

from gosf_dist.arrays import Array, Floats, Indices, Singles
from gosf_dist.engine.matrix.reader import Loaded, Standardisation, Values
from gosf_dist.engine.planning.plan import Plan
from gosf_dist.engine.planning.planner import PARTITIONS_PER_THREAD
from gosf_dist.engine.running.tasks import Call, KeptValue, Runner, nothing, results
from gosf_dist.solvers.columns import Columns, gram_of, number, row_groups, stacked
from gosf_dist.solvers.genotypes import Stored, joined, of_samples
from gosf_dist.solvers.linkage import WINDOW
from gosf_dist.solvers.matrix import Kernel, LazyVectors, Matrix, Ranked, Ranking, Visitor, merged
from gosf_dist.solvers.stored_sweep import (
    FEWEST_FOR_BYTES,
    Probe,
    Scaler,
    Scales,
    probe_of,
    probe_parts,
    roughness_for,
    sweep_block,
)
from gosf_dist.solvers.sweep import Screen

FAN_IN = PARTITIONS_PER_THREAD
MOST_IN_THREE_ROWS = 96  # vectors of an exact sweep, beyond which float32 is faster than bytes


@dataclass(frozen=True, eq=False)
class Partition:
    """The features of one task. It works through them a block at a time, so graphs stay small."""

    values: KeptValue  # its loaded values, or the reader of the whole matrix
    edges: range  # its first feature and the end of its last; blocks end at the multiples of `step`


def blocks(edges: range) -> list[slice]:
    inner = range((edges.start // edges.step + 1) * edges.step, edges.stop, edges.step)
    return [slice(start, stop) for start, stop in pairwise([edges.start, *inner, edges.stop])]


def take(runner: Runner, partitions: list[Partition], features: Indices) -> Stored:
    """The stored values of a few sorted features."""
    parts = np.split(
        features, np.searchsorted(features, [partition.edges.start for partition in partitions[1:]])
    )
    calls = [
        Call(_take, partition.values, part)
        for partition, part in zip(partitions, parts, strict=True)
        if len(part)
    ]
    stored: Stored = joined(results(runner, calls))
    return stored


class BlockwiseMatrix(Matrix):
    """With `genotypes`, every value is one, however it is stored."""

    def __init__(
        self,
        runner: Runner,
        partitions: list[Partition],
        standardisation: Standardisation,
        plan: Plan,
        genotypes: bool,
    ) -> None:
        self.runner, self.partitions, self.plan, self.genotypes = runner, partitions, plan, genotypes
        self.standardisation = KeptValue(standardisation)
        self.n_samples, self.n_features = (
            len(standardisation.geometry.root_weights),
            len(standardisation.usable),
        )
        self.n_usable = int(np.count_nonzero(standardisation.usable))
        self.discounted = standardisation.shrinkage is not None
        self.threads = runner.resources().all_threads
        # Told a sweep's number of vectors and the share of it that is done, which matters where one takes minutes.
        self.on_progress: Callable[[int, float], None] | None = None

    @property
    def usable(self) -> Indices:
        """Not kept, since there may be many millions."""
        return np.flatnonzero(self.standardisation.value.usable)

    def gather(self, features: Indices) -> Floats:
        distinct, slots = np.unique(features, return_inverse=True)
        if not len(distinct):
            return np.empty((0, self.n_samples))
        stored = of_samples(take(self.runner, self.partitions, distinct), self.standardisation.value.rows)
        columns = self.standardisation.value.columns(lambda some: stored[np.searchsorted(distinct, some)])
        found: Floats = columns.standardised(distinct, np.float64)
        return found if np.array_equal(distinct, features) else found[slots]

    def gather_into(
        self, kernel: Kernel, features: Indices, *rows: Array, dtype: type[np.floating] = np.float32
    ) -> tuple[Array, ...]:
        return self._visit(partial(_gather_and_run, kernel, dtype), features, *rows)

    def visit(self, visitor: Visitor | KeptValue, features: Indices, *rows: Array) -> tuple[Array, ...]:
        return self._visit(visitor if isinstance(visitor, KeptValue) else KeptValue(visitor), features, *rows)

    @cached_property
    def _scales(self) -> tuple[list[KeptValue], float]:
        """Each partition's, which take a pass to find, and their largest magnification."""
        calls = [Call(_scale, part.values, part.edges, self.standardisation) for part in self.partitions]
        scales = self.runner.hold(calls, _magnification)
        return scales, max(part.summary for part in scales)

    def _rank(self, vectors: Array | LazyVectors, ranking: Ranking, rough: bool) -> Ranked:
        scales, magnification = self._scales
        # Packing values that are stored in full pays only where the vectors then take a single byte.
        packed = self.genotypes if rough else self.plan.workload.packed and len(vectors) <= MOST_IN_THREE_ROWS
        packed = packed and self.n_samples >= FEWEST_FOR_BYTES
        probe = self._probe(vectors, roughness_for(magnification, self.n_samples, rough) if packed else None)
        small = ranking.regressions is None and ranking.members is None
        shared = (
            self.standardisation,
            probe,
            ranking if small else KeptValue(ranking),
            self.plan.keeps_windows,
        )
        calls = [
            Call(_sweep, partition.values, partition.edges, own, *shared)
            for partition, own in zip(self.partitions, scales, strict=True)
        ]
        marks = [Call(nothing, call) for call in calls] if self.on_progress else []

        def report(done: int) -> None:
            if self.on_progress:
                self.on_progress(ranking.count, done / (len(marks) + 1))

        while len(calls) > 1:
            calls = [
                Call(merged, ranking.keep, *calls[start : start + FAN_IN])
                for start in range(0, len(calls), FAN_IN)
            ]
        ranked: Ranked = results(self.runner, [*calls, *marks], report)[0]
        return ranked

    def _probe(self, vectors: Array | LazyVectors, roughness: float | None) -> Call | KeptValue:
        if not isinstance(vectors, LazyVectors):
            columns = Columns(np.empty((0, self.n_samples)).__getitem__, self.standardisation.value.geometry)
            return KeptValue(probe_of(probe_parts(vectors, columns, roughness)))
        maker = KeptValue(partial(_probe_parts, vectors.visitor, roughness))
        shifts = self._visits(maker, vectors.features, *vectors.rows)
        return Call(probe_of, *(call for shift in shifts for call in shift))

    def _visit(self, visitor: Visitor | KeptValue, features: Indices, *rows: Array) -> tuple[Array, ...]:
        shifts = self._visits(visitor, features, *rows)
        return stacked([found for shift in shifts for found in results(self.runner, shift)])

    def _visits(
        self, visitor: Callable[..., Any] | KeptValue, features: Indices, *rows: Array
    ) -> list[list[Call]]:
        """The tasks for each run of rows whose columns fit in memory together. Each costs a pass over the blocks."""

        def shares(start: int, stop: int) -> list[list[Array]]:
            edges = np.unique(np.linspace(start, stop, self.threads + 1).astype(int))
            return [[array[low:high] for array in (features, *rows)] for low, high in pairwise(edges)]

        if self.plan.gathered_bytes is None:  # any worker can read any single column cheaply
            reader = self.partitions[0].values
            return [
                [
                    Call(_read_and_visit, visitor, self.standardisation, KeptValue(share), reader)
                    for share in shares(0, len(features))
                ]
            ]
        most = int(self.plan.gathered_bytes / (self.n_samples * self.plan.workload.value_bytes))
        if features.size <= most:
            return [self._shuffle(visitor, shares(0, len(features)))]
        groups = row_groups(features, most // self.threads)
        return [
            self._shuffle(visitor, shares(groups[at].start, groups[at : at + self.threads][-1].stop))
            for at in range(0, len(groups), self.threads)
        ]

    def _shuffle(self, visitor: Callable[..., Any] | KeptValue, shares: list[list[Array]]) -> list[Call]:
        """Each partition cuts out the columns that each share of rows needs, and they meet where it is searched."""
        wanted = [number(share[0])[0] for share in shares]
        edges = [*(partition.edges.start for partition in self.partitions), self.n_features]
        counts = np.diff([np.searchsorted(features, edges) for features in wanted])
        orders = KeptValue(wanted)
        cuts = [
            Call(_cut_out, partition.values, partition.edges, self.standardisation, orders)
            for partition in self.partitions
        ]
        calls = []
        for index, share in enumerate(shares):
            pieces = [Call(getitem, cuts[partition], index) for partition in np.flatnonzero(counts[index])]
            calls.append(Call(_visit_pieces, visitor, self.standardisation, KeptValue(share), *pieces))
        return calls


def _take(values: Values, features: Indices) -> Stored:
    return values.stored(features)


def _scale(values: Values, edges: range, standardisation: Standardisation) -> Scales:
    scaler = Scaler(standardisation.geometry)
    parts = [
        scaler(standardisation.take(values, block))
        if standardisation.usable[block].any()
        else Scales.unused(block.stop - block.start)
        for block in blocks(edges)
    ]
    return Scales.joined(parts).shrunk(standardisation.shrinkage, slice(edges.start, edges.stop))


def _magnification(scales: Scales) -> float:
    return scales.magnification


def _probe_parts(
    visitor: Visitor, roughness: float | None, columns: Columns, features: Indices, *rows: Array
) -> Any:
    return probe_parts(LazyVectors(visitor, features, rows), columns, roughness)


def _sweep(
    values: Values,
    edges: range,
    scales: Scales,
    standardisation: Standardisation,
    probe: Probe,
    ranking: Ranking,
    keeps_windows: bool,
) -> Ranked:
    if edges.stop - edges.start < ranking.keep <= len(standardisation.usable):
        # Or a ranking of all features would come back at full length from every partition.
        ranking = replace(ranking, keep=edges.stop - edges.start)
    screen, geometry = Screen(ranking), standardisation.geometry

    def gram(stored: Stored, features: Indices, window: slice) -> Singles:
        if (found := scales.windows.get(first := int(features[window.start]))) is None:
            shrinkage = (
                None if standardisation.shrinkage is None else standardisation.shrinkage[features[window]]
            )
            whole = gram_of(stored[window], geometry, np.zeros(stored.shape[1]), np.float32, shrinkage)
            found = whole[:-1, :-1].astype(np.float32)
            if keeps_windows:
                scales.windows[first] = found
        return found

    if ranking.members is not None and edges.step > WINDOW:
        edges = range(edges.start, edges.stop, edges.step // WINDOW * WINDOW)
    for block in blocks(edges):
        if not len(usable := np.flatnonzero(standardisation.usable[block])):
            continue
        stored, features = standardisation.take(values, block), block.start + usable
        if len(usable) < len(stored):
            stored = stored[usable]
        own = scales[features - edges.start]
        sweep_block(screen, probe, stored, features, own, geometry, partial(gram, stored, features))
    return screen.result()


def _cut_out(
    values: Values, edges: range, standardisation: Standardisation, wanted: list[Indices]
) -> list[Stored]:
    wanted = [features[(edges.start <= features) & (features < edges.stop)] for features in wanted]
    if isinstance(values, Loaded):
        return [standardisation.take(values, features) for features in wanted]
    distinct = np.unique(np.concatenate(wanted))
    runs = np.split(distinct, np.flatnonzero(np.diff(distinct // edges.step)) + 1)
    stored = joined([standardisation.take(values, run) for run in runs])
    return [stored[np.searchsorted(distinct, features)] for features in wanted]


def _visit_pieces(
    visitor: Visitor, standardisation: Standardisation, share: list[Array], *pieces: Stored
) -> Any:
    distinct, firsts = number(share[0])[0], np.cumsum([0, *map(len, pieces)])

    def fetch(features: Indices) -> Stored:
        places = np.searchsorted(distinct, features)
        ends = np.searchsorted(places, firsts)
        some = np.flatnonzero(np.diff(ends))
        stored: Stored = joined([pieces[at][places[ends[at] : ends[at + 1]] - firsts[at]] for at in some])
        return stored

    return visitor(standardisation.columns(fetch), *share)


def _read_and_visit(
    visitor: Visitor, standardisation: Standardisation, share: list[Array], values: Values
) -> Any:
    return visitor(standardisation.columns(partial(standardisation.take, values)), *share)


def _gather_and_run(
    kernel: Kernel, dtype: type[np.floating], columns: Columns, *share: Array
) -> tuple[Array, ...]:
    return columns.run(kernel, dtype, *share)
