"""Everything about the samples: which are analysed, their outcome, and the model without features."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats, Indices
from gosf_dist.engine.matrix.survey import Choice
from gosf_dist.errors import InputError, warn
from gosf_dist.io.matrix.labelled import LabelledMatrix
from gosf_dist.options import Options
from gosf_dist.stats.folds import families_of_at_most
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.null_model import NullModel
from gosf_dist.stats.relatedness import Whitening
from gosf_dist.study.combining import Combination
from gosf_dist.study.covariates import Covariates
from gosf_dist.study.formula import Design
from gosf_dist.study.outcomes import Outcome
from gosf_dist.study.settings import USUAL_SIZE, whole_number

CONSTANT_IN_STRATA = (
    "The outcome is constant within every stratum, so permuting within them changes nothing. Strata are for pairs or "
    "centres that hold different outcomes. If these are repeated samples of one subject, make one sample of each "
    "with combine."
)
FEWEST_FOR_A_LEVEL = 10  # samples in a stratum; the level of a smaller one, such as a pair, is mostly noise


@dataclass(frozen=True, eq=False)
class Joining:
    """How the samples came from what was given."""

    dropped: dict[str, int]
    not_in_matrix: int
    joined_by: str | None
    id_column: str | None
    column_names: dict[str, str]  # by their role, such as "event"
    combination: Combination | None


@dataclass(frozen=True, eq=False)
class Adjustment:
    """What `inference/null/adjustment.py` finds."""

    whitening: Whitening | None = None
    shuffled_within: tuple[str, ...] = ()
    split: Labels | None = None  # the strata, cut further by those covariates
    sex_added: bool = False
    recoded: dict[str, float | None] | None = None  # as in `Preparation`


@dataclass(eq=False)
class AnalysedSamples:
    matrix: LabelledMatrix
    rows: Indices  # the analysed samples
    options: Options
    outcome: Outcome | None
    covariates: Covariates
    offset: Floats | None
    strata: Labels | None
    strata_labels: list[str]
    groups: Labels | None
    kinship: Any  # the given matrix, dense or sparse
    joining: Joining
    chosen: Choice  # the features
    adjustment: Adjustment = field(default_factory=Adjustment)
    cautions: list[str] = field(default_factory=list)

    def adjusted(self, **found: Any) -> "AnalysedSamples":
        return replace(self, adjustment=replace(self.adjustment, **found))

    @cached_property
    def design(self) -> Design:
        large = np.flatnonzero(self.strata.sizes >= FEWEST_FOR_A_LEVEL).tolist() if self.strata else []
        numbers = {self.strata_labels[code]: code + 1 for code in large}
        codes = (
            pd.Index(large, int).get_indexer(self.strata.codes)
            if self.strata
            else np.full(self.n_samples, -1)
        )
        offset = np.zeros(self.n_samples) if self.offset is None else self.offset
        strata = pd.Categorical.from_codes(codes, list(numbers))
        return Design(self.covariates.encoding, self.covariates.terms, offset, strata, numbers)

    @property
    def n_samples(self) -> int:
        return len(self.rows)

    @cached_property
    def null_model(self) -> NullModel:
        fitted, whitening = _null_model(self), self.adjustment.whitening
        return replace(fitted, whitening=whitening) if whitening and whitening.share else fitted

    @property
    def compartments(self) -> Labels | None:
        """What no permutation crosses."""
        return self.adjustment.split or self.strata

    @property
    def are_related(self) -> bool:
        return self.groups is not None or self.options.kinship is not None

    def families(self, most: int) -> tuple[Labels | None, bool]:
        """The groups, joined by kinship. Where that links most samples, only close relatives are joined, into
        families of at `most` so many; and whether some then had to be parted.
        """
        whitening, groups = self.adjustment.whitening, self.groups or Labels(np.arange(self.n_samples))
        if whitening is None or self.options.kinship is None:
            return self.groups, False
        if (whole := groups.linked(whitening.kernel.blocks)).sizes.max() <= self.n_samples / 2:
            return whole, False
        whole, parted = families_of_at_most(most, whitening.kernel.close_pairs, groups)
        return whole, bool(parted and whitening.share)

    def sample_id(self, position: int) -> str | int:
        row = int(self.rows[position])
        return row if self.matrix.sample_ids is None else str(self.matrix.sample_ids[row])

    def caution(self, message: str) -> None:
        """Warn now, and keep the message for the result."""
        if message not in self.cautions:
            self.cautions.append(message)
            warn(message)

    @property
    def roomy_size(self) -> int:
        """The most features that a model has unless the user asks for more."""
        room = self.n_samples - len(self.covariates.names) - 1 - (self.strata.count if self.strata else 1)
        return max(1, min(self.n_samples // 4, room, self.matrix.shape[1]))

    def size_limit(self, max_size: int | None, name: str = "max_size") -> int:
        """The given largest model size if the samples can carry it, or else the default."""
        n, covariates = self.n_samples, len(self.covariates.names)
        most = n - covariates - 2
        if max_size is None:
            return min(USUAL_SIZE, self.roomy_size)
        if whole_number(name, max_size) > most:
            beside = f" and {covariates} covariate column{'s' * (covariates > 1)}" * (covariates > 0)
            raise InputError(
                f"{name} is {max_size:,}, but {n:,} samples{beside} can carry at most {most:,} features: "
                "larger models fit any outcome perfectly. Use a smaller size."
            )
        return int(max_size)


def _null_model(samples: AnalysedSamples) -> NullModel:
    if samples.outcome is None:
        raise InputError("This needs an outcome. Give y, or --outcome on the command line.")
    family, n = samples.outcome.family, samples.n_samples
    strata, none = samples.strata, np.empty((0, n))
    plain = NullModel.of(family, none, np.zeros(n), strata)
    if strata is not None and (strata.hold_constant(family.y) or np.abs(plain.fit.residual).max() < 1e-9):
        raise InputError(CONSTANT_IN_STRATA)
    if not samples.covariates.names and samples.offset is None:
        return plain

    offset = np.zeros(n) if samples.offset is None else samples.offset
    null_model = NullModel.of(family, samples.covariates.standardised, offset, strata)
    nothing_left = plain.fit.loss * family.exhausted
    certain = int((plain.informative & ~null_model.informative).sum())
    culprits = " and ".join(
        [f"covariates ({', '.join(samples.covariates.levels)})"] * bool(samples.covariates.names)
        + ["offset"] * (samples.offset is not None)
    )
    if (
        null_model.fit.loss <= nothing_left
        or null_model.informative.sum() < 3
        or np.abs(null_model.target).max() == 0
    ):
        raise InputError(
            f"The {culprits} determine the outcome completely, so nothing is left for the features to explain. "
            "Leave out whichever restates or separates the outcome."
        )
    if not null_model.fit.converged or not np.isfinite(null_model.fit.loss):
        raise InputError(
            f"The model with only the {culprits} does not converge. Check that none of them all but determines "
            "the outcome, and that an offset is on the scale of the linear predictor (a log, for counts)."
        )
    if certain and not samples.covariates.terms:
        samples.caution(
            f"The {culprits} determine the outcome of {certain:,} of the {n:,} samples, as when a batch holds "
            "only controls. Those samples say nothing about the features."
        )
    return null_model
