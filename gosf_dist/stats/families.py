"""Outcome types. Each holds its outcome, gives the loss of a linear predictor `eta`, and describes itself."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from scipy.special import expit, logit, xlogy

from gosf_dist.arrays import Floats, Indices
from gosf_dist.stats.labels import Labels

LARGEST_EXPONENT = 300.0  # a trial step may overshoot; its loss must be huge, not NaN
CERTAIN = 1e-11  # a residual this small stands for none
INTERCEPT_STEPS = 200
SAMPLES_AT_ONCE = 1 << 14

FAMILIES: dict[str, type["Family"]] = {}


def usual_name(name: str) -> str:
    """Our name for the family that goes by this one. Any other is left as it is."""
    ours = (family.name for family in FAMILIES.values() if name in vars(family).get("other_names", ()))
    return next(ours, name)


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """A subclass that sets `name` is entered in `FAMILIES`, and every function and command then takes it."""

    y: Floats

    name: ClassVar[str]
    other_names: ClassVar[tuple[str, ...]] = ()  # what other programs call it
    outcome_kind: ClassVar[Literal["numbers", "classes", "survival"]] = "numbers"
    label: ClassVar[str] = "regression"  # as a methods section has it
    rising: ClassVar[str] = "a higher outcome"  # what a positive coefficient goes with
    predicts: ClassVar[str] = "the expected value of {outcome}"
    effect_name: ClassVar[str] = "difference"
    effect_is_ratio: ClassVar[bool] = False  # the exponential of a coefficient

    is_likelihood: ClassVar[bool] = True  # other losses have no test, and serve best subsets only
    has_intercept: ClassVar[bool] = True
    is_least_squares: ClassVar[bool] = False
    can_separate: ClassVar[bool] = False  # a perfect fit needs infinite coefficients
    fixed_variance: ClassVar[bool] = False  # the likelihood has no scale to estimate
    long_tailed: ClassVar[bool] = False  # the residuals have a long tail even where the model is right
    exhausted: ClassVar[float] = 1e-14  # the share of its loss that a perfect fit leaves

    # For made-up studies: the predictor's mean and deviation at which a few hundred samples show five features.
    planted_predictor: ClassVar[tuple[float, float]] = (0, 1)
    whole_outcome: ClassVar[bool] = False  # its last column holds whole numbers

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" in vars(cls) and cls.is_likelihood:
            FAMILIES[cls.name] = cls

    @classmethod
    def of_classes(cls, is_case: Floats) -> Self:
        return cls(is_case)

    @staticmethod
    def inverse_link(eta: Floats) -> Floats:
        return eta

    @classmethod
    def draw(cls, eta: Floats, rng: np.random.Generator) -> Floats:
        """An outcome with this linear predictor."""
        raise NotImplementedError(f"The family {cls.name} does not say how to draw an outcome.")

    def impossible(self) -> tuple[int, str] | None:
        """A sample whose outcome this family cannot have, and why not."""
        return None

    @abstractmethod
    def loss(self, eta: Floats) -> float:
        """Half the deviance: the negative log-likelihood, less that of a perfect fit."""

    @abstractmethod
    def residual(self, eta: Floats) -> Floats:
        """Minus the loss's derivative in `eta`."""

    def weights(self, eta: Floats) -> Floats:
        """The variances that the score statistic weights samples by."""
        return np.ones(len(eta))

    def sample_curvatures(self, eta: Floats) -> Floats:
        """A diagonal matrix that is no smaller than the loss's Hessian in `eta`, and close to it."""
        return self.weights(eta)

    def curvature(self, eta: Floats, columns: Floats) -> Floats:
        """The loss's Hessian in the coefficients of `columns` (one per row)."""
        root, hessian = np.sqrt(self.weights(eta)), np.zeros((len(columns), len(columns)))
        for start in range(0, len(root), SAMPLES_AT_ONCE):
            weighted = columns[:, start : start + SAMPLES_AT_ONCE] * root[start : start + SAMPLES_AT_ONCE]
            hessian += weighted @ weighted.T
        return hessian

    def start(self, offset: Floats) -> float:
        """An intercept near the best one."""
        return 0.0

    def intercepts(self, eta: Floats, sets: Labels) -> Floats:
        """What is best added to `eta` in each set, by Newton's method within a bracket."""
        added = self._first_intercepts(eta, sets)
        low, high = np.full(sets.count, -np.inf), np.full(sets.count, np.inf)
        for _ in range(INTERCEPT_STEPS):
            shifted = eta + added[sets.codes]
            gradient = sets.sums(self.residual(shifted))
            if not (moving := np.abs(gradient) > CERTAIN * sets.sizes).any():
                break
            low, high = np.where(gradient > 0, added, low), np.where(gradient < 0, added, high)
            trial = added + np.clip(gradient / np.maximum(sets.sums(self.weights(shifted)), 1e-100), -5, 5)
            outside = moving & ((trial <= low) | (trial >= high))
            trial[outside] = (low[outside] + high[outside]) / 2
            added = np.where(moving, trial, added)
        return added

    def _first_intercepts(self, eta: Floats, sets: Labels) -> Floats:
        return np.full(sets.count, self.start(eta))

    def conditional_share(self) -> float:
        """What is left of a fitted coefficient once the bias from many small strata is taken out."""
        return 1.0

    def response_to_eta(self, eta: Floats) -> float:
        """How far a Pearson residual falls, on average, when a sample's `eta` rises by one."""
        return float(np.sqrt(self.weights(eta).mean()))

    def classes(self) -> Floats:
        """Labels that cross-validation spreads evenly over its folds."""
        return np.zeros(len(self.y))

    def can_be_split(self) -> bool:
        """Whether something is left to fit when any one sample is held out."""
        return True

    def scale(self, eta: Floats, dispersion: float) -> float:
        """What puts twice a drop in loss on the chi-square scale. `dispersion` is Pearson's, at `eta`."""
        return 1.0 if self.fixed_variance else dispersion

    def subset(self, rows: Indices) -> Self:
        return type(self)(self.y[rows])

    def held_out_error(self, eta: Floats, train: Indices, test: Indices) -> float:
        """The deviance of the `test` samples; `eta` covers all samples."""
        return 2 * self.subset(test).loss(eta[test])


