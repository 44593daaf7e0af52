"""Whole passes over the matrix. The first one seals it, and whatever is read later must match."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gosf_dist.arrays import Array
from gosf_dist.engine import progress
from gosf_dist.engine.matrix.blockwise import Partition, blocks
from gosf_dist.engine.matrix.reader import Loaded, Reader, Values
from gosf_dist.engine.matrix.seals import FirstSight, Seals, changed
from gosf_dist.engine.running.tasks import Call, Runner, results
from gosf_dist.io.blocks.arrays import ArrayCells

Pass = Callable[[Values, range], Any]


def over_partitions(runner: Runner, partitions: list[Partition], function: Pass, stage: str) -> list[Any]:
    """`function(values, edges)` of each partition. It must read each of its blocks."""
    held = partitions[0].values
    first = isinstance(held.value, Reader) and held.value.witness is None
    task = partial(_noting_seals, function) if first else function
    calls = [Call(task, partition.values, partition.edges) for partition in partitions]
    found = results(runner, calls, lambda done: progress.advance(stage, done, len(partitions)))
    if not first:
        return found
    seals = Seals(np.concatenate([seals for _, seals in found]), held.value.where)
    held.become(replace(held.value, witness=seals))
    return [result for result, _ in found]


def loaded(runner: Runner, partitions: list[Partition]) -> list[Partition]:
    """The partitions, held in the workers' memory."""
    reader = partitions[0].values.value
    # Only a cluster loads anything again, and an array is sent again from this process's memory.
    seal = runner.client is not None and reader.witness is None and not isinstance(reader.cells, ArrayCells)
    calls = [Call(_load_sealed if seal else _load, part.values, part.edges) for part in partitions]
    held = runner.hold(calls, _seal_of, anchored=len(calls) > 1)
    for values in held if seal else ():
        values.check = partial(_as_first_loaded, values.summary, reader.where)
    return [Partition(values, part.edges) for values, part in zip(held, partitions, strict=True)]


def _noting_seals(function: Pass, reader: Reader, edges: range) -> tuple[Any, Array]:
    sight = FirstSight()
    return function(replace(reader, witness=sight), edges), sight.seals()


def _load(reader: Any, edges: range) -> Loaded:
    return Loaded.of(reader, blocks(edges))


def _load_sealed(reader: Reader, edges: range) -> Loaded:
    values, seals = _noting_seals(_load, reader, edges)
    sealed: Loaded = replace(values, seal=hashlib.sha256(seals.tobytes()).digest())
    return sealed


def _seal_of(values: Loaded) -> bytes:
    return values.seal


def _as_first_loaded(seal: bytes, where: str, values: Loaded) -> Loaded:
    if values.seal != seal:
        raise changed(where)
    return values
