"""Models that are meant for prediction: chosen features refitted, and one step of a path."""

from dataclasses import dataclass

import numpy as np

from gosf_dist.arrays import Array, Floats, Indices
from gosf_dist.engine.matrix.reader import of_samples
from gosf_dist.inference.fits.path import FittedPath
from gosf_dist.inference.placed import PlacedData
from gosf_dist.solvers.any_loss.refit import refit
from gosf_dist.solvers.standardise import mean_and_sd
from gosf_dist.stats.null_model import NullModel


@dataclass(frozen=True, eq=False)
class FittedModel:
    features: Indices
    values: Array  # as they were read, in all samples
    means: Floats
    coefficients: Floats  # in the data's units
    unpenalised: Floats  # of the null model's columns, beside centred features
    separated: bool = False

    @classmethod
    def refitted(
        cls, features: Indices, values: Array, null_model: NullModel, rows: Indices | None = None
    ) -> "FittedModel":
        """`null_model` is that of the samples in `rows`, by default all."""
        own = of_samples(values, rows)
        means, sds = mean_and_sd(own)
        found = refit(null_model, np.nan_to_num((own - means[:, None]) / sds[:, None], copy=False))
        return cls(features, values, means, found.coefficients / sds, found.unpenalised, found.separated)

    @classmethod
    def on_path(cls, path: FittedPath, step: int) -> "FittedModel":
        places = path.subsets[step][np.argsort(-np.abs(path.steps[step].coefficients), kind="stable")]
        return cls(
            path.features[places],
            path.values(places),
            path.means[places],
            path.coefficients[step, places],
            path.unpenalised[step],
        )

    def predictor(self, placed: PlacedData) -> Floats:
        """Of all samples, and apart from the levels of any strata."""
        null_model, centred = placed.samples.null_model, np.nan_to_num(self.values - self.means[:, None])
        return np.asarray(
            null_model.offset + self.unpenalised @ null_model.unpenalised + self.coefficients @ centred
        )
