"""Making a plan that fits the memory, from shapes and limits alone."""

import math
from dataclasses import replace

import dask.config

from gosf_dist.arrays import STRIP_SAMPLES
from gosf_dist.engine.planning.cost import Workload
from gosf_dist.engine.planning.disk import cache_room
from gosf_dist.engine.planning.plan import (
    AHEAD_SHARE,
    MB,
    Plan,
    Storage,
    size,
    stored_share,
    threads_in_words,
    window_bytes,
)
from gosf_dist.engine.planning.resources import Resources, local_memory
from gosf_dist.errors import InputError
from gosf_dist.io.zarr.store import default_chunk_features
from gosf_dist.solvers.least_squares.targets import CELLS_PER_SWEEP
from gosf_dist.solvers.linkage import WINDOW
from gosf_dist.solvers.path.lasso import FRESH, PATH_IN_TASKS_FROM

LAYOUTS = ("resident", "blockwise", "streamed")

PROCESS_BYTES = 300 * MB  # Python with Dask and the compiled kernels
COMMAND_BYTES = 100 * MB  # what the caller's process loads beyond that: readers, tables and fitting
SLACK_BYTES = 100 * MB  # library pages that are mapped in bulk, and what the allocator keeps for threads
WORKER_SHARE, PROCESS_SHARE = 0.75, 0.9  # of the limit; a Dask worker pauses at 0.8
PRODUCT_BYTES = 17 * MB  # a thread's product, and its float64 columns at the end of a batch
CLIENT_BYTES = 350 * MB  # for a blockwise batch's vectors and models
BLOCK_CELLS, BLOCK_FEATURES = 1 << 22, 512  # a block has at least one of these, if memory allows
PARTITIONS_PER_THREAD = 6  # enough for the scheduler to even out the load
BATCH, SMALLEST_BATCH, LARGEST_BLOCKWISE_BATCH = 512, 32, 4096
BATCH_OPERATIONS = 4e11  # a few seconds, which is what a kill may cost
SCALE_BYTES = 17  # a feature's mean, length and flag
FEATURE_BYTES = (
    40  # its digest, checksum, frequency, discount and flags in this process. A worker has one flag.
)
SINGLE_READ_BYTES = 512  # shorter features are quicker to cut out of whole blocks
DENSE_COPY_BYTES = 64 * MB  # a sparse matrix this small is a single block


