"""The plan's time estimate beside measured runs, and its projection to a biobank."""

import dask

import gosf_dist as gd
from benchmarks.measuring import head, store, timed, warm_up
from gosf_dist.engine.planning.cost import Workload
from gosf_dist.engine.planning.plan import Storage
from gosf_dist.engine.planning.planner import make_plan
from gosf_dist.engine.planning.resources import Resources

# Samples, features, replicates and sizes: a base, and ten times each of the first three.
JOBS = {
    "resident": [
        (200, 10_000, 1000, 20),
        (2000, 10_000, 1000, 20),
        (200, 100_000, 1000, 20),
        (200, 10_000, 10_000, 20),
    ],
    "streamed": [
        (200, 50_000, 400, 10),
        (2000, 50_000, 400, 10),
        (200, 500_000, 400, 10),
        (200, 50_000, 4000, 10),
    ],
}


def check(options):
    warm_up()
    yield head("Layout", "n", "p", "Replicates", "Sizes", "Estimated s", "Measured s", "Ratio")
    for layout, jobs in JOBS.items():
        for n, p, replicates, sizes in jobs:
            X, job = gd.open_matrix(store(options, n, p)[0]), {"replicates": replicates, "max_size": sizes}
            with dask.config.set({"gosf.layout": layout}):
                estimate = gd.plan(X, **job).seconds
                seconds, _ = timed(lambda X=X, job=job: gd.null_quantiles(X, rng=0, **job))
            times = f"{estimate:.1f} | {seconds:.1f} | {seconds / estimate:.2f}"
            yield f"| {layout} | {n:,} | {p:,} | {replicates:,} | {sizes} | {times} |"
    n, p = 500_000, 1_000_000
    yield "\nProjection, not run: a .bed, 10 covariates and 50 sizes\n"
    workload = Workload(n, p, 4, 1000, 50, paths=1, covariates=10, packed=True)
    storage = Storage(1, n, 4, packed=True, single_reads=True)
    for workers in (1, 10):
        yield (
            str(make_plan(workload, storage, Resources(workers, 8, 32 * 10**9, networked=workers > 1))) + "\n"
        )
