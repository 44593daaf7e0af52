"""Many outcomes in one run."""

import os
from dataclasses import replace
from typing import Any

from gosf_dist.api.parameters import documented
from gosf_dist.engine.planning.plan import Plan
from gosf_dist.engine.planning.resources import Resources
from gosf_dist.inference.checks import check_independence
from gosf_dist.inference.many.scanning import ScanOptions, adjusted_for_all, scan_all
from gosf_dist.inference.placed import place_data, plan_for
from gosf_dist.results.scan import Scan, scan_result
from gosf_dist.study.many_outcomes import prepare_many
from gosf_dist.study.options import DataOptions
from gosf_dist.study.settings import given_seed


@documented
def scan(
    X: Any,
    Y: Any,
    *,
    covariates: Any = None,
    max_size: int = 5,
    fdr: float = 0.05,
    strata: Any = None,
    combine: Any = None,
    groups: Any = None,
    kinship: Any = None,
    offset: Any = None,
    transform: str | None = None,
    missing: str = "impute",
    annotation: Any = None,
    replicates: int = 20_000,
    search: str = "standard",
    checkpoint: str | os.PathLike[str] | None = None,
    rng: Any = None,
    client: Any = None,
) -> Scan:
    """For each of many outcomes, compare its best few features with the best that chance gives.

    Outcomes are tested as normal scores, so that continuous ones share one null distribution.

    Parameters
    ----------
    Y : columns, or anything that `X` may be
        The outcomes, joined to `X` by id when both sides have ids, and otherwise by position. A text or category
        column of several classes gives an outcome for each, against the rest. Values may be missing.
    max_size : int, default 5
        The most features that may act together.
    fdr : float, default 0.05
        The false discovery rate among the outcomes that are said to beat chance.
    groups : None
        Refused, like `kinship` and `offset`: a shared null cannot serve them. `select` takes them.
    kinship : None
        Refused.
    offset : None
        Refused.
    replicates : int, default 20000
        The most draws of any one null. Each gets only as many as the calls need.

    Returns
    -------
    Scan
        Its `table` has a row for each outcome.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
    >>> gd.scan(X, sheet.assign(order=range(120)), rng=0).table["beats_chance"].to_dict()
    {'outcome': True, 'order': False}
    """
    arguments = locals()
    outcomes = prepare_many(X, Y, DataOptions.among(arguments))
    options, seed = ScanOptions.among(arguments).checked(outcomes.samples), given_seed(rng)
    outcomes = replace(outcomes, samples=adjusted_for_all(outcomes))
    with place_data(outcomes.samples, options.workload(outcomes), client, checkpoint) as placed:
        check_independence(placed)
        return scan_result(scan_all(placed, outcomes, options, seed), outcomes)


def plan_of_scan(resources: Resources, X: Any, Y: Any, **arguments: Any) -> Plan:
    outcomes = prepare_many(X, Y, DataOptions.among(arguments))
    return plan_for(
        outcomes.samples, ScanOptions.among(arguments).checked(outcomes.samples).workload(outcomes), resources
    )
