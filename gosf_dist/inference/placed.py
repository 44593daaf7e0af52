"""The analysed samples with their matrix placed and checked, ready for the solvers."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats, Indices
from gosf_dist.engine.draws.checkpoint import Checkpoint, checkpoint_folder, fingerprint, stored_seed
from gosf_dist.engine.matrix.placement import Placement, place
from gosf_dist.engine.matrix.reader import Standardisation
from gosf_dist.engine.matrix.staging import storage_of
from gosf_dist.engine.matrix.survey import Survey
from gosf_dist.engine.planning.cost import Workload
from gosf_dist.engine.planning.plan import Plan, make_plan
from gosf_dist.engine.planning.resources import Resources
from gosf_dist.engine.running.runners import runner_for
from gosf_dist.errors import InputError
from gosf_dist.io.matrix.features import plain_rows
from gosf_dist.solvers.least_squares.search import SEARCH_VERSION
from gosf_dist.solvers.standardise import standardise
from gosf_dist.stats.geometry import FLAT_STRATA, Geometry
from gosf_dist.stats.multipliers import generator
from gosf_dist.study.samples import AnalysedSamples
from gosf_dist.study.settings import seed_of
from gosf_dist.study.summary import DataSummary, FeatureId

OUT_OF_RANGE = {
    "log1p": "or at most -1, which has no log1p",
    "log2": "or not positive, and so has no log2 (log1p takes zeros)",
    "log-cpm": "or negative, which no count is",
}


@dataclass(frozen=True, eq=False)
class PlacedData:
    samples: AnalysedSamples
    placement: Placement
    survey: Survey
    checkpoint_root: Path | None
    _checkpoints: dict[str, Checkpoint] = field(default_factory=dict)
    _standardisations: dict[Geometry, Standardisation] = field(default_factory=dict)

    @cached_property
    def standardisation(self) -> Standardisation:
        """The features centred and scaled, and no more."""
        return Standardisation(Geometry.of(np.empty((0, self.samples.n_samples))), self.survey.usable)

    def standardised_in(self, geometry: Geometry, rows: Indices | None = None) -> Standardisation:
        """`geometry` is that of the samples in `rows`, by default all."""
        if geometry.is_plain and rows is None:
            return self.standardisation
        # The same object again, so that a resident matrix is not standardised twice.
        if geometry not in self._standardisations:
            self._standardisations[geometry] = Standardisation(geometry, self.survey.usable, rows)
        return self._standardisations[geometry]

    def columns(self, features: Indices) -> Floats:
        """What a solver would gather under the plain standardisation."""
        columns = np.empty((len(features), self.samples.n_samples))
        standardise(self.placement.values(features), self.standardisation.geometry, columns)
        return columns

    def ids(self, features: Indices) -> list[FeatureId]:
        return list(self.samples.matrix.feature_ids[features].tolist())

    def described(self, features: Indices) -> pd.DataFrame:
        """Their rows of the table of features."""
        return plain_rows(self.samples.matrix.features, features)

    def duplicates(self, features: Indices) -> dict[FeatureId, list[FeatureId]]:
        copies = zip(self.ids(features), map(self.survey.copies, features), strict=True)
        return {feature: self.ids(others) for feature, others in copies if len(others)}

    @cached_property
    def matrix_identity(self) -> str:
        """Stands for the samples, features and covariates, which are all that a Gaussian table depends on."""
        if self.samples.are_related:
            return self.identity  # the whitening follows from the outcome
        return fingerprint(self.survey.digest, self.samples.covariates.values)

    @cached_property
    def identity(self) -> str:
        """Stands for the outcome too."""
        samples = self.samples
        family, strata = samples.null_model.family, samples.strata
        parts: list[Any] = [fingerprint(self.survey.digest, samples.covariates.values), family.name, family.y]
        parts += [samples.offset, strata and strata.codes]
        # Only what changes the noise is added, so that other studies keep the identity of earlier releases.
        if strata is not None:
            parts.append("projected out")
        if samples.adjustment.split is not None:
            parts.append(samples.adjustment.split.codes)
        if samples.adjustment.whitening and samples.adjustment.whitening.share:
            probe = generator(0).standard_normal(samples.n_samples)
            given = None if samples.kinship is None else samples.kinship @ probe
            parts += [
                samples.adjustment.whitening.share,
                samples.groups and samples.groups.codes,
                given,
                samples.options.kinship is None,
            ]
        return fingerprint(*parts)

    def checkpoint(self, seed: int | None, *data: Any, **resolved: Any) -> Checkpoint:
        """Where this work is kept, with its seed: the given one, else the stored one, else a new one."""
        identity = [*data, *self.samples.options.key(**resolved)]
        name = fingerprint(SEARCH_VERSION, *identity)
        if name not in self._checkpoints:
            earlier = [fingerprint(version, *identity) for version in range(1, SEARCH_VERSION)]
            seed = stored_seed(self.checkpoint_root, name, *earlier) if seed is None else seed
            samples = self.samples
            corrected = samples.strata or samples.covariates.terms or samples.adjustment.shuffled_within
            note = " Earlier releases drew other noise for these strata or covariates." if corrected else ""
            self._checkpoints[name] = Checkpoint(self.checkpoint_root, name, seed_of(seed), note, earlier)
        return self._checkpoints[name]

    def summary(self) -> DataSummary:
        samples, survey, outcome = self.samples, self.survey, self.samples.outcome
        joining, kinship = samples.joining, samples.options.kinship
        combination = joining.combination
        gaps = survey.found.missing[survey.analysed]
        dropped = {
            "constant": int((survey.found.constant & ~survey.mostly_missing).sum()),
            "mostly_missing": int(survey.mostly_missing.sum()),
        }
        return DataSummary(
            source=samples.matrix.origin,
            n_samples_read=combination.source.shape[0] if combination else samples.matrix.shape[0],
            n_features_read=samples.matrix.shape[1],
            n_samples=samples.n_samples,
            n_features=int(survey.analysed.sum()),
            dropped_samples=joining.dropped,
            dropped_features={reason: count for reason, count in dropped.items() if count},
            samples_not_in_matrix=joining.not_in_matrix,
            duplicate_features=int(survey.analysed.sum() - survey.usable.sum()),
            imputed_values=int(gaps.sum(dtype=np.int64)),
            imputed_features=int(np.count_nonzero(gaps)),
            transform=samples.options.transform,
            outcome=outcome.name if outcome else None,
            family=outcome.family.name if outcome else None,
            family_inferred=bool(outcome and outcome.inferred),
            case=outcome.case if outcome else None,
            control=outcome.control if outcome else None,
            n_events=outcome.n_events if outcome else None,
            covariates=samples.covariates.levels,
            joined_by=joining.joined_by,
            id_column=joining.id_column,
            repeated_ids=samples.matrix.repeated_ids,
            layer=samples.matrix.layer,
            where=list(samples.matrix.where),
            strata=joining.column_names.get("strata"),
            known_strata=samples.design.numbers,
            has_offset=samples.offset is not None,
            n_strata=samples.strata.count if samples.strata else None,
            event=joining.column_names.get("event"),
            offset=joining.column_names.get("offset"),
            n_groups=samples.groups.count if samples.groups else None,
            kinship=None if kinship is None else "estimated" if samples.kinship is None else "given",
            variance_share=samples.adjustment.whitening.share if samples.adjustment.whitening else None,
            combined=combination.summary() if combination else None,
            added_terms={
                name: list(map(list, factors)) for name, factors in samples.covariates.terms.items()
            },
            shuffled_within=list(samples.adjustment.shuffled_within),
        )


def workload_of(
    samples: AnalysedSamples, *, max_size: int, replicates: int = 0, search: str = "standard", paths: int = 0
) -> Workload:
    itemsize = 8 if samples.options.transform else samples.matrix.dtype.itemsize
    strata = samples.strata.count if samples.strata else 0
    return Workload(
        samples.n_samples,
        samples.matrix.shape[1],
        itemsize,
        replicates,
        max_size,
        search,
        paths,
        covariates=len(samples.covariates.names) + (strata if strata <= FLAT_STRATA else 0),
        packed=samples.matrix.cells.packed and not samples.options.transform,
        mixed=samples.are_related or strata > FLAT_STRATA,
    )


def plan_for(samples: AnalysedSamples, workload: Workload, resources: Resources) -> Plan:
    return make_plan(workload, storage_of(samples.matrix, resources.cluster), resources)


@contextmanager
def place_data(
    samples: AnalysedSamples,
    workload: Workload,
    client: Any,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Iterator[PlacedData]:
    """Plan for this much work, place the matrix, and check its values."""
    root = checkpoint_folder(checkpoint)
    runner = runner_for(client)
    plan = plan_for(samples, workload, runner.resources())
    with place(samples.matrix, samples.rows, samples.options.transform, plan, runner, root) as placement:
        placed = PlacedData(samples, placement, placement.survey(), root)
        _check_values(placed)
        yield placed


def _check_values(placed: PlacedData) -> None:
    samples, survey = placed.samples, placed.survey
    where = samples.matrix.origin or "The matrix"

    def first_cell(features: Any, test: Any) -> str:
        feature = np.flatnonzero(features)[:1]
        sample = samples.sample_id(int(test(placed.placement.values(feature)[0]).argmax()))
        return f"the value of feature {placed.ids(feature)[0]!r} in sample {sample!r}"

    if survey.found.infinite.any():
        or_else = f" {OUT_OF_RANGE[samples.options.transform]}" if samples.options.transform else ""
        remedy = (
            "Correct it, or choose another --transform"
            if samples.options.transform
            else "Correct it, or mark it as missing"
        )
        raise InputError(
            f"{where}: {first_cell(survey.found.infinite, np.isinf)} is infinite{or_else}. {remedy}."
        )
    combination, cell = samples.joining.combination, None
    if samples.options.missing == "error" and combination and (count := combination.cells.missing):
        (row, column), ids = combination.cells.first_missing, combination.source.sample_ids
        sample = int(row) if ids is None else ids[row]
        cell = f"the value of feature {placed.ids(np.array([column]))[0]!r} in sample {sample!r}"
    elif samples.options.missing == "error" and (count := int(survey.found.missing.sum(dtype=np.int64))):
        cell = first_cell(survey.found.missing, np.isnan)
    if cell:
        raise InputError(
            f"{where}: {cell} is missing ({count:,} in all). Fill them in, or use --missing impute."
        )
    if not survey.analysed.any():
        raise InputError(
            f"{where}: every feature is constant or mostly missing on the analysed samples. Check the matrix."
        )
    if (
        samples.outcome
        and samples.outcome.name is not None
        and samples.matrix.feature_ids.isin([samples.outcome.name]).any()
    ):
        samples.caution(
            f"The matrix has a feature called {samples.outcome.name!r}, like the outcome. If it is the outcome "
            "itself, remove it from the matrix: it will pass, and hide the others."
        )
    if survey.looks_like_counts and samples.options.transform is None:
        samples.caution(
            "The matrix looks like raw counts, where a few large values dominate each feature. The test is "
            "still valid, but --transform log-cpm or log1p usually finds more."
        )
