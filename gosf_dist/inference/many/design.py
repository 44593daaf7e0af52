"""What a scan settles for all its outcomes: its options, and the terms and batches that are allowed for."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gosf_dist.engine.planning.cost import Workload
from gosf_dist.errors import InputError
from gosf_dist.inference.many.regions import KEPT_CELLS, OPEN_DRAWS, block_features
from gosf_dist.inference.null.adjustment import with_compartments, with_terms
from gosf_dist.inference.placed import workload_of
from gosf_dist.options import IN_A_SCAN
from gosf_dist.stats.curvature import LEVEL, MOST_TERMS, SAMPLES_FOR_A_TERM, Factors, Term, missing_terms
from gosf_dist.stats.families import Gaussian
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.normal_scores import Scorer, Untestable
from gosf_dist.stats.null_model import NullModel
from gosf_dist.study import settings
from gosf_dist.study.many_outcomes import Outcomes
from gosf_dist.study.samples import AnalysedSamples
from gosf_dist.study.windows import Windows

FIRST_SHARED = 1000  # replicates that a null for all features starts with
IN_WINDOWS = 10_000  # replicates, unless the user says. With 1,000, some calls depend on the seed.
MANY_COVARIATES, CROWDED = 10, 0.04  # as a number, and as a share of the samples
SAMPLED = 100  # outcomes in which curves and interactions are sought


@dataclass(frozen=True, eq=False)
class ScanDesign:
    max_size: int
    fdr: float
    replicates: int
    seed: int | None
    workload: Workload  # for continuous outcomes; those with nulls of their own take more

    @classmethod
    def of(cls, outcomes: Outcomes) -> "ScanDesign":
        samples, count, usual = outcomes.samples, len(outcomes.names), IN_A_SCAN["max_size"]
        given, fdr = samples.options, samples.options.fdr
        if isinstance(fdr, bool) or not isinstance(fdr, int | float | np.floating) or not 0 < fdr < 1:
            raise InputError(f"fdr must lie between 0 and 1, such as 0.05; not {fdr!r}.")
        is_usual = given.max_size in (None, usual)
        size = min(usual, samples.size_limit(None)) if is_usual else samples.size_limit(given.max_size)
        replicates = settings.whole_number("replicates", given.replicates, 19)
        if outcomes.windows is not None and replicates == IN_A_SCAN["replicates"]:
            replicates = IN_WINDOWS
        vectors = count + min(replicates, max(FIRST_SHARED, count))
        workload = workload_of(samples, max_size=size, replicates=vectors, search=given.search)
        if outcomes.windows is not None:
            workload = _by_regions(workload, outcomes.windows, replicates)
        return cls(size, float(fdr), replicates, settings.given_seed(given.rng), workload)


def _by_regions(workload: Workload, windows: Windows, replicates: int) -> Workload:
    spans, n = windows.spans(np.ones(workload.n_features, bool)), workload.n_samples
    widest, block = int((spans.stops - spans.starts).max()), min(block_features(n), workload.n_features)
    # The open windows and a block, twice while they are joined; and a window again for an outcome's own null.
    columns = n * (2 * (widest + block) + widest) * (4 + workload.value_bytes)
    starts, stops = (np.sort(ends[spans.starts < spans.stops]) for ends in (spans.starts, spans.stops))
    open_ = int(
        (np.searchsorted(starts, starts + block) - np.searchsorted(stops, starts, side="right")).max()
    )
    draws = 4 * min(OPEN_DRAWS, replicates * open_) + 4 * min(KEPT_CELLS, replicates * n)
    return replace(workload, replicates=replicates, max_size=1, region_bytes=int(columns + draws))


def adjusted_for_all(outcomes: Outcomes, samples: AnalysedSamples) -> AnalysedSamples:
    """With the terms that several outcomes follow, and the batches that are large enough to be scored apart."""
    if not samples.covariates.names:
        return samples
    samples = with_terms(samples, partial(_common_terms, outcomes, scorer_of(samples)))
    flat = np.zeros(samples.n_samples)
    return with_compartments(samples, flat, flat)


def scorer_of(samples: AnalysedSamples) -> Scorer:
    within = samples.compartments or Labels(np.zeros(samples.n_samples, np.int64))
    options, covariates = samples.options, samples.covariates.standardised
    # Without a window, a study with few covariates keeps the results of earlier releases.
    resists = options.window is not None or options.outcome_positions is not None
    resists |= len(covariates) >= max(MANY_COVARIATES, CROWDED * samples.n_samples)
    return Scorer(covariates, samples.strata, within, resists)


def _common_terms(outcomes: Outcomes, scorer: Scorer, factors: Factors) -> list[Term]:
    samples = outcomes.samples
    chosen = np.unique(np.linspace(0, len(outcomes.names) - 1, SAMPLED).astype(np.int64))
    counts: Counter[Term] = Counter()
    for wave in outcomes.waves:
        wanted = chosen[(chosen >= wave.start) & (chosen < wave.stop)] - wave.start
        for y in outcomes.read(wave)[wanted] if len(wanted) else ():
            left, present = np.zeros(len(y)), ~np.isnan(y)
            try:
                left[present] = scorer.among(present).residuals(y[present])
            except Untestable:
                continue
            model = NullModel.of(Gaussian(left), scorer.covariates, np.zeros(len(y)), samples.strata)
            counts.update(missing_terms(model, factors))
    room = min(MOST_TERMS, (samples.n_samples - len(scorer.covariates)) // SAMPLES_FOR_A_TERM)
    return _independent(
        [term for term, count in counts.most_common(room) if count >= LEVEL * len(chosen)], factors, scorer
    )


def _independent(terms: list[Term], factors: Factors, scorer: Scorer) -> list[Term]:
    kept: list[Term] = []
    for term in terms:
        if len(scorer.geometry.span(np.array([factors.column(each) for each in (*kept, term)]))) > len(kept):
            kept.append(term)
    return kept
