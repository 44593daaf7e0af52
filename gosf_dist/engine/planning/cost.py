"""The cost model: time, passes and traffic from a run's shape. docs/performance.md explains and checks it."""

import math
import time
from dataclasses import dataclass
from functools import cache

import dask.config
import numpy as np
from dask.utils import parse_bytes

from gosf_dist.engine.planning.resources import Resources
from gosf_dist.engine.running.tasks import single_threaded_blas
from gosf_dist.solvers import prefilter
from gosf_dist.solvers.byte_products import LANES
from gosf_dist.solvers.digits import takes_digits
from gosf_dist.solvers.least_squares import strides
from gosf_dist.solvers.least_squares.screens import PROBES
from gosf_dist.solvers.least_squares.targets import CELLS_PER_SWEEP
from gosf_dist.solvers.stored_sweep import FEWEST_FOR_BYTES

# Other work, as the operations that a float32 matrix product would do in the same time.
SCREEN = 45  # per product that is screened
BYTE_PRODUCT, FINISH = 0.62, 150  # per genotype and row of digits; and per product that is made so
PREFILTERED = 0.45  # a sweep through the prefilter, as a share of one in float32
POOL_WORK = 9  # per pooled cell and forward step
POOL_FIXED = 2e5  # per replicate and forward step
STANDARDISE, COVARIATE = 120, 12  # per cell; and more for each covariate
CENTRE, UNPACK = 40, 40  # per cell of a sweep of stored numbers, and of packed genotypes
GRAM = 1.5  # per cell of a pool and column that it is multiplied with
NOISE = 2500  # per sample of a replicate, each time that its vector is made
WHITEN = 1500  # per cell that is whitened, or centred within many strata
READ = 45  # per byte of an uncompressed local file
PATH_PASSES, PATH_VECTORS = 4, 16
PATH_WORK = 4e5  # per sample and size or covariate, on one thread: a path's fits, the checks and the signals
BUSY = 0.72  # the share of a core's best rate that a whole run keeps up

SENT_BYTES = 10**8  # a resident matrix this small is read by the client, so the workers need not see it
TAKEN_COLUMNS = 2000  # that the client fetches for the path, the checks and the signals
RANKED_BYTES, MODEL_BYTES = 20, 12  # a feature in a sweep's ranking; and in a model, with its coefficient


