"""The plan: where the matrix lives and how the work is cut, decided from shapes and limits alone."""

import math
from dataclasses import dataclass, replace

import dask.config

from gosf_dist.arrays import STRIP_SAMPLES
from gosf_dist.engine.planning.cost import Cost, Workload, blockwise_cost, regions_cost, resident_cost
from gosf_dist.engine.planning.disk import cache_room
from gosf_dist.engine.planning.resources import Resources, local_memory
from gosf_dist.errors import InputError
from gosf_dist.io.files.ranges import REQUEST_BYTES
from gosf_dist.io.zarr.store import default_chunk_features
from gosf_dist.solvers.least_squares.targets import CELLS_PER_SWEEP
from gosf_dist.solvers.linkage import WINDOW
from gosf_dist.solvers.path.lasso import FRESH, PATH_IN_TASKS_FROM

LAYOUTS = ("resident", "blockwise", "streamed")
MB = 10**6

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
AHEAD_SHARE, MOST_AHEAD = 0.05, 8  # of the memory, and in pieces for a thread, for what is fetched ahead


@dataclass(frozen=True)
class Storage:
    """What the planner must know of the input."""

    chunk_width: int | None  # None if the workers cannot read it
    rows: int  # stored samples, analysed or not
    itemsize: int
    sparse: bool = False
    in_memory: int = 0  # bytes that it takes up in this process
    packed: bool = False
    single_reads: bool = False  # a feature can be read without the rest of its chunk
    label_bytes: int = 0  # of the table of features, which stays in this process
    remote_bytes: int = 0  # that one pass fetches from a server
    free_disk: int = 0  # on this machine, for keeping them

    @property
    def value_bytes(self) -> float:
        return 0.25 if self.packed else self.itemsize


