"""Whole passes over the matrix. The first one records its checksums, and whatever is read later must match."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gosf_dist.arrays import Array
from gosf_dist.engine import progress
from gosf_dist.engine.matrix.blockwise import Partition, blocks
from gosf_dist.engine.matrix.checksums import ChecksumRecorder, Checksums, changed
from gosf_dist.engine.matrix.reader import Loaded, Reader, Values
from gosf_dist.engine.running.tasks import Call, Runner, results
from gosf_dist.io.blocks.arrays import ArrayCells

Pass = Callable[[Values, range], Any]


def over_partitions(runner: Runner, partitions: list[Partition], function: Pass, stage: str) -> list[Any]:
    """`function(values, edges)` of each partition. It must read each of its blocks."""
    held = partitions[0].values
    first = isinstance(held.value, Reader) and held.value.read_check is None
    task = partial(_recording_checksums, function) if first else function
    calls = [Call(task, partition.values, partition.edges) for partition in partitions]
    found = results(runner, calls, lambda done: progress.advance(stage, done, len(partitions)))
    if not first:
        return found
    checksums = Checksums(np.concatenate([checksums for _, checksums in found]), held.value.where)
    held.become(replace(held.value, read_check=checksums))
    return [result for result, _ in found]


def loaded(runner: Runner, partitions: list[Partition]) -> list[Partition]:
    """The partitions, held in the workers' memory."""
    reader = partitions[0].values.value
    # Only a cluster loads anything again, and an array is sent again from this process's memory.
    checksum = (
        runner.client is not None and reader.read_check is None and not isinstance(reader.cells, ArrayCells)
    )
    calls = [Call(_load_with_checksum if checksum else _load, part.values, part.edges) for part in partitions]
    held = runner.hold(calls, _checksum_of, anchored=len(calls) > 1)
    for values in held if checksum else ():
        values.check = partial(_as_first_loaded, values.summary, reader.where)
    return [Partition(values, part.edges) for values, part in zip(held, partitions, strict=True)]


def _recording_checksums(function: Pass, reader: Reader, edges: range) -> tuple[Any, Array]:
    recorder = ChecksumRecorder()
    return function(replace(reader, read_check=recorder), edges), recorder.checksums()


def _load(reader: Any, edges: range) -> Loaded:
    return Loaded.of(reader, blocks(edges))


def _load_with_checksum(reader: Reader, edges: range) -> Loaded:
    values, checksums = _recording_checksums(_load, reader, edges)
    checked: Loaded = replace(values, checksum=hashlib.sha256(checksums.tobytes()).digest())
    return checked


def _checksum_of(values: Loaded) -> bytes:
    return values.checksum


def _as_first_loaded(checksum: bytes, where: str, values: Loaded) -> Loaded:
    if values.checksum != checksum:
        raise changed(where)
    return values
