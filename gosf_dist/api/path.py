"""The penalised path on its own."""

from typing import Any

import numpy as np
import xarray as xr

from gosf_dist.api.parameters import documented
from gosf_dist.arrays import Floats
from gosf_dist.errors import InputError
from gosf_dist.inference.fits.path import follow_path, penalty_for
from gosf_dist.inference.placed import place_data, workload_of
from gosf_dist.study.options import DataOptions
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
    samples = prepare(X, y, DataOptions.among(locals()))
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
