"""What the benchmarks share: the yardstick, made-up inputs, clusters, and clocks."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pandas as pd
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from gosf_dist.api.simulation import sheet_path, simulate, simulated

PAPER = {"n": 246, "p": 10_707, "replicates": 2000, "max_size": 40}


def head(*columns):
    """The head of a Markdown table."""
    return f"| {' | '.join(columns)} |\n|{'---|' * len(columns)}"


def timed(function, repeats=1):
    """The shortest time in seconds, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def yardstick(n, p, replicates, max_size):
    """`max_size` float32 products on all cores, the faster of two ways to thread them.

    A product too large for memory is timed on 50,000 features and scaled.
    """
    width = min(p, 50_000)
    rng = np.random.default_rng(0)
    noise, matrix = rng.standard_normal((replicates, n), "f4"), rng.standard_normal((n, width), "f4")
    out = np.empty((replicates, width), "f4")
    repeats = max(4, int(2e11 / (n * width * replicates)))  # threads need a second to spread over the cores
    joint, _ = timed(lambda: np.matmul(noise, matrix, out=out), repeats)
    shares = np.array_split(noise, CPU_COUNT), np.array_split(out, CPU_COUNT)
    with threadpool_limits(1), ThreadPoolExecutor(CPU_COUNT) as pool:
        apart, _ = timed(
            lambda: list(pool.map(lambda rows, to: np.matmul(rows, matrix, out=to), *shares)), repeats
        )
    return min(joint, apart) * max_size * p / width


def in_own_process(function, *arguments):
    """The result, and the process's peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def _with_peak(function, *arguments):
    return function(*arguments), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def paper_study():
    X, sheet, _ = simulated(PAPER["n"], PAPER["p"])
    return X.to_numpy(np.float64), sheet["outcome"].to_numpy(np.float64)


def store(options, n, p):
    """A gene-like store, its outcome and the planted ids."""
    path = options.scratch / f"genes-{n}x{p}.zarr"
    listed = path.with_suffix(".planted")
    if not listed.exists():
        listed.write_text("\n".join(simulate(path, n_samples=n, n_features=p, overwrite=True)))
    return path, pd.read_csv(sheet_path(path), sep="\t", index_col=0)["outcome"], listed.read_text().split()


@contextmanager
def warm_cluster(workers, memory="4GB"):
    """Workers that have loaded the kernels, so that start-up is not timed."""
    from dask.utils import parse_bytes

    from gosf_dist.clusters.local import local_cluster
    from gosf_dist.clusters.spec import ClusterSpec

    with local_cluster(ClusterSpec(type="local", workers=workers, memory=parse_bytes(memory))) as client:
        client.run(warm_up)
        warm_up()
        yield client


def warm_up():
    from gosf_dist.engine.draws import aggregator, replicates  # noqa: F401
    from gosf_dist.solvers.least_squares.search import best_models
    from gosf_dist.solvers.resident import ResidentMatrix
    from gosf_dist.solvers.standardise import inspect

    values = np.random.default_rng(0).normal(size=(20, 20))
    inspect(values)
    best_models(ResidentMatrix.of(values), values, 2)