def make_plan(workload: Workload, storage: Storage, resources: Resources) -> Plan:
    forced = dask.config.get("gosf.layout", None)
    if forced not in (None, *LAYOUTS):
        raise InputError(f"The setting gosf.layout is one of {', '.join(LAYOUTS)}, not {forced!r}.")
    disk = 0.0
    if storage.remote_bytes:
        # Other hosts' disks are not known until their workers run.
        disk = (
            cache_room(math.inf, 1)
            if resources.networked
            else cache_room(storage.free_disk, resources.workers)
        )
        if (
            not resources.cluster
            and storage.chunk_width
            and disk >= stored_share(workload, storage, resources)
        ):
            storage = replace(storage, single_reads=True)  # from the cache, which all threads share
    extra, slack = (0, 0) if resources.cluster else (COMMAND_BYTES, SLACK_BYTES)
    # Where memory is tight a run does without these allowances, as the system can drop libraries' pages.
    for memory in (resources.memory - extra, resources.memory):
        if plan := _fitting(workload, storage, replace(resources, memory=memory), forced):
            peak = plan.peak_bytes + extra
            peak += int(AHEAD_SHARE * memory) if storage.remote_bytes else 0
            peak += min(slack, max(0, resources.memory - peak))
            return replace(plan, resources=resources, peak_bytes=peak, storage=storage, cache_room=disk)
    needed = resources.memory
    while needed < 1e15 and not _fitting(workload, storage, replace(resources, memory=needed), forced):
        needed = int(needed * 1.05) + MB
    whom = "each worker" if resources.cluster else "this process"
    smaller = {
        "use fewer threads": (workload, replace(resources, threads=1)),
        "use a lower --max-size": (replace(workload, max_size=1), resources),
    }
    if workload.region_bytes:
        smaller["use a narrower --window"] = (
            replace(workload, region_bytes=workload.region_bytes // 4),
            resources,
        )
    remedies = [advice for advice, (work, room) in smaller.items() if _fitting(work, storage, room, forced)]
    raise InputError(
        f"{workload.n_samples:,} samples x {workload.n_features:,} features with sizes up to {workload.max_size} "
        f"need at least {math.ceil(needed / (10 * MB)) * 10:,} MB for {whom} at {threads_in_words(resources)}, but the "
        f"limit is {size(resources.memory)}. {', or '.join(['Raise --memory-limit', *remedies])}."
    )


def _fitting(workload: Workload, storage: Storage, resources: Resources, forced: str | None) -> Plan | None:
    share = WORKER_SHARE if resources.cluster else PROCESS_SHARE
    fixed = PROCESS_BYTES + (
        workload.n_features
        if resources.cluster
        else storage.in_memory + storage.label_bytes + FEATURE_BYTES * workload.n_features
    )
    fixed += _geometry_bytes(workload)
    room = int(share * resources.memory) - fixed
    if workload.region_bytes:
        plan = _by_regions(workload, storage, resources, room, forced)
        return plan and replace(plan, peak_bytes=plan.peak_bytes + fixed)
    for layout in (forced,) if forced else LAYOUTS:
        too_dense = storage.sparse and 4 * workload.cells > DENSE_COPY_BYTES
        if layout != "streamed" and too_dense and not forced:
            continue
        if not forced and _reads_again(workload, storage, layout):
            continue
        plan = (
            _resident(workload, storage, resources, room)
            if layout == "resident"
            else _cut(workload, storage, resources, room, layout)
        )
        if plan and plan.peak_bytes <= room:
            return replace(plan, peak_bytes=plan.peak_bytes + fixed)
    return None


def _by_regions(
    workload: Workload, storage: Storage, resources: Resources, room: int, forced: str | None
) -> Plan | None:
    """Only a small matrix is held, so that memory does not grow with the genome."""
    working = resources.threads * (workload.region_bytes + 3 * PRODUCT_BYTES)
    stored = int(storage.rows * workload.n_features * storage.value_bytes)
    held = 2 * max(stored, int(workload.cells * workload.value_bytes))
    if (forced == "resident" if forced else stored <= DENSE_COPY_BYTES) and working + held <= room:
        width = _whole_chunks(max(1, BLOCK_CELLS // storage.rows), storage.chunk_width or 1)
        return Plan("resident", False, width, workload.replicates, working + held, None, workload, resources)
    # Checking the matrix takes its memory before the regions take theirs.
    plan = _cut(replace(workload, replicates=1), storage, resources, room, "streamed")
    if plan is None or (peak := max(plan.peak_bytes, working)) > room:
        return None
    return replace(plan, batch_replicates=workload.replicates, peak_bytes=peak, workload=workload)


def _reads_again(workload: Workload, storage: Storage, layout: str) -> bool:
    """Whether streaming beats this layout: a tall matrix takes few passes, and each task can read its own pools."""
    if layout == "streamed" or not (workload.tall and storage.single_reads):
        return False
    return layout == "blockwise" or (workload.in_bytes and not workload.mixed)


def _model_bytes(workload: Workload) -> int:
    """A replicate's models of every size, and its pool."""
    return 24 * workload.max_size**2 + 64 * workload.pooled


def _replicate_bytes(workload: Workload) -> int:
    """Those, its vectors and their copies."""
    return (28 if workload.tall else 44) * workload.n_samples + _model_bytes(workload)


def _geometry_bytes(workload: Workload) -> int:
    """The covariates' basis with the matrix and with the noise, as it arrives, and as digits."""
    return 40 * (workload.covariates + 4) * workload.n_samples


def _pool_bytes(workload: Workload) -> int:
    """A thread's pool, and the columns gathered for it."""
    if workload.tall:
        per_cell = 2 * workload.value_bytes + (4 if workload.mixed or not workload.packed else 0)
        return int(workload.n_samples * (per_cell * workload.pooled + 4 * workload.max_size + 64))
    exchange = (
        120
        * MB
        * (workload.search == "thorough")
        * min(1, workload.replicates * workload.max_size * workload.n_samples / CELLS_PER_SWEEP)
    )
    return int(
        8 * workload.n_samples * min(workload.n_features, workload.pooled + workload.max_size) + exchange
    )


def _batch(workload: Workload, most: int, threads: int = 1) -> int:
    """Equal batches, in a number that the threads can share evenly."""
    if forced := dask.config.get("gosf.batch-size", None):
        return max(1, int(forced))
    count = threads * math.ceil(workload.replicates / (max(most, 1) * threads))
    return max(
        1, min(most, SMALLEST_BATCH, workload.replicates), math.ceil(workload.replicates / max(count, 1))
    )


def _resident(workload: Workload, storage: Storage, resources: Resources, room: int) -> Plan | None:
    stored = int(storage.rows * workload.n_features * storage.value_bytes)
    unread = storage.chunk_width is None and not storage.in_memory
    if unread and resources.cluster and 3 * stored > local_memory():
        return None
    # A worker that is sent the matrix holds it as it came, and holds a second copy while passing it on.
    copies = int(workload.cells * (workload.value_bytes + 4)) * (1 + resources.cluster) + stored * (
        unread or resources.cluster
    )
    folds = min(workload.paths - 1, resources.threads) * 4 * workload.cells if workload.paths else 0
    shared = copies + max(folds, 4 * workload.cells)  # or the second standardisation, which covariates need
    per_thread = 3 * PRODUCT_BYTES + _pool_bytes(workload)
    fits = (room - shared - resources.threads * per_thread) // (
        resources.threads * _replicate_bytes(workload)
    )
    if fits < min(SMALLEST_BATCH, workload.replicates):
        return None
    quick = max(
        2 * SMALLEST_BATCH // (1 + 7 * (workload.search == "thorough")),
        int(BATCH_OPERATIONS / workload.search_operations()),
    )
    batch = _batch(workload, min(BATCH, fits, quick), resources.all_threads)
    peak = shared + resources.threads * (per_thread + batch * _replicate_bytes(workload))
    width = _whole_chunks(max(1, BLOCK_CELLS // storage.rows), storage.chunk_width or 1)
    return Plan("resident", False, width, batch, peak, None, workload, resources, spare_bytes=room - shared)


def _cut(workload: Workload, storage: Storage, resources: Resources, room: int, layout: str) -> Plan | None:
    threads, n = resources.threads, workload.n_samples
    # Dask spreads the partitions only roughly evenly, and a lost worker's share goes to the others.
    share = min(1, 1.5 / resources.workers)
    held = int(
        share
        * workload.n_features
        * (SCALE_BYTES + (0 if layout == "streamed" else n * workload.value_bytes))
    )
    held += window_bytes(workload, resources)
    room -= held
    # A block as it is read, chosen from and transformed, and a strip of it in float32.
    feature_bytes = int(storage.rows * (2 * storage.value_bytes + workload.value_bytes)) + 4 * min(
        n, STRIP_SAMPLES
    )
    if workload.mixed:
        feature_bytes += 4 * n
    widest = room // (2 * threads * feature_bytes)
    if widest < 1:
        return None
    width = min(widest, max(BLOCK_CELLS // storage.rows, BLOCK_FEATURES))
    width = min(width, max(WINDOW, math.ceil(workload.n_features / partition_count(workload, resources))))

    chunk, own_chunk = storage.chunk_width, default_chunk_features(storage.rows, storage.itemsize)
    # Chunks by sample would be decoded again for every block, and a tall matrix's for every few columns.
    lone = layout == "streamed" and own_chunk == 1 and (chunk or 1) > 4 and not storage.single_reads
    largest = max(
        min(widest, int(16 * BLOCK_CELLS / (storage.rows * max(storage.value_bytes, 4)))), own_chunk
    )
    staged = chunk is None or (not storage.packed and (lone or chunk > largest))
    chunk = min(own_chunk, width) if staged or chunk is None else chunk
    width = _whole_chunks(width, WINDOW if chunk == 1 and width > WINDOW else chunk)

    sweeping = threads * (min(width, workload.n_features) * feature_bytes + PRODUCT_BYTES)
    gathering = threads * (_pool_bytes(workload) + 2 * PRODUCT_BYTES)
    if workload.paths and n >= PATH_IN_TASKS_FROM:
        gathering = max(gathering, 8 * n * (3 * FRESH + 3 * (workload.max_size + workload.covariates)))
    single = storage.single_reads and not staged and storage.rows * storage.value_bytes >= SINGLE_READ_BYTES
    # Only its own worker has a remote feature at hand.
    shuffled = layout == "blockwise" or (
        not single and (chunk > 4 or (storage.remote_bytes > 0 and not staged))
    )
    if workload.tall:
        # A worker holds all of a sweep's vectors, and for a moment the parts that they were joined from.
        each = (4 if workload.in_bytes else 6) * n + _model_bytes(workload)
        fits = min(
            CLIENT_BYTES // _model_bytes(workload),
            (room - max(sweeping, gathering)) // ((1 + shuffled) * each),
        )
    else:
        each = 8 * n if resources.cluster else _replicate_bytes(workload)
        fits = min(CLIENT_BYTES // _replicate_bytes(workload), room // (4 * each))
    batch = _batch(workload, min(fits, LARGEST_BLOCKWISE_BATCH))
    vectors, gathered = batch * each, None
    if shuffled:
        # A column is held where it was cut out, where it was sent, and once more when the pieces are joined.
        wanted = int(
            batch * (workload.pooled + workload.max_size) * n * workload.value_bytes / resources.workers
        )
        local = min(wanted, max(0, room - vectors - gathering) // 3)
        gathered, gathering = max(1, local * resources.workers), gathering + 3 * local
    return Plan(
        layout,
        staged,
        width,
        batch,
        held + vectors + max(sweeping, gathering),
        gathered,
        workload,
        resources,
        spare_bytes=room,
    )


def partition_count(workload: Workload, resources: Resources) -> int:
    """The tasks of one pass. Each has a fixed cost, and a pass waits for its last: hence the root."""
    worthwhile = math.isqrt(workload.cells // (2 * BLOCK_CELLS * resources.all_threads))
    return resources.all_threads * max(1, min(PARTITIONS_PER_THREAD, worthwhile))


def _whole_chunks(features: int, chunk: int) -> int:
    return max(1, features // chunk) * chunk
