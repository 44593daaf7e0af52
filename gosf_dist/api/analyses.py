"""The four analyses that set a matrix against chance."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gosf_dist.api.parameters import documented
from gosf_dist.arrays import Floats
from gosf_dist.errors import InputError
from gosf_dist.inference.checks import check_independence
from gosf_dist.inference.evaluation import held_out
from gosf_dist.inference.judgement import run_procedure
from gosf_dist.inference.lists import judge_list
from gosf_dist.inference.many.design import ScanDesign
from gosf_dist.inference.many.scanning import scan_all
from gosf_dist.inference.many.windowed import scan_windows
from gosf_dist.inference.null.adjustment import adjust
from gosf_dist.inference.null.distribution import NullDesign, draw_null
from gosf_dist.inference.placed import place_data
from gosf_dist.inference.procedure import Procedure
from gosf_dist.inference.single.signals import find_signals
from gosf_dist.options import USUAL_ALPHAS, Options, one_of
from gosf_dist.results.records import Assessment, Selection
from gosf_dist.results.scan import Scan
from gosf_dist.results.scan_assembly import scan_fields
from gosf_dist.study.feature_lists import locate
from gosf_dist.study.many_outcomes import prepare_many
from gosf_dist.study.preparation import prepare
from gosf_dist.study.summary import FeatureId


@documented
def select(
    X: Any,
    y: Any,
    *,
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
    zeros: str = "keep",
    include: Any = None,
    exclude: Any = None,
    min_maf: float | None = None,
    max_missing: float | None = None,
    annotation: Any = None,
    alpha: float = 0.05,
    method: str = "score",
    rule: str | None = None,
    replicates: int = 1000,
    max_size: int | None = None,
    folds: int | None = None,
    evaluate: float | None = None,
    penalty: str = "lasso",
    search: str = "standard",
    scale: str | None = None,
    null: xr.Dataset | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    rng: Any = None,
    client: Any = None,
) -> Selection:
    """Compare each model on the Lasso path with the best that its number of features reaches on noise.

    Parameters
    ----------

    Returns
    -------
    Selection
        The verdict, the features that the rule picked, the `signals`, and a `model` for prediction.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
    >>> result = gd.select(X, sheet["outcome"], max_size=10, rng=0)
    >>> result.beats_chance, sorted(result.features) == planted
    (True, True)
    """
    samples = prepare(X, y, Options.among(locals()))
    procedure = Procedure.of(samples)
    with place_data(samples, procedure.workload, client, checkpoint) as placed:
        judgement = run_procedure(placed, procedure)
        return Selection.of(judgement, find_signals(judgement), held_out(judgement.path))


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
    zeros: str = "keep",
    include: Any = None,
    exclude: Any = None,
    min_maf: float | None = None,
    max_missing: float | None = None,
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
    samples = prepare(X, y, Options.among(locals()))
    listed = locate(samples, features)
    design = NullDesign.of(
        samples, "permutation", samples.size_limit(len(listed.features), "The list's size")
    )
    with judge_list(samples, listed, design, client, checkpoint) as judgement:
        return Assessment.of(judgement, float(alpha))


@documented
def scan(
    X: Any,
    Y: Any,
    *,
    covariates: Any = None,
    window: int | str | None = None,
    outcome_positions: Any = None,
    outcome_transform: str | None = None,
    max_size: int = 5,
    fdr: float = 0.05,
    strata: Any = None,
    combine: Any = None,
    groups: Any = None,
    kinship: Any = None,
    offset: Any = None,
    transform: str | None = None,
    missing: str = "impute",
    zeros: str = "keep",
    include: Any = None,
    exclude: Any = None,
    min_maf: float | None = None,
    max_missing: float | None = None,
    annotation: Any = None,
    replicates: int = 20_000,
    search: str = "standard",
    checkpoint: str | os.PathLike[str] | None = None,
    rng: Any = None,
    client: Any = None,
) -> Scan:
    """For each of many outcomes, compare its best few features with the best that chance gives.

    Outcomes are tested as normal scores, so that continuous ones share one null distribution. With a `window`,
    each is tested against the variants near it, as in a map of eQTLs.

    Parameters
    ----------
    Y : columns, or anything that `X` may be
        The outcomes, joined to `X` by id when both sides have ids, and otherwise by position. A text or category
        column of several classes gives an outcome for each, against the rest. Values may be missing.
    max_size : int, default 5
        The most features that may act together; with a window, the most signals of one outcome.
    groups : None
        Refused, like `kinship` and `offset`: a shared null cannot serve them. `select` takes them.
    replicates : int, default 20000
        The most draws of any one null. Each gets only as many as the calls need. With a window, the null that
        continuous outcomes share takes them all, and the default stands for 10,000.
    search : {"standard", "thorough"}, default "standard"
        "thorough" tries exchanges with all features. With a window, it tests the best 1 to `max_size` variants
        together, and not only the best one; that is many times slower.

    Returns
    -------
    Scan
        Its `table` has a row for each outcome, and its `signals` one for each independent feature.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
    >>> gd.scan(X, sheet.assign(order=range(120)), rng=0).table["beats_chance"].to_dict()
    {'outcome': True, 'order': False}
    """
    outcomes = prepare_many(X, Y, Options.among(locals()))
    design = ScanDesign.of(outcomes)
    with place_data(outcomes.samples, design.workload, client, checkpoint) as placed:
        check_independence(placed)
        test = scan_windows if outcomes.windows else scan_all
        return Scan(**scan_fields(*test(placed, outcomes, design), outcomes, design))


@documented
def null_quantiles(
    X: Any,
    y: Any = None,
    *,
    max_size: int | None = None,
    replicates: int = 1000,
    alphas: Sequence[float] = USUAL_ALPHAS,
    multipliers: Any = "gaussian",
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
    zeros: str = "keep",
    include: Any = None,
    exclude: Any = None,
    min_maf: float | None = None,
    max_missing: float | None = None,
    search: str = "standard",
    checkpoint: str | os.PathLike[str] | None = None,
    rng: Any = None,
    client: Any = None,
) -> xr.Dataset:
    """Simulate the goodness of spurious fit of this matrix: how well its best features fit noise.

    Parameters
    ----------
    y : array_like, optional
        The outcome, as for `select`. Only permutations need one.

    Returns
    -------
    xarray.Dataset
        `draws` (replicate, size), and `threshold` and its Monte Carlo `threshold_error` (alpha, size), on the
        chi-square scale. Each size's threshold stands on its own; `select` adjusts them over sizes.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
    >>> table = gd.null_quantiles(X, max_size=3, rng=0)
    >>> table["threshold"].sel(alpha=0.05).shape
    (3,)
    >>> gd.select(X, sheet["outcome"], method="lr", null=table).beats_chance
    True
    """
    samples = prepare(X, y, Options.among(locals()))
    if isinstance(multipliers, str):
        one_of("multipliers", multipliers, ("gaussian", "permutation"))
    else:
        multipliers = _checked_vectors(multipliers, samples.n_samples)
    design = NullDesign.of(samples, multipliers, samples.size_limit(max_size))
    with place_data(samples, design.workload(samples), client, checkpoint) as placed:
        placed = adjust(placed, permutes=design.kind == "permutation")
        return draw_null(placed, design).table


def _checked_vectors(given: Any, n_samples: int) -> Floats:
    try:
        vectors = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        raise InputError("multipliers is 'gaussian', 'permutation' or an array of numbers.") from None
    if vectors.ndim != 2 or vectors.shape[1] != n_samples or not len(vectors):
        raise InputError(
            f"The multipliers have the shape {vectors.shape}, but need one row for each replicate and "
            f"{n_samples:,} columns, one for each analysed sample."
        )
    if not np.isfinite(vectors).all():
        raise InputError("The multipliers hold missing or infinite values. Give finite numbers.")
    return vectors
