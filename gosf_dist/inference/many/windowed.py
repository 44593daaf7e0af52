"""A scan in windows: the genome is cut into regions, which the workers share and the checkpoint keeps."""

import json
import logging
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gosf_dist.arrays import Indices
from gosf_dist.engine import progress
from gosf_dist.engine.draws.checkpoint import Checkpoint, fingerprint
from gosf_dist.engine.running.tasks import Call, KeptValue
from gosf_dist.inference.genotype_checks import males_by_calls
from gosf_dist.inference.many.design import ScanDesign, adjusted_for_all, scorer_of
from gosf_dist.inference.many.findings import Finding
from gosf_dist.inference.many.regions import KEPT_CELLS, OPEN_DRAWS, Region, WindowTest, scan_region
from gosf_dist.inference.null.adjustment import with_sex
from gosf_dist.inference.placed import PlacedData
from gosf_dist.io.ids import some
from gosf_dist.study.many_outcomes import WAVE_CELLS, Outcomes
from gosf_dist.study.samples import AnalysedSamples
from gosf_dist.study.sex import maleness, on_sex_chromosomes
from gosf_dist.study.windows import Spans, Windows

log = logging.getLogger("gosf_dist")

WINDOWS_VERSION = 1  # raise it when a region's findings change, so that no checkpoint mixes them
STAGE = "Scanning the windows"
# Neighbouring regions share about one window, which is then read and multiplied twice.
WINDOWS_IN_A_REGION, SHORTEST_REGION = 10, 2048
REGIONS_IN_A_WAVE = 16  # for each thread; the outcomes' values of one wave are in memory together
USUALLY_SOUGHT = 0.1  # so that a checkpoint serves any false discovery rate up to this
LONG_STRETCH = 5e6  # over less of chromosome X, a woman too may have no heterozygous call


