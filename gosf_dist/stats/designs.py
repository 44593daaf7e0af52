"""Made-up features: the designs of Fan and Zhou's Section 5, and one like gene expression.

A design is an endless stream of tiles of FEATURES_AT_ONCE features. The numbers therefore depend on the generator and
the number of samples alone, however many features are taken and however they are stored.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from gosf_dist.arrays import Floats, Singles

FEATURES_AT_ONCE = 64
HURST = 0.8
FACTORS = 5  # shared by all genes, as batches and cell types are
MODULE = 16  # neighbouring genes that are regulated together

Design = Callable[[int, np.random.Generator], Iterator[Singles]]


def autoregressive_covariance(lags: Floats, correlation: float) -> Floats:
    return np.asarray(correlation ** np.abs(lags))


def long_memory_covariance(lags: Floats) -> Floats:
    """That of fractional Gaussian noise."""
    above, at, below = (np.abs(lags + shift) ** (2 * HURST) for shift in (1, 0, -1))
    return np.asarray((above + below) / 2 - at)


def _independent(n: int, rng: np.random.Generator) -> Iterator[Singles]:
    while True:
        yield rng.standard_normal((FEATURES_AT_ONCE, n), np.float32)


def _stationary(
    n: int, rng: np.random.Generator, covariance: Floats, rates: Floats, loadings: Floats
) -> Iterator[Singles]:
    """A Gaussian series with this covariance by lag, whose past reaches a tile through a few hidden states.

    State i forgets at `rates[i]`, and has covariance `loadings[i]` with the features on either side of it.
    """
    steps = np.arange(FEATURES_AT_ONCE)
    ahead = loadings * np.exp(-np.outer(steps, rates))
    toeplitz = covariance[np.abs(steps[:, None] - steps)]
    # The tile and the states at its end, given the states at its start.
    joint = np.block([[toeplitz, ahead[::-1]], [ahead[::-1].T, np.eye(len(rates))]])
    carried = np.vstack([ahead, np.diag(np.exp(-FEATURES_AT_ONCE * rates))])
    update = np.hstack([carried, np.linalg.cholesky(joint - carried @ carried.T)]).astype(np.float32)

    inputs = np.empty((update.shape[1], n), np.float32)
    states, noise = inputs[: len(rates)], inputs[len(rates) :]
    rng.standard_normal(dtype=np.float32, out=states)
    while True:
        rng.standard_normal(dtype=np.float32, out=noise)
        drawn = update @ inputs
        states[:] = drawn[FEATURES_AT_ONCE:]
        yield drawn[:FEATURES_AT_ONCE]


def _autoregressive(n: int, rng: np.random.Generator, correlation: float) -> Iterator[Singles]:
    covariance = autoregressive_covariance(np.arange(FEATURES_AT_ONCE, dtype=np.float64), correlation)
    return _stationary(n, rng, covariance, -np.log([correlation]), np.sqrt([correlation]))


def _long_memory(n: int, rng: np.random.Generator) -> Iterator[Singles]:
    # The exact method needs a sample's whole series at once. But a power law is a mixture of exponentials,
    # and these two dozen give the covariance between tiles to about 0.001 at every lag.
    rates = np.exp(np.arange(-18.0, 6.0))
    weights = HURST * (2 * HURST - 1) / math.gamma(2 - 2 * HURST) * rates ** (2 - 2 * HURST)
    loadings = np.sqrt(weights) * -np.expm1(-rates) / rates
    return _stationary(
        n, rng, long_memory_covariance(np.arange(FEATURES_AT_ONCE, dtype=np.float64)), rates, loadings
    )


def _genes(n: int, rng: np.random.Generator) -> Iterator[Singles]:
    """Log expression: each gene has its own level and spread, global factors and the factor of its module."""
    modules = FEATURES_AT_ONCE // MODULE
    membership = np.repeat(np.eye(modules), MODULE, axis=0)
    factors = np.ones((1 + FACTORS + modules, n), np.float32)
    factors[1 : 1 + FACTORS] = rng.standard_normal((FACTORS, n))
    while True:
        factors[1 + FACTORS :] = rng.standard_normal((modules, n))
        level, spread = (
            rng.normal(8.0, 1.5, (FEATURES_AT_ONCE, 1)),
            rng.lognormal(-0.7, 0.35, (FEATURES_AT_ONCE, 1)),
        )
        shared = np.hstack(
            [
                rng.normal(0.0, 0.25, (FEATURES_AT_ONCE, FACTORS)),
                membership * rng.uniform(0.3, 1.1, (FEATURES_AT_ONCE, 1)),
            ]
        )
        tile = rng.standard_normal((FEATURES_AT_ONCE, n), np.float32)
        tile *= spread.astype(np.float32)
        tile += np.hstack([level, spread * shared]).astype(np.float32) @ factors
        yield tile


DESIGNS: dict[str, Design] = {
    "genes": _genes,
    "independent": _independent,
    "ar-0.5": partial(_autoregressive, correlation=0.5),
    "ar-0.8": partial(_autoregressive, correlation=0.8),
    "long-memory": _long_memory,
}


def feature_tiles(
    design: str, n_samples: int, n_features: int, rng: np.random.Generator
) -> Iterator[Singles]:
    """The design's first `n_features` features, one per row, a tile at a time."""
    for start, tile in zip(
        range(0, n_features, FEATURES_AT_ONCE), DESIGNS[design](n_samples, rng), strict=False
    ):
        yield tile[: n_features - start]
