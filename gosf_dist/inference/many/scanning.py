"""Many outcomes against one matrix: each goes through the search, and so do the replicates of their nulls."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import false_discovery_control

from gosf_dist.arrays import Array, Floats, Indices
from gosf_dist.engine.draws.checkpoint import fingerprint
from gosf_dist.engine.draws.replicates import Replicates, Search
from gosf_dist.engine.planning.cost import Workload
from gosf_dist.errors import InputError
from gosf_dist.inference.many.features import markers, pruned
from gosf_dist.inference.null.adjustment import with_compartments, with_terms
from gosf_dist.inference.null.noise import draw
from gosf_dist.inference.placed import PlacedData, workload_of
from gosf_dist.options import IN_A_SCAN
from gosf_dist.stats.curvature import LEVEL, MOST_TERMS, SAMPLES_FOR_A_TERM, Factors, Term, missing_terms
from gosf_dist.stats.exchange import smallest_p_value
from gosf_dist.stats.families import Gaussian
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.multipliers import (
    TIE_STREAM,
    GivenMultipliers,
    Multipliers,
    Permutations,
    Stacked,
    generator,
)
from gosf_dist.stats.normal_scores import Scored, Scorer, Untestable
from gosf_dist.stats.null_model import NullModel
from gosf_dist.stats.tails import Evidence, Reference
from gosf_dist.stats.thresholds import significant
from gosf_dist.study import settings
from gosf_dist.study.many_outcomes import Outcomes
from gosf_dist.study.samples import AnalysedSamples

FIRST_SHARED, FIRST_OWN, GROWTH = 1000, 40, 4  # replicates
SPARE = 10_000  # replicates that cost too little to be saved: a few outcomes start with their share of these
PLAINLY_NULL = 10  # exceedances, which end a null at once; with fewer it gets `FEWEST` replicates at least
FEWEST = 160
IN_DOUBT = 0.04  # the share of a null's calls that may be left to Monte Carlo error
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
        vectors = count + min(replicates, max(FIRST_SHARED, count))
        workload = workload_of(samples, max_size=size, replicates=vectors, search=given.search)
        return cls(size, float(fdr), replicates, settings.given_seed(given.rng), workload)


@dataclass(eq=False)
class Null:
    """One null distribution, and the outcomes that it is right for."""

    is_plain: bool
    least: float
    draws: Floats
    outcomes: list[int] = field(default_factory=list)
    evidence: Evidence | None = None


@dataclass(eq=False)
class Scanned:
    """`fits` and `members` have a row for each outcome, and a column for each size."""

    placed: PlacedData
    design: ScanDesign
    seed: int
    fits: Floats
    members: Array
    notes: dict[int, str]
    nulls: dict[str, Null] = field(default_factory=dict)
    models: dict[int, Indices] = field(default_factory=dict)  # of the outcomes that beat chance
    markers: dict[int, tuple[int, float]] = field(default_factory=dict)  # of classes, with their fits

    def reference(self, null: Null) -> Reference:
        return Reference(null.draws, self.placed.samples.n_samples, null.least)

    def evidence(self, null: Null) -> Evidence:
        null.evidence = null.evidence or self.reference(null).evidence(self.fits[null.outcomes])
        return null.evidence

    def p_and_q(self) -> tuple[Floats, Floats]:
        p, q = np.full((2, len(self.fits)), np.nan)
        for null in self.nulls.values():
            p[null.outcomes] = self.evidence(null).p
        if (tested := ~np.isnan(p)).any():
            q[tested] = false_discovery_control(p[tested])
        return p, q

    def in_doubt(self) -> set[str]:
        """The nulls for which more replicates could change the calls."""
        p, q = self.p_and_q()
        cut = self.design.fdr * (1 + significant(q, self.design.fdr).sum()) / max(np.isfinite(p).sum(), 1)
        found = set()
        for key, null in self.nulls.items():
            evidence, count = self.evidence(null), len(null.draws)
            rough = count < FEWEST and evidence.exceedances.min() < PLAINLY_NULL
            doubtful = ((evidence.low <= cut) & (cut < evidence.high)).sum()
            if count < self.design.replicates and (rough or doubtful > IN_DOUBT * (evidence.p <= cut).sum()):
                found.add(key)
        return found


def adjusted_for_all(outcomes: Outcomes) -> AnalysedSamples:
    """With the terms that several outcomes follow, and the batches that are large enough to be scored apart."""
    samples = outcomes.samples
    if not samples.covariates.names:
        return samples
    samples = with_terms(samples, lambda factors: _common_terms(outcomes, factors))
    flat = np.zeros(samples.n_samples)
    return with_compartments(samples, flat, flat)


def _scorer(samples: AnalysedSamples) -> Scorer:
    within = samples.compartments or Labels(np.zeros(samples.n_samples, np.int64))
    return Scorer(samples.covariates.standardised, samples.strata, within)


def _common_terms(outcomes: Outcomes, factors: Factors) -> list[Term]:
    samples, scorer = outcomes.samples, _scorer(outcomes.samples)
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


def scan_all(placed: PlacedData, outcomes: Outcomes, design: ScanDesign) -> Scanned:
    scan = _Scan(placed, outcomes, design)
    for wave in outcomes.waves:
        scan.first_round(wave)
    while pending := scan.found.in_doubt():
        scan.further_round(pending)
    scan.name_features()
    outcomes.source.cells.check_unchanged()
    return scan.found


class _Scan:
    def __init__(self, placed: PlacedData, outcomes: Outcomes, design: ScanDesign) -> None:
        self.placed, self.outcomes, self.design = placed, outcomes, design
        samples, count, size = placed.samples, len(outcomes.names), design.max_size
        self.scorer = _scorer(samples)
        # Each search is named after its own vectors, so the outcomes need not be read to name the run.
        data = "scan", placed.matrix_identity, samples.strata and samples.strata.codes
        self.checkpoint = placed.checkpoint(design.seed, *data, max_size=size, search=samples.options.search)
        fits, members = np.full((count, size), np.nan), np.zeros((count, size, size), np.int32)
        self.found = Scanned(placed, design, self.checkpoint.seed, fits, members, dict(outcomes.unreadable))

    def _scored(self, wave: range, wanted: list[int] | range) -> dict[int, Scored]:
        values, scored = self.outcomes.read(wave), {}
        luck = generator(self.found.seed, TIE_STREAM, wave.start).random(values.shape)
        for outcome in wanted:
            try:
                scored[outcome] = self.scorer(values[outcome - wave.start], luck[outcome - wave.start])
            except Untestable as reason:
                self.found.notes.setdefault(outcome, str(reason))
        return scored

    def _vectors(self, scored: dict[int, Scored]) -> Floats:
        return self.scorer.geometry.normalise(np.array([each.values for each in scored.values()]))

    def first_round(self, wave: range) -> None:
        """The outcomes, and with them the first replicates of each null that is new."""
        scored, nulls, new, plain = self._scored(wave, wave), self.found.nulls, {}, None
        for outcome, each in scored.items():
            key = (each.is_plain and plain) or fingerprint(each.template, each.blocks)
            plain = key if each.is_plain else plain
            if key not in nulls:
                # Any one feature could be the image of a rare outcome.
                least = smallest_p_value(each.values, each.blocks) * int(self.placed.survey.usable.sum())
                nulls[key], new[key] = Null(each.is_plain, least, np.empty((0, self.design.max_size))), each
            nulls[key].outcomes.append(outcome)
        if scored:
            stage = f"Scanning outcomes {wave.start + 1:,} to {wave.stop:,} of {len(self.outcomes.names):,}"
            found, rows = self._search(self._vectors(scored), new, stage), np.array(list(scored))
            self.found.fits[rows], self.found.members[rows] = (
                found.quantiles.draws[: len(rows)],
                found.members,
            )

    def further_round(self, pending: set[str]) -> None:
        """Each null is made again from its first outcome, since there may be too many to keep."""
        firsts = {self.found.nulls[key].outcomes[0]: key for key in pending}
        for wave in self.outcomes.waves:
            if wanted := [outcome for outcome in wave if outcome in firsts]:
                nulls = {firsts[outcome]: each for outcome, each in self._scored(wave, wanted).items()}
                most = max(len(self.found.nulls[key].draws) for key in nulls)
                stage = f"Drawing beyond {most:,} replicates for outcomes {wave.start + 1:,} to {wave.stop:,}"
                self._search(np.empty((0, self.placed.samples.n_samples)), nulls, stage)

    def name_features(self) -> None:
        found, geometry, prices = self.found, self.scorer.geometry, {}
        called = significant(found.p_and_q()[1], self.design.fdr)
        for null in found.nulls.values():
            if rows := [outcome for outcome in null.outcomes if called[outcome]]:
                reference = found.reference(null)
                for outcome, size in zip(rows, reference.earned_sizes(found.fits[rows]), strict=True):
                    members = found.members[outcome, size - 1].astype(np.int64)
                    found.models[outcome], prices[outcome] = members[members >= 0], reference.price
        for wave in self.outcomes.waves:
            if several := [outcome for outcome in wave if len(found.models.get(outcome, ())) > 1]:
                vectors, models = (
                    self._vectors(self._scored(wave, several)),
                    [found.models[each] for each in several],
                )
                kept = pruned(self.placed, geometry, vectors, models, [prices[each] for each in several])
                found.models.update(zip(several, kept, strict=True))
            if classes := [
                outcome for outcome in self.outcomes.classes if outcome in wave and outcome not in found.notes
            ]:
                raised = markers(self.placed, geometry, self._vectors(self._scored(wave, classes)))
                found.markers.update(
                    {outcome: each for outcome, each in zip(classes, raised, strict=True) if each}
                )

    def _search(self, vectors: Floats, growing: dict[str, Scored], stage: str) -> Replicates:
        geometry, nulls, design = self.scorer.geometry, self.found.nulls, self.design
        sources: list[Multipliers] = [GivenMultipliers(geometry, vectors)]
        stretches = [range(len(vectors))]
        first_own = min(max(FIRST_OWN, SPARE // len(self.found.fits)), FIRST_SHARED)
        for key, each in growing.items():
            have = len(nulls[key].draws)
            wanted = GROWTH * have or (FIRST_SHARED if each.is_plain else first_own)
            # Nulls that are much alike would otherwise share their Monte Carlo error.
            sources.append(Permutations(geometry, self.found.seed + int(key, 16), each.template, each.blocks))
            stretches.append(range(have, min(wanted, design.replicates)))
        stacked = Stacked(geometry, sources, stretches)
        search = Search(stacked, design.max_size, design.workload.search, models=len(vectors))
        checkpoint = self.checkpoint.within(fingerprint(vectors, *growing, repr(stretches)))
        found = draw(self.placed, search, int(stacked.ends[-1]), checkpoint, stage)
        for key, draws in zip(growing, np.split(found.quantiles.draws, stacked.ends)[1:], strict=False):
            nulls[key].draws, nulls[key].evidence = np.vstack([nulls[key].draws, draws]), None
        return found
