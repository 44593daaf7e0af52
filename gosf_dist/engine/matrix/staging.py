"""Giving the workers something that they can read, and read again after a loss."""

import logging
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

import dask.config
import fsspec
from filelock import FileLock

from gosf_dist.engine import progress
from gosf_dist.engine.planning.plan import MB, Plan, Storage, size
from gosf_dist.engine.running.tasks import Call, Held, Runner, results
from gosf_dist.errors import InputError
from gosf_dist.io.blocks.arrays import ArrayCells
from gosf_dist.io.blocks.cells import Cells
from gosf_dist.io.labelled import LabelledMatrix
from gosf_dist.io.locations import Location
from gosf_dist.io.open import as_matrix
from gosf_dist.io.zarr.store import default_chunk_features, write_store

log = logging.getLogger("gosf_dist")

SENT_BYTES = 100 * MB  # a store this small is read here, so the workers need not see it
PREFIX = "gosf-scratch-"


def storage_of(matrix: LabelledMatrix, cluster: bool) -> Storage:
    cells = matrix.cells
    in_memory = cells.nbytes if isinstance(cells, ArrayCells) else 0
    width = None if not cells.portable or (cluster and isinstance(cells, ArrayCells)) else cells.chunk_width
    return Storage(width, matrix.shape[0], matrix.dtype.itemsize, matrix.cells.is_sparse, in_memory)


@contextmanager
def readable_cells(matrix: LabelledMatrix, plan: Plan, runner: Runner, near: Path | None) -> Iterator[Cells]:
    (n, p), itemsize = matrix.shape, matrix.dtype.itemsize
    with ExitStack() as stack:
        cells = matrix.cells
        if plan.staged:
            path = stack.enter_context(_scratch_store(near))
            log.info(
                "Copying the matrix (%s) to scratch space, chunked for the sweeps.", size(n * p * itemsize)
            )
            write_store(
                matrix,
                path,
                chunk_features=min(default_chunk_features(n, itemsize), plan.block_features),
                progress=lambda done, total: progress.advance("Copying the matrix", done, total),
            )
            cells = as_matrix(path).cells
        if not cells.portable or (plan.layout == "resident" and n * p * itemsize <= SENT_BYTES):
            cells = matrix.load()
        if runner.client is not None and not isinstance(cells, ArrayCells):
            _check_workers_can_read(runner, cells, plan.staged)
        yield cells


def _check_workers_can_read(runner: Runner, cells: Cells, staged: bool) -> None:
    try:
        results(runner, [Call(_read_a_little, Held(cells))])
    except InputError as error:
        remedy = "Set the Dask setting gosf.scratch to" if staged else "If they cannot see it, move it to"
        raise InputError(
            f"The workers cannot read the matrix: {error} {remedy} a folder or bucket that they share."
        ) from None


def _read_a_little(cells: Cells) -> None:
    cells.read(0, 1)


@contextmanager
def _scratch_store(near: Path | None) -> Iterator[str]:
    root = Location.of(dask.config.get("gosf.scratch", None) or near or tempfile.gettempdir())
    folder = f"{root.address.rstrip('/')}/{PREFIX}{uuid4().hex}"
    with ExitStack() as stack:
        stack.callback(_remove, folder)
        if root.is_local:
            _clear_abandoned(Path(root.address))
            Path(folder).mkdir(mode=0o700, parents=True)
            with suppress(OSError, NotImplementedError):  # some cluster file systems have no locks
                stack.enter_context(FileLock(Path(folder) / "in-use"))
                (Path(folder) / "locked").touch()
        yield f"{folder}/matrix.zarr"


def _remove(folder: str) -> None:
    with suppress(OSError):
        system, path = fsspec.url_to_fs(folder)
        system.rm(path, recursive=True)


def _clear_abandoned(root: Path) -> None:
    """A killed run leaves its copy behind, but not its lock."""
    for marker in root.glob(f"{PREFIX}*/locked"):
        with suppress(OSError, NotImplementedError), FileLock(marker.with_name("in-use"), timeout=0):
            shutil.rmtree(marker.parent, ignore_errors=True)
