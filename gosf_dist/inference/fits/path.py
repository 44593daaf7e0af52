"""The penalised path, in the data's own units."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gosf_dist.arrays import Array, Floats, Indices
from gosf_dist.engine.matrix.reader import of_samples
from gosf_dist.errors import InputError
from gosf_dist.inference.fits.units import in_data_units
from gosf_dist.inference.placed import PlacedData
from gosf_dist.solvers.centred import ABREAST, Centred
from gosf_dist.solvers.columns import gram_of
from gosf_dist.solvers.genotypes import Stored
from gosf_dist.solvers.gram import lengths_in, subset_fits
from gosf_dist.solvers.least_squares.strides import TALL
from gosf_dist.solvers.path.lasso import LONG, Step
from gosf_dist.solvers.path.penalties import Penalty
from gosf_dist.solvers.single.histograms import centred_rows
from gosf_dist.solvers.standardise import mean_and_sd
from gosf_dist.stats.families import Median
from gosf_dist.stats.null_model import NullModel
from gosf_dist.study.samples import AnalysedSamples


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

    @cached_property
    def standardised_coefficients(self) -> Floats:
        coefficients = np.zeros((len(self.steps), len(self.features)))
        for row, subset, step in zip(coefficients, self.subsets, self.steps, strict=True):
            row[subset] = step.coefficients
        return coefficients

    def column(self, name: str, dtype: Any = np.float64) -> Array:
        return np.array([getattr(step, name) for step in self.steps], dtype)

    def scores(self) -> Floats:
        null_model, roots, own = (
            self.null_model,
            self.placed.shrinkage(self.features),
            of_samples(self.stored, self.rows),
        )
        if len(self.features) <= LONG and null_model.n_samples < TALL:
            return null_model.scores(centred_rows(own), self.subsets, True, roots)
        dtype = np.float64 if len(self.features) <= 8 * LONG else np.float32
        gram = gram_of(own, null_model.geometry, null_model.target, dtype, roots)
        return np.minimum(
            subset_fits(gram, self.subsets, 1e-12 if dtype is np.float64 else 1e-5),
            float(null_model.n_samples),
        )

    def likelihood_ratios(self, scale: float) -> Floats:
        start = self.null_model.for_path[0]
        scale = scale if start is self.null_model else start.scale
        return np.where(self.column("size") > 0, 2 * (start.fit.loss - self.column("loss")) / scale, 0.0)

    @cached_property
    def means(self) -> Floats:
        return mean_and_sd(of_samples(self.stored, self.rows))[0]

    def _of_features(self) -> Iterator[Floats]:
        """Each step's part of the predictor that comes from its centred features, in all samples."""
        for start in range(0, len(self.steps), ABREAST):
            shares = self.coefficients[start : start + ABREAST].T
            used = np.flatnonzero(shares.any(axis=1))
            yield from Centred(self.stored[used], self.means[used], np.ones(len(used))).summed(shares[used]).T

    @cached_property
    def coefficients(self) -> Floats:
        """(step, feature), in the data's units."""
        geometry = self.null_model.for_path[1]
        if geometry.is_plain or not len(self.features):
            return np.asarray(
                self.standardised_coefficients / mean_and_sd(of_samples(self.stored, self.rows))[1]
            )
        own = of_samples(self.stored, self.rows)
        lengths = lengths_in(own, geometry)
        return np.asarray(self.standardised_coefficients * np.sqrt(self.null_model.n_samples) / lengths)

    @cached_property
    def unpenalised(self) -> Floats:
        """Each step's coefficients of the null model's columns, beside centred features."""
        if self.null_model.whitening is None:
            found = self.column("unpenalised")
        else:
            rows = slice(None) if self.rows is None else self.rows
            found = np.array(
                [self.null_model.beside(each[rows]).coefficients for each in self._of_features()]
            )
        return np.asarray(found.reshape(len(self.steps), len(self.null_model.unpenalised)))

    def predictors(self) -> Iterator[Floats]:
        """Each step's, of all samples, and apart from the levels of any strata."""
        whole = self.placed.samples.null_model
        for unpenalised, of_features in zip(self.unpenalised, self._of_features(), strict=True):
            yield whole.offset + unpenalised @ whole.unpenalised + of_features

    def dataset(self, scale: float) -> xr.Dataset:
        samples, null_model, coefficients = self.placed.samples, self.null_model, self.coefficients
        covariates, described = samples.covariates, self.placed.described(self.features)
        intercept, effects = in_data_units(
            samples, self.unpenalised, coefficients @ self.means, self.predictors()
        )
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
