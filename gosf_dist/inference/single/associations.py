"""Every feature on its own, in one pass."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gosf_dist.arrays import Mask
from gosf_dist.inference.null.discounts import tails_of
from gosf_dist.inference.null.noise import permutations
from gosf_dist.inference.placed import PlacedData
from gosf_dist.solvers.single.associations import Associations, OneAtATime
from gosf_dist.stats.null_model import NullModel
from gosf_dist.study.sex import on_sex_chromosomes

STAGE = "Testing each feature on its own"


def associate(placed: PlacedData, on_result: Callable[[Associations], None]) -> None:
    """As other programs do it: given the covariates as the user gave them, and sex only on its chromosomes."""
    samples, analysed = placed.samples, placed.survey.analysed
    count = len(samples.covariates.names) - len(samples.covariates.terms)
    parts: list[tuple[Mask, int]] = [(analysed, count)]
    if samples.adjustment.sex_added and (linked := on_sex_chromosomes(samples.matrix)) is not None:
        parts = [(analysed & linked, count), (analysed & ~linked, count - 1)]
    for features, covariates in parts:
        if np.any(features):
            placed.placement.for_each_feature(_test(placed, covariates), features, STAGE, on_result)


def _test(placed: PlacedData, covariates: int) -> OneAtATime:
    samples, null_model = placed.samples, placed.samples.null_model
    assert samples.outcome is not None
    if covariates < len(null_model.covariates):
        fewer = NullModel.of(
            samples.outcome.family, null_model.covariates[:covariates], null_model.offset, samples.strata
        )
        null_model = replace(fewer, whitening=null_model.whitening)
    if null_model.family.is_least_squares:
        return OneAtATime.of(null_model, [])
    tails = tails_of(samples, null_model, permutations(samples, 0, null_model).blocks)
    return OneAtATime.of(null_model, [each for each in tails if each is not None])
