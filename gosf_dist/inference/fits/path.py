"""The penalised path, in the data's own units."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from gosf_dist.arrays import Array, Floats, Indices
from gosf_dist.engine import progress
from gosf_dist.engine.draws.checkpoint import Checkpoint, fingerprint
from gosf_dist.engine.matrix.reader import of_samples
from gosf_dist.errors import InputError
from gosf_dist.inference.fits.units import in_data_units
from gosf_dist.inference.placed import PlacedData
from gosf_dist.solvers.genotypes import Stored
from gosf_dist.solvers.path.lasso import Step, fit_path
from gosf_dist.solvers.path.penalties import Penalty
from gosf_dist.solvers.standardise import centred, mean_and_sd
from gosf_dist.stats.families import Median
from gosf_dist.stats.null_model import NullModel
from gosf_dist.study.samples import AnalysedSamples

STAGE = "Following the path"


@dataclass(eq=False)
class FittedPath:
    placed: PlacedData
    steps: list[Step]

    null_model: NullModel  # of the samples that it was fitted on
    rows: Indices | None = None  # those samples, unless they are all

    @cached_property
    def features(self) -> Indices:
        """All that are ever active, sorted."""
        return np.unique(np.concatenate([np.zeros(0, np.int64), *(step.features for step in self.steps)]))

    @cached_property
    def subsets(self) -> list[Indices]:
        """Each step's features, as places among `features`."""
        return [np.searchsorted(self.features, step.features) for step in self.steps]

    @cached_property
    def stored(self) -> Stored:
        return self.placed.placement.stored(self.features)

    def values(self, places: Indices) -> Array:
        return np.asarray(self.stored[places])

    @cached_property
    def standardised_coefficients(self) -> Floats:
        coefficients = np.zeros((len(self.steps), len(self.features)))
        for row, subset, step in zip(coefficients, self.subsets, self.steps, strict=True):
            row[subset] = step.coefficients
        return coefficients

    def column(self, name: str, dtype: Any = np.float64) -> Array:
        return np.array([getattr(step, name) for step in self.steps], dtype)

    def scores(self) -> Floats:
        return self.null_model.scores(
            of_samples(self.centred(), self.rows), self.subsets, True, self.placed.shrinkage(self.features)
        )

    def likelihood_ratios(self, scale: float) -> Floats:
        start = self.null_model.for_path[0]
        scale = scale if start is self.null_model else start.scale
        return np.where(self.column("size") > 0, 2 * (start.fit.loss - self.column("loss")) / scale, 0.0)

    @cached_property
    def means(self) -> Floats:
        return mean_and_sd(of_samples(self.stored, self.rows))[0]

    def centred(self, places: Indices | slice = slice(None)) -> Floats:
        """The features in all samples, with their gaps filled."""
        means, samples = self.means[places], slice(0, self.placed.samples.n_samples)
        return centred(self.stored[places], samples, means, np.ones(len(means)), None, np.float64)

    @cached_property
    def coefficients(self) -> Floats:
        """(step, feature), in the data's units."""
        geometry = self.null_model.for_path[1]
        if geometry.is_plain:
            return np.asarray(
                self.standardised_coefficients / mean_and_sd(of_samples(self.stored, self.rows))[1]
            )
        lengths = np.linalg.norm(geometry.transform(of_samples(self.centred(), self.rows)), axis=1)
        return np.asarray(self.standardised_coefficients * np.sqrt(self.null_model.n_samples) / lengths)

    @cached_property
    def unpenalised(self) -> Floats:
        """Each step's coefficients of the null model's columns, beside centred features."""
        if self.null_model.whitening is None:
            found = self.column("unpenalised")
        else:
            centred = of_samples(self.centred(), self.rows)
            found = np.array(
                [self.null_model.beside(row @ centred).coefficients for row in self.coefficients]
            )
        return np.asarray(found.reshape(len(self.steps), len(self.null_model.unpenalised)))

    def predictor(self, step: int) -> Floats:
        """Of all samples, and apart from the levels of any strata."""
        whole, places = self.placed.samples.null_model, self.subsets[step]
        of_features = self.coefficients[step, places] @ self.centred(places)
        return np.asarray(whole.offset + self.unpenalised[step] @ whole.unpenalised + of_features)

    def dataset(self, scale: float) -> xr.Dataset:
        samples, null_model, coefficients = self.placed.samples, self.null_model, self.coefficients
        covariates, described = samples.covariates, self.placed.described(self.features)
        predictors = map(self.predictor, range(len(self.steps)))
        intercept, effects = in_data_units(samples, self.unpenalised, coefficients @ self.means, predictors)
        dataset = xr.Dataset(
            {
                "lambda": ("step", self.column("lambda_")),
                "size": ("step", self.column("size", np.int64)),
                "lr": ("step", self.likelihood_ratios(scale)),
                "converged": ("step", self.column("converged", bool)),
                "intercept": ("step", intercept),
                "coefficient": (("step", "feature"), coefficients),
                "feature_sd": ("feature", mean_and_sd(self.stored)[1]),
            },
            coords={
                "step": np.arange(len(self.steps)),
                "feature": described.index.to_numpy(),
                **{name: ("feature", column.to_numpy()) for name, column in described.items()},
            },
            attrs={"family": null_model.family.name, "scale": scale},
        )
        if covariates.reported:
            dataset["covariate_coefficient"] = (("step", "covariate"), effects)
            dataset.coords["covariate"] = np.array(covariates.reported, object)
        return dataset


