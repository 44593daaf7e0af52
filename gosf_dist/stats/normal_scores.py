"""Putting any outcome on a scale where many can share one null distribution."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from gosf_dist.arrays import Floats, Indices, Mask
from gosf_dist.stats.exchange import neighbour_blocks
from gosf_dist.stats.geometry import Geometry, orthonormal
from gosf_dist.stats.labels import Labels

# Breaking ties and filling gaps at random keeps a test exact, and costs this share of the variance at most.
MOST_TIED, MOST_GAPS = 0.05, 0.02
LEAST_FREEDOM = 3
# An outlier is kept from pulling on the covariates' fit if it lies this many standard deviations out, and moves its
# own fitted value by this many.
OUTLYING, PULLING = 4.0, 0.25
HUBER_LIMIT, HUBER_STEPS = 2.5, 8


class Untestable(Exception):
    """Its message says why, in a few words."""


@dataclass(frozen=True, eq=False)
class Scored:
    values: Floats  # 0 where the outcome is missing
    blocks: Indices  # within which its values are permuted
    is_plain: bool  # whether they are the full set of normal scores
    is_tied: bool = False

    @property
    def template(self) -> Floats:
        """The values in order within each block. Outcomes that agree in this and the blocks have one null."""
        template = np.empty_like(self.values)
        template[np.argsort(self.blocks, kind="stable")] = self.values[np.lexsort((self.values, self.blocks))]
        return template


@dataclass(frozen=True, eq=False)
class Scorer:
    covariates: Floats
    strata: Labels | None
    compartments: Labels  # the strata, and any large batches: scores are taken within these
    resists_outliers: bool = False

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry.of(self.covariates, strata=self.strata)

    def __call__(self, y: Floats, luck: Floats) -> Scored:
        """`luck` holds a uniform number for each sample."""
        present = ~np.isnan(y)
        own = self.among(present)
        if np.nanmin(y) == np.nanmax(y):
            raise Untestable("constant")
        if np.count_nonzero(y[present] != np.sort(y[present])[present.sum() // 2]) == 1:
            raise Untestable("only one sample differs from the rest")
        tied = _tied_share(y[present], own.compartments) > MOST_TIED
        left = own.residuals(y[present], tied)
        values, codes = np.zeros(len(y)), self.compartments.codes
        if tied:
            values[present], blocks = left, np.full(len(y), -1)
            blocks[present] = own._neighbours(y[present], left)
            return Scored(np.round(values, 12) + 0.0, blocks + 1, False, True)
        if (~present).mean() > MOST_GAPS:
            values[present] = normal_scores(left, own.compartments, luck[present])
            return Scored(values, np.where(present, codes + 1, 0), False)
        if present.all():
            return Scored(normal_scores(left, self.compartments, luck), codes, True)
        # The missing samples take random ranks, and the others keep their order among the rest.
        values = normal_scores(luck, self.compartments, luck)
        places = np.flatnonzero(present)
        values[places[np.lexsort((luck[present], left, codes[present]))]] = values[
            places[np.lexsort((luck[present], codes[present]))]
        ]
        return Scored(values, codes, True)

    def residuals(self, y: Floats, tied: bool = False) -> Floats:
        """Covariates may act on the values or on their scores. The one that leaves more normal residuals is taken."""
        everyone = Labels(np.zeros(len(y), np.int64))
        if self.freedom < LEAST_FREEDOM:
            raise Untestable("too few values")
        if self.compartments.hold_constant(y):
            raise Untestable("constant within strata or batches")
        if not len(self.covariates):
            return self.compartments.centred(normal_scores(y, everyone)) if tied else y
        forms = [normal_scores(y, everyone)]
        if np.isfinite(y).all():
            forms.append((y - y.mean()) / np.ptp(y))
        lefts = [self.geometry.project(form) for form in forms]
        if any(left @ left < 1e-12 * len(y) * form.var() for left, form in zip(lefts, forms, strict=True)):
            raise Untestable("determined by the covariates")
        if tied:
            return lefts[0]
        normal = ndtri((np.arange(len(y)) + 0.5) / len(y))
        left = max(lefts, key=lambda left: float(np.sort(left) @ normal / np.linalg.norm(left)))
        return self._without_pull(left) if self.resists_outliers else left

    def _without_pull(self, left: Floats) -> Floats:
        """Huber's residuals. In least squares an outlier leaves its trace in all other samples, and ranks keep that.

        The trace is what a variant with that one carrier looks like once the covariates are projected out.
        """
        distances = np.abs(left - np.median(left))
        if not (spread := np.median(distances) / ndtri(0.75)):
            return left
        far = distances > OUTLYING * spread
        if not far.any() or (distances * self.geometry.leverages())[far].max() < PULLING * spread:
            return left
        for _ in range(HUBER_STEPS):
            clipped = np.clip(left, -HUBER_LIMIT * spread, HUBER_LIMIT * spread)
            left = left - (clipped - self.geometry.project(clipped))
        return left

    def _neighbours(self, y: Floats, left: Floats) -> Indices:
        """The residuals of a tied outcome are alike only where its means are."""
        if not len(self.covariates):
            return self.compartments.codes
        fitted = normal_scores(y, Labels(np.zeros(len(y), np.int64))) - left
        return neighbour_blocks(fitted, self.compartments.codes)

    def given(self, columns: Floats) -> "Scorer":
        """With these further covariates, of about length 1."""
        geometry, added = self.geometry, orthonormal(self.geometry.project(columns))
        scorer = replace(self, covariates=np.vstack([self.covariates, added]))
        vars(scorer)["geometry"] = replace(geometry, basis=np.vstack([geometry.basis, added]))  # spares a QR
        return scorer

    @property
    def freedom(self) -> int:
        return len(self.compartments.codes) - len(self.covariates) - (self.strata.count if self.strata else 1)

    def among(self, present: Mask) -> "Scorer":
        if present.all():
            return self
        if not present.any():
            raise Untestable("no values")
        rows = np.flatnonzero(present)
        strata, within = self.strata and self.strata.subset(rows), self.compartments.subset(rows)
        return replace(self, covariates=self.covariates[:, rows], strata=strata, compartments=within)


def normal_scores(values: Floats, within: Labels, luck: Floats | None = None) -> Floats:
    """Ties are broken by `luck`, or else share their middle rank."""
    codes = within.codes
    order = np.lexsort((values, codes) if luck is None else (luck, values, codes))
    ranks = np.arange(len(values)) + 0.5 - (np.cumsum(within.sizes) - within.sizes)[codes[order]]
    if luck is None:
        ties = _runs(values[order], codes[order])
        ranks = (ties.sums(ranks) / ties.sizes)[ties.codes]
    scores = np.empty(len(values))
    scores[order] = ndtri(ranks / within.sizes[codes[order]])
    return scores


def _runs(values: Floats, codes: Indices) -> Labels:
    return Labels(np.cumsum(np.append(False, (values[1:] != values[:-1]) | (codes[1:] != codes[:-1]))))


def _tied_share(values: Floats, within: Labels) -> float:
    """The share of the normal scores' variance that lies within ties."""
    order = np.lexsort((values, within.codes))
    ties = _runs(values[order], within.codes[order])
    if ties.count == len(values):
        return 0.0
    scores = normal_scores(values, within, np.arange(len(values), dtype=np.float64))[order]
    return float(np.sum(ties.centred(scores) ** 2) / (scores @ scores))
