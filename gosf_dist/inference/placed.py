"""The analysed samples with their matrix placed and checked, ready for the solvers."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats, Indices, Singles
from gosf_dist.engine.draws.checkpoint import Checkpoint, checkpoint_folder, fingerprint, stored_seed
from gosf_dist.engine.matrix.placement import Placement, place
from gosf_dist.engine.matrix.reader import Standardisation
from gosf_dist.engine.matrix.staging import storage_of
from gosf_dist.engine.matrix.survey import Survey
from gosf_dist.engine.planning.cost import Workload
from gosf_dist.engine.planning.plan import Plan
from gosf_dist.engine.planning.planner import make_plan
from gosf_dist.engine.planning.resources import Resources
from gosf_dist.engine.running.runners import runner_for
from gosf_dist.inference.values import check_values, recoded_if_needed
from gosf_dist.io.matrix.features import plain_rows
from gosf_dist.solvers.least_squares.search import SEARCH_VERSION
from gosf_dist.solvers.standardise import standardise
from gosf_dist.stats.geometry import FLAT_STRATA, Geometry
from gosf_dist.stats.multipliers import generator
from gosf_dist.study.samples import AnalysedSamples
from gosf_dist.study.settings import seed_of
from gosf_dist.study.summary import DataSummary, FeatureId

NOTABLE = 0.9  # a discount below this is counted in the summary


@dataclass(frozen=True, eq=False)
class Discounts:
    """The roots of the features' discounts, from `null/discounts.py`. None stands for all ones."""

    null: Singles | None = None  # for the noise
    observed: Singles | None = None  # for the real outcome, whose gaps and relatives the noise does not have
    uneven: tuple[int, ...] = ()  # the first of the features whose missing values follow the outcome
    key: tuple[str, ...] = ()  # how the noise differs from that of earlier releases


@dataclass(frozen=True, eq=False)
class PlacedData:
    samples: AnalysedSamples
    placement: Placement
    survey: Survey
    checkpoint_root: Path | None
    discounts: Discounts = field(default_factory=Discounts)
    _checkpoints: dict[str, Checkpoint] = field(default_factory=dict)
    _standardisations: dict[tuple[Geometry, int], Standardisation] = field(default_factory=dict)

    @cached_property
    def standardisation(self) -> Standardisation:
        """The features centred and scaled, and no more."""
        return Standardisation(Geometry.of(np.empty((0, self.samples.n_samples))), self.survey.usable)

    def standardised_in(
        self,
        geometry: Geometry,
        rows: Indices | None = None,
        side: Literal["observed", "null"] | None = "observed",
    ) -> Standardisation:
        """`geometry` is that of the samples in `rows`, by default all. The `side` says whose discounts apply."""
        shrinkage = getattr(self.discounts, side) if side else None
        if geometry.is_plain and rows is None:
            if shrinkage is None:
                return self.standardisation
            geometry = self.standardisation.geometry
        # The same object again, so that a resident matrix is not standardised twice.
        if (key := (geometry, id(shrinkage))) not in self._standardisations:
            self._standardisations[key] = Standardisation(geometry, self.survey.usable, rows, shrinkage)
        return self._standardisations[key]

    def shrinkage(self, features: Indices, side: Literal["observed", "null"] = "observed") -> Singles | None:
        roots: Singles | None = getattr(self.discounts, side)
        return None if roots is None else roots[features]

    @property
    def are_genotypes(self) -> bool:
        """Calls or dosages."""
        matrix = self.samples.matrix
        as_they_are = self.samples.options.transform is None and not self.samples.options.has_detection_limit
        return as_they_are and self.survey.calls.are_genotypes("effect_allele" in matrix.features)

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
        return fingerprint(*parts, *self.discounts.key)

    def checkpoint(self, seed: int | None, *data: Any, **resolved: Any) -> Checkpoint:
        """Where this work is kept, with its seed: the given one, else the stored one, else a new one."""
        identity = [*data, *self.samples.options.key(**resolved)]
        name = fingerprint(SEARCH_VERSION, *identity)
        if name not in self._checkpoints:
            earlier = [fingerprint(version, *identity) for version in range(1, SEARCH_VERSION)]
            seed = stored_seed(self.checkpoint_root, name, *earlier) if seed is None else seed
            samples = self.samples
            corrected = samples.strata or samples.covariates.terms or samples.adjustment.shuffled_within
            note = (
                " Earlier releases drew other noise for such a study."
                if corrected or self.discounts.key
                else ""
            )
            self._checkpoints[name] = Checkpoint(self.checkpoint_root, name, seed_of(seed), note, earlier)
        return self._checkpoints[name]

    def summary(self) -> DataSummary:
        samples, survey, outcome = self.samples, self.survey, self.samples.outcome
        joining, kinship = samples.joining, samples.options.kinship
        combination = joining.combination
        gaps = survey.gaps[survey.analysed]
        observed = self.discounts.observed
        return DataSummary(
            source=samples.matrix.origin,
            n_samples_read=combination.source.shape[0] if combination else samples.matrix.shape[0],
            n_features_read=samples.matrix.shape[1],
            n_samples=samples.n_samples,
            n_features=int(survey.analysed.sum()),
            dropped_samples=joining.dropped,
            dropped_features=survey.dropped,
            samples_not_in_matrix=joining.not_in_matrix,
            duplicate_features=int(survey.analysed.sum() - survey.usable.sum()),
            imputed_values=int(gaps.sum(dtype=np.int64)),
            imputed_features=int(np.count_nonzero(gaps)),
            transform=samples.options.transform,
            zeros_are_missing=samples.options.zeros == "missing",
            missing_is_low=samples.options.missing == "low",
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
            recoded=samples.adjustment.recoded,
            sex_added=samples.adjustment.sex_added,
            discounted_features=0
            if observed is None
            else int(np.count_nonzero(survey.analysed & (observed**2 < NOTABLE))),
            missingness_follows_outcome=self.ids(np.array(self.discounts.uneven, np.int64)),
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
    is_changed = samples.options.transform or samples.options.missing == "low"
    itemsize = 8 if is_changed else samples.matrix.dtype.itemsize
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
    with place(
        samples.matrix,
        samples.rows,
        samples.options.transform,
        plan,
        runner,
        root,
        samples.options.missing == "low",
    ) as placement:
        placed = PlacedData(samples, placement, placement.survey(samples.chosen), root)
        if (recoded := recoded_if_needed(samples, placed.survey.calls)) is None:
            check_values(samples, placed.survey, placement, placed.are_genotypes)
            yield placed
            return
    del placed, placement
    with place_data(
        recoded, replace(workload, packed=False, itemsize=recoded.matrix.dtype.itemsize), client, checkpoint
    ) as placed:
        yield placed