def penalty_for(samples: AnalysedSamples, name: str) -> Penalty:
    start = samples.null_model
    family = start.family
    if isinstance(family, Median) and name == "elastic-net":
        raise InputError(
            "Median regression is fitted as a linear program, which has no ridge term. Use the penalty lasso, "
            "scad or mcp with it."
        )
    return Penalty(name, float(np.std(family.y - start.offset)) if family.is_least_squares else 1.0)


def follow_path(
    placed: PlacedData,
    penalty: Penalty,
    max_size: int | None,
    lambdas: Floats | None = None,
    checkpoint: Checkpoint | None = None,
    break_ties: bool = False,
) -> FittedPath:
    """A blockwise path takes several passes over the data, so it is kept in the checkpoint."""
    name, null_model = None, placed.samples.null_model
    start, geometry = null_model.for_path
    if checkpoint and not placed.placement.resident:
        name = f"path-{fingerprint(placed.identity, penalty.name, max_size, lambdas)}"
    # An empty path may have been kept before ties were broken, and takes little time to find again.
    if checkpoint and name and (piece := checkpoint.load(name)) and piece["size"].any():
        steps = _unpacked(piece)
    else:
        report = partial(_report, max_size or placed.samples.n_samples)
        extent: dict[str, Any] = {"max_size": max_size, "lambdas": lambdas, "break_ties": break_ties}
        solver = partial(fit_path, null_model=start, penalty=penalty, after_sweep=report, **extent)
        progress.advance(STAGE, 0, 1)
        steps = unshrunk(placed, placed.placement.solve(solver, placed.standardised_in(geometry)))
        progress.advance(STAGE, 1, 1)
        if checkpoint and name:
            checkpoint.save(name, _packed(steps))
    if failed := [step.lambda_ for step in steps if not step.converged]:
        placed.samples.caution(
            f"The fit did not converge at {len(failed)} of the path's {len(steps)} steps, first at lambda = "
            f"{failed[0]:.4g}; `converged` marks them. Their coefficients and likelihood ratios are approximate."
        )
    if left_out := steps[-1].left_out if steps else 0:
        placed.samples.caution(
            f"{steps[-1].size + left_out:,} features enter the path together, but max_size is {max_size}, so "
            f"{left_out:,} that may do as well are left out. Raise max_size to see them all."
        )
    return FittedPath(placed, steps, null_model)


def unshrunk(placed: PlacedData, steps: list[Step]) -> list[Step]:
    """A discount d shortens a column to sqrt(d), which is a penalty factor of 1 / sqrt(d) on the whole one."""
    if (roots := placed.discounts.observed) is None:
        return steps
    return [replace(step, coefficients=step.coefficients * roots[step.features]) for step in steps]


def _report(max_size: int, step: Step) -> None:
    progress.advance(STAGE, min(step.size / max_size, 0.99), 1)


_PER_FEATURE = ("features", "coefficients")
_PER_STEP = ("unpenalised", "loss", "converged", "size", "left_out")


def _packed(steps: list[Step]) -> dict[str, Array]:
    piece = {name: np.array([getattr(step, name) for step in steps]) for name in _PER_STEP}
    piece["strength"] = np.array([step.lambda_ for step in steps])  # its name in the checkpoint's format
    return piece | {name: np.concatenate([getattr(step, name) for step in steps]) for name in _PER_FEATURE}


def _unpacked(piece: dict[str, Array]) -> list[Step]:
    features, coefficients = (np.split(piece[name], np.cumsum(piece["size"])[:-1]) for name in _PER_FEATURE)
    left_out = piece.get("left_out", np.zeros_like(piece["size"])).tolist()
    columns = piece["strength"], features, coefficients, *(piece[name] for name in _PER_STEP[:3]), left_out
    return [Step(*fields) for fields in zip(*columns, strict=True)]
