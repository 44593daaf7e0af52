"""Fits that are not set against chance: the penalised path, and the best subset of a given size."""

import math
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from gosf_dist.api.parameters import documented
from gosf_dist.arrays import Floats
from gosf_dist.errors import InputError
from gosf_dist.inference.fits.following import follow_path
from gosf_dist.inference.fits.path import penalty_for
from gosf_dist.inference.placed import place_data, workload_of
from gosf_dist.inference.subsets import certify, search_subset
from gosf_dist.options import Options
from gosf_dist.results.subset import SubsetFit
from gosf_dist.stats.margin_losses import losses
from gosf_dist.study import settings
from gosf_dist.study.preparation import prepare


@documented
def lasso_path(
    X: Any,
    y: Any,
    *,
    family: str = "auto",
    lambdas: Any = None,
    max_size: int | None = None,
    penalty: str = "lasso",
    covariates: Any = None,
    offset: Any = None,
    case: Any = None,
    control: Any = None,
    transform: str | None = None,
    missing: str = "impute",
    zeros: str = "keep",
    include: Any = None,
    exclude: Any = None,
    min_maf: float | None = None,
    max_missing: float | None = None,
    client: Any = None,
) -> xr.Dataset:
    """Fit the path of the Lasso, or of another penalty, without testing it.

    Parameters
    ----------
    lambdas : array_like, optional
        On glmnet's scale: the loss is divided by n, and features have mean 0 and 1/n variance 1. They are used
        exactly as they are, and all of them unless `max_size` is given too. By default the path has a step for
        every size that it passes through.

    Returns
    -------
    xarray.Dataset
        `lambda`, `size`, `lr`, `converged` and `intercept` along `step`; `coefficient` (step, feature) and
        `feature_sd` for the features that are ever active; and, with covariates, `covariate_coefficient`.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
    >>> path = gd.lasso_path(X, sheet["outcome"], max_size=2)
    >>> path["feature"].to_numpy().tolist() == planted
    True
    """
    samples = prepare(X, y, Options.among(locals()))
    chosen, limit = penalty_for(samples, penalty), samples.size_limit(max_size)
    with place_data(samples, workload_of(samples, max_size=limit, paths=1), client) as placed:
        if lambdas is None:
            return follow_path(placed, chosen, limit).dataset(samples.null_model.scale)
        descending, places = np.unique(-_checked_lambdas(lambdas), return_inverse=True)
        path = follow_path(placed, chosen, None if max_size is None else limit, -descending)
        given_order = places[places < len(path.steps)]
        dataset = path.dataset(samples.null_model.scale).isel(step=given_order)
        return dataset.assign_coords(step=np.arange(len(given_order)))


def _checked_lambdas(given: Any) -> Floats:
    try:
        lambdas = np.ravel(np.asarray(given, np.float64))
    except (TypeError, ValueError):
        lambdas = np.zeros(0)
    if not len(lambdas) or not (np.isfinite(lambdas) & (lambdas > 0)).all():
        raise InputError("lambdas must be one or more positive, finite numbers.")
    return lambdas


@documented
def best_subset(
    X: Any,
    y: Any,
    size: int,
    *,
    family: str = "auto",
    covariates: Any = None,
    offset: Any = None,
    case: Any = None,
    control: Any = None,
    transform: str | None = None,
    missing: str = "impute",
    zeros: str = "keep",
    include: Any = None,
    exclude: Any = None,
    min_maf: float | None = None,
    max_missing: float | None = None,
    certificate: bool = False,
    radius: float | None = None,
    rng: Any = None,
    client: Any = None,
) -> SubsetFit:
    """Search for the `size` features that fit best: forward selection, then LAMM and exchanges.

    The fit says nothing about chance; `assess` does.

    Parameters
    ----------
    size : int
        The number of features. Fewer come back where more would add nothing.
    family : str, default "auto"
        As for `select`; or "hinge" or "exponential", for an outcome with two classes.
    certificate : bool, default False
        Add a lower bound on the loss: its minimum over all coefficients whose sizes sum to at most `radius`.
    radius : float, optional
        For features of variance 1 after the covariates are regressed out. Giving it asks for the certificate.
        By default the found subset's own sum.
    rng : int or numpy.random.Generator, optional
        Draws the subgradients of the lad and hinge losses.

    Returns
    -------
    SubsetFit
        The features and their unpenalised fit.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
    >>> sorted(gd.best_subset(X, sheet["outcome"], 2).features) == planted
    True
    """
    samples = prepare(X, y, Options.among(locals()), losses())
    size = samples.size_limit(settings.whole_number("size", size), "size")
    if radius is not None and not (isinstance(radius, Real) and 0 <= float(radius) < math.inf):
        raise InputError(f"radius must be a finite number from 0 up, not {radius!r}.")
    workload = workload_of(samples, max_size=size, replicates=1, search="thorough", paths=1)
    with place_data(samples, workload, client) as placed:
        found = search_subset(placed, size, settings.seed_of(rng))
        return SubsetFit.of(found, certify(found, radius) if certificate or radius is not None else None)
