"""The cost model: time, passes and traffic from a run's shape. docs/performance.md explains and checks it."""

import math
import time
from dataclasses import dataclass
from functools import cache

import numpy as np

from gosf_dist.engine.running.tasks import single_threaded_blas
from gosf_dist.solvers.least_squares.forward import POOL, fewest_sweeps
from gosf_dist.solvers.least_squares.gains import CELLS_PER_SWEEP

# Other work, as the operations that a matrix product would do in the same time.
SCREEN = 45  # per product that is screened
POOL_WORK = 9  # per pooled cell and forward step
POOL_FIXED = 2e5  # per replicate and forward step
STANDARDISE = 120  # per cell
READ = 45  # per byte of an uncompressed local store
PATH_PASSES = 5
BUSY = 0.72  # the share of a core's best rate that a whole run keeps up


@dataclass(frozen=True)
class Workload:
    n_samples: int
    n_features: int
    itemsize: int  # of a value once it is transformed
    replicates: int
    max_size: int
    search: str = "standard"
    paths: int = 0  # Lasso paths: one, and one more for each fold

    @property
    def cells(self) -> int:
        return self.n_samples * self.n_features

    @property
    def sweeps(self) -> float:
        """For a typical replicate; the slowest of a batch takes a few more."""
        fewest = fewest_sweeps(self.max_size)
        return fewest + 0.03 * (self.max_size - fewest)

    @property
    def exchange_vectors(self) -> float:
        """Per replicate: a thorough search takes about three rounds at each size."""
        return 3 * sum(range(3, self.max_size + 2)) if self.search == "thorough" else 0

    @property
    def pooled(self) -> int:
        return min(self.n_features, POOL + self.max_size // 2)

    def search_operations(self) -> float:
        """Per replicate, on a matrix that is standardised and in memory."""
        products = (self.sweeps + self.exchange_vectors) * self.n_features * (2 * self.n_samples + SCREEN)
        steps = self.max_size + self.sweeps
        return products + steps * (POOL_WORK * self.pooled * (self.n_samples + self.max_size) + POOL_FIXED)


@dataclass(frozen=True)
class Cost:
    passes: int  # over the whole matrix, or their equivalent in single columns
    moved_bytes: int  # between workers
    operations: float

    def seconds(self, threads: int) -> float:
        return self.operations / (threads * BUSY * product_rate())


def resident_cost(workload: Workload, workers: int) -> Cost:
    preparing = workload.cells * (3 * STANDARDISE + READ * workload.itemsize)
    moved = (workers - 1) * workload.cells * (workload.itemsize + 4)
    return Cost(1, moved, preparing + workload.replicates * workload.search_operations())


def blockwise_cost(
    workload: Workload, workers: int, batch: int, gathered_bytes: int | None, streamed: bool
) -> Cost:
    batches = math.ceil(workload.replicates / batch)
    rounds = math.ceil(workload.sweeps) + 1
    exchange_sweeps = (
        workload.replicates * workload.exchange_vectors * max(workload.n_samples, 1024) / CELLS_PER_SWEEP
    )
    sweeps = 2 + workload.paths * PATH_PASSES + batches * rounds + exchange_sweeps
    gathered = (
        (workload.sweeps * workload.pooled + 4 * workload.max_size) * workload.replicates * workload.n_samples
    )
    if gathered_bytes is None:
        gathers = gathered / workload.cells
    else:
        per_round = min(batch * workload.pooled, workers * workload.n_features) * workload.n_samples * 4
        gathers = (
            batches * (workload.sweeps * math.ceil(per_round / gathered_bytes) + 2) + 2 * exchange_sweeps
        )
    operations = workload.replicates * workload.search_operations() + STANDARDISE * (
        sweeps * workload.cells + gathered
    )
    operations += streamed * READ * workload.itemsize * workload.cells * (sweeps + gathers)
    vectors = workload.sweeps * workload.replicates * workload.n_samples * 4 * (workers - 1)
    columns = 0 if gathered_bytes is None else 4 * gathered * (workers - 1) / workers
    return Cost(math.ceil(sweeps + gathers), int(vectors + columns), operations)


@cache
def product_rate() -> float:
    """Float32 operations a second on one core of this machine."""
    left, right = np.ones((256, 512), np.float32), np.ones((2048, 512), np.float32)
    seconds = []
    with single_threaded_blas():
        for _ in range(8):
            start = time.perf_counter()
            left @ right.T
            seconds.append(time.perf_counter() - start)
    return 2 * 256 * 512 * 2048 / min(seconds)