class Gaussian(Family):
    name = "gaussian"
    label = "linear (Gaussian) regression"
    is_least_squares = True
    planted_predictor = (0, 3)

    @classmethod
    def draw(cls, eta: Floats, rng: np.random.Generator) -> Floats:
        return eta + rng.standard_normal(len(eta))

    def scale(self, eta: Floats, dispersion: float) -> float:
        return 2 * self.loss(eta) / len(eta)

    def loss(self, eta: Floats) -> float:
        residual = self.y - eta
        return float(residual @ residual) / 2

    def residual(self, eta: Floats) -> Floats:
        return self.y - eta

    def start(self, offset: Floats) -> float:
        return float(np.mean(self.y - offset))

    def intercepts(self, eta: Floats, sets: Labels) -> Floats:
        return sets.sums(self.y - eta) / sets.sizes


class Logistic(Family):
    """`y` is 0 or 1."""

    name = "logistic"
    other_names = ("binomial",)
    outcome_kind = "classes"
    label = "logistic regression"
    rising = "the case, {case}"
    predicts = "the probability of {case}"
    effect_name, effect_is_ratio = "odds ratio", True
    can_separate = fixed_variance = whole_outcome = True
    exhausted = 1e-4
    planted_predictor = (0, 6)

    @staticmethod
    def inverse_link(eta: Floats) -> Floats:
        return np.asarray(expit(eta))

    @classmethod
    def draw(cls, eta: Floats, rng: np.random.Generator) -> Floats:
        return (eta > rng.logistic(size=len(eta))).astype(np.float64)

    def can_be_split(self) -> bool:
        return bool(2 <= self.y.sum() <= len(self.y) - 2)

    @cached_property
    def _sign(self) -> Floats:
        return 1 - 2 * self.y

    def loss(self, eta: Floats) -> float:
        return float(np.logaddexp(0, self._sign * eta).sum())

    def residual(self, eta: Floats) -> Floats:
        return np.asarray(-self._sign * expit(self._sign * eta))

    def weights(self, eta: Floats) -> Floats:
        rarer = expit(-np.abs(eta))
        return np.asarray(rarer * (1 - rarer))

    def start(self, offset: Floats) -> float:
        share = (self.y.sum() + 0.5) / (len(self.y) + 1)
        return float(np.log(share / (1 - share)) - offset.mean())

    def _first_intercepts(self, eta: Floats, sets: Labels) -> Floats:
        share = np.clip(sets.sums(self.y) / sets.sizes, CERTAIN / 10, 1 - CERTAIN / 10)
        return np.asarray(logit(share) - sets.sums(eta) / sets.sizes)

    def classes(self) -> Floats:
        return self.y


