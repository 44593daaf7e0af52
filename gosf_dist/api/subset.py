"""The best subset of a given size on the family's own loss, and how far from the optimum it can be."""

import math
from numbers import Real
from typing import Any

from gosf_dist.api.parameters import documented
from gosf_dist.errors import InputError
from gosf_dist.inference.placed import place_data, workload_of
from gosf_dist.inference.subsets import certify, search_subset
from gosf_dist.results.subset import SubsetFit
from gosf_dist.stats.margin_losses import losses
from gosf_dist.study import settings
from gosf_dist.study.options import DataOptions
from gosf_dist.study.preparation import prepare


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
    samples = prepare(X, y, DataOptions.among(locals()), losses())
    size = samples.size_limit(settings.whole_number("size", size), "size")
    if radius is not None and not (isinstance(radius, Real) and 0 <= float(radius) < math.inf):
        raise InputError(f"radius must be a finite number from 0 up, not {radius!r}.")
    workload = workload_of(samples, max_size=size, replicates=1, search="thorough", paths=1)
    with place_data(samples, workload, client) as placed:
        found = search_subset(placed, size, settings.seed_of(rng))
        return SubsetFit.of(found, certify(found, radius) if certificate or radius is not None else None)
