"""Seeded, stratified folds."""

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from gosf_dist.arrays import Floats, Indices, Mask
from gosf_dist.stats.labels import Labels


def stratified_folds(classes: Floats, folds: int, rng: np.random.Generator) -> Indices:
    """Each sample's fold. Dealing the shuffled classes out in turn balances both classes and fold sizes."""
    shuffled = rng.permutation(len(classes))
    dealt = shuffled[np.argsort(classes[shuffled], kind="stable")]
    fold = np.empty(len(classes), np.int64)
    fold[dealt] = np.arange(len(classes)) % folds
    return fold


def folds_of_units(classes: Floats, units: Labels, folds: int, rng: np.random.Generator) -> Indices:
    """The same where a unit, such as a family or a pair, must stay whole."""
    shuffled = rng.permutation(units.count)
    dealt = shuffled[np.lexsort(((units.sums(classes) / units.sizes)[shuffled], -units.sizes[shuffled]))]
    fold, filled = np.empty(units.count, np.int64), np.zeros(folds, np.int64)
    for unit in dealt:
        fold[unit] = filled.argmin()
        filled[fold[unit]] += units.sizes[unit]
    return fold[units.codes]


def share_of_units(classes: Floats, units: Labels, share: float, rng: np.random.Generator) -> Mask:
    """About this share of the samples, in whole units that are like the others in size and class."""
    shuffled = rng.permutation(units.count)
    dealt = shuffled[np.lexsort(((units.sums(classes) / units.sizes)[shuffled], -units.sizes[shuffled]))]
    taken, owed = np.zeros(units.count, bool), 0.0
    for unit, size in zip(dealt.tolist(), units.sizes[dealt].tolist(), strict=True):
        owed += share * size
        if owed > size / 2:
            taken[unit], owed = True, owed - size
    if taken.all() or not taken.any():
        taken[dealt[-1]] ^= True
    return np.asarray(taken[units.codes])


def families_of_at_most(size: int, pairs: Indices, groups: Labels) -> tuple[Labels, int]:
    """The groups, joined along these pairs of samples in turn; and how many pairs had to stay apart."""
    families, parted = DisjointSet(range(groups.count)), 0
    sizes = groups.sizes.copy()
    for first, second in groups.codes[pairs].tolist():
        if families.connected(first, second):
            continue
        if (joint := sizes[families[first]] + sizes[families[second]]) > size:
            parted += 1
            continue
        families.merge(first, second)
        sizes[families[first]] = joint
    return Labels.of(np.array([families[group] for group in range(groups.count)])[groups.codes]), parted
