"""Checks that run by themselves. Each is silent on clean data, and names a remedy when it is not."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gosf_dist.arrays import CELLS_AT_ONCE, Floats, Indices, Mask
from gosf_dist.inference.detection_checks import dropped_but_uneven, uneven_detection, zeros_for_gaps
from gosf_dist.inference.genotype_checks import ancestry, unknown_sex
from gosf_dist.inference.null.adjustment import constant_within
from gosf_dist.inference.null.noise import permutations
from gosf_dist.inference.placed import PlacedData
from gosf_dist.io.ids import as_text, plain_name, some
from gosf_dist.io.text.numbers import MISSING
from gosf_dist.solvers.standardise import standardise
from gosf_dist.stats import diagnostics
from gosf_dist.stats.exchange import smallest_p_value
from gosf_dist.stats.geometry import Geometry
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.multipliers import generator
from gosf_dist.stats.null_model import NullModel
from gosf_dist.study.samples import AnalysedSamples
from gosf_dist.study.settings import USUAL_SIZE

# The checks see this many features; fewer where there are more samples than are compared with each other.
FEATURES, FEATURES_WHEN_TALL, COMPARED_SAMPLES = 1000, 384, 4000
RUNS = 24  # of neighbouring features or samples, where scattered ones would cost too much
FEWEST_FEATURES = 30  # for two samples' likeness to mean anything
FEWEST_SHARED = 8  # features in which both are unusual
SMALL_STRATUM = 10  # samples; up to this many, as in pairs, are expected to be alike
RELATED_SHARE = 0.05  # of the samples; fewer relatives than this barely move the null
EMPTY_SHARE, BLANK_SHARE = 0.1, 0.01  # of the values that a usual sample has; and of those that are not 0
COPY_CORRELATION = 0.99999
FIRST_ON_A_PATH = 3  # features, among which a copy of the outcome would be
DEPTH_LEVEL = 0.01  # so that one clean study in a hundred is warned
CARRIED = 0.55  # the share of a score that is left without the sample that carries it
SUBJECTS = re.compile(r"donor|patient|subject|individual|participant|mouse|animal|person")
UNITS = re.compile(r"id$|sample|family|cage|litter|run|batch|plate|clone")


@dataclass(frozen=True, eq=False)
class _Glimpse:
    """What a sample of the features shows."""

    rows: Indices
    values: Floats  # of the samples in `rows`
    digests: Floats  # of every sample; equal for samples with equal values
    empty: Mask  # the samples that have next to no values
    blank: Mask  # those that have nothing but zeros, where others have many values
    depth: Floats | None  # of every sample, where the values are or were counts

    @cached_property
    def unusual(self) -> Mask:
        """The values that differ from their feature's usual one."""
        return np.asarray(self.values != np.sort(self.values, axis=1)[:, len(self.rows) // 2, None])

    @property
    def varied(self) -> float:
        return float(np.mean(self.unusual[:100]))

    @property
    def are_measurements(self) -> bool:
        """And not genotypes or the like, in which two samples can agree by nature."""
        return self.varied > 0.7


def check_study(placed: PlacedData, permutes: bool) -> None:
    samples, glimpse = placed.samples, _glimpse(placed)
    found = [
        _empty_samples(samples, glimpse),
        _blank_samples(samples, glimpse),
        _repeats_in_the_sheet(samples) or _duplicates(samples, glimpse) or _relatives(samples, glimpse),
        _depth(samples, glimpse),
        *(check(placed) for check in (ancestry, unknown_sex) if placed.are_genotypes),
        zeros_for_gaps(placed, glimpse.values),
        dropped_but_uneven(placed),
        uneven_detection(placed),
        _dominant_values(samples),
        _few_permutations(samples) if permutes else None,
    ]
    for message in filter(None, found):
        samples.caution(message)


def check_independence(placed: PlacedData) -> None:
    """All that can be checked without an outcome."""
    if message := _relatives(placed.samples, glimpse := _glimpse(placed)):
        placed.samples.caution(f"{message} A scan takes only --combine. The others need select.")
    if message := zeros_for_gaps(placed, glimpse.values):
        placed.samples.caution(message)


def check_verdict(placed: PlacedData, features: Indices, threshold: float, score: float = 0.0) -> None:
    samples = placed.samples
    # A sample takes little more than its own residual from the root of the `score`.
    is_safe = 30 * np.abs(samples.null_model.target).max() ** 2 < score
    _doubt_copies(placed, features[: FIRST_ON_A_PATH if is_safe else USUAL_SIZE])
    if is_safe:
        return
    if len(features) > USUAL_SIZE:  # those that one sample carries are among the strongest
        features, threshold = features[:USUAL_SIZE], threshold * USUAL_SIZE / len(features)
    null_model, columns = samples.null_model, placed.columns(features)
    scores = diagnostics.scores_without_each(null_model, columns)
    whole, weakest = null_model.scores(columns, [np.arange(len(features))])[0], int(scores.argmin())
    if scores[weakest] < min(threshold, CARRIED * whole):
        samples.caution(
            f"One sample, {samples.sample_id(weakest)!r}, carries the verdict: without it the score falls from "
            f"{whole:.1f} to {scores[weakest]:.1f}, below the threshold of {threshold:.1f}. Check that sample, and "
            "run again without it."
        )


def _doubt_copies(placed: PlacedData, features: Indices) -> None:
    parts = np.atleast_2d(placed.samples.null_model.family.y.T)  # a survival outcome has two
    for name, values in zip(placed.ids(features), placed.placement.values(features), strict=True):
        if any(_is_copy(values, part) for part in parts):
            placed.samples.caution(
                f"The feature {name!r} is a copy of the outcome, apart from its scale. If it is a row or column of "
                "labels, leave it out with --exclude: it passes by itself, and hides the others."
            )
            return


def _is_copy(values: Floats, outcome: Floats) -> bool:
    known = ~np.isnan(values)
    own, other = (each - each.mean() for each in (values[known].astype(np.float64), outcome[known]))
    return bool(abs(own @ other) > COPY_CORRELATION * np.linalg.norm(own) * np.linalg.norm(other))


def check_diffuse_signal(placed: PlacedData) -> None:
    """Depth as a covariate protects each feature, but a sum over all of them still sees its traces."""
    samples = placed.samples
    if samples.outcome is None or not samples.covariates.names or (depth := _glimpse(placed).depth) is None:
        return
    plain = NullModel.of(
        samples.outcome.family, np.empty((0, len(depth))), np.zeros(len(depth)), samples.strata
    )
    if (p := diagnostics.p_of_association(plain, depth)) <= DEPTH_LEVEL:
        samples.caution(
            f"Sequencing depth follows the outcome (p = {p:.2g}), and the test for any signal can respond to that "
            "even with depth as a covariate. To be sure, thin (downsample) all samples to the same depth and run again."
        )


def _in_runs(count: int, wanted: int) -> Indices:
    if count <= wanted:
        return np.arange(count)
    starts = np.linspace(0, count - wanted // RUNS, RUNS).astype(np.int64)
    return np.unique(starts[:, None] + np.arange(wanted // RUNS))


def _glimpse(placed: PlacedData) -> _Glimpse:
    n, usable, transform = (
        placed.samples.n_samples,
        np.flatnonzero(placed.survey.usable),
        placed.samples.options.transform,
    )
    wanted = FEATURES if n <= COMPARED_SAMPLES else FEATURES_WHEN_TALL
    scattered = placed.placement.plan.layout != "streamed" or placed.placement.plan.gathered_bytes is None
    places = np.unique(np.linspace(0, len(usable) - 1, wanted).astype(np.int64))
    features = usable[places if scattered else _in_runs(len(usable), wanted)]
    rows, rng = _in_runs(n, COMPARED_SAMPLES), generator(0)
    kept, (digests, zeros, gaps, totals) = [], np.zeros((4, n))
    for strip in np.array_split(features, -(-len(features) * n // CELLS_AT_ONCE)):
        values = placed.placement.values(strip)
        kept.append(values[:, rows].astype(np.float64))
        known = np.nan_to_num(values, nan=0.0)
        digests += np.einsum("i,ij->j", rng.random(len(strip)), known)
        gaps += np.isnan(values).sum(axis=0)
        zeros += (values == 0).sum(axis=0)
        totals += (np.expm1(known) if transform == "log1p" else known).sum(axis=0)
    values = np.vstack(kept)
    raw = np.expm1(values) if transform == "log1p" else values
    depth = None
    if transform in (None, "log1p") and _are_counts(raw):
        depth = np.log1p(totals)
    elif np.nanmin(values) == 0 and zeros.mean() > 0.02 * len(features) and len(np.unique(values[:50])) > 20:
        depth = -zeros  # once counts are scaled, depth shows in how many features were seen at all
    present, nonzero = len(features) - gaps, len(features) - gaps - zeros
    empty, usual = present < EMPTY_SHARE * np.median(present), np.median(nonzero)
    are_dense = usual >= max(FEWEST_FEATURES, len(features) / 4) and not placed.are_genotypes
    return _Glimpse(
        rows, values, digests, empty, (nonzero <= BLANK_SHARE * usual) & ~empty & are_dense, depth
    )


def _are_counts(values: Floats) -> bool:
    known = values[:200][~np.isnan(values[:200])]
    return bool(
        known.min() >= 0 and known.max() > 20 and np.mean(np.abs(known - np.rint(known)) < 1e-6) > 0.8
    )


def _empty_samples(samples: AnalysedSamples, glimpse: _Glimpse) -> str | None:
    if not len(empty := np.flatnonzero(glimpse.empty)):
        return None
    names = some(map(samples.sample_id, empty.tolist()), 5)
    return (
        f"Nearly all values are missing in {len(empty):,} of the samples: {names}. "
        "The features' means stand in for them, which only weakens the test. Remove those samples from the sheet."
    )


def _blank_samples(samples: AnalysedSamples, glimpse: _Glimpse) -> str | None:
    if not len(blank := np.flatnonzero(glimpse.blank)):
        return None
    return (
        f"Nearly all values are 0 in {len(blank):,} of the samples: {some(map(samples.sample_id, blank.tolist()), 5)}. "
        "If their measurement failed, they can hide real features or make false ones. Remove them from the sheet."
    )


def _repeats_in_the_sheet(samples: AnalysedSamples) -> str | None:
    if samples.matrix.sheet is None or samples.outcome is None:
        return None
    outcome = samples.outcome.family.y
    classes = Labels.of(outcome if outcome.ndim == 1 else outcome[:, 0])
    found = []
    for name, column in samples.matrix.sheet.items():
        codes, labels = pd.factorize(column.iloc[samples.rows])
        if not 2 <= len(labels) <= 0.8 * len(codes) or not Labels.of(codes[:1000]).hold_constant(
            outcome[:1000]
        ):
            continue
        known = np.array([*(as_text(label).casefold() not in MISSING for label in labels), False])[codes]
        if known.mean() < 0.9 or not constant_within(sets := Labels.of(codes[known]), outcome[known]):
            continue
        # Another coding of the outcome, or its subtypes, is not a column of subjects.
        per_class = np.bincount(classes.codes[known][sets.first])
        measured = samples.outcome.family.outcome_kind != "classes"
        # Nor is a measurement that the outcome was cut from.
        are_ids = _are_labels(labels) or bool(UNITS.search(plain_name(name)))
        telling = are_ids and sets.count >= 6 and (measured or per_class.min() >= 2)
        if (SUBJECTS.search(plain_name(name)) and sets.count > (0 if measured else 2)) or telling:
            found.append((not SUBJECTS.search(plain_name(name)), -sets.count, str(name)))
    if not found:
        return None
    _, count, name = min(found)
    return (
        f"The outcome is constant within each of the {-count:,} values of {name!r}. If those are subjects or runs, "
        f"their {samples.n_samples:,} samples are not independent, and noise will pass: use --combine {name} to "
        "make one sample of each."
    )


def _are_labels(values: pd.Index) -> bool:
    return bool(pd.to_numeric(pd.Series(values, dtype=object), errors="coerce").isna().mean() > 0.5)


def _expected(samples: AnalysedSamples) -> list[Labels]:
    """Labels whose samples are known to be alike."""
    strata = samples.strata
    small = strata is not None and np.median(strata.sizes) <= SMALL_STRATUM
    return [labels for labels in (samples.groups, strata if small else None) if labels is not None]


def _duplicates(samples: AnalysedSamples, glimpse: _Glimpse) -> str | None:
    if (
        len(glimpse.values) < FEWEST_FEATURES
        or samples.options.kinship is not None
        or samples.outcome is None
    ):
        return None
    sets = Labels.of(glimpse.digests)
    originals = sets.first[sets.codes]
    repeats = originals != np.arange(samples.n_samples)
    for labels in _expected(samples):
        repeats &= labels.codes != labels.codes[originals]
    # Samples without any rare variant are alike by nature, and so are common haplotypes of one region.
    repeats &= (glimpse.digests != 0) & ~glimpse.empty
    outcome = samples.outcome.family.y
    if not repeats.any():
        return None
    agree = (outcome[repeats] == outcome[originals[repeats]]).mean() > 0.9
    if not glimpse.are_measurements and not (
        agree and glimpse.varied * len(glimpse.values) >= FEWEST_FEATURES
    ):
        return None
    first = int(repeats.argmax())
    return (
        f"The samples include duplicates: {int(repeats.sum()):,} repeat{'s' * int(repeats.sum() == 1)} another in all "
        f"{len(glimpse.values):,} features that were checked, as {samples.sample_id(first)!r} does "
        f"{samples.sample_id(int(originals[first]))!r}. Repeated samples let noise pass: remove them, or make one "
        "sample of each subject with --combine."
    )


def _relatives(samples: AnalysedSamples, glimpse: _Glimpse) -> str | None:
    rows, expected = glimpse.rows, _expected(samples)
    if len(glimpse.values) < FEWEST_FEATURES or samples.options.kinship is not None or len(rows) < 12:
        return None
    strata = samples.strata.subset(rows) if samples.strata and samples.strata not in expected else None
    columns = np.empty(glimpse.values.shape)
    geometry = Geometry.of(_with_squares(samples.covariates.standardised[:, rows]), strata=strata)
    standardise(glimpse.values, geometry, columns)
    found = diagnostics.neighbours(columns, [labels.subset(rows) for labels in expected], generator(0))
    # What is left of two samples that the covariates fit almost exactly is alike for that reason alone.
    close = found.close & (geometry.leverages()[found.probes] < 0.6)
    # And so are two that both lack nearly all of the sparse features.
    shared = np.sum(glimpse.unusual[:, found.probes] & glimpse.unusual[:, found.nearest], axis=0)
    failed = (glimpse.empty | glimpse.blank)[rows]
    is_empty = failed[found.probes] | failed[found.nearest]
    found = replace(found, close=close & (shared >= FEWEST_SHARED) & ~is_empty)
    twins = (
        found.close
        & (found.correlation > 0.9)
        & (glimpse.are_measurements | (found.height > 2 * diagnostics.CLOSE))
    )
    # Groups leave the distant relatives, whom the user has chosen to overlook.
    if not twins.any() and (found.close.mean() < RELATED_SHARE or found.close.sum() < 4 or samples.groups):
        return None
    closest = int(np.where(found.close, found.correlation, -1).argmax())
    pair = (samples.sample_id(int(rows[side[closest]])) for side in (found.probes, found.nearest))
    who = f"About {found.close.mean():.0%} of the" if found.close.sum() >= 10 else "A few"
    return (
        f"{who} samples have a near duplicate or a relative among the others: "
        f"for example, {' and '.join(map(repr, pair))} correlate at {found.correlation[closest]:.2f}. Related "
        "samples let noise pass the test. Name their families with --groups, give a kinship (--kinship "
        "estimate), or make one sample of each subject with --combine."
    )


def _with_squares(covariates: Floats) -> Floats:
    """Where the features curve with a covariate, the samples at its ends would look like relatives."""
    curved = [row**2 for row in covariates if len(np.unique(row)) > 2]
    return np.vstack([covariates, *curved]) if 8 * len(covariates) <= covariates.shape[1] else covariates


def _depth(samples: AnalysedSamples, glimpse: _Glimpse) -> str | None:
    depth = glimpse.depth
    if depth is None or (p := diagnostics.p_of_association(samples.null_model, depth)) > DEPTH_LEVEL:
        return None
    return (
        f"Sequencing depth follows the outcome (p = {p:.2g}). Even after scaling, rare features are seen more often "
        "in deeper samples, and may pass for that alone. Give the log of each sample's total count as a covariate."
    )


def _dominant_values(samples: AnalysedSamples) -> str | None:
    null_model = samples.null_model
    if samples.outcome is None or samples.outcome.family.outcome_kind != "numbers":
        return None
    few, share = diagnostics.dominant_samples(null_model.target)
    if not len(few):
        return None
    return (
        f"A few values dominate the outcome: {some(map(samples.sample_id, few), 5)} hold{'s' * (len(few) == 1)} "
        f"{share:.0%} of its variation, so the test may miss real features. Check those "
        "samples, take logs or ranks of the outcome, or use the family lad."
    )


def _few_permutations(samples: AnalysedSamples) -> str | None:
    noise = permutations(samples, 0)
    floor = smallest_p_value(noise.residuals, noise.blocks)
    if floor < 0.9 * (alpha := float(samples.options.alpha)):
        return None
    return (
        f"These samples allow too few distinct permutations: no p-value can be much below {floor:.2g}, so at the "
        f"level {alpha:g} even a perfect feature cannot be expected to pass. More samples are needed; a "
        "larger alpha would show the strongest features."
    )
