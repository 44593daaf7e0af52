"""Clusters: a second worker, a million features from disk, and the scheduler's share."""

import time
import warnings
from statistics import median

import dask
import psutil

import gosf_dist as gd
from benchmarks.command import rechunked
from benchmarks.measuring import head, store, timed, warm_cluster, yardstick


def _table(path, layout, client, replicates=1000, max_size=10):
    X = gd.open_matrix(path)
    with dask.config.set({"gosf.layout": layout}):
        return timed(
            lambda: gd.null_quantiles(X, replicates=replicates, max_size=max_size, rng=0, client=client)
        )[0]


JOBS = (
    ("resident", 246, 10_707, 10_000, 40),
    ("blockwise", 1000, 200_000, 1000, 10),
    ("streamed", 1000, 200_000, 1000, 10),
)


def two_workers(options, jobs=JOBS):
    yield head("Layout", "Samples x features, replicates, sizes", "One worker", "Two", "Speed-up", "Range")
    # A shared machine's speed drifts, so the two clusters take turns, and each turn gives a ratio.
    with warm_cluster(1, "10GB") as lone, warm_cluster(2, "5GB") as pair:
        for layout, n, p, replicates, sizes in jobs:
            path = store(options, n, p)[0]
            turns = [
                [_table(path, layout, client, replicates, sizes) for client in (lone, pair)] for _ in range(3)
            ]
            one, two = map(median, zip(*turns, strict=True))
            least, middle, most = sorted(alone / shared for alone, shared in turns)
            times = f"{one:.1f} s | {two:.1f} s | {middle:.2f} | {least:.2f} to {most:.2f}"
            yield f"| {layout} | {n:,} x {p:,}, {replicates:,}, {sizes} | {times} |"


def traffic(client):
    """The bytes that the workers have read from files, and those that they have fetched from each other."""
    counts = client.run(
        lambda dask_worker: (
            psutil.Process().io_counters().read_chars,
            sum(transfer["total"] for transfer in dask_worker.transfer_incoming_log),
        )
    )
    return [sum(column) for column in zip(*counts.values(), strict=True)]


def million_features(options):
    n, p = 1000, 1_000_000
    path = store(options, n, p)[0]
    unit = yardstick(n, p, 1000, 10)
    with warm_cluster(2, "2GB") as client:
        before = traffic(client)
        seconds = _table(path, "streamed", client)
        read, moved = (after - start for after, start in zip(traffic(client), before, strict=True))
        plan = gd.plan(path, max_size=10)
    yield f"{seconds:.0f} s, or {seconds / unit:.2f} yardsticks (the plan said {plan.seconds:.0f} s)"
    yield f"{read / (4 * n * p):.1f} passes over the data (the plan said {plan.passes})"
    yield f"{moved / 1e6:,.0f} MB moved between workers (the plan said {plan.cost.moved_bytes / 1e6:,.0f} MB)"


def many_blocks(options):
    """The client and the scheduler share this process, so its processor time bounds their share from above."""
    path = rechunked(options, store(options, 1000, 200_000)[0], (1000, 20))
    with warm_cluster(2, "2GB") as client, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tasks, start = client.cluster.scheduler.n_tasks, time.process_time()
        seconds = _table(path, "streamed", client)
        busy, tasks = time.process_time() - start, client.cluster.scheduler.n_tasks - tasks
    large = sum("large graph" in str(warning.message) for warning in caught)
    yield f"10,000 blocks, {tasks:,} tasks, {seconds:.0f} s, {large} size warnings"
    yield f"Client and scheduler: {busy:.1f} s, or {busy / seconds:.1%} of the run"
