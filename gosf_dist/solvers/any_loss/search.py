"""The best subset of every size on a family's own loss: forward selection, then LAMM and exchanges.

That is the minimum in Fan and Zhou's (2.6), or in (2.8) for median regression.
The least-squares search on the null model's residuals offers a second start at each size. Several outcomes
are searched side by side, so that they share each pass over the matrix.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np

from gosf_dist.arrays import Floats, Indices
from gosf_dist.solvers.any_loss.moves import (
    Pool,
    Subset,
    backward_step,
    exchange_step,
    forward_step,
    lamm_step,
)
from gosf_dist.solvers.least_squares.search import best_models
from gosf_dist.solvers.least_squares.strides import POOL
from gosf_dist.solvers.matrix import NONE, Matrix
from gosf_dist.stats.geometry import Geometry
from gosf_dist.stats.null_model import NullModel

OVERSHOOT = 4  # sizes that the thorough search goes beyond the one wanted, before it turns back


@dataclass(frozen=True, eq=False)
class Found:
    losses: Floats  # at each size from 1
    subset: Subset  # the best; smaller than asked for if further features add nothing


def best_subsets(
    matrix: Matrix,
    null_models: Sequence[NullModel],
    rngs: Sequence[np.random.Generator],
    max_size: int,
    search: str,
) -> list[Found]:
    """Search for each null model's outcome. They share their covariates, which the matrix is orthogonal to."""
    residuals = np.array([Subset.empty(null_model).residual() for null_model in null_models])
    vectors = Geometry.of(null_models[0].covariates).project(residuals)
    starts = best_models(matrix, vectors, max_size + OVERSHOOT * (search == "thorough"), search).members
    started = _gather(matrix, starts)
    searches = [
        _search(null_model, max_size, _pick(started, members), members[1:], rng)
        for null_model, members, rng in zip(null_models, starts, rngs, strict=True)
    ]
    waiting = {index: next(searches[index]) for index in range(len(null_models))}
    found: dict[int, Found] = {}
    while waiting:
        residuals = np.array([subset.residual() for subset in waiting.values()])
        residuals /= np.maximum(np.abs(residuals).max(axis=1, keepdims=True), 1e-300)  # for float32's range
        ranked = matrix.sweep(residuals, POOL + max_size).features
        candidates = _gather(matrix, ranked)
        for index, features in zip(list(waiting), ranked, strict=True):
            try:
                waiting[index] = searches[index].send(_pick(candidates, features))
            except StopIteration as finished:
                found[index] = finished.value
                del waiting[index]
    return [found[index] for index in range(len(null_models))]


def _search(
    null_model: NullModel, max_size: int, started: Pool, starts: Indices, rng: np.random.Generator
) -> Generator[Subset, Pool, Found]:
    """Yields each subset whose residual is to be swept, and is sent the candidates."""
    subset = Subset.empty(null_model)
    pool = yield subset
    best = [subset]
    for start in starts:
        larger = None if subset.perfect else forward_step(subset, (pool + (started - pool)) - subset.members)
        if larger is None:
            break
        rival = _pick(started, start)
        if len((rival - larger.members).features) and (refitted := larger.refit(rival)).beats(larger):
            larger = refitted
        subset, pool = yield from _improve(larger, rng)
        best.append(subset)

    if len(starts) > max_size:
        yield from _revisit(best, rng)
    best = best[: max_size + 1]
    losses = np.minimum.accumulate([best[min(size, len(best) - 1)].fit.loss for size in range(max_size + 1)])
    return Found(losses[1:], next(subset for subset in best if not best[-1].beats(subset)))


def _revisit(best: list[Subset], rng: np.random.Generator) -> Generator[Subset, Pool, None]:
    """Start each size again from its neighbours, until none improves.

    Features that help only together enter late, and reach the smaller sizes on the way back.
    """
    pending = [(size, size - 1) for size in range(2, len(best))]
    while pending:
        source, size = pending.pop()
        origin = best[source]
        if not 0 < size < len(best) or best[size].perfect or (size > source and origin.perfect):
            continue
        start = (
            backward_step(origin) if size < source else forward_step(origin, (yield origin) - origin.members)
        )
        if start is not None and len((start.members - best[size].members).features):
            found, _ = yield from _improve(start, rng)
            if found.beats(best[size]):
                best[size] = found
                pending += [move for move in ((size, size + 1), (size, size - 1)) if move not in pending]


def _improve(subset: Subset, rng: np.random.Generator) -> Generator[Subset, Pool, tuple[Subset, Pool]]:
    """Sweep and settle until the candidates of a fresh sweep offer nothing."""
    while True:
        pool = yield subset
        improved = _settle(subset, pool, rng)
        if improved is subset:
            return subset, pool
        subset = improved


def _settle(subset: Subset, pool: Pool, rng: np.random.Generator) -> Subset:
    """LAMM and exchanges, until neither finds a better subset of this size in the pool."""
    pool = pool + (subset.members - pool)
    while not subset.perfect:
        others = pool - subset.members
        better = lamm_step(subset, others, rng)
        if better is None or not better.beats(subset):
            better = exchange_step(subset, others)
        if better is None or not better.beats(subset):
            break
        subset = better
    return subset


def _gather(matrix: Matrix, features: Indices) -> Pool:
    distinct = np.unique(features[features != NONE]).astype(np.int64)
    return Pool(distinct, np.sqrt(matrix.n_samples) * matrix.gather(distinct))


def _pick(pool: Pool, features: Indices) -> Pool:
    """These features of a sorted pool, in its order, which does not depend on how the matrix is cut."""
    return pool[np.searchsorted(pool.features, np.unique(features[features != NONE]))]
