"""Everything about the samples: which are analysed, their outcome, and the model without features."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gosf_dist.arrays import Floats, Indices
from gosf_dist.errors import InputError, warn
from gosf_dist.io.labelled import LabelledMatrix
from gosf_dist.stats.null_model import NullModel
from gosf_dist.study.covariates import Covariates
from gosf_dist.study.options import DataOptions
from gosf_dist.study.outcomes import Outcome
from gosf_dist.study.settings import whole_number


@dataclass(eq=False)
class AnalysedSamples:
    matrix: LabelledMatrix
    rows: Indices  # the analysed samples
    outcome: Outcome | None
    covariates: Covariates
    offset: Floats | None
    strata: Indices | None
    options: DataOptions
    dropped: dict[str, int]
    not_in_matrix: int
    cautions: list[str] = field(default_factory=list)

    @property
    def n_samples(self) -> int:
        return len(self.rows)

    @cached_property
    def null_model(self) -> NullModel:
        return _null_model(self)

    def sample_id(self, position: int) -> str | int:
        row = int(self.rows[position])
        return row if self.matrix.sample_ids is None else str(self.matrix.sample_ids[row])

    def caution(self, message: str) -> None:
        """Warn now, and keep the message for the result."""
        if message not in self.cautions:
            self.cautions.append(message)
            warn(message)

    def size_limit(self, max_size: int | None, name: str = "max_size") -> int:
        """The given largest model size if the samples can carry it, or else the default."""
        n, covariates = self.n_samples, len(self.covariates.names)
        most = n - covariates - 2
        if max_size is None:
            return max(1, min(50, n // 4, most, self.matrix.shape[1]))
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
    null_model = NullModel.of(
        family, samples.covariates.standardised, np.zeros(n) if samples.offset is None else samples.offset
    )
    if not samples.covariates.names and samples.offset is None:
        return null_model

    plain = NullModel.of(family, np.empty((0, n)), np.zeros(n)).fit.loss
    nothing_left = plain * family.exhausted
    certain = int((~null_model.informative).sum())
    culprits = " and ".join(
        [f"covariates ({', '.join(samples.covariates.levels)})"] * bool(samples.covariates.names)
        + ["offset"] * (samples.offset is not None)
    )
    if null_model.fit.loss <= nothing_left or n - certain < 3 or np.abs(null_model.target).max() == 0:
        raise InputError(
            f"The {culprits} determine the outcome completely, so nothing is left for the features to explain. "
            "Leave out whichever restates or separates the outcome."
        )
    if not null_model.fit.converged or not np.isfinite(null_model.fit.loss):
        raise InputError(
            f"The model with only the {culprits} does not converge. Check that none of them all but determines "
            "the outcome, and that an offset is on the scale of the linear predictor (a log, for counts)."
        )
    if certain:
        samples.caution(
            f"The {culprits} determine the outcome of {certain:,} of the {n:,} samples, as when a batch holds "
            "only controls. Those samples say nothing about the features."
        )
    return null_model
