"""The plan of a job, without running it."""

from typing import Any

from gosf_dist.api.parameters import documented
from gosf_dist.engine.planning.plan import Plan
from gosf_dist.engine.planning.resources import Resources
from gosf_dist.engine.running.runners import runner_for
from gosf_dist.inference.placed import plan_for, workload_of
from gosf_dist.inference.procedure import paths_for
from gosf_dist.solvers.least_squares.search import SEARCHES
from gosf_dist.study.options import DataOptions
from gosf_dist.study.preparation import prepare
from gosf_dist.study.settings import one_of, whole_number


@documented
def plan(
    X: Any,
    y: Any = None,
    *,
    max_size: int | None = None,
    replicates: int = 1000,
    search: str = "standard",
    folds: int | None = None,
    evaluate: int | None = None,
    client: Any = None,
    **data: Any,
) -> Plan:
    """Say how `select` would run, without reading the matrix's values. This is what `--dry-run` prints.

    Parameters
    ----------
    y : array_like, optional
        The outcome. Without it, the plan is that of `null_quantiles`.
    **data
        The options of `select` about the data, such as `covariates` and `transform`.

    Returns
    -------
    Plan
        Print it to read it. It has `layout`, `passes`, `peak_bytes` and an estimate of the `seconds`.

    Raises
    ------
    InputError
        If the work cannot fit, with the memory that it needs.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
    >>> gd.plan(X, sheet["outcome"]).layout
    'resident'
    """
    return plan_on(
        runner_for(client).resources(), X, y, max_size, replicates, search, folds, evaluate, **data
    )


def plan_on(
    resources: Resources,
    X: Any,
    y: Any = None,
    max_size: int | None = None,
    replicates: int = 1000,
    search: str = "standard",
    folds: int | None = None,
    evaluate: int | None = None,
    **data: Any,
) -> Plan:
    """The same for workers that need not exist yet."""
    samples = prepare(X, y, DataOptions(**data))
    workload = workload_of(
        samples,
        replicates=whole_number("replicates", replicates),
        max_size=samples.size_limit(max_size),
        search=one_of("search", search, SEARCHES),
        paths=0
        if y is None
        else paths_for(
            folds and whole_number("folds", folds, 2), evaluate and whole_number("evaluate", evaluate, 2)
        ),
    )
    return plan_for(samples, workload, resources)
