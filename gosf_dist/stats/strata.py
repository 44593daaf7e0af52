"""Families in which each stratum has a level of its own.

The levels are profiled out of the loss, so thousands of pairs add no column to any fit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gosf_dist.arrays import Floats, Indices
from gosf_dist.stats.families import Cox, Family, Median
from gosf_dist.stats.labels import Labels

SMALL = 20  # samples in a stratum, below which its own level biases an odds ratio


def stratified(family: Family, strata: Labels | None) -> Family:
    if strata is None:
        return family
    if isinstance(family, Cox):
        return _StratifiedCox(family.y, strata)
    if isinstance(family, Median):
        return _StratifiedMedian(family.y, strata)
    return _Profiled(family.y, strata, family)


@dataclass(frozen=True, eq=False)
class _Stratified(Family):
    strata: Labels

    has_intercept = False

    def subset(self, rows: Indices) -> Self:
        return type(self)(self.y[rows], self.strata.subset(rows))


@dataclass(frozen=True, eq=False)
class _Profiled(_Stratified):
    """Any smooth loss, at the best intercept for each stratum."""

    plain: Family

    def __post_init__(self) -> None:
        for (
            trait
        ) in "name outcome_kind is_least_squares can_separate fixed_variance long_tailed exhausted".split():
            object.__setattr__(self, trait, getattr(self.plain, trait))

    def _levelled(self, eta: Floats) -> Floats:
        # A fit asks for the loss, the residuals and the curvature at one predictor.
        last = vars(self).get("_last")
        if last is None or not np.array_equal(last[0], eta):
            last = vars(self)["_last"] = (
                eta.copy(),
                eta + self.plain.intercepts(eta, self.strata)[self.strata.codes],
            )
        return np.asarray(last[1])

    def loss(self, eta: Floats) -> float:
        return self.plain.loss(self._levelled(eta))

    def residual(self, eta: Floats) -> Floats:
        return self.plain.residual(self._levelled(eta))

    def weights(self, eta: Floats) -> Floats:
        return self.plain.weights(self._levelled(eta))

    def curvature(self, eta: Floats, columns: Floats) -> Floats:
        eta = self._levelled(eta)
        return self.plain.curvature(
            eta, self.strata.centred(columns, np.maximum(self.plain.weights(eta), 1e-100))
        )

    def scale(self, eta: Floats, dispersion: float) -> float:
        return self.plain.scale(self._levelled(eta), dispersion)

    def conditional_share(self) -> float:
        """For pairs, the conditional odds ratio is exactly the square root of the fitted one."""
        cases = self.strata.sums(self.y) if self.plain.outcome_kind == "classes" else np.zeros(0)
        sizes = self.strata.sizes[: len(cases)]
        sizes = sizes[(cases > 0) & (cases < sizes)]
        return 1 - 1 / sizes.mean() if len(sizes) and sizes.mean() < SMALL else 1.0

    def classes(self) -> Floats:
        return self.plain.classes()

    def can_be_split(self) -> bool:
        return self.plain.can_be_split()

    def subset(self, rows: Indices) -> Self:
        return type(self)(self.y[rows], self.strata.subset(rows), self.plain.subset(rows))


class _StratifiedMedian(_Stratified, Median):
    @property
    def balanced_within(self) -> Labels:
        return self.strata

    def _levelled(self, eta: Floats) -> Floats:
        return np.asarray(eta + self.intercepts(eta, self.strata)[self.strata.codes])

    def loss(self, eta: Floats) -> float:
        return super().loss(self._levelled(eta))

    def residual(self, eta: Floats) -> Floats:
        return super().residual(self._levelled(eta))

    def scale(self, eta: Floats, dispersion: float) -> float:
        return super().scale(self._levelled(eta), dispersion)


class _StratifiedCox(_Stratified, Cox):
    """Each stratum has a baseline hazard of its own, so a risk set holds one stratum only."""

    def _earliness(self) -> Floats:
        return np.asarray(self.strata.crossed(Labels.of(-self.y[:, 0])).codes, np.float64)

    def _below_highest(self, eta: Floats) -> Floats:
        return np.asarray(eta - self.strata.maxima(eta)[self.strata.codes])

    @cached_property
    def _sorted_strata(self) -> tuple[Indices, Indices]:
        """The stratum of each sample in the risk sets' order, and that of each event time."""
        order, ends, _, _ = self._risk_sets
        return self.strata.codes[order], self.strata.codes[order][ends]

    def _over_risk_sets(self, values: Floats) -> Floats:
        order, ends, _, _ = self._risk_sets
        return _running_sums(values[..., order], self._sorted_strata[0])[..., ends]

    def _while_at_risk(self, increments: Floats) -> Floats:
        strata, latest = self._sorted_strata[1], self._risk_sets[3]
        hazard = np.append(_running_sums(increments[::-1], strata[::-1])[::-1], 0.0)
        return np.where(np.append(strata, -1)[latest] == self.strata.codes, hazard[latest], 0.0)


def _running_sums(values: Floats, runs: Indices) -> Floats:
    """Along the last axis, afresh in each run. Differences of one long sum would lose a run of small values."""
    sums, reach = values.copy(), 1
    while (together := runs[reach:] == runs[:-reach]).any():
        sums[..., reach:] += np.where(together, sums[..., :-reach], 0.0)
        reach *= 2
    return sums