def scan_windows(
    placed: PlacedData, outcomes: Outcomes, design: ScanDesign
) -> tuple[PlacedData, list[Finding], int]:
    """The data as they were adjusted, the findings, and the seed."""
    windows = outcomes.windows
    assert windows is not None
    spans = windows.spans(placed.survey.analysed)
    placed = replace(placed, samples=adjusted_for_all(outcomes, _with_sex(placed, windows)))
    samples, untested = placed.samples, windows.untested(spans) | outcomes.unreadable
    labels = (each and each.codes for each in (samples.strata, samples.compartments))
    resolved = {"max_size": design.max_size, "search": samples.options.search, "window": windows.size}
    checkpoint = placed.checkpoint(
        design.seed, "windows", WINDOWS_VERSION, placed.matrix_identity, *labels, **resolved
    )
    test = WindowTest(
        scorer=scorer_of(samples),
        seed=checkpoint.seed,
        replicates=design.replicates,
        max_size=design.max_size,
        tests_sets=samples.options.search == "thorough",
        sought_below=max(design.fdr, USUALLY_SOUGHT) * (1 + 1e-9),
        are_genotypes=placed.are_genotypes,
    )
    findings = [Finding(untested.get(outcome, "")) for outcome in range(len(outcomes.names))]
    tested = np.array([outcome for outcome in range(len(findings)) if outcome not in untested], np.int64)
    most = max(16, min(WAVE_CELLS // samples.n_samples, OPEN_DRAWS // design.replicates))
    groups, run = _grouped(tested, spans, most), _Run(placed, test, checkpoint, len(tested))
    wave = REGIONS_IN_A_WAVE * placed.placement.plan.resources.all_threads
    for start in range(0, len(groups), wave):
        run.finish(
            [_region(placed, outcomes, windows, spans, group) for group in groups[start : start + wave]]
        )
    outcomes.source.cells.check_unchanged()
    _tell_of_unplaced(samples, outcomes, windows.untested(spans))
    return placed, [run.found.get(outcome, each) for outcome, each in enumerate(findings)], checkpoint.seed


@dataclass(eq=False)
class _Run:
    placed: PlacedData
    test: WindowTest
    checkpoint: Checkpoint
    n_outcomes: int
    found: dict[int, Finding] = field(default_factory=dict)

    def finish(self, regions: list[Region]) -> None:
        """From the checkpoint where they are there, and else as one task each."""
        test, placement, pending = self.test, self.placed.placement, list[tuple[str, Region]]()
        for region in regions:
            name = f"region-{fingerprint(*vars(region).values(), test.replicates, test.sought_below)}"
            if piece := self.checkpoint.load(name):
                self._take(region, map(Finding.restored, json.loads(piece["findings"].tobytes())))
            else:
                pending.append((name, region))
        if len(pending) < len(regions):
            log.info("Resuming: %d of %d outcomes are in the checkpoint.", len(self.found), self.n_outcomes)

        def finished(index: int, findings: list[Finding]) -> None:
            name, region = pending[index]
            text = json.dumps(list(map(asdict, findings)))
            self.checkpoint.save(name, {"findings": np.frombuffer(text.encode(), np.uint8)})
            self._take(region, findings)

        if pending:
            progress.advance(STAGE, len(self.found), self.n_outcomes)
            calls = [
                Call(scan_region, placement.reader_near(int(each.features[0])), self._shared, KeptValue(each))
                for _, each in pending
            ]
            placement.runner.run(calls, finished)

    @cached_property
    def _shared(self) -> KeptValue:
        test = self.test
        if test.tests_sets or test.replicates * self.placed.samples.n_samples > KEPT_CELLS:
            return KeptValue(test)
        return self.placed.placement.runner.hold([Call(WindowTest.with_vectors, KeptValue(test))])[0]

    def _take(self, region: Region, findings: Iterable[Finding]) -> None:
        self.found.update(zip(region.outcomes.tolist(), findings, strict=True))
        progress.advance(STAGE, len(self.found), self.n_outcomes)


def _grouped(tested: Indices, spans: Spans, most: int) -> list[Indices]:
    """The outcomes of each region. They follow from the windows alone, so any workers can resume a run."""
    if not len(tested):
        return []
    tested = tested[np.argsort(spans.starts[tested], kind="stable")]
    starts, length = spans.starts[tested], len(spans.features)
    usual = max(WINDOWS_IN_A_REGION * float(np.mean(spans.stops[tested] - starts)), SHORTEST_REGION)
    numbers = starts * math.ceil(length / usual) // length
    stretches = np.split(tested, 1 + np.flatnonzero(np.diff(numbers)))
    return [np.sort(part) for each in stretches for part in np.array_split(each, math.ceil(len(each) / most))]


def _region(placed: PlacedData, outcomes: Outcomes, windows: Windows, spans: Spans, group: Indices) -> Region:
    starts, stops = spans.starts[group], spans.stops[group]
    features, places = spans.features[starts.min() : stops.max()], windows.places.iloc[group]
    segments = np.searchsorted(np.union1d(starts, stops), np.arange(starts.min(), stops.max()), side="right")
    copies = pd.DataFrame({"segment": segments, "digest": placed.survey.found.digest[features]}).duplicated()
    return Region(
        features=features,
        positions=windows.positions[features],
        is_new=~copies.to_numpy(),
        has_gaps=bool(placed.survey.found.missing[features].any()),
        outcomes=group,
        values=outcomes.read(group),
        starts=starts - starts.min(),
        stops=stops - starts.min(),
        middles=(places["start"] + places["end"]).to_numpy() / 2,
    )


def _with_sex(placed: PlacedData, windows: Windows) -> AnalysedSamples:
    """From the files where they give it, and else as chromosome X shows it."""
    samples, linked = placed.samples, on_sex_chromosomes(placed.samples.matrix)
    if linked is None or not (linked := linked & placed.survey.analysed).any():
        return samples
    if not np.isnan(maleness(samples.matrix)[samples.rows]).all():
        return with_sex(placed)
    if (
        np.ptp(np.nan_to_num(windows.positions[linked])) > LONG_STRETCH
        and (male := males_by_calls(placed)) is not None
    ):
        return with_sex(placed, male)
    if not any(len(np.unique(row)) == 2 for row in samples.covariates.values):
        samples.caution(
            "Some variants are on chromosome X or Y, and the samples' sex is not known. A gene that differs between "
            "the sexes may pass for that alone. If both sexes are there, give sex as a covariate, or use --exclude X,Y."
        )
    return samples


def _tell_of_unplaced(samples: AnalysedSamples, outcomes: Outcomes, untested: dict[int, str]) -> None:
    if not untested:
        return
    names = outcomes.names
    reasons = "; ".join(
        f"{count:,} with the note {reason!r} "
        f"({some((names[each] for each in sorted(untested) if untested[each] == reason), 3)})"
        for reason, count in Counter(untested.values()).most_common()
    )
    samples.caution(
        f"{len(untested):,} of {len(names):,} outcomes are not tested: {reasons}. "
        "If that is more than you expect, check the ids, the chromosomes and the genome build."
    )
