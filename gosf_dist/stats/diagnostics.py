"""Signs that a study is not what the test assumes."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, ndtri, stdtr

from gosf_dist.arrays import Array, Floats, Indices, Mask, Singles
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.null_model import NullModel

PROBED_SAMPLES = 256  # samples whose nearest neighbours are sought
CLOSE = 5.0  # robust deviations above the median correlation
CLIP = 2.5  # standard deviations: two samples are not alike for sharing one extreme value


@dataclass(frozen=True)
class Neighbours:
    """For each probed sample, its nearest."""

    probes: Indices
    nearest: Indices
    correlation: Floats
    height: Floats  # of that correlation, in robust deviations above the median
    close: Mask  # whether the pair stands out from all other pairs


def neighbours(columns: Floats, expected: list[Labels], rng: np.random.Generator) -> Neighbours:
    """`columns` are features of length 1. Samples that share one of the `expected` labels are passed over."""
    n = columns.shape[1]
    values = np.clip(columns * np.sqrt(n), -CLIP, CLIP).astype(np.float32)
    probes = np.unique(np.linspace(0, n - 1, PROBED_SAMPLES).astype(np.int64))
    nearest, correlation, height = _nearest(values, probes, expected)
    # Sparse features give a few high correlations by themselves, and shuffling them shows how high.
    by_chance = _nearest(rng.permuted(values, axis=1), probes, expected)[2]
    bar = max(CLOSE, -ndtri(0.001 / n), float(np.quantile(by_chance, 0.98)) + 1)
    close = height > bar
    # Relatives are alike throughout, where a chance likeness comes from one run of correlated features.
    for half in np.array_split(values, 2) if close.any() else ():
        close &= _heights(half, probes)[1][np.arange(len(probes)), nearest] > CLOSE / 2
    return Neighbours(probes, nearest, correlation, height, close)


def _nearest(values: Singles, probes: Indices, expected: list[Labels]) -> tuple[Indices, Floats, Floats]:
    correlations, heights = _heights(values, probes)
    heights[np.arange(len(probes)), probes] = -np.inf
    for labels in expected:
        heights[labels.codes[probes, None] == labels.codes] = -np.inf
    best = np.arange(len(probes)), heights.argmax(axis=1)
    return best[1], correlations[best], np.maximum(heights[best], 0)


def _heights(values: Singles, probes: Indices) -> tuple[Array, Array]:
    """The probes' correlations with all samples, and the same in robust deviations above the median."""
    profiles = values - values.mean(axis=1, keepdims=True)
    profiles /= np.maximum(np.linalg.norm(profiles, axis=0), 1e-20)
    correlations = profiles[:, probes].T @ profiles
    typical = correlations.ravel()[:: max(1, correlations.size // 20_000) | 1]
    median = np.median(typical)
    deviation = max(1.4826 * np.median(np.abs(typical - median)), 1 / np.sqrt(len(values)))
    return correlations, (correlations - median) / np.float32(deviation)


def p_of_association(null_model: NullModel, column: Floats) -> float:
    """That of one more covariate, by its partial correlation with the residuals."""
    part = null_model.geometry.span((column - column.mean())[None])
    freedom = null_model.freedom - 1 - (not null_model.family.has_intercept and null_model.strata is None)
    if not len(part) or freedom < 1:
        return 1.0
    explained = min(float(part[0] @ null_model.target) ** 2 / null_model.n_samples, 1 - 1e-12)
    return float(2 * stdtr(freedom, -np.sqrt(freedom * explained / (1 - explained))))


def dominant_samples(target: Floats) -> tuple[Indices, float]:
    """The fewest samples, up to five, that hold most of the residuals' squares where normal noise would not."""
    n, order = len(target), np.argsort(-np.abs(target))[:5]
    shares = np.cumsum(target[order] ** 2) / (target @ target)
    for count, share in enumerate(shares[: max(1, n // 20)], start=1):
        ways = np.prod((n - np.arange(count)) / np.arange(1, count + 1))
        if share > max(0.6, 1 - betaincinv((n - 1 - count) / 2, count / 2, 0.002 / ways)):
            return order[:count], float(share)
    return order[:0], 0.0


def scores_without_each(null_model: NullModel, columns: Floats) -> Floats:
    """The score of these features when each sample in turn is left out."""
    geometry, target, n = null_model.geometry, null_model.target, null_model.n_samples
    span = geometry.span(columns)
    leverage = geometry.leverages()
    left = target - span @ target @ span

    def without_each(residuals: Floats, leverage: Floats) -> Floats:
        return np.asarray(residuals @ residuals - residuals**2 / np.maximum(1 - leverage, 1e-9))

    total = np.maximum(without_each(target, leverage), 1e-9)
    return np.asarray(n * np.clip(1 - without_each(left, leverage + np.sum(span**2, axis=0)) / total, 0, 1))
