"""A discount for each feature, so that none is significant more easily than the others."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, chdtri
from scipy.stats import rankdata

from gosf_dist.arrays import Array, Floats, Indices, Singles
from gosf_dist.inference.null.noise import permutations
from gosf_dist.inference.placed import Discounts, PlacedData
from gosf_dist.io.ids import some
from gosf_dist.solvers.genotypes import Stored
from gosf_dist.solvers.single.histograms import gaps_in
from gosf_dist.solvers.single.missingness import Doubtful, doubtful_among, variance_ratios
from gosf_dist.solvers.single.tails import FamilyTails, Tails
from gosf_dist.stats.diagnostics import p_of_association
from gosf_dist.stats.exchange import NEIGHBOURS, neighbour_blocks
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.null_model import NullModel
from gosf_dist.study.samples import AnalysedSamples

LEVEL_OF_THE_TAIL = 0.05  # whatever alpha is, so that one null serves all levels
WORTH_DISCOUNTING = 1.25  # the rise in Bonferroni's threshold below which all features count in full
LEVEL_OF_THE_CHECKS = 0.005  # for missing values: of single features, and of the samples' own shares
LARGEST_FAMILY = 64  # where a kinship links everyone
SMALLEST_DISCOUNT, MOST_NAMED = 1e-6, 1000


@dataclass(frozen=True, eq=False)
class _Measured:
    features: Indices
    own: Floats
    in_families: Floats | None
    ratios: Floats | None = None
    doubtful: Doubtful | None = None
    gaps_by_sample: Array | None = None


@dataclass(frozen=True, eq=False)
class _Measure:
    tails: Tails
    families: FamilyTails | None
    expected: Floats | None  # each sample's squared residual in the permutations, if any value is missing
    threshold: float

    def __call__(self, values: Stored, features: Indices) -> _Measured:
        own, in_families = (
            None if tails is None else tails.by_class.discounts(tails.histograms(values), self.threshold)
            for tails in (self.tails, self.families)
        )
        assert own is not None
        if self.expected is None or not (gaps := gaps_in(values)).nnz:
            return _Measured(features, own, in_families)
        ratios = variance_ratios(gaps, self.tails.residuals, self.expected)
        doubtful = doubtful_among(values, gaps, self.tails, ratios)
        by_sample = np.bincount(gaps.indices, minlength=values.shape[1]).astype(np.uint16)
        return _Measured(
            features, own, in_families, ratios, replace(doubtful, places=features[doubtful.places]), by_sample
        )


def tails_of(
    samples: AnalysedSamples, null_model: NullModel, blocks: Indices
) -> tuple[Tails, FamilyTails | None]:
    tails = Tails.of(null_model, blocks)
    return tails, FamilyTails.of(tails.residuals, samples.families(LARGEST_FAMILY)[0])


def discounts_for(placed: PlacedData) -> Discounts:
    samples, survey, count = placed.samples, placed.survey, len(placed.survey.analysed)
    blocks = Labels(permutations(samples, 0).blocks)
    tails, families = tails_of(samples, samples.null_model, blocks.codes)
    threshold = float(chdtri(1, LEVEL_OF_THE_TAIL / survey.usable.sum()))
    expected = None
    if with_gaps := int(np.count_nonzero(survey.found.missing[survey.analysed])):
        expected = (
            tails.weights * (blocks.sums(tails.residuals**2) / blocks.sums(tails.weights))[blocks.codes]
        )
    null, ratios = np.ones(count, np.float32), np.ones(count if with_gaps else 0, np.float32)
    observed = null.copy() if families else null
    doubtful, by_sample = list[Doubtful](), np.zeros(samples.n_samples)

    def keep(found: _Measured) -> None:
        null[found.features] = found.own
        if found.in_families is not None:
            observed[found.features] = np.minimum(found.own, found.in_families)
        if found.doubtful is not None and found.gaps_by_sample is not None:
            ratios[found.features] = found.ratios
            doubtful.append(found.doubtful)
            by_sample[:] += found.gaps_by_sample

    measure = _Measure(tails, families, expected, threshold)
    placed.placement.for_each_feature(measure, survey.analysed, "Finding each feature's tail", keep)
    key, uneven = _key_of_blocks(samples, blocks), np.zeros(0, np.int64)
    if is_needed := _threshold_under(observed[survey.usable]) > WORTH_DISCOUNTING * threshold:
        key += ("own tails",)
    else:
        null[:], observed = 1, null
    if doubtful:
        joined = Doubtful(
            *(
                np.concatenate(parts)
                for parts in zip(*(vars(each).values() for each in doubtful), strict=True)
            )
        )
        factors, uneven = _for_uneven_gaps(
            placed, joined, ratios, _gaps_follow(samples, by_sample), with_gaps, threshold
        )
        if factors is not None:
            null, observed, is_needed = null * factors[0], observed * factors[1], True
            key += ("uneven gaps",)
    if not is_needed:
        return Discounts(key=key)
    for discounts in (null, observed)[observed is null :]:
        np.sqrt(np.maximum(discounts, SMALLEST_DISCOUNT, out=discounts), out=discounts)
    return Discounts(null, observed, tuple(uneven[:MOST_NAMED].tolist()), key)


def _key_of_blocks(samples: AnalysedSamples, blocks: Labels) -> tuple[str, ...]:
    within = samples.compartments
    before = neighbour_blocks(samples.null_model.fit.eta, within.codes if within else None, NEIGHBOURS)
    return () if np.array_equal(before, blocks.codes) else ("growing blocks",)


def _threshold_under(discounts: Singles) -> float:
    """Bonferroni's, were these features not discounted."""
    counts = np.bincount(np.ceil(discounts * np.float32(1000)).astype(np.int16))
    levels = np.maximum(np.arange(len(counts)), 1) / 1000
    return float(brentq(lambda score: counts @ chdtrc(1, score * levels) - LEVEL_OF_THE_TAIL, 0, 1e6))


