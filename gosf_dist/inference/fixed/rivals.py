"""Random lists of a signature's size, each scored by its first principal component (Venet et al. 2011)."""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import svds

from gosf_dist.arrays import Array, Floats
from gosf_dist.inference.fixed.verdict import ScoreTest, direction_of
from gosf_dist.inference.lists import RANDOM_CELLS, RANDOM_LISTS, RANDOM_POOL
from gosf_dist.stats.accuracy import thinned
from gosf_dist.stats.multipliers import LIST_STREAM, generator
from gosf_dist.study.applying import Applied

LONG_LIST = 100  # features, beyond which fewer lists are drawn
LOADINGS_FROM = 1000  # samples; all are then placed on the component


def random_lists(test: ScoreTest, done: Applied, seed: int) -> Floats | None:
    """Their statistics. A component has no direction of its own, so each gets the better one."""
    size = len(np.unique(done.found.columns[done.used]))
    n, p = done.cohort.matrix.shape
    if done.genotypes or p < 2 * size or 2 * size * n > 8 * RANDOM_CELLS:
        return None
    rng = generator(seed, LIST_STREAM)
    pool = _pool(test, done, rng, max(min(RANDOM_POOL, RANDOM_CELLS // n), 2 * size, 64))
    if len(pool) < 1.5 * size:
        return None
    null_model, few = test.samples.null_model, pool[:, thinned(pool.shape[1], LOADINGS_FROM)]
    gram = few @ few.T if size <= LONG_LIST else None
    statistics = np.empty(RANDOM_LISTS if size <= LONG_LIST else 99)
    for number in range(len(statistics)):
        chosen = rng.choice(len(pool), size, replace=False)
        if gram is not None:
            loadings = eigh(gram[np.ix_(chosen, chosen)], subset_by_index=[size - 1, size - 1])[1][:, 0]
        else:
            start = rng.random(min(size, few.shape[1]), np.float32)
            loadings = svds(few[chosen], 1, tol=0.03, v0=start)[0][:, 0]
        component = (loadings @ pool[chosen]).astype(np.float64)
        statistics[number] = abs(direction_of(component, null_model) @ null_model.target)
    return statistics


def _pool(test: ScoreTest, done: Applied, rng: np.random.Generator, room: int) -> Array:
    """Random features that vary, standardised. Where few do, as in counts, more are read."""
    order, kept = rng.permutation(done.cohort.matrix.shape[1]), list[Array]()
    for start in range(0, min(len(order), 8 * room), room):
        columns = np.sort(order[start : start + room])
        cohort = done.cohort.holding(columns)
        for part in cohort.parts(len(columns), packed=False):
            values = np.ma.masked_invalid(cohort.values(columns[part])[:, test.rows])
            values = values[
                ((np.ma.ptp(values, axis=1) > 0) & (2 * values.count(axis=1) > values.shape[1])).filled(False)
            ]
            centred = (values - values.mean(axis=1)[:, None]).filled(0)
            kept.append((centred / centred.std(axis=1)[:, None]).astype(np.float32))
        if sum(map(len, kept)) >= 0.75 * room:
            break
    return np.concatenate(kept)
