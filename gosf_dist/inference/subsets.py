"""The best subset of a given size on the family's own loss, and how far from the optimum it can be."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from gosf_dist.arrays import Floats
from gosf_dist.engine.matrix.reader import Standardisation
from gosf_dist.inference.fits.units import in_data_units
from gosf_dist.inference.placed import PlacedData
from gosf_dist.solvers.any_loss.certificate import least_loss_in_ball
from gosf_dist.solvers.any_loss.moves import Subset
from gosf_dist.solvers.any_loss.search import best_subsets
from gosf_dist.solvers.standardise import mean_and_sd
from gosf_dist.stats.geometry import Geometry
from gosf_dist.stats.multipliers import SUBGRADIENT_STREAM, generator
from gosf_dist.study.samples import AnalysedSamples


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """No subset of this size has a loss below `loss`, or a likelihood ratio above `lr`, if `assumption` holds."""

    loss: float
    lr: float
    radius: float
    assumption: str


@dataclass(frozen=True, eq=False)
class FoundSubset:
    placed: PlacedData
    standardisation: Standardisation
    subset: Subset
    separated: bool
    size: int  # as asked for
    seed: int

    def coefficients(self) -> tuple[Floats, float, Floats]:
        """Those of the features, the intercept, and those of the covariates, in the data's units."""
        subset, null_model = self.subset, self.subset.null_model
        values = self.placed.placement.values(subset.members.features)
        mean = mean_and_sd(values)[0]
        centred = np.nan_to_num(values - mean[:, None])
        coefficients = subset.coefficients / self.standardisation.geometry.project(centred).std(axis=1)
        # The search saw the features with the covariates regressed out, so the covariates' share is put back.
        rest = subset.fit.eta - null_model.offset - coefficients @ centred
        unpenalised = np.linalg.lstsq(null_model.unpenalised.T, rest)[0]
        intercept, effects = in_data_units(
            self.placed.samples, unpenalised[None], coefficients @ mean[:, None]
        )
        return coefficients, float(intercept[0]), effects[0]


def search_subset(placed: PlacedData, size: int, seed: int) -> FoundSubset:
    null_model = placed.samples.null_model
    standardisation = placed.standardised_in(Geometry.of(null_model.covariates))
    rngs = [generator(seed, SUBGRADIENT_STREAM)]
    search = partial(best_subsets, null_models=[null_model], rngs=rngs, max_size=size, search="thorough")
    subset: Subset = placed.placement.solve(search, standardisation)[0].subset
    separated = subset.separates()
    _caution(placed.samples, subset, size, separated)
    return FoundSubset(placed, standardisation, subset, separated, size, seed)


def certify(found: FoundSubset, radius: float | None) -> Certificate:
    subset = found.subset
    null_model, own = subset.null_model, float(np.abs(subset.coefficients).sum())
    if subset.perfect or (found.separated and radius is None):
        reason = (
            "This assumes nothing: no loss is negative, and no finite radius is known to hold the optimum."
        )
        return Certificate(
            loss=0.0, lr=float(null_model.likelihood_ratio(0.0)), radius=math.inf, assumption=reason
        )
    radius = own if radius is None else float(radius)
    lower = found.placed.placement.solve(
        partial(least_loss_in_ball, null_model=null_model, radius=radius), found.standardisation
    )
    # A smaller ball can miss the subset that was found, and then its own loss is the better bound.
    lower = min(lower, subset.fit.loss)
    assumption = (
        f"This assumes that the sizes of the best subset's standardised coefficients sum to at most {radius:.6g} "
        f"(those found sum to {own:.6g}), which cannot be checked. A larger radius is safer and looser."
    )
    return Certificate(
        loss=lower, lr=float(null_model.likelihood_ratio(lower)), radius=radius, assumption=assumption
    )


def _caution(samples: AnalysedSamples, subset: Subset, size: int, separated: bool) -> None:
    if separated:
        whose = "every sample" if subset.perfect else "some samples"
        samples.caution(
            f"The features found separate the outcome: they predict {whose} without error. The loss is at its "
            "limit, the coefficients give only a direction, and other subsets may do as well. With many features "
            "this happens by chance; use assess to judge the list, or a smaller size."
        )
    elif not subset.fit.converged:
        samples.caution(
            "The fit of the features found did not converge. Its loss and coefficients are approximate."
        )
    if subset.size < size and not (separated and subset.perfect):
        samples.caution(
            f"The subset has {subset.size} of the {size} features asked for: the search found none that lowers "
            "the loss further."
        )