def _gaps_follow(samples: AnalysedSamples, by_sample: Floats) -> bool:
    """Whether samples with more gaps have other residuals, in their mean or in their size."""
    null_model, ranks = samples.null_model, rankdata(by_sample)
    sizes = rankdata(np.abs(null_model.target).round(8))
    with np.errstate(invalid="ignore", divide="ignore"):
        of_size = chdtrc(
            1,
            samples.n_samples
            * np.nan_to_num(np.corrcoef(null_model.geometry.project(ranks), sizes)[0, 1]) ** 2,
        )
    return bool(2 * min(p_of_association(null_model, ranks), of_size) < LEVEL_OF_THE_CHECKS)


def _for_uneven_gaps(
    placed: PlacedData,
    doubtful: Doubtful,
    ratios: Singles,
    everywhere: bool,
    with_gaps: int,
    threshold: float,
) -> tuple[tuple[Singles, Singles] | None, Indices]:
    """The further discounts of the noise and of the real outcome, and the features to name."""
    places, named = doubtful.places, doubtful.missingness > chdtri(1, LEVEL_OF_THE_CHECKS / with_gaps)
    suspect = np.asarray(placed.are_genotypes & doubtful.suspects(named, threshold))
    hidden = suspect & (doubtful.score > threshold) & (doubtful.score * doubtful.certain < threshold)
    if not everywhere and not (named | suspect).any():
        return None, places[:0]
    if not everywhere:
        own, ratios = ratios[places], np.ones_like(ratios)
        ratios[places] = own
    observed = np.minimum(1 / ratios, 1)
    observed[places[suspect]] *= doubtful.certain[suspect]
    order = np.lexsort((places, -doubtful.missingness.round(6)))
    uneven, explained = places[order][(named | hidden)[order]], places[order][hidden[order]]
    if len(uneven):
        noun = ("variant" if placed.are_genotypes else "feature") + "s" * (len(uneven) > 1)
        artefacts = (
            f" The missing calls could explain all the association of {len(explained):,} "
            f"({some(placed.ids(explained[:11]), 10)}), which are therefore no signals. Check their genotyping."
        )
        remedy = (
            "To leave out such variants, use --max-missing."
            if placed.are_genotypes
            else "If a missing value means 'too low to detect', this can hide real signals: use --missing low."
        )
        placed.samples.caution(
            f"Missing values follow the outcome in {len(uneven):,} {noun}: {some(placed.ids(uneven[:5]))}. Each is "
            f"judged on the samples that have it.{artefacts * bool(len(explained))} {remedy}"
        )
    return (np.minimum(ratios, 1), observed), uneven
