"""Which samples may change places: those whose residuals are alike in mean and in spread."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import fdtrc, gammaln

from gosf_dist.arrays import Floats, Indices
from gosf_dist.stats.labels import Labels

NEIGHBOURS = 5
ROOMY, TIGHT = (
    25,
    4,
)  # the size of a typical sample's cell that a split must leave: on suspicion, and on evidence
FEW_VALUES = 10  # a number with no more values than this is treated as a category
BINS = 5
EVIDENCE = {True: 0.1, False: 0.01}  # the level for a category, and for all measurements together


def alike_blocks(
    residuals: Floats, predictor: Floats, strata: Labels | None, covariates: Mapping[str, Labels | Floats]
) -> tuple[Indices, list[str]]:
    """Each sample's block, and the covariates that no block crosses.

    A category, such as a batch, is respected wherever that leaves enough neighbours, and in a tighter space
    where the spread differs. A measurement is cut into bins only where the spread follows it.
    """
    cells = strata or Labels(np.zeros(len(residuals), np.int64))
    blocks = neighbour_blocks(predictor, cells.codes)
    spread = Labels(blocks).centred(np.abs(residuals))
    splits = {name: _classes(values) for name, values in covariates.items()}
    measurements = sum(not is_category for _, is_category in splits.values())
    p_values = {name: _p_of_equal_means(spread, classes) for name, (classes, _) in splits.items()}
    respected = []
    for name in sorted(splits, key=p_values.__getitem__):
        classes, is_category = splits[name]
        differs = p_values[name] < EVIDENCE[is_category] / (1 if is_category else measurements)
        finer = cells.crossed(classes)
        if (differs or is_category) and np.median(finer.sizes[finer.codes]) >= (TIGHT if differs else ROOMY):
            cells = finer
            respected.append(name)
    split = neighbour_blocks(predictor, cells.codes) if respected else blocks
    same = Labels(split).hold_constant(blocks) and Labels(blocks).hold_constant(split)
    return (blocks, []) if same else (split, respected)


def _classes(values: Labels | Floats) -> tuple[Labels, bool]:
    if isinstance(values, Labels):
        return values, True
    if (distinct := Labels.of(values)).count <= FEW_VALUES:
        return distinct, True
    return Labels.of(np.searchsorted(np.quantile(values, np.arange(1, BINS) / BINS), values)), False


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


def neighbour_blocks(predictor: Floats, strata: Indices | None = None) -> Indices:
    """Label runs of about five samples with like null means. Ties share a block; strata are never crossed."""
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
        # A large tie, such as a batch, is a block of its own; one or two stragglers join the last block.
        beside_large_tie = max(size, previous) >= NEIGHBOURS
        full = filled >= NEIGHBOURS and stratum_ends[start] - start > NEIGHBOURS // 2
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
