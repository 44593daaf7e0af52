"""The plan of a job, without running it."""

from typing import Any

from gosf_dist.api.parameters import documented
from gosf_dist.engine.planning.plan import Plan
from gosf_dist.engine.planning.resources import Resources
from gosf_dist.engine.running.runners import runner_for
from gosf_dist.inference.many.design import ScanDesign
from gosf_dist.inference.placed import plan_for, workload_of
from gosf_dist.inference.procedure import folds_or_share, paths_for
from gosf_dist.options import Options
from gosf_dist.study.many_outcomes import prepare_many
from gosf_dist.study.preparation import prepare
from gosf_dist.study.settings import USUAL_FOLDS, whole_number


@documented
def plan(
    X: Any,
    y: Any = None,
    *,
    max_size: int | None = None,
    replicates: int = 1000,
    search: str = "standard",
    folds: int | None = None,
    evaluate: float | None = None,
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
    test: dict[str, Any] = {
        "max_size": max_size,
        "replicates": replicates,
        "search": search,
        "folds": folds,
        "evaluate": evaluate,
    }
    return plan_on(runner_for(client).resources(), X, Options(**test, **data), y)


def plan_on(resources: Resources, X: Any, options: Options, y: Any = None, Y: Any = None) -> Plan:
    """The same for workers that need not exist yet, or for a scan of the outcomes `Y`."""
    if Y is not None:
        outcomes = prepare_many(X, Y, options)
        return plan_for(outcomes.samples, ScanDesign.of(outcomes).workload, resources)
    samples = prepare(X, y, options)
    folds = options.folds and whole_number("folds", options.folds, 2)
    evaluate = folds_or_share(options.evaluate or None)
    workload = workload_of(
        samples,
        replicates=whole_number("replicates", options.replicates),
        max_size=samples.size_limit(options.max_size),
        search=options.search,
        paths=0 if y is None else paths_for(folds or USUAL_FOLDS * (options.rule == "cv"), evaluate),
    )
    return plan_for(samples, workload, resources)
