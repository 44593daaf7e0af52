"""Giving the workers something that they can read, and read again after a loss."""

import logging
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import dask.config

from gosf_dist.engine import progress
from gosf_dist.engine.matrix.cache import Allowance, CachedCells, forget
from gosf_dist.engine.matrix.scratch_folders import scratch_folder
from gosf_dist.engine.planning.cost import SENT_BYTES
from gosf_dist.engine.planning.disk import cache_room, cache_setting, free_disk
from gosf_dist.engine.planning.plan import Plan, Storage, size
from gosf_dist.engine.running.tasks import Runner
from gosf_dist.io.blocks.arrays import ArrayCells
from gosf_dist.io.blocks.cells import Cells
from gosf_dist.io.blocks.scratch import ELSEWHERE
from gosf_dist.io.files.faults import retried, writing
from gosf_dist.io.files.locations import Location
from gosf_dist.io.matrix.labelled import LabelledMatrix
from gosf_dist.io.open import as_matrix
from gosf_dist.io.zarr.store import default_chunk_features, write_store

log = logging.getLogger("gosf_dist")


def storage_of(matrix: LabelledMatrix, cluster: bool) -> Storage:
    cells = matrix.cells
    in_memory = cells.nbytes if isinstance(cells, ArrayCells) else 0
    width = None if not cells.portable or (cluster and isinstance(cells, ArrayCells)) else cells.chunk_width
    layout = cells.is_sparse, in_memory, cells.packed, cells.single_reads
    # To measure an index, pandas would first copy every id into a table for looking them up.
    labels = int(matrix.features.reset_index(names="id").memory_usage(deep=True).sum())
    remote = cells.remote_bytes, free_disk(cache_setting())[1] if cells.remote_bytes else 0
    return Storage(width, matrix.shape[0], matrix.dtype.itemsize, *layout, labels, *remote)


@contextmanager
def readable_cells(matrix: LabelledMatrix, plan: Plan, runner: Runner, near: Path | None) -> Iterator[Cells]:
    (n, p), itemsize = matrix.shape, matrix.dtype.itemsize
    with ExitStack() as stack:
        cells = matrix.cells
        cells.check_unchanged()
        if plan.staged:
            root = Location.of(dask.config.get("gosf.scratch", None) or near or tempfile.gettempdir())
            folder = stack.enter_context(scratch_folder(root))
            if runner.client is not None:
                _check_workers_see(runner, folder)
            path = (folder / "matrix.zarr").address
            log.info(
                "Copying the matrix (%s) to scratch space, chunked for the sweeps.", size(n * p * itemsize)
            )
            write_store(
                matrix,
                path,
                chunk_features=min(default_chunk_features(n, itemsize), plan.block_features),
                progress=lambda done, total: progress.advance("Copying the matrix", done, total),
                if_full=ELSEWHERE,
                compactly=matrix.origin is not None,  # a failed try would compute a Dask array twice
            )
            cells = as_matrix(path).cells
        if not cells.portable or (plan.layout == "resident" and n * p * itemsize <= SENT_BYTES):
            cells = matrix.load()
        if runner.client is not None and not isinstance(cells, ArrayCells):
            _check_workers(runner, partial(_read_a_little, cells), staged=plan.staged)
        yield cells


@contextmanager
def cached_cells(cells: Cells, cuts: list[range], plan: Plan, runner: Runner) -> Iterator[Cells]:
    """Remote cells behind each worker's cache; others as they are."""
    if not cells.remote_bytes:
        yield cells
        return
    disks = runner.on_each_worker(partial(free_disk, folder := cache_setting()))
    sharers = Counter(host for host, _ in disks)
    room = int(min((cache_room(free, sharers[host]) for host, free in disks), default=0))
    if (plan := replace(plan, cache_room=room)).refetched_share:
        log.warning(
            "Each worker may keep %s of the matrix on its disk, but needs up to %s. Up to %s will be fetched, "
            "instead of %s. Raise --cache-limit, or set the Dask setting gosf.cache to a folder with more room.",
            *map(size, (room, plan.cache_needed, plan.fetched_bytes, cells.remote_bytes)),
        )
    pieces = [range(cut.start, cut.stop, plan.piece_features) for cut in cuts]
    cached = CachedCells(cells, pieces, Allowance(folder, room, plan.resources.threads, plan.pieces_ahead))
    try:
        yield cached
    finally:
        free_caches(cached, runner)


def free_caches(cells: Cells, runner: Runner) -> None:
    if isinstance(cells, CachedCells):
        with suppress(Exception):  # the error that ended the run matters more, and an idle cache expires
            runner.on_each_worker(partial(forget, cells.name))


def _check_workers_see(runner: Runner, folder: Location) -> None:
    """Try with an empty file, before the copy has taken hours."""
    probe = folder / "probe"
    system, path = probe.filesystem()
    with writing(folder, ELSEWHERE):
        retried(lambda: system.pipe_file(path, b""), folder, "written")
    _check_workers(runner, partial(_open, probe), staged=True)


def _check_workers(runner: Runner, check: Callable[[], None], *, staged: bool) -> None:
    if failures := runner.failures(check):
        what = "the scratch folder" if staged else "the matrix"
        remedy = "Set the Dask setting gosf.scratch to" if staged else "If they cannot see it, move it to"
        raise type(failures[0])(
            f"The workers cannot read {what}: {failures[0]} {remedy} a folder or bucket that they share."
        )


def _open(file: Location) -> None:
    file.open().close()


def _read_a_little(cells: Cells) -> None:
    cells.read(0, 1)
