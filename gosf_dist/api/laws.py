"""The two distributions that the paper's theorems equate: the spurious fit itself, and its Gaussian limit."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from gosf_dist.api.analyses import null_quantiles
from gosf_dist.api.parameters import documented
from gosf_dist.arrays import Floats
from gosf_dist.engine import progress
from gosf_dist.engine.draws.tally import Quantiles
from gosf_dist.errors import InputError
from gosf_dist.inference.null.distribution import table_dataset
from gosf_dist.inference.null.limit import as_centred_samples, largest_squares, square_root
from gosf_dist.inference.null.refits import Refit
from gosf_dist.inference.placed import place_data, workload_of
from gosf_dist.options import USUAL_ALPHAS, Options, one_of
from gosf_dist.stats.families import usual_name
from gosf_dist.stats.margin_losses import losses
from gosf_dist.study import settings
from gosf_dist.study.preparation import prepare

STAGE = "Refitting null outcomes"
REFITS_AT_ONCE, BATCH_SAMPLES = 64, 25_000  # each outcome in a batch holds a few hundred float64 columns


@documented
def limit_law(
    covariance: Any,
    *,
    max_size: int | None = None,
    replicates: int = 1000,
    alphas: Sequence[float] = USUAL_ALPHAS,
    rng: Any = None,
    client: Any = None,
) -> xr.Dataset:
    """Simulate the limit of the spurious fit as the samples grow, the square of the paper's (3.4).

    Parameters
    ----------
    covariance : array_like or int
        The features' p x p covariance, or the number p for the identity. There the draws are exact: the sums of
        the s largest of p chi-square variables. Otherwise they come from the search of `null_quantiles`.
    max_size : int, optional
        The most features in a model. By default min(50, p).

    Returns
    -------
    xarray.Dataset
        Like that of `null_quantiles`.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> law = gd.limit_law(1, replicates=20_000, rng=0)  # one chi-square variable
    >>> round(law["threshold"].sel(alpha=0.05, size=1).item())
    4
    """
    levels, seed = settings.levels(alphas, replicates), settings.seed_of(rng)
    identity = isinstance(covariance, Integral)
    root = None if identity else square_root(covariance)
    p = settings.whole_number("The number of features", covariance) if root is None else root.shape[1]
    max_size = (
        min(settings.USUAL_SIZE, p) if max_size is None else settings.whole_number("max_size", max_size)
    )
    if max_size > p:
        raise InputError(f"max_size is {max_size:,}, but there are only {p:,} features. Use a smaller size.")
    if root is None:
        draws = largest_squares(p, max_size, replicates, seed)
    else:
        samples = as_centred_samples(root, max(len(root), max_size) + 3)
        options = {"replicates": replicates, "alphas": levels, "rng": seed, "client": client}
        draws = null_quantiles(samples, max_size=max_size, **options)["draws"].to_numpy()
    search = "exact" if identity else "standard"
    return _dataset(draws, levels, multipliers="limit-law", search=search, n_features=p, seed=seed)


@documented
def simulate_gosf(
    X: Any,
    y: Any = None,
    *,
    family: str = "auto",
    max_size: int | None = None,
    replicates: int = 1000,
    alphas: Sequence[float] = USUAL_ALPHAS,
    case: Any = None,
    control: Any = None,
    transform: str | None = None,
    missing: str = "impute",
    zeros: str = "keep",
    include: Any = None,
    exclude: Any = None,
    min_maf: float | None = None,
    max_missing: float | None = None,
    rng: Any = None,
    client: Any = None,
) -> xr.Dataset:
    """Simulate the spurious fit by its definition: the best subsets of outcomes unrelated to the features.

    Parameters
    ----------
    y : array_like, optional
        The outcomes are permutations of this one. Without it they are drawn with all coefficients at zero:
        normal, fair coins, Poisson with mean 1, Student's t with 3 degrees of freedom for "lad", or censored
        exponential times.
    family : str, default "auto"
        Any of `best_subset`'s losses. Without `y`, "auto" is Gaussian.

    Returns
    -------
    xarray.Dataset
        Like that of `null_quantiles`, which approximates this at far less cost. A draw is the `lr` of
        `best_subset`, from the standard search.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
    >>> gd.simulate_gosf(X, family="logistic", max_size=2, replicates=19, rng=0)["draws"].shape
    (19, 2)
    """
    samples = prepare(X, y, Options.among(locals()), losses())
    levels, seed, max_size = (
        settings.levels(alphas, replicates),
        settings.seed_of(rng),
        samples.size_limit(max_size),
    )
    given = samples.outcome.family if samples.outcome else None
    family = "gaussian" if family == "auto" else one_of("family", usual_name(family), ("auto", *losses()))
    kind = type(given) if given else losses()[family]
    refit = Refit(kind, given, samples.n_samples, max_size, seed)
    batch = max(1, min(REFITS_AT_ONCE, BATCH_SAMPLES // samples.n_samples))
    batches = [(range(start, min(start + batch, replicates)),) for start in range(0, replicates, batch)]
    found: dict[int, Floats] = {}

    def collect(index: int, draws: Floats) -> None:
        found[index] = draws
        progress.advance(STAGE, len(found), len(batches))

    with place_data(
        samples, workload_of(samples, max_size=max_size, replicates=replicates), client
    ) as placed:
        placed.placement.solve_each(refit, placed.standardisation, batches, collect)
        shape = {"n_samples": samples.n_samples, "n_features": placed.summary().n_features}
    draws = np.vstack([found[index] for index in range(len(batches))])
    return _dataset(
        draws, levels, multipliers="refitted", family=kind.name, search="standard", seed=seed, **shape
    )


def _dataset(draws: Floats, levels: tuple[float, ...], **attributes: Any) -> xr.Dataset:
    return table_dataset(Quantiles.of(draws, levels, adjusted=False), levels, {**attributes, "adjusted": 0})
