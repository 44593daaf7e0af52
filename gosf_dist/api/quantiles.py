"""The null table on its own."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from gosf_dist.api.parameters import documented
from gosf_dist.arrays import Floats
from gosf_dist.errors import InputError
from gosf_dist.inference.null.adjustment import adjust
from gosf_dist.inference.null.distribution import NullDesign, draw_null
from gosf_dist.inference.placed import place_data
from gosf_dist.study import settings
from gosf_dist.study.options import DataOptions
from gosf_dist.study.preparation import prepare


@documented
def null_quantiles(
    X: Any,
    y: Any = None,
    *,
    max_size: int | None = None,
    replicates: int = 1000,
    alphas: Sequence[float] = settings.USUAL_ALPHAS,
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
    multipliers : {"gaussian", "permutation"} or array_like, default "gaussian"
        The noise. An array of replicates x analysed samples is projected off the intercept and covariates,
        but not rescaled. A Gaussian table serves every outcome on the same samples, as `null` in `select`.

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
    samples = prepare(X, y, DataOptions.among(locals()))
    if isinstance(multipliers, str):
        settings.one_of("multipliers", multipliers, ("gaussian", "permutation"))
        levels = settings.levels(alphas, replicates)
    else:
        multipliers = _checked_vectors(multipliers, samples.n_samples)
        replicates = len(multipliers)
        # A few vectors of one's own are worth their draws, even if they are too few for any threshold.
        usual = alphas is settings.USUAL_ALPHAS
        levels = settings.table_levels(replicates) if usual else settings.levels(alphas, replicates)
    design = NullDesign(
        multipliers, samples.size_limit(max_size), replicates, levels, search, settings.given_seed(rng)
    )
    design.check(samples)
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
