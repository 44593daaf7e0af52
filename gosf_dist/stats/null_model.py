"""The model without features, and the score statistic that measures features against it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gosf_dist.arrays import Array, Floats, Indices, Mask
from gosf_dist.stats.families import Family, Gaussian
from gosf_dist.stats.fitting import Fit, fit_unpenalised
from gosf_dist.stats.geometry import Geometry, discounted, orthonormal, triangle_of
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.relatedness import Whitening
from gosf_dist.stats.strata import stratified

NO_INFORMATION = 1e-8  # a weight this far below the usual marks a sample that the covariates predict for sure


@dataclass(frozen=True, eq=False)
class NullModel:
    family: Family
    unpenalised: Floats  # the columns that are in every model: the intercept, if any, and the covariates
    offset: Floats
    fit: Fit  # its coefficients belong to `unpenalised`
    strata: Labels | None = None  # the family holds a level for each
    whitening: Whitening | None = None

    @classmethod
    def of(
        cls, family: Family, covariates: Floats, offset: Floats, strata: Labels | None = None
    ) -> "NullModel":
        family = stratified(family, strata)
        columns = np.vstack([np.ones((int(family.has_intercept), covariates.shape[1])), covariates])
        return cls(family, columns, offset, _fit(family, columns, offset), strata)

    def beside(self, predictor: Floats) -> Fit:
        """The fit of the same columns once `predictor` has been added to the offset."""
        return _fit(self.family, self.unpenalised, self.offset + predictor)

    def subset(self, rows: Indices) -> "NullModel":
        """Fitted again on these samples, with the same share of variance between relatives."""
        family, columns, offset = self.family.subset(rows), self.unpenalised.take(rows, 1), self.offset[rows]
        strata = self.strata.subset(rows) if self.strata else None
        whitening = self.whitening.subset(rows) if self.whitening else None
        return NullModel(family, columns, offset, _fit(family, columns, offset), strata, whitening)

    @cached_property
    def for_path(self) -> tuple["NullModel", Geometry]:
        """The model that a path starts from, and the space of its features.

        Whitening mixes the samples, and only least squares allows that. So among relatives the path is that
        of the whitened working response, which for a Gaussian outcome is generalised least squares.
        """
        none = np.empty((0, self.n_samples))
        if self.whitening is None:
            return self, Geometry.of(none, strata=self.strata)
        response = _Whitened(self.residuals / self.family.response_to_eta(self.fit.eta))
        return NullModel.of(response, none, np.zeros(self.n_samples)), self.geometry

    @property
    def n_samples(self) -> int:
        return len(self.offset)

    @property
    def freedom(self) -> int:
        return self.n_samples - len(self.unpenalised) - (self.strata.count if self.strata else 0)

    @property
    def covariates(self) -> Floats:
        """One per row, centred and of unit variance."""
        return self.unpenalised[int(self.family.has_intercept) :]

    @cached_property
    def weights(self) -> Floats:
        return np.maximum(self.family.weights(self.fit.eta), 1e-100)

    @cached_property
    def informative(self) -> Mask:
        return self.weights > NO_INFORMATION * min(1.0, float(self.weights.max()))

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry.of(self.covariates, self.weights, self.strata, self.whitening)

    @cached_property
    def pearson(self) -> Floats:
        """Pearson residuals; signs for median regression, martingale residuals for Cox."""
        return self.family.residual(self.fit.eta) / np.sqrt(self.weights)

    @cached_property
    def residuals(self) -> Floats:
        """Those that are permuted."""
        return self.pearson if self.whitening is None else self.geometry.from_weighted(self.pearson)

    @cached_property
    def target(self) -> Floats:
        return self.geometry.normalise(self.residuals)

    def scores(
        self, columns: Floats, subsets: list[Indices], overwrite: bool = False, shrinkage: Array | None = None
    ) -> Floats:
        """The squared length of the residuals' projection on each subset of these columns: at most n."""
        # In the columns' own coordinates the cost of a subset no longer depends on n.
        triangle = triangle_of(
            self.geometry.parts(columns, columns if overwrite else None), self.target[None]
        )
        coordinates, target = discounted(triangle[:, :-1].T, shrinkage), triangle[:, -1]
        keys = [tuple(sorted(subset.tolist())) for subset in subsets]
        found = {
            key: np.sum((orthonormal(coordinates[list(key)])[:, : len(target)] @ target) ** 2)
            for key in set(keys)
        }
        return np.minimum([found[key] for key in keys], float(self.n_samples))

    @cached_property
    def dispersion(self) -> float:
        """Pearson's estimate."""
        return float(self.pearson @ self.pearson) / max(self.freedom, 1)

    @cached_property
    def scale(self) -> float:
        """What twice the drop in loss is divided by to put it on the chi-square scale."""
        return self.family.scale(self.fit.eta, self.dispersion)

    def likelihood_ratio(self, loss: Floats | float) -> Floats:
        """Twice the log-likelihood ratio of a fit with this loss, on the chi-square scale."""
        return np.asarray(2 * np.maximum(self.fit.loss - loss, 0.0) / self.scale)


class _Whitened(Gaussian):
    has_intercept = False  # it has been projected out


def _fit(family: Family, columns: Floats, offset: Floats) -> Fit:
    start = np.zeros(len(columns))
    if family.has_intercept:
        start[0] = family.start(offset)
    return fit_unpenalised(family, columns, offset, start)
