"""How alike the samples are over all features, summed a block at a time."""

import numpy as np

from gosf_dist.arrays import Floats, Mask
from gosf_dist.engine import progress
from gosf_dist.engine.matrix.blockwise import blocks
from gosf_dist.engine.matrix.placement import Placement
from gosf_dist.engine.matrix.reader import Values
from gosf_dist.engine.running.tasks import Call, KeptValue, results
from gosf_dist.solvers.standardise import standardise
from gosf_dist.stats.geometry import Geometry

STAGE = "Estimating the kinship"


def sample_gram(placement: Placement, features: Mask) -> Floats:
    """The mean product of two samples' standardised values."""
    n, partitions, wanted = placement.n_samples, placement.partitions, KeptValue(features)
    total, at_once = np.zeros((n, n)), max(1, min(placement.plan.resources.all_threads, 2**27 // n**2))
    # Each task returns n x n numbers, so only a few run before their results are added up.
    for start in range(0, len(partitions), at_once):
        progress.advance(STAGE, start, len(partitions))
        calls = [
            Call(_gram, part.values, part.edges, wanted, n) for part in partitions[start : start + at_once]
        ]
        for part in results(placement.runner, calls):
            total += part
    progress.advance(STAGE, 1, 1)
    total *= n / features.sum()
    return total


def _gram(values: Values, edges: range, features: Mask, n: int) -> Floats:
    total, plain = np.zeros((n, n)), Geometry.of(np.empty((0, n)))
    for block in blocks(edges):
        stored = values.read(block.start, block.stop)[features[block]]
        columns = np.empty(stored.shape)
        standardise(stored, plain, columns)
        total += columns.T @ columns
    return total
