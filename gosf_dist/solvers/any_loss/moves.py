"""Moves from one subset to a better one on the family's own loss, among a pool of candidate columns.

A move is proposed by an approximation and accepted on its exact fit, so no move makes the fit worse.
"""

from dataclasses import dataclass

import numpy as np

from gosf_dist.arrays import Floats, Indices, Mask
from gosf_dist.stats.families import Median
from gosf_dist.stats.fitting import Fit, fit_unpenalised
from gosf_dist.stats.null_model import NullModel

NEGLIGIBLE = 1e-9  # as a share of the null model's loss
LEAST_CURVATURE = 1e-10  # share of a column's curvature that must remain beside the model's columns
FLAT = 1e-8  # share of the null model's curvature below which the loss no longer holds a coefficient back
LAMM_START, LAMM_GROWTH, LAMM_TRIES = 0.25, 1.5, 60

# Proposals that get an exact fit. A quadratic is a poorer guide to a loss with a kink.
SMOOTH_TRIALS, KINKED_TRIALS = 3, 12


@dataclass(frozen=True, eq=False)
class Pool:
    features: Indices
    columns: Floats  # one per row, of variance 1

    def __getitem__(self, rows: Indices | Mask) -> "Pool":
        return Pool(self.features[rows], self.columns[rows])

    def __add__(self, other: "Pool") -> "Pool":
        return Pool(
            np.concatenate([self.features, other.features]), np.concatenate([self.columns, other.columns])
        )

    def __sub__(self, other: "Pool") -> "Pool":
        return self[(self.features[:, None] != other.features).all(axis=1)]


@dataclass(frozen=True, eq=False)
class Subset:
    null_model: NullModel
    members: Pool
    fit: Fit  # of the null model's columns, and then the members

    @classmethod
    def empty(cls, null_model: NullModel) -> "Subset":
        return cls(
            null_model, Pool(np.zeros(0, np.int64), np.zeros((0, null_model.n_samples))), null_model.fit
        )

    @classmethod
    def fitted(cls, null_model: NullModel, members: Pool, start: Floats) -> "Subset":
        columns = np.concatenate([null_model.unpenalised, members.columns])
        # Near separation, what is left of a model without one member is far worse than no model.
        if null_model.family.loss(null_model.offset + start @ columns) > null_model.fit.loss:
            start = np.concatenate([null_model.fit.coefficients, np.zeros(len(members.features))])
        return cls(null_model, members, fit_unpenalised(null_model.family, columns, null_model.offset, start))

    @property
    def size(self) -> int:
        return len(self.members.features)

    @property
    def coefficients(self) -> Floats:
        return self.fit.coefficients[len(self.null_model.unpenalised) :]

    @property
    def design(self) -> Floats:
        return np.concatenate([self.null_model.unpenalised, self.members.columns])

    @property
    def perfect(self) -> bool:
        return self.fit.loss <= NEGLIGIBLE * self.null_model.fit.loss

    def beats(self, other: "Subset") -> bool:
        return self.fit.loss < other.fit.loss - NEGLIGIBLE * self.null_model.fit.loss

    def refit(self, members: Pool) -> "Subset":
        """The exact fit of other members, starting from the coefficients that they have here."""
        kept = (members.features[:, None] == self.members.features) @ self.coefficients
        start = np.concatenate([self.fit.coefficients[: len(self.null_model.unpenalised)], kept])
        return Subset.fitted(self.null_model, members, start)

    def residual(self, rng: np.random.Generator | None = None) -> Floats:
        """Minus a subgradient of the loss in the linear predictor.

        A sample on the loss's kink has a range of slopes. It gets a uniform draw from `rng`, as in the
        paper's Remark 2.1, or else the slope that leaves the model's own columns without a gradient.
        """
        family, eta = self.null_model.family, self.fit.eta
        if not isinstance(family, Median):
            return self.fit.residual
        gaps = np.abs(family.y - eta)
        kinked = gaps <= 1e-7 * gaps.mean() + 1e-12 * np.abs(family.y)
        least, greatest = (slopes[kinked] for slopes in family.slopes())
        residual = np.where(kinked, 0.0, family.residual(eta))
        if rng is None:
            design = self.design
            residual[kinked] = np.linalg.lstsq(design[:, kinked], -design @ residual)[0]
        else:
            residual[kinked] = rng.uniform(least, greatest)
        return residual

    def curvature(self, columns: Floats) -> Floats:
        """The loss's Hessian. A kinked loss has none, and gets that of its expectation under normal errors."""
        family = self.null_model.family
        curvature = family.curvature(self.fit.eta, columns)
        if isinstance(family, Median):
            least, greatest = family.slopes()
            curvature *= np.mean(greatest - least) / (np.pi * np.abs(family.y - self.fit.eta).mean() or 1.0)
        return curvature

    def separates(self) -> bool:
        """Whether the members predict some samples for sure, so that no coefficients are the best ones."""
        if isinstance(self.null_model.family, Median) or not self.size:
            return self.null_model.family.can_separate and self.perfect
        if self.null_model.family.is_least_squares:
            return False
        # Newton's method has then run along a direction until the loss lost all curvature in it.
        here, before = (
            _without(self.null_model.family.curvature(eta, self.design), len(self.null_model.unpenalised))
            for eta in (self.fit.eta, self.null_model.fit.eta)
        )
        scales, axes = np.linalg.eigh(before)
        axes = axes[:, scales > LEAST_CURVATURE * scales[-1]] / np.sqrt(
            scales[scales > LEAST_CURVATURE * scales[-1]]
        )
        return self.perfect or bool(np.linalg.eigvalsh(axes.T @ here @ axes).min(initial=1.0) < FLAT)