class Poisson(Family):
    name = "poisson"
    label = "Poisson regression"
    rising = "higher counts"
    effect_name, effect_is_ratio = "rate ratio", True
    fixed_variance = whole_outcome = True
    planted_predictor = (1.5, 0.7)

    @staticmethod
    def inverse_link(eta: Floats) -> Floats:
        return np.exp(eta)

    @classmethod
    def draw(cls, eta: Floats, rng: np.random.Generator) -> Floats:
        return rng.poisson(np.exp(eta)).astype(np.float64)

    def impossible(self) -> tuple[int, str] | None:
        return (int(self.y.argmin()), "a count cannot be negative") if self.y.min() < 0 else None

    def can_be_split(self) -> bool:
        return bool(np.count_nonzero(self.y) >= 2)

    def scale(self, eta: Floats, dispersion: float) -> float:
        return max(1.0, dispersion)

    @cached_property
    def _y_log_y(self) -> Floats:
        return np.asarray(xlogy(self.y, self.y))

    def loss(self, eta: Floats) -> float:
        return float(np.sum(self.weights(eta) - self.y + (self._y_log_y - self.y * eta)))

    def residual(self, eta: Floats) -> Floats:
        return self.y - self.weights(eta)

    def weights(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, LARGEST_EXPONENT))

    def start(self, offset: Floats) -> float:
        return float(np.log(max(self.y.sum(), 0.5)) - np.logaddexp.reduce(offset))

    def intercepts(self, eta: Floats, sets: Labels) -> Floats:
        largest = sets.maxima(eta)
        expected = sets.sums(np.exp(eta - largest[sets.codes]))
        return np.asarray(np.log(np.maximum(sets.sums(self.y), CERTAIN) / expected) - largest)

    def classes(self) -> Floats:
        return np.sign(self.y)


class Median(Family):
    """The sum of absolute residuals. It has no curvature, so its fits are linear programs."""

    name = "lad"
    label = "median regression"
    predicts = "the predicted median of {outcome}"
    effect_name = "difference in medians"
    exhausted = 1e-9
    planted_predictor = (0, 5)

    @classmethod
    def draw(cls, eta: Floats, rng: np.random.Generator) -> Floats:
        return eta + rng.standard_t(3, len(eta))

    def scale(self, eta: Floats, dispersion: float) -> float:
        return 1 / (2 * density_at_zero(self.y - eta))

    def slopes(self) -> tuple[Floats, Floats]:
        """The least and the greatest residual of each sample."""
        return -np.ones(len(self.y)), np.ones(len(self.y))

    def loss(self, eta: Floats) -> float:
        return float(np.abs(self.y - eta).sum())

    def residual(self, eta: Floats) -> Floats:
        residual = self.y - eta
        # The fit passes through some samples; rounding must not give those a sign.
        rounding = 1e-9 * np.median(np.abs(residual)) + 1e-12 * (np.abs(self.y) + np.abs(eta).mean())
        return np.where(np.abs(residual) > rounding, np.sign(residual), 0.0)

    def start(self, offset: Floats) -> float:
        return float(np.median(self.y - offset))

    def intercepts(self, eta: Floats, sets: Labels) -> Floats:
        return sets.medians(self.y - eta)

    def response_to_eta(self, eta: Floats) -> float:
        return 1 / self.scale(eta, 1.0)

    @property
    def balanced_within(self) -> Labels | None:
        """Sets that have an intercept each, so that their residuals sum to zero."""
        return None

    def held_out_error(self, eta: Floats, train: Indices, test: Indices) -> float:
        return self.subset(test).loss(eta[test])


