"""The plan: where the matrix lives, how the work is cut, and what that will cost."""

import math
from dataclasses import dataclass

from gosf_dist.engine.planning.cost import Cost, Workload, blockwise_cost, regions_cost, resident_cost
from gosf_dist.engine.planning.resources import Resources
from gosf_dist.io.files.ranges import REQUEST_BYTES
from gosf_dist.solvers.linkage import WINDOW

MB = 10**6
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
        return bool(window_bytes(self.workload, self.resources))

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
        return stored_share(self.workload, self.storage, self.resources)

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
            "Runs on": f"{place} {threads_in_words(resources)} and {size(resources.memory)}",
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


def stored_share(workload: Workload, storage: Storage, resources: Resources) -> int:
    """A worker's part of the matrix, with all stored samples."""
    return math.ceil(math.ceil(storage.rows * storage.value_bytes) * workload.n_features / resources.workers)


def window_bytes(workload: Workload, resources: Resources) -> int:
    """For each worker, if linkage calls for them; none if they would take too much of its memory."""
    needed = int(4 * WINDOW * workload.n_features * min(1, 1.5 / resources.workers))
    return needed if workload.tall and needed < 0.1 * resources.memory else 0


def threads_in_words(resources: Resources) -> str:
    return f"{resources.threads} thread{'s' * (resources.threads > 1)}"


def size(count: float) -> str:
    return f"{count / MB:,.0f} MB" if count < 1e9 else f"{count / 1e9:,.1f} GB"


def duration(seconds: float) -> str:
    if seconds < 1:
        return "under a second"
    unit, length = next(pair for pair in (("h", 3600), ("min", 60), ("s", 0.5)) if seconds >= 2 * pair[1])
    return f"about {seconds / max(length, 1):,.0f} {unit}"