def forward_step(subset: Subset, pool: Pool) -> Subset | None:
    """Add the candidate that lowers the loss most; None if the model's columns span them all."""
    quadratic = _Quadratic.at(subset, pool)
    gains = quadratic.gains(quadratic.gradient, quadratic.remaining)
    return _best(
        [subset.refit(subset.members + pool[entrant]) for entrant in _leading(subset, gains)[:, None]]
    )


def backward_step(subset: Subset) -> Subset:
    """Take out the member that is missed least."""
    inverse = np.linalg.pinv(subset.curvature(subset.design), hermitian=True)
    worth = subset.coefficients**2 / np.maximum(np.diag(inverse)[-subset.size :], 1e-100)
    fewer = [subset.refit(subset.members[np.arange(subset.size) != old]) for old in _leading(subset, -worth)]
    return min(fewer, key=lambda subset: subset.fit.loss)


def lamm_step(subset: Subset, pool: Pool, rng: np.random.Generator) -> Subset | None:
    """The paper's step: down the gradient, keeping the largest coefficients; None if the members stay.

    The step shortens until its isotropic quadratic (2.10) lies above the loss at the point that it reaches.
    """
    both = subset.members + pool
    coefficients = np.concatenate([subset.coefficients, np.zeros(len(pool.features))])
    descent = both.columns @ subset.residual(rng)
    steepness = LAMM_START * np.trace(subset.curvature(subset.members.columns)) / subset.size
    for _ in range(LAMM_TRIES if steepness > 0 else 0):
        moved = coefficients + descent / steepness
        kept = np.argsort(-np.abs(moved), kind="stable")[: subset.size]
        if kept.max() < subset.size:
            break
        change = -coefficients
        change[kept] += moved[kept]
        majoriser = subset.fit.loss - descent @ change + steepness * (change @ change) / 2
        if subset.null_model.family.loss(subset.fit.eta + change @ both.columns) <= majoriser:
            return subset.refit(both[kept])
        steepness *= LAMM_GROWTH
    return None


def exchange_step(subset: Subset, pool: Pool) -> Subset | None:
    """The most promising trade of one member for one candidate, which may or may not be an improvement."""
    quadratic = _Quadratic.at(subset, pool)
    free = len(subset.null_model.unpenalised)
    loadings, coefficients = quadratic.loadings[free:], subset.coefficients[:, None]
    stiffness = 1 / np.maximum(np.diag(quadratic.inverse)[free:, None], 1e-100)
    gains = quadratic.gains(
        quadratic.gradient + loadings * stiffness * coefficients,
        quadratic.remaining + loadings**2 * stiffness,
    )
    leaving, entering = np.unravel_index(_leading(subset, gains - stiffness * coefficients**2), gains.shape)
    trades = zip(leaving, entering[:, None], strict=True)
    return _best(
        [subset.refit(subset.members[np.arange(subset.size) != old] + pool[new]) for old, new in trades]
    )


@dataclass(frozen=True)
class _Quadratic:
    """The loss to second order in each candidate's coefficient, when the model's own coefficients follow."""

    inverse: Floats  # of the Hessian of the model's columns
    loadings: Floats  # (model column, candidate): each candidate's weighted regression on them
    gradient: Floats
    remaining: Floats  # each candidate's curvature after that regression
    floor: Floats

    @classmethod
    def at(cls, subset: Subset, pool: Pool) -> "_Quadratic":
        columns = np.concatenate([subset.design, pool.columns])
        k = len(columns) - len(pool.columns)
        hessian, descent = subset.curvature(columns), columns @ subset.residual()
        inverse = np.asarray(np.linalg.pinv(hessian[:k, :k], hermitian=True), np.float64)
        loadings, own = inverse @ hessian[:k, k:], np.diag(hessian)[k:]
        remaining = own - np.einsum("ij,ij->j", loadings, hessian[:k, k:])
        return cls(
            inverse, loadings, descent[k:] - descent[:k] @ loadings, remaining, LEAST_CURVATURE * own + 1e-100
        )

    def gains(self, gradient: Floats, remaining: Floats) -> Floats:
        # A duplicate of a member has no curvature left; its gain would be 0/0.
        return np.where(remaining > self.floor, gradient**2 / np.maximum(remaining, self.floor), -np.inf)


def _leading(subset: Subset, gains: Floats) -> Indices:
    trials = KINKED_TRIALS if isinstance(subset.null_model.family, Median) else SMOOTH_TRIALS
    order = np.argsort(-gains, axis=None, kind="stable")[:trials]
    return np.asarray(order[np.isfinite(gains.ravel()[order])])


def _best(subsets: list[Subset]) -> Subset | None:
    return min(subsets, key=lambda subset: subset.fit.loss, default=None)


def _without(hessian: Floats, k: int) -> Floats:
    """The Hessian in the other coefficients when the first k follow them."""
    return np.asarray(
        hessian[k:, k:] - hessian[k:, :k] @ np.linalg.lstsq(hessian[:k, :k], hessian[:k, k:])[0]
    )
