"""Checks for measurements with a detection limit, as in proteomics: zeros and gaps that mean "low"."""

from functools import partial

import numpy as np
from scipy.special import chdtri

from gosf_dist.arrays import Floats, Indices
from gosf_dist.inference.null.discounts import LEVEL_OF_THE_CHECKS
from gosf_dist.inference.null.noise import permutations
from gosf_dist.inference.placed import PlacedData
from gosf_dist.io.ids import some
from gosf_dist.solvers.genotypes import Stored
from gosf_dist.solvers.single.histograms import gaps_in
from gosf_dist.solvers.single.missingness import uneven_gaps
from gosf_dist.solvers.single.tails import Tails
from gosf_dist.stats.detection import zeros_look_missing
from gosf_dist.stats.diagnostics import p_of_association

MANY_WITH_GAPS = 100  # features; among fewer, a true one alone would tie the samples' counts to the outcome


def zeros_for_gaps(placed: PlacedData, some_values: Floats) -> str | None:
    options = placed.samples.options
    # On the scale of raw intensities a zero is merely low, and does no harm.
    is_raw = options.transform is None and np.nanmax(some_values) > 1000
    if options.zeros == "missing" or is_raw or not zeros_look_missing(some_values):
        return None
    return (
        "The zeros in this matrix lie far below all other values, so they probably mean 'not measured'. Taken as "
        "numbers, they can hide real signals. Use --zeros missing. If they mean 'too low to detect', add --missing low."
    )


def dropped_but_uneven(placed: PlacedData) -> str | None:
    """A protein that is seen only in the cases is mostly missing, and so never reaches the test."""
    survey, samples = placed.survey, placed.samples
    missing = survey.found.missing
    dropped = survey.wanted & ~survey.analysed & (missing > 0) & (missing < samples.n_samples)
    if placed.are_genotypes or samples.options.missing == "low" or not dropped.any():
        return None
    found: list[tuple[Indices, Floats]] = []
    tails = Tails.of(samples.null_model, permutations(samples, 0).blocks)
    placed.placement.for_each_feature(
        partial(_uneven, tails), dropped, "Checking the missing values", found.append
    )
    features, squares = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((features, -squares.round(6)))
    named = features[order][squares[order] > chdtri(1, LEVEL_OF_THE_CHECKS / dropped.sum())]
    if not len(named):
        return None
    return (
        f"Missing values follow the outcome in {len(named):,} of the features that were left out: "
        f"{some(placed.ids(named[:5]))}. If a missing value means 'too low to detect', these may be real signals. "
        "Use --missing low to test them."
    )


def _uneven(tails: Tails, values: Stored, features: Indices) -> tuple[Indices, Floats]:
    places, squares = uneven_gaps(gaps_in(values), tails)
    return features[places], squares


def uneven_detection(placed: PlacedData) -> str | None:
    """As with sequencing depth: in a poor sample, every weak feature is low."""
    undetected = placed.survey.undetected
    if undetected is None or np.count_nonzero(undetected.by_feature) < MANY_WITH_GAPS:
        return None
    if (p := p_of_association(placed.samples.null_model, undetected.by_sample)) > LEVEL_OF_THE_CHECKS:
        return None
    return (
        f"The number of missing values in a sample follows the outcome (p = {p:.2g}). With --missing low, features "
        "may pass for that alone. If batches or sample quality are the cause, give the batch, or each sample's "
        "number of missing values, as a covariate."
    )