@dataclass(frozen=True)
class Workload:
    n_samples: int
    n_features: int
    itemsize: int  # of a value once it is transformed
    replicates: int
    max_size: int
    search: str = "standard"
    paths: int = 0  # Lasso paths: one, and one more for each fold
    covariates: int = 0  # columns that are projected out, the intercept aside
    packed: bool = False  # the values are genotypes, and stay at 2 bits each
    mixed: bool = False  # columns must be whitened, or centred within many strata
    region_bytes: int = 0  # in a scan in windows, what a thread needs for one region

    @property
    def cells(self) -> int:
        return self.n_samples * self.n_features

    @property
    def value_bytes(self) -> float:
        return 0.25 if self.packed else self.itemsize

    @property
    def tall(self) -> bool:
        return self.n_samples >= strides.TALL

    @property
    def in_bytes(self) -> bool:
        """Whether the screen takes 8-bit vectors, on a processor like this one."""
        return self.packed and self.n_samples >= FEWEST_FOR_BYTES and takes_digits(self.n_samples)

    @property
    def sweeps(self) -> float:
        """For a typical replicate; the slowest of a batch takes a few more."""
        typical = strides.typical_sweeps(self.n_samples, max(self.n_features, self.max_size), self.max_size)
        return typical + (0.002 if self.tall else 0.03) * (self.max_size - typical)

    @property
    def exchange_vectors(self) -> float:
        """Per replicate: a thorough search takes about three rounds at each size."""
        return 3 * sum(range(3, self.max_size + 2)) if self.search == "thorough" else 0

    @property
    def pooled(self) -> int:
        pool = strides.pool_size(self.n_samples, max(self.n_features, self.max_size), self.max_size)
        return min(self.n_features, pool + self.max_size // 2)

    @property
    def standardising(self) -> float:
        """Operations per cell."""
        return STANDARDISE + COVARIATE * self.covariates + (WHITEN if self.mixed else 0)

    def product_operations(self, exact: bool) -> float:
        """Per vector."""
        if not self.in_bytes:
            return self.n_features * (2 * self.n_samples + SCREEN)
        return self.n_features * ((3 if exact else 1) * (BYTE_PRODUCT * self.n_samples + FINISH) + SCREEN)

    def search_operations(self) -> float:
        """Per replicate, without the reading and preparing of blocks."""
        n, pooled = self.n_samples, self.pooled
        prefiltered = not self.in_bytes and prefilter.pays(n, self.n_features, self.replicates, strides.POOL)
        sweeps = 1 + (self.sweeps - 1) * PREFILTERED if prefiltered else self.sweeps
        products = sweeps * self.product_operations(exact=False)
        products += self.exchange_vectors * self.product_operations(exact=True)
        steps = self.max_size + self.sweeps
        if not self.tall:
            return products + steps * (POOL_WORK * pooled * (n + self.max_size) + POOL_FIXED)
        # Models are measured in float64, which costs double.
        cells = n * (pooled + 2 * self.max_size)
        preparing = self.standardising if self.mixed else 2 * CENTRE if self.packed else STANDARDISE
        vectors = 2 * n * (NOISE + 8 * COVARIATE * self.covariates)
        grams = cells * (preparing + GRAM * (pooled + 2 * self.covariates))
        return products + self.sweeps * (vectors + grams) + steps * POOL_FIXED


@dataclass(frozen=True)
class Cost:
    passes: int  # over the whole matrix, or their equivalent in single columns
    moved_bytes: int  # between workers, and to and from the client
    operations: float  # that the threads share
    lone_operations: float = 0.0  # that one of them does

    def seconds(self, resources: Resources) -> float:
        computing = (self.operations / resources.all_threads + self.lone_operations) / (BUSY * product_rate())
        if not resources.networked:
            return computing
        # Dask's own figure for a link, which users can set. Every worker has one.
        rate = parse_bytes(dask.config.get("distributed.scheduler.bandwidth", "100MB"))
        return computing + self.moved_bytes / (rate * max(1, resources.workers / 2))


def _path_operations(workload: Workload) -> float:
    return workload.paths * PATH_WORK * workload.n_samples * (workload.max_size + workload.covariates)


def resident_cost(workload: Workload, resources: Resources) -> Cost:
    preparing = workload.cells * (2 * STANDARDISE + workload.standardising + READ * workload.value_bytes)
    sent = resources.cluster and workload.cells * workload.itemsize <= SENT_BYTES
    raw, others = workload.itemsize if sent else workload.value_bytes, resources.workers - 1
    moved = int(workload.cells * (sent * raw + others * (raw + 4)))
    searching = workload.replicates * workload.search_operations()
    return Cost(1, moved, preparing + searching, _path_operations(workload))


def regions_cost(workload: Workload, streamed: bool) -> Cost:
    """One pass checks the values and one multiplies them, with the margins that neighbouring regions share."""
    products = workload.replicates * workload.n_features * (2 * workload.n_samples + SCREEN)
    preparing = workload.cells * (STANDARDISE + workload.standardising + 2 * READ * workload.value_bytes)
    return Cost(1 + streamed, 0, 1.1 * (products + preparing))


def blockwise_cost(
    workload: Workload, resources: Resources, batch: int, gathered_bytes: int | None, streamed: bool
) -> Cost:
    n, cells, replicates = workload.n_samples, workload.cells, workload.replicates
    batches = math.ceil(replicates / batch)
    per_sweep = batch if workload.tall else CELLS_PER_SWEEP / max(n, 1024)
    exchange_sweeps = replicates * workload.exchange_vectors / per_sweep
    rounds = math.ceil(workload.sweeps) + (0 if workload.tall else 1)
    sweeps = 1 + workload.paths * PATH_PASSES + batches * rounds + exchange_sweeps
    scalings = max(1, workload.paths + min(workload.covariates, 1))
    gathered = (workload.sweeps * workload.pooled + 2 * workload.max_size) * replicates * n
    shifts = 0
    if gathered_bytes is None:
        gathers = gathered / cells
    else:
        columns = min(batch * workload.pooled, resources.workers * workload.n_features)
        shifts = math.ceil(columns * n * workload.value_bytes / gathered_bytes)
        gathers = batches * (workload.sweeps * shifts + 2) + 2 * exchange_sweeps
    exact = workload.product_operations(exact=True)
    operations = replicates * workload.search_operations() + PROBES * workload.product_operations(exact=False)
    operations += workload.paths * PATH_PASSES * PATH_VECTORS * exact
    operations += sweeps * cells * (UNPACK if workload.in_bytes else CENTRE)
    # The first check, and the lengths.
    if workload.in_bytes and not workload.mixed:
        lanes = LANES * math.ceil(3 * (workload.covariates + 1) / LANES)
        operations += cells * (UNPACK + (3 * UNPACK + BYTE_PRODUCT * lanes) * min(workload.covariates, 1))
    else:
        operations += cells * (STANDARDISE * scalings + workload.standardising)
    if not workload.tall:
        operations += gathered * workload.standardising
    passes = 1 + scalings + sweeps + gathers
    operations += READ * workload.value_bytes * cells * (passes if streamed else 1)
    moved = _blockwise_traffic(workload, resources, batch, shifts) if resources.cluster else 0
    return Cost(math.ceil(passes), moved, operations, _path_operations(workload))


def _blockwise_traffic(workload: Workload, resources: Resources, batch: int, shifts: int) -> int:
    """`shifts` are those of one gather, or 0 where each task reads its own columns."""
    n, p, workers = workload.n_samples, workload.n_features, resources.workers
    elsewhere, vector = (workers - 1) / workers, n * (1.5 if workload.in_bytes else 4)
    # Long vectors are made in parts, joined and passed on. Short ones come from the client, and visit their pools.
    copies = elsewhere + workers - 1 if workload.tall else workers
    vectors = copies * vector + (0 if workload.tall else 2 * 4 * n)
    rankings = RANKED_BYTES * workload.pooled * (1 + workers)
    searching = workload.sweeps * (vectors + rankings + MODEL_BYTES * workload.max_size**2)
    moved = workload.replicates * (searching + workload.exchange_vectors * copies * vector)
    columns = float(min(p, TAKEN_COLUMNS) if workload.paths else 0)
    if shifts:
        # A column travels once to a task, however many of its pools hold it.
        tasks = shifts * resources.all_threads
        distinct = -p * math.expm1(-batch * workload.pooled / (tasks * p))
        columns += workload.sweeps * math.ceil(workload.replicates / batch) * tasks * distinct * elsewhere
    return int(moved + columns * n * workload.value_bytes)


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
