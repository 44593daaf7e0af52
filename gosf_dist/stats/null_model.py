"""The model without features, and the score statistic that measures features against it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gosf_dist.arrays import Floats, Indices, Mask
from gosf_dist.stats.families import Family
from gosf_dist.stats.fitting import Fit, fit_unpenalised
from gosf_dist.stats.geometry import Geometry, orthonormal

NO_INFORMATION = 1e-8  # a weight this far below the usual marks a sample that the covariates predict for sure


@dataclass(frozen=True, eq=False)
class NullModel:
    family: Family
    covariates: Floats  # one per row, centred and of unit variance
    offset: Floats
    fit: Fit  # its coefficients belong to `unpenalised`

    @classmethod
    def of(cls, family: Family, covariates: Floats, offset: Floats) -> "NullModel":
        columns = _with_intercept(family, covariates)
        start = np.zeros(len(columns))
        start[: int(family.has_intercept)] = family.start(offset)
        return cls(family, covariates, offset, fit_unpenalised(family, columns, offset, start))

    @property
    def n_samples(self) -> int:
        return len(self.offset)

    @cached_property
    def unpenalised(self) -> Floats:
        """The columns that are in every model: the intercept, if the family has one, and the covariates."""
        return _with_intercept(self.family, self.covariates)

    @cached_property
    def weights(self) -> Floats:
        return np.maximum(self.family.weights(self.fit.eta), 1e-100)

    @cached_property
    def informative(self) -> Mask:
        return self.weights > NO_INFORMATION * min(1.0, float(self.weights.max()))

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry.of(self.covariates, self.weights)

    @cached_property
    def residuals(self) -> Floats:
        """Pearson residuals; signs for median regression, martingale residuals for Cox."""
        return self.family.residual(self.fit.eta) / np.sqrt(self.weights)

    @cached_property
    def target(self) -> Floats:
        return self.geometry.normalise(self.residuals)

    def scores(self, columns: Floats, subsets: list[Indices]) -> Floats:
        """The squared length of the residuals' projection on each subset of these columns: at most n."""
        # In the columns' own coordinates the cost of a subset no longer depends on n.
        basis, coordinates = np.linalg.qr(self.geometry.parts(columns).T)
        target = self.target @ basis
        keys = [tuple(sorted(subset.tolist())) for subset in subsets]
        found = {key: np.sum((orthonormal(coordinates.T[list(key)]) @ target) ** 2) for key in set(keys)}
        return np.minimum([found[key] for key in keys], float(self.n_samples))

    @cached_property
    def dispersion(self) -> float:
        """Pearson's estimate."""
        return float(self.residuals @ self.residuals) / (self.n_samples - len(self.unpenalised))

    @cached_property
    def scale(self) -> float:
        """What twice the drop in loss is divided by to put it on the chi-square scale."""
        return self.family.scale(self.fit.eta, self.dispersion)

    def likelihood_ratio(self, loss: Floats | float) -> Floats:
        """Twice the log-likelihood ratio of a fit with this loss, on the chi-square scale."""
        return np.asarray(2 * np.maximum(self.fit.loss - loss, 0.0) / self.scale)


def _with_intercept(family: Family, covariates: Floats) -> Floats:
    return np.vstack([np.ones((int(family.has_intercept), covariates.shape[1])), covariates])