@dataclass(frozen=True)
class Plan:
    """How a run will run. `layout` is "resident" (whole in each worker), "blockwise" (cut across the
    workers' memory) or "streamed" (cut across workers and read again for each pass)."""

    layout: str
    staged: bool  # the input is first copied to a scratch store
    block_features: int
    batch_replicates: int
    peak_bytes: int  # projected, for each worker
    gathered_bytes: int | None
    workload: Workload
    resources: Resources
    storage: Storage = Storage(None, 0, 0)
    cache_room: float = 0  # on each worker's disk, in bytes
    spare_bytes: int = 0  # beside the matrix, once the null is drawn: for long fits

    @property
    def task_bytes(self) -> int:
        """The stored values that a task of a long fit may hold."""
        return self.spare_bytes // (3 * self.resources.threads)

    @property
    def most_features(self) -> int:
        """Of a model, whose values this process holds, and copies."""
        return int(self.spare_bytes / (3 * self.workload.n_samples * self.workload.value_bytes))

    @property
    def job(self) -> Workload:
        """Another name for `workload`."""
        return self.workload

    @property
    def passes(self) -> int:
        return self.cost.passes

    @property
    def seconds(self) -> float:
        """An estimate, for workers whose cores are as fast as this machine's."""
        return self.cost.seconds(self.resources)

    @property
    def keeps_windows(self) -> bool:
        """Whether a blockwise matrix keeps its windows' Gram matrices from one sweep to the next."""
        return bool(_window_bytes(self.workload, self.resources))

    @property
    def cost(self) -> Cost:
        workload, resources = self.workload, self.resources
        if workload.region_bytes:
            return regions_cost(workload, self.layout == "streamed")
        if self.layout == "resident":
            return resident_cost(workload, resources)
        return blockwise_cost(
            workload, resources, self.batch_replicates, self.gathered_bytes, self.layout == "streamed"
        )

    @property
    def moved_bytes(self) -> int:
        """Between the workers, and to and from this process."""
        return self.cost.moved_bytes

    @property
    def cache_needed(self) -> int:
        """On each worker's disk, at most: genotypes and dosages that are read as numbers take less."""
        if not self.storage.remote_bytes or self.staged or self.layout != "streamed":
            return 0
        return _stored_share(self.workload, self.storage, self.resources)

    @property
    def refetched_share(self) -> float:
        """Of the matrix: what finds no room on the disks, and is fetched for every pass."""
        return max(0, 1 - self.cache_room / self.cache_needed) if self.cache_needed else 0

    @property
    def fetched_bytes(self) -> int:
        """From a bucket or a web server."""
        return int(self.storage.remote_bytes * (1 + (self.passes - 1) * self.refetched_share))

    @property
    def piece_features(self) -> int:
        """That are fetched together: whole blocks, and enough to be worth a request."""
        block = self.block_features * self.storage.rows * self.storage.value_bytes
        return self.block_features * max(1, int(REQUEST_BYTES / max(1, block)))

    @property
    def pieces_ahead(self) -> int:
        """That each thread fetches beyond the one that it reads, in memory that the plan leaves spare."""
        pieces = self.resources.threads * self.piece_features * self.storage.rows * self.storage.value_bytes
        return min(MOST_AHEAD, int(AHEAD_SHARE * self.resources.memory / max(1, pieces)))

    def _fetching(self) -> dict[str, str]:
        if not self.storage.remote_bytes:
            return {}
        if not self.cache_needed:
            return {"Fetched": f"{size(self.fetched_bytes)}, once"}
        kept, whose = min(self.cache_needed, self.cache_room), " of each worker" * self.resources.cluster
        again = (
            f"; {self.refetched_share:.0%} of the matrix for every pass" if self.refetched_share else ", once"
        )
        return {
            "Fetched": size(self.fetched_bytes) + again,
            "Kept on disk": f"up to {size(kept)} on the disk{whose}",
        }

    def __str__(self) -> str:
        workload, resources = self.workload, self.resources
        place = (
            f"{resources.workers} worker{'s' * (resources.workers > 1)}, each with"
            if resources.cluster
            else "this process, with"
        )
        layout = {
            "resident": "resident: the whole matrix in memory",
            "blockwise": "blockwise: cut by features and held in memory",
            "streamed": "blockwise, streamed: cut by features and read again for each pass",
        }[self.layout]
        if workload.region_bytes:
            layout = f"by regions, {'held in memory' if self.layout == 'resident' else 'each read as it is needed'}"
        blocks = 1 if self.layout == "resident" else math.ceil(workload.n_features / self.block_features)
        may_stay = (
            self.layout == "resident" and resources.workers > 1
        )  # Dask leaves a short job to one worker
        rows = {
            "Matrix": f"{workload.n_samples:,} samples x {workload.n_features:,} features, "
            f"{size(workload.cells * workload.value_bytes)}{' as 2-bit genotypes' * workload.packed}",
            "Runs on": f"{place} {_threads(resources)} and {size(resources.memory)}",
            "Layout": layout + (", from a scratch copy" if self.staged else ""),
            "Blocks": f"{blocks:,} of {min(self.block_features, workload.n_features):,} features"
            if blocks > 1
            else "1",
            "Batches": f"{math.ceil(workload.replicates / self.batch_replicates):,} of up to "
            f"{self.batch_replicates:,} replicates, sizes 1 to {workload.max_size}",
            "Passes over the data": f"about {self.passes:,}" if self.passes > 1 else "1",
            **self._fetching(),
            "Moved between workers": "up to " * may_stay + size(self.moved_bytes),
            "Projected peak memory": size(self.peak_bytes)
            + (" for each worker" if resources.cluster else ""),
            "Estimated time": f"{duration(self.seconds)}, start-up{' and the copy' * self.staged}"
            f"{' and fetching' * bool(self.storage.remote_bytes)} aside",
        }
        return "\n".join(f"{name + ':':<24}{value}" for name, value in rows.items())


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
            and disk >= _stored_share(workload, storage, resources)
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
        f"need at least {math.ceil(needed / (10 * MB)) * 10:,} MB for {whom} at {_threads(resources)}, but the "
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


def _stored_share(workload: Workload, storage: Storage, resources: Resources) -> int:
    """A worker's part of the matrix, with all stored samples."""
    return math.ceil(math.ceil(storage.rows * storage.value_bytes) * workload.n_features / resources.workers)


def _model_bytes(workload: Workload) -> int:
    """A replicate's models of every size, and its pool."""
    return 24 * workload.max_size**2 + 64 * workload.pooled


def _replicate_bytes(workload: Workload) -> int:
    """Those, its vectors and their copies."""
    return (28 if workload.tall else 44) * workload.n_samples + _model_bytes(workload)


def _window_bytes(workload: Workload, resources: Resources) -> int:
    """For each worker, if linkage calls for them; none if they would take too much of its memory."""
    needed = int(4 * WINDOW * workload.n_features * min(1, 1.5 / resources.workers))
    return needed if workload.tall and needed < 0.1 * resources.memory else 0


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
    held += _window_bytes(workload, resources)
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


def _threads(resources: Resources) -> str:
    return f"{resources.threads} thread{'s' * (resources.threads > 1)}"


def size(count: float) -> str:
    return f"{count / MB:,.0f} MB" if count < 1e9 else f"{count / 1e9:,.1f} GB"


def duration(seconds: float) -> str:
    if seconds < 1:
        return "under a second"
    unit, length = next(pair for pair in (("h", 3600), ("min", 60), ("s", 0.5)) if seconds >= 2 * pair[1])
    return f"about {seconds / max(length, 1):,.0f} {unit}"
