"""Writing a store with every thread, here or on a cluster."""

from collections.abc import Callable
from functools import partial
from typing import Any

from gosf_dist.engine.running.tasks import Call, KeptValue, Runner, results
from gosf_dist.io.blocks.arrays import ArrayCells
from gosf_dist.io.blocks.cells import Cells
from gosf_dist.io.zarr.store import Spread

TASKS_PER_THREAD = 8


def spread_over(runner: Runner, cells: Cells) -> Spread | None:
    """None where only this process can read the cells."""
    if not cells.portable or (runner.client is not None and isinstance(cells, ArrayCells)):
        return None
    return partial(_spread, runner)


def _spread(
    runner: Runner, write: Callable[[range], None], chunks: range, report: Callable[[float], None]
) -> None:
    count, held = min(len(chunks), TASKS_PER_THREAD * runner.resources().all_threads), KeptValue(write)
    runs = [chunks[len(chunks) * task // count : len(chunks) * (task + 1) // count] for task in range(count)]
    results(runner, [Call(_write, held, run) for run in runs], lambda done: report(done / count))


def _write(write: Callable[[range], Any], chunks: range) -> None:
    write(chunks)
