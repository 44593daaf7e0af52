"""What `best_subset` returns."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from gosf_dist.inference.subsets import Certificate, FoundSubset
from gosf_dist.study import settings
from gosf_dist.study.summary import DataSummary, FeatureId


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SubsetFit:
    """The best subset that `best_subset` found.

    Attributes
    ----------
    features : list
        The ids, largest standardised effect first.
    duplicates : dict
        For each feature that has any, the ids of its exact duplicates.
    coefficients, intercept, covariate_coefficients : Series, float, Series
        The unpenalised model, in the data's units.
    loss, null_loss : float
        Half the deviance, or the plain sum for the lad, hinge and exponential losses, with and without the
        features. `loss` is an upper bound on the optimum's.
    lr : float
        Twice their difference over the family's scale, as in `lasso_path`.
    correlation : float or None
        The multiple correlation of a Gaussian fit (partial, given covariates). On an outcome unrelated to the
        features, it is the maximum spurious correlation.
    separated, converged : bool
        Whether the features separate the outcome, so that the coefficients give only a direction; and whether
        the fit converged.
    certificate : object or None
        On request, bounds on the optimum's `loss` and `lr`, with the `radius` and `assumption` that they rest on.
    feature_table, data, settings, versions, warnings
        As in a `Selection`.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
    >>> fit = gd.best_subset(X, sheet["outcome"], 2, certificate=True)
    >>> fit.certificate.loss <= fit.loss < fit.null_loss
    True
    """

    features: list[FeatureId]
    duplicates: dict[FeatureId, list[FeatureId]]
    coefficients: pd.Series
    intercept: float
    covariate_coefficients: pd.Series
    loss: float
    null_loss: float
    lr: float
    correlation: float | None
    separated: bool
    converged: bool
    certificate: Certificate | None
    data: DataSummary
    settings: dict[str, Any]
    versions: dict[str, str]
    warnings: list[str]
    feature_table: pd.DataFrame | None = None

    @classmethod
    def of(cls, found: FoundSubset, certificate: Certificate | None) -> Self:
        """For `best_subset`'s own use."""
        placed, subset, null_model = found.placed, found.subset, found.subset.null_model
        order = np.argsort(-np.abs(subset.coefficients), kind="stable")
        features = subset.members.features[order]
        ids = (described := placed.described(features)).index
        coefficients, intercept, effects = found.coefficients()
        explained = max(1 - subset.fit.loss / null_model.fit.loss, 0.0)
        return cls(
            features=placed.ids(features),
            duplicates=placed.duplicates(features),
            coefficients=pd.Series(coefficients[order], ids, name="coefficient"),
            intercept=intercept,
            covariate_coefficients=pd.Series(effects, placed.samples.covariates.names, dtype=float),
            loss=max(subset.fit.loss, 0.0),
            null_loss=null_model.fit.loss,
            lr=float(null_model.likelihood_ratio(subset.fit.loss)),
            correlation=math.sqrt(explained) if null_model.family.is_least_squares else None,
            separated=found.separated,
            converged=subset.fit.converged,
            certificate=certificate,
            data=placed.summary(),
            settings={"size": found.size, "seed": found.seed},
            versions=settings.versions(),
            warnings=list(placed.samples.cautions),
            feature_table=described,
        )

    def __repr__(self) -> str:
        lines = [
            f"Best subset found, {self.data.family} loss: {', '.join(map(str, self.features)) or 'no feature'}",
            f"Loss {self.loss:.6g}, from {self.null_loss:.6g} without features; lr {self.lr:.6g}",
        ]
        if self.correlation is not None:
            lines.append(f"Multiple correlation {self.correlation:.4f}")
        if bound := self.certificate:
            lines.append(
                f"The optimum's loss lies from {bound.loss:.6g} to {self.loss:.6g}. {bound.assumption}"
            )
        return "\n".join([*lines, *self.warnings])
