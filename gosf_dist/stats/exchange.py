"""Which samples may change places: those whose residuals are alike in mean and in spread."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import fdtrc, gammaln

from gosf_dist.arrays import Floats, Indices
from gosf_dist.stats.labels import Labels

NEIGHBOURS = 5  # samples in a block of a small study: few enough for their null means to be alike
# The size of a typical sample's compartment that a split must leave: on suspicion, and on evidence.
ROOMY, TIGHT = 25, 4
FEW_VALUES = 10  # a number with no more values than this is treated as a category
BINS, MOST_BINS = 5, 50  # of a measurement: to test its spread, and to cut it
EVIDENCE = {True: 0.1, False: 0.05}  # the level for a category, and for all measurements together


def block_size(n_samples: int) -> int:
    """Permuting within blocks of m keeps their means, and so 1 / m^2 of a true feature's score: here at most 4."""
    return max(NEIGHBOURS, math.isqrt(n_samples) // 2)


def compartments(
    residuals: Floats, predictor: Floats, strata: Labels | None, covariates: Mapping[str, Labels | Floats]
) -> tuple[Labels | None, list[str]]:
    """The strata, cut further by covariates where that changes the blocks; and those covariates.

    A category, such as a batch, is respected wherever that leaves enough neighbours, and in a tighter space
    where the spread differs. A measurement is cut into bins only where the spread follows it.
    """
    found = strata or Labels(np.zeros(len(residuals), np.int64))
    blocks = neighbour_blocks(predictor, found.codes)
    spread, everyone = np.abs(residuals), Labels(np.zeros(len(residuals), np.int64))
    splits = {name: _classes(values) for name, values in covariates.items()}
    measurements = sum(not is_category for _, is_category in splits.values())

    def p_value(name: str, within: Labels) -> float:
        values, (classes, is_category) = covariates[name], splits[name]
        p = _p_of_equal_means(within.centred(spread), classes)
        if is_category or isinstance(values, Labels):
            return p
        return 2 * min(p, _p_of_trend(spread, _ranks(values), within))

    respected, size, projected = [], block_size(len(residuals)), found.count
    # Within blocks, where the predictor is fixed, one covariate mirrors another: the order comes from all samples.
    for name in sorted(splits, key=lambda name: p_value(name, everyone)):
        values, (classes, is_category) = covariates[name], splits[name]
        differs = p_value(name, Labels(blocks)) < EVIDENCE[is_category] / (1 if is_category else measurements)
        narrow = (
            []
            if is_category or isinstance(values, Labels)
            else [_bins(values, min(MOST_BINS, len(values) // 10))]
        )
        for cut in [*narrow, classes] if differs or is_category else []:
            finer = found.crossed(cut)
            # A category's own means are projected out. Those of its crossings are not, and stay in the null.
            levels = projected + (cut.count if cut is values else 0)
            too_many = size > NEIGHBOURS and finer.count - levels > len(residuals) / size
            if np.median(finer.sizes[finer.codes]) >= (TIGHT if differs else ROOMY) and not too_many:
                found, projected = finer, levels
                respected.append(name)
                break
    split = neighbour_blocks(predictor, found.codes) if respected else blocks
    same = Labels(split).hold_constant(blocks) and Labels(blocks).hold_constant(split)
    return (strata, []) if same else (found, respected)


def _classes(values: Labels | Floats) -> tuple[Labels, bool]:
    if isinstance(values, Labels):
        return values, True
    if (distinct := Labels.of(values)).count <= FEW_VALUES:
        return distinct, True
    return _bins(values, BINS), False


def _ranks(values: Floats) -> Floats:
    return np.searchsorted(np.sort(values), values).astype(np.float64)


def _bins(values: Floats, count: int) -> Labels:
    count = max(count, BINS)
    return Labels.of(np.searchsorted(np.quantile(values, np.arange(1, count) / count), values))


def _p_of_equal_means(values: Floats, classes: Labels) -> float:
    within = float(np.sum(classes.centred(values) ** 2))
    between, left = float(np.sum((values - values.mean()) ** 2)) - within, len(values) - classes.count
    if (
        classes.count < 2
        or left < 1
        or between <= 1e-12 * len(values) * np.abs(values).max() ** 2
        or not within
    ):
        return 1.0
    return float(fdtrc(classes.count - 1, left, between / (classes.count - 1) / (within / left)))


def _p_of_trend(values: Floats, along: Floats, within: Labels) -> float:
    values, along = within.centred(values), within.centred(along)
    total, left = float(values @ values) * float(along @ along), len(values) - within.count - 1
    if total < 1e-20 or left < 1:
        return 1.0
    share = min(float(values @ along) ** 2 / total, 1 - 1e-12)
    return float(fdtrc(1, left, left * share / (1 - share)))


def neighbour_blocks(predictor: Floats, strata: Indices | None = None, least: int | None = None) -> Indices:
    """Label runs of samples with like null means. Ties share a block; strata are never crossed."""
    least = least or block_size(len(predictor))
    strata = np.zeros(len(predictor), np.int64) if strata is None else strata
    order = np.lexsort((predictor, strata))
    rounding = 1e-9 * np.ptp(predictor) + 1e-13 * np.abs(predictor).max()
    new_stratum = np.append(True, np.diff(strata[order]) != 0)
    starts = np.flatnonzero(new_stratum | np.append(True, np.diff(predictor[order]) > rounding))
    sizes = np.diff(starts, append=len(order))
    stratum_ends = np.searchsorted(strata[order], strata[order], side="right")

    labels = np.empty(len(order), np.int64)
    block, filled, previous = -1, 0, 0
    for start, size in zip(starts, sizes, strict=True):
        # A large tie, such as a batch, is a block of its own; a few stragglers join the last block.
        beside_large_tie = max(size, previous) >= least
        full = filled >= least and stratum_ends[start] - start > least // 2
        if new_stratum[start] or beside_large_tie or full:
            block, filled = block + 1, 0
        labels[order[start : start + size]] = block
        filled, previous = filled + size, size
    return labels


def smallest_p_value(residuals: Floats, blocks: Indices) -> float:
    """The share of all permutations that give the outcome itself or its mirror image, which fits as well."""
    levels = np.round(residuals / np.abs(residuals).max(), 8)
    sets = Labels.of(blocks)
    log_count = gammaln(sets.sizes + 1).sum() - gammaln(sets.crossed(Labels.of(levels)).sizes + 1).sum()
    mirrored = np.array_equal(*(side[np.lexsort((side, blocks))] for side in (levels, -levels)))
    return min(1.0, math.exp(-log_count) * (2 if mirrored else 1))
