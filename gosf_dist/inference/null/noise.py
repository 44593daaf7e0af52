"""The one way to make a null, for the main job, the folds, the signals and the scan: its noise, and then its draws."""

import numpy as np

from gosf_dist.arrays import Floats, Indices
from gosf_dist.engine.draws.checkpoint import Checkpoint
from gosf_dist.engine.draws.replicates import Replicates, Search, draw_replicates
from gosf_dist.engine.draws.tally import Tally
from gosf_dist.inference.placed import PlacedData
from gosf_dist.stats.exchange import neighbour_blocks
from gosf_dist.stats.geometry import Geometry
from gosf_dist.stats.multipliers import GaussianMultipliers, GivenMultipliers, Multipliers, Permutations
from gosf_dist.stats.null_model import NullModel
from gosf_dist.study.samples import AnalysedSamples


def permutations(
    samples: AnalysedSamples, seed: int, null_model: NullModel | None = None, rows: Indices | None = None
) -> Permutations:
    """Of the samples' own null model, or of another: one with more features in it, or one fitted on these `rows`."""
    null_model, within = null_model or samples.null_model, samples.compartments
    codes = None if within is None else (within if rows is None else within.subset(rows)).codes
    return Permutations(
        null_model.geometry, seed, null_model.residuals, neighbour_blocks(null_model.fit.eta, codes)
    )


def noise_of(
    samples: AnalysedSamples,
    kind: str | Floats,
    seed: int,
    null_model: NullModel | None = None,
    rows: Indices | None = None,
) -> Multipliers:
    """`kind` is "permutation", "gaussian", or the vectors themselves."""
    if isinstance(kind, str) and kind == "permutation":
        return permutations(samples, seed, null_model, rows)
    if samples.are_related:
        geometry = (null_model or samples.null_model).geometry
    else:  # unweighted, so that the table holds for every outcome on this matrix
        geometry = Geometry.of(samples.covariates.standardised[:, np.s_[:] if rows is None else rows])
    return GaussianMultipliers(geometry, seed) if isinstance(kind, str) else GivenMultipliers(geometry, kind)


def draw(
    placed: PlacedData,
    search: Search,
    replicates: int,
    checkpoint: Checkpoint,
    stage: str,
    rows: Indices | None = None,
    alphas: tuple[float, ...] = (),
    adjusted: bool = False,
) -> Replicates:
    """In batches that are shared among the workers and kept in the checkpoint."""
    standardisation = placed.standardised_in(search.multipliers.geometry, rows, "null")
    tally = Tally(replicates, search.max_size, alphas, adjusted)
    label = f"{placed.samples.matrix.origin or 'a matrix'}, {stage[0].lower()}{stage[1:]}"
    return draw_replicates(placed.placement, standardisation, search, tally, checkpoint, label, stage)
