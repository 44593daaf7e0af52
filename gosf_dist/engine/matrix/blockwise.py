"""A matrix cut by features across workers. A sweep is a map over its partitions and a tree reduction."""

from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from operator import getitem

import numpy as np

from gosf_dist.arrays import Array, Floats, Indices, Singles
from gosf_dist.engine.matrix.reader import Standardisation, Values, of_samples
from gosf_dist.engine.running.tasks import Call, Held, Runner, results
from gosf_dist.solvers.matrix import Kernel, Ranked
from gosf_dist.solvers.resident import gather_and_run, number, row_groups, stacked, standardised
from gosf_dist.solvers.standardise import standardise
from gosf_dist.solvers.sweep import Screen

FAN_IN = 4


@dataclass(frozen=True, eq=False)
class Partition:
    """The features of one task. It works through them a block at a time, so graphs stay small."""

    values: Held  # its loaded values, or the reader of the whole matrix
    edges: range  # where its blocks start; `stop` is where the last one ends


def blocks(edges: range) -> list[slice]:
    return [slice(start, min(start + edges.step, edges.stop)) for start in edges]


def take(runner: Runner, partitions: list[Partition], features: Indices) -> Array:
    """The stored values of a few sorted features."""
    parts = np.split(
        features, np.searchsorted(features, [partition.edges.start for partition in partitions[1:]])
    )
    calls = [
        Call(_take, partition.values, part)
        for partition, part in zip(partitions, parts, strict=True)
        if len(part)
    ]
    return np.concatenate(results(runner, calls))


class BlockwiseMatrix:
    """`gathered_bytes` bounds the columns that are in flight at once. It is None where any worker can read
    any single column cheaply, and so fetches its own."""

    def __init__(
        self,
        runner: Runner,
        partitions: list[Partition],
        standardisation: Standardisation,
        gathered_bytes: int | None,
    ) -> None:
        self.runner, self.partitions, self.gathered_bytes = runner, partitions, gathered_bytes
        self.standardisation = Held(standardisation)
        self.n_samples, self.n_features = (
            len(standardisation.geometry.root_weights),
            len(standardisation.usable),
        )
        self.usable = np.flatnonzero(standardisation.usable)
        self.threads = runner.resources().all_threads

    def sweep(
        self, vectors: Array, keep: int, regressions: Singles | None = None, squares: bool = False
    ) -> Ranked:
        probe = Held((np.ascontiguousarray(vectors, dtype=np.float32), keep, regressions, squares))
        calls = [
            Call(_sweep, partition.values, partition.edges, self.standardisation, probe)
            for partition in self.partitions
        ]
        while len(calls) > 1:
            calls = [Call(_merge, *calls[start : start + FAN_IN]) for start in range(0, len(calls), FAN_IN)]
        ranked: Ranked = results(self.runner, calls)[0]
        return ranked

    def gather(self, features: Indices) -> Floats:
        distinct, slots = np.unique(features, return_inverse=True)
        standardisation = self.standardisation.value
        columns = np.empty((len(distinct), self.n_samples))
        if len(distinct):
            standardise(
                of_samples(take(self.runner, self.partitions, distinct), standardisation.rows),
                standardisation.geometry,
                columns,
            )
        return columns[slots]

    def gather_into(
        self, kernel: Kernel, features: Indices, *rows: Array, dtype: type[np.floating] = np.float32
    ) -> tuple[Array, ...]:
        def shares(shift: slice, count: int) -> list[list[Array]]:
            edges = np.unique(np.linspace(shift.start, shift.stop, count + 1).astype(int))
            return [[array[start:stop] for array in (features, *rows)] for start, stop in pairwise(edges)]

        if self.gathered_bytes is None:
            reader = self.partitions[0].values
            calls = [
                Call(_read_and_run, reader, self.standardisation, dtype, kernel, Held(share))
                for share in shares(slice(0, len(features)), self.threads)
            ]
            return stacked(results(self.runner, calls))

        outcomes = []
        most = self.gathered_bytes // (self.n_samples * np.dtype(dtype).itemsize)
        for shift in self._shifts(features, most):
            outcomes += self._shuffle(kernel, dtype, shares(shift, self.threads))
        return stacked(outcomes)

    def _shifts(self, features: Indices, most: int) -> list[slice]:
        """Runs of rows whose columns fit in memory together. Each costs a pass over the blocks."""
        groups = row_groups(features, most // self.threads)
        return [
            slice(groups[start].start, groups[min(start + self.threads, len(groups)) - 1].stop)
            for start in range(0, len(groups), self.threads)
        ]

    def _shuffle(
        self, kernel: Kernel, dtype: type[np.floating], shares: list[list[Array]]
    ) -> list[tuple[Array, ...]]:
        """Each partition cuts out the columns that each share of rows needs, and they meet where it is searched."""
        wanted = [number(share[0])[0] for share in shares]
        edges = [*(partition.edges.start for partition in self.partitions), self.n_features]
        counts = np.diff([np.searchsorted(features, edges) for features in wanted])
        orders = Held(wanted)
        cuts = [
            Call(_cut_out, partition.values, partition.edges, self.standardisation, dtype, orders)
            for partition in self.partitions
        ]
        calls = []
        for index, share in enumerate(shares):
            pieces = [Call(getitem, cuts[partition], index) for partition in np.flatnonzero(counts[index])]
            calls.append(
                Call(_join_and_run, kernel, Held(share), np.empty((0, self.n_samples), dtype), *pieces)
            )
        return results(self.runner, calls)


def _take(values: Values, features: Indices) -> Array:
    return values.take(features)


def _sweep(
    values: Values,
    edges: range,
    standardisation: Standardisation,
    probe: tuple[Singles, int, Singles | None, bool],
) -> Ranked:
    screen = Screen(*probe)
    columns = np.empty(
        (min(edges.step, edges.stop - edges.start), len(standardisation.geometry.root_weights)), np.float32
    )
    for block in blocks(edges):
        usable = np.flatnonzero(standardisation.usable[block])
        stored = of_samples(values.read(block.start, block.stop), standardisation.rows)
        standardise(
            stored if len(usable) == len(stored) else stored[usable],
            standardisation.geometry,
            columns[: len(usable)],
        )
        del stored
        screen.add(columns[: len(usable)], block.start + usable)
    return screen.result()


def _merge(*parts: Ranked) -> Ranked:
    return reduce(Ranked.merge, parts)


def _cut_out(
    values: Values,
    edges: range,
    standardisation: Standardisation,
    dtype: type[np.floating],
    wanted: list[Indices],
) -> list[Array]:
    wanted = [features[(edges.start <= features) & (features < edges.stop)] for features in wanted]
    distinct = np.unique(np.concatenate(wanted))
    columns = standardised(partial(standardisation.take, values), distinct, standardisation.geometry, dtype)
    return [columns[np.searchsorted(distinct, features)] for features in wanted]


def _join_and_run(kernel: Kernel, share: list[Array], *pieces: Array) -> tuple[Array, ...]:
    return kernel(np.concatenate(pieces), number(share[0])[1], *share)


def _read_and_run(
    values: Values,
    standardisation: Standardisation,
    dtype: type[np.floating],
    kernel: Kernel,
    share: list[Array],
) -> tuple[Array, ...]:
    return gather_and_run(
        partial(standardisation.take, values), standardisation.geometry, dtype, kernel, *share
    )
