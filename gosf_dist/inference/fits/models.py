"""Models that are meant for prediction: chosen features refitted, and one step of a path."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gosf_dist.arrays import STRIP_CELLS, Floats, Indices
from gosf_dist.engine.matrix.reader import of_samples
from gosf_dist.inference.fits.path import FittedPath
from gosf_dist.inference.fits.units import in_data_units
from gosf_dist.inference.placed import PlacedData
from gosf_dist.solvers.any_loss.refit import refit, refit_many, standard_errors
from gosf_dist.solvers.centred import Centred
from gosf_dist.solvers.genotypes import Stored
from gosf_dist.solvers.standardise import mean_and_sd
from gosf_dist.stats.families import Family
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.null_model import NullModel
from gosf_dist.study.formula import Design, Formula
from gosf_dist.study.settings import USUAL_SIZE


@dataclass(frozen=True, eq=False)
class FittedModel:
    features: Indices
    values: Stored  # as they were read, in all samples
    means: Floats
    coefficients: Floats  # in the data's units
    unpenalised: Floats  # of the null model's columns, beside centred features
    separated: bool = False
    standard_errors: Floats | None = None  # on request

    @classmethod
    def refitted(
        cls,
        features: Indices,
        values: Stored,
        null_model: NullModel,
        rows: Indices | None = None,
        errors: bool = False,
    ) -> "FittedModel":
        """`null_model` is that of the samples in `rows`, by default all."""
        own = of_samples(values, rows)
        means, sds = mean_and_sd(own)
        if len(features) > USUAL_SIZE and len(features) * null_model.n_samples > STRIP_CELLS:
            fit, spreads = refit_many(null_model, own)
            return cls(features, values, means, fit.coefficients, fit.unpenalised, fit.separated, spreads)
        columns = np.nan_to_num((np.asarray(own) - means[:, None]) / sds[:, None], copy=False)
        found = refit(null_model, columns)
        spread = (standard_errors(null_model, columns, found) / sds if len(sds) else sds) if errors else None
        return cls(
            features, values, means, found.coefficients / sds, found.unpenalised, found.separated, spread
        )

    @classmethod
    def on_path(cls, path: FittedPath, step: int) -> "FittedModel":
        places = path.subsets[step][np.argsort(-np.abs(path.steps[step].coefficients), kind="stable")]
        return cls(
            path.features[places],
            path.stored[places],
            path.means[places],
            path.coefficients[step, places],
            path.unpenalised[step],
        )

    @cached_property
    def _of_features(self) -> Floats:
        return Centred(self.values, self.means, np.ones(len(self.means))).summed(self.coefficients[:, None])[
            :, 0
        ]

    def predictor(self, formula: Formula, design: Design) -> Floats:
        """That of its `formula`, for all samples."""
        return np.asarray(
            formula.beside_features(design) + self.coefficients @ self.means + self._of_features
        )

    def formula(self, placed: PlacedData, rows: Indices | None = None) -> Formula:
        """In the data's units. It was fitted on the samples in `rows`, by default all."""
        samples, null_model = placed.samples, placed.samples.null_model
        assert samples.outcome is not None
        eta = null_model.offset + self.unpenalised @ null_model.unpenalised
        eta += self._of_features
        at_means = self.coefficients @ self.means[:, None]
        (intercept,), (effects,) = in_data_units(samples, self.unpenalised[None], at_means, [eta], rows)
        if not samples.outcome.family.has_intercept:  # hazards are relative to the average sample
            intercept = -(at_means[0] + effects @ samples.covariates.means() + null_model.offset.mean())
        ids = pd.Index(placed.ids(self.features), name="feature")
        undetected = placed.survey.undetected
        formula = Formula(
            coefficients=pd.Series(self.coefficients, ids, name="coefficient"),
            intercept=float(intercept),
            covariate_coefficients=pd.Series(effects, samples.covariates.reported, dtype=float),
            feature_means=pd.Series(self.means, ids),
            feature_sds=pd.Series(mean_and_sd(of_samples(self.values, rows))[1], ids),
            feature_lows=None if undetected is None else pd.Series(undetected.lows[self.features], ids),
        )
        if not (samples.design.numbers and samples.outcome.family.has_intercept):
            return formula
        eta = self.predictor(formula, samples.design)
        return replace(
            formula, stratum_levels=_levels(samples.outcome.family, eta, samples.design.strata, rows)
        )


def _levels(family: Family, eta: Floats, strata: pd.Categorical, rows: Indices | None) -> pd.Series:
    known = np.flatnonzero(~strata.isna())
    rows = known if rows is None else np.intersect1d(known, rows)
    if not len(rows):
        return pd.Series([], dtype=float)
    sets, own = Labels.of(strata.codes[rows]), family.subset(rows)
    levels = own.intercepts(eta[rows], sets)
    if family.effect_is_ratio:
        # A stratum without any case would get an infinite level. It gets about that of half a case.
        bound = np.where(sets.maxima(own.y) == -sets.maxima(-own.y), np.log(2 * sets.sizes), np.inf)
        levels = np.clip(levels, -bound, bound)
    return pd.Series(
        levels, pd.Index(np.asarray(strata[rows[sets.first]], object), name="stratum"), name="level"
    )
