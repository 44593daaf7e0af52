"""Judging a feature list that was found by other means."""

import os
from collections.abc import Iterable
from typing import Any

from gosf_dist.api.parameters import documented
from gosf_dist.inference.lists import judge_chosen, judge_prespecified
from gosf_dist.inference.null.distribution import NullDesign
from gosf_dist.results.records import Assessment
from gosf_dist.study import settings
from gosf_dist.study.feature_lists import locate
from gosf_dist.study.options import DataOptions
from gosf_dist.study.preparation import prepare
from gosf_dist.study.summary import FeatureId


@documented
def assess(
    X: Any,
    y: Any,
    features: Iterable[FeatureId],
    *,
    prespecified: bool = False,
    family: str = "auto",
    covariates: Any = None,
    offset: Any = None,
    strata: Any = None,
    groups: Any = None,
    kinship: Any = None,
    combine: Any = None,
    case: Any = None,
    control: Any = None,
    transform: str | None = None,
    missing: str = "impute",
    annotation: Any = None,
    alpha: float = 0.05,
    replicates: int = 1000,
    search: str = "standard",
    checkpoint: str | os.PathLike[str] | None = None,
    rng: Any = None,
    client: Any = None,
) -> Assessment:
    """Test a list of features, found by any means, against the best list of its size on permuted outcomes.

    If the list fits the outcome better than the search can, the search may also be too weak on noise. The
    thorough search is then used, and if that falls short too, the result warns.

    Parameters
    ----------
    features : iterable of str or int
        Ids, or symbols where the matrix has them. A symbol stands for all the features that carry it.
    prespecified : bool, default False
        The list was fixed before these samples were seen. It is then compared with its own fit to permuted
        outcomes, which is a much lower bar.

    Returns
    -------
    Assessment
        The verdict on the list as a whole.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
    >>> gd.assess(X, sheet["outcome"], planted, rng=0).beats_chance
    True
    """
    samples = prepare(X, y, DataOptions.among(locals()))
    listed = locate(samples, features)
    replicates = settings.whole_number("replicates", replicates)
    alphas = settings.table_levels(replicates, settings.level(alpha, replicates))
    limit = samples.size_limit(len(listed.features), "The list's size")
    design = NullDesign(
        "permutation", limit, replicates, alphas, search, settings.given_seed(rng), alpha=float(alpha)
    )
    design.check(samples)
    judge = judge_prespecified if prespecified else judge_chosen
    with judge(samples, listed, design, client, checkpoint) as judgement:
        return Assessment.of(judgement, float(alpha))
