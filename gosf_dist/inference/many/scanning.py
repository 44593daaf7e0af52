"""Many outcomes against one matrix: each goes through the search, and so do the replicates of their nulls."""

from dataclasses import dataclass, field, replace

import numpy as np

from gosf_dist.arrays import Array, Floats
from gosf_dist.engine.draws.checkpoint import fingerprint
from gosf_dist.engine.draws.replicates import Replicates, Search
from gosf_dist.inference.many.design import FIRST_SHARED, ScanDesign, adjusted_for_all, scorer_of
from gosf_dist.inference.many.features import Asked, Model, describe, markers, pruned
from gosf_dist.inference.many.findings import Finding, q_values
from gosf_dist.inference.null.noise import draw
from gosf_dist.inference.placed import PlacedData
from gosf_dist.stats.exchange import smallest_p_value
from gosf_dist.stats.multipliers import (
    TIE_STREAM,
    GivenMultipliers,
    Multipliers,
    Permutations,
    Stacked,
    generator,
)
from gosf_dist.stats.normal_scores import Scored, Untestable
from gosf_dist.stats.tails import FEWEST_FOR_A_TAIL, Evidence, Reference
from gosf_dist.stats.thresholds import significant
from gosf_dist.study.many_outcomes import Outcomes

FIRST_OWN, GROWTH = 40, 4  # replicates
SPARE = 10_000  # replicates that cost too little to be saved: a few outcomes start with their share of these
PLAINLY_NULL = 10  # exceedances, which end a null at once; with fewer it gets `FEWEST` replicates at least
FEWEST = 160
IN_DOUBT = 0.04  # the share of a null's calls that may be left to Monte Carlo error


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

    def reference(self, null: Null) -> Reference:
        return Reference(null.draws, self.placed.samples.n_samples, null.least)

    def evidence(self, null: Null) -> Evidence:
        null.evidence = null.evidence or self.reference(null).evidence(self.fits[null.outcomes])
        return null.evidence

    def p_and_q(self) -> tuple[Floats, Floats]:
        p = np.full(len(self.fits), np.nan)
        for null in self.nulls.values():
            p[null.outcomes] = self.evidence(null).p
        return p, q_values(p)

    def in_doubt(self) -> set[str]:
        """The nulls for which more replicates could change the calls."""
        p, q = self.p_and_q()
        cut = self.design.fdr * (1 + significant(q, self.design.fdr).sum()) / max(np.isfinite(p).sum(), 1)
        found = set()
        for key, null in self.nulls.items():
            evidence, count = self.evidence(null), len(null.draws)
            rough = count < FEWEST and evidence.exceedances.min() < PLAINLY_NULL
            # An outcome that no draw reaches would otherwise rank below weaker ones, for want of a tail.
            rough |= count < FEWEST_FOR_A_TAIL and not evidence.exceedances.min()
            doubtful = ((evidence.low <= cut) & (cut < evidence.high)).sum()
            if count < self.design.replicates and (rough or doubtful > IN_DOUBT * (evidence.p <= cut).sum()):
                found.add(key)
        return found


def scan_all(
    placed: PlacedData, outcomes: Outcomes, design: ScanDesign
) -> tuple[PlacedData, list[Finding], int]:
    """The data as they were adjusted, the findings, and the seed."""
    placed = replace(placed, samples=adjusted_for_all(outcomes, placed.samples))
    scan = _Scan(placed, outcomes, design)
    for wave in outcomes.waves:
        scan.first_round(wave)
    while pending := scan.found.in_doubt():
        scan.further_round(pending)
    findings = scan.findings()
    outcomes.source.cells.check_unchanged()
    return placed, findings, scan.found.seed


class _Scan:
    def __init__(self, placed: PlacedData, outcomes: Outcomes, design: ScanDesign) -> None:
        self.placed, self.outcomes, self.design = placed, outcomes, design
        samples, count, size = placed.samples, len(outcomes.names), design.max_size
        self.scorer = scorer_of(samples)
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

    def findings(self) -> list[Finding]:
        found, n = self.found, self.placed.samples.n_samples
        findings = [Finding(found.notes.get(outcome, "")) for outcome in range(len(found.fits))]
        called, models = significant(found.p_and_q()[1], self.design.fdr), dict[int, Model]()
        for null in found.nulls.values():
            reference, evidence = found.reference(null), found.evidence(null)
            kind, single = "shared" if null.is_plain else "own", replace(reference, draws=null.draws[:, :1])
            for outcome, p, origin in zip(
                null.outcomes, evidence.p, reference.origins(evidence), strict=True
            ):
                lead, fit = int(found.members[outcome, 0, 0]), float(found.fits[outcome, 0])
                findings[outcome] = Finding("", float(p), origin, kind, len(null.draws), lead, fit / n)
            if rows := [outcome for outcome in null.outcomes if called[outcome]]:
                for outcome, size in zip(rows, reference.earned_sizes(found.fits[rows]), strict=True):
                    members = found.members[outcome, size - 1].astype(np.int64)
                    models[outcome] = Model(members[members >= 0], single)
        for wave in self.outcomes.waves:
            self._name_features(wave, findings, models)
        return findings

    def _name_features(self, wave: range, findings: list[Finding], models: dict[int, Model]) -> None:
        geometry, values = self.scorer.geometry, self.outcomes.read(wave)
        has_gaps = np.asarray(np.isnan(values).any(axis=1))
        gappy = {each for each in wave if findings[each].null == "own" and has_gaps[each - wave.start]}
        classes = {each for each in self.outcomes.classes if each in wave and findings[each].null}
        if not (wanted := [each for each in wave if each in models or each in gappy or each in classes]):
            return
        scored = self._scored(wave, wanted)
        vectors = dict(zip(wanted, self._vectors(scored), strict=True))
        if several := [each for each in wanted if each in models and len(models[each].features) > 1]:
            own = [models[each] for each in several]
            models.update(
                zip(
                    several,
                    pruned(self.placed, geometry, [vectors[each] for each in several], own),
                    strict=True,
                )
            )
        if whole := sorted(classes - gappy):
            for outcome, raised in zip(
                whole,
                markers(self.placed, geometry, np.array([vectors[each] for each in whole])),
                strict=True,
            ):
                if raised:
                    findings[outcome].lead, findings[outcome].lead_r2 = raised[0], raised[1] / values.shape[1]
        asked = [
            Asked(
                findings[each],
                values[each - wave.start],
                scored[each],
                vectors[each],
                models.get(each),
                each in gappy,
                each in classes,
            )
            for each in wanted
            if each in models or each in gappy
        ]
        describe(self.placed, self.scorer, asked)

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