class Cox(Family):
    """Breslow's partial likelihood. `y` has the columns time and event."""

    name = "cox"
    outcome_kind = "survival"
    label = "Cox regression"
    rising = "a higher hazard, so with earlier events"
    predicts = "its relative hazard"
    effect_name, effect_is_ratio = "hazard ratio", True
    has_intercept = False
    can_separate = fixed_variance = long_tailed = whole_outcome = True
    exhausted = 1e-4
    planted_predictor = (0, 2.5)

    @staticmethod
    def inverse_link(eta: Floats) -> Floats:
        return np.exp(eta)

    @classmethod
    def draw(cls, eta: Floats, rng: np.random.Generator) -> Floats:
        death, censoring = rng.exponential(np.exp(-eta)), rng.exponential(4.0, len(eta))
        return np.column_stack([np.minimum(death, censoring), death <= censoring])

    def can_be_split(self) -> bool:
        return bool(self.y[:, 1].sum() >= 2)

    @cached_property
    def _risk_sets(self) -> tuple[Indices, Indices, Floats, Indices]:
        """Samples from the latest time down; for each event time, where its risk set ends in that order and
        its events; and for each sample the latest event time that it was at risk for."""
        earliness, event = self._earliness(), self.y[:, 1]
        order = np.argsort(earliness, kind="stable")
        times, events = np.unique(earliness[event > 0], return_counts=True)
        ends = np.searchsorted(earliness[order], times, side="right") - 1
        return order, ends, events.astype(np.float64), np.searchsorted(times, earliness, side="left")

    # These four are all that risk sets within strata change.
    def _earliness(self) -> Floats:
        return -self.y[:, 0]

    def _below_highest(self, eta: Floats) -> Floats:
        return np.asarray(eta - eta.max())

    def _over_risk_sets(self, values: Floats) -> Floats:
        order, ends, _, _ = self._risk_sets
        return np.cumsum(values[..., order], axis=-1)[..., ends]

    def _while_at_risk(self, increments: Floats) -> Floats:
        return np.append(np.cumsum(increments[::-1])[::-1], 0.0)[self._risk_sets[3]]

    def _risks(self, eta: Floats) -> tuple[Floats, Floats]:
        risk = np.exp(np.maximum(self._below_highest(eta), -LARGEST_EXPONENT))
        return risk, self._over_risk_sets(risk)

    def _expected_events(self, risk: Floats, totals: Floats) -> Floats:
        return np.asarray(risk * self._while_at_risk(self._risk_sets[2] / totals))

    def intercepts(self, eta: Floats, sets: Labels) -> Floats:
        added, observed = np.zeros(sets.count), np.maximum(sets.sums(self.y[:, 1]), CERTAIN)
        for _ in range(INTERCEPT_STEPS):
            expected = sets.sums(self._expected_events(*self._risks(eta + added[sets.codes])))
            added += (change := np.log(observed / np.maximum(expected, CERTAIN)))
            if np.abs(change).max() < 1e-8:
                break
        return added

    def response_to_eta(self, eta: Floats) -> float:
        return float(self.y[:, 1].mean())

    def loss(self, eta: Floats) -> float:
        events = self._risk_sets[2]
        totals = self._risks(eta)[1]
        return float(events @ np.log(totals / events) - self.y[:, 1] @ self._below_highest(eta))

    def residual(self, eta: Floats) -> Floats:
        return self.y[:, 1] - self._expected_events(*self._risks(eta))

    def sample_curvatures(self, eta: Floats) -> Floats:
        return self._expected_events(*self._risks(eta))

    def curvature(self, eta: Floats, columns: Floats) -> Floats:
        events = self._risk_sets[2]
        risk, totals = self._risks(eta)
        means = self._over_risk_sets(columns * risk) / totals
        second_moment = (columns * self._expected_events(risk, totals)) @ columns.T
        return np.asarray(second_moment - (means * events) @ means.T)

    def classes(self) -> Floats:
        return self.y[:, 1]

    def held_out_error(self, eta: Floats, train: Indices, test: Indices) -> float:
        # A small fold has too few risk sets of its own, so it is judged by what it adds to the rest.
        return 2 * (self.loss(eta) - self.subset(train).loss(eta[train]))


def density_at_zero(residuals: Floats) -> float:
    """Epanechnikov's kernel estimate with the rule-of-thumb bandwidth."""
    bandwidth = 2.34 * residuals.std() * len(residuals) ** -0.2
    return float(0.75 * np.maximum(1 - (residuals / bandwidth) ** 2, 0).mean() / bandwidth)
