"""Fits of the path on a working set of columns. They need nothing else of the matrix, so they can run anywhere."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gosf_dist.arrays import Floats, Indices, Mask
from gosf_dist.solvers.path.descent import OPTIMALITY, fit_penalised
from gosf_dist.solvers.path.penalties import Penalty
from gosf_dist.stats.families import Family
from gosf_dist.stats.fitting import HALVINGS, Fit

SAME_DIRECTION = 1 - 1e-11
SWEEP_MARGIN = 1e-3  # for the sweep's float32: features this near to entering are checked exactly
SHORTEST_RUN = 4
BISECTIONS, NONCONVEX_BISECTIONS = 14, 4  # SCAD and MCP do jump, and no grid will help


@dataclass(frozen=True, eq=False)
class Step:
    lambda_: float
    features: Indices
    coefficients: Floats  # of features with variance 1
    unpenalised: Floats  # of the null model's columns
    loss: float
    converged: bool
    left_out: int = 0  # features that entered at the same lambda, but that the size limit has no room for

    @property
    def size(self) -> int:
        return len(self.features)


@dataclass(frozen=True, eq=False)
class Trial:
    """A fit on the working set, which a sweep has yet to confirm."""

    step: Step
    places: Indices  # its features' rows in the working set
    residual: Floats | None  # None once it has left the process that made it
    on_grid: bool = True


@dataclass(frozen=True, eq=False)
class Problem:
    family: Family
    unpenalised: Floats
    offset: Floats
    penalty: Penalty

    def residual(self, unpenalised: Floats, predictor: Floats) -> Floats:
        """With these coefficients of the unpenalised columns, and this part of the features."""
        return self.family.residual(self.offset + unpenalised @ self.unpenalised + predictor)


class Fits:
    """`columns` are those of the `features`, with their discounts for variances: usually 1."""

    def __init__(self, problem: Problem, features: Indices, columns: Floats) -> None:
        self.problem, self.penalty, self.features, self.columns = problem, problem.penalty, features, columns
        self.n, self.free = len(problem.offset), len(problem.unpenalised)

    def residual(self, trial: Trial) -> Floats:
        if trial.residual is not None:
            return trial.residual
        coefficients = np.zeros(len(self.columns))
        coefficients[trial.places] = trial.step.coefficients
        return self.problem.residual(trial.step.unpenalised, coefficients @ self.columns)

    def run(
        self, lambdas: Floats, last: Trial, refined: int, limit: int, perfect: float, outsider: float
    ) -> list[Trial]:
        """Go on from `last` while the set is likely to do: outsiders' gradients mostly fall as the fit improves.

        No size up to `refined` is skipped.
        """
        run: list[Trial] = []
        for count, lambda_ in enumerate(lambdas.tolist()):
            if count >= SHORTEST_RUN and self.penalty.entry(lambda_) <= 0.75 * outsider:
                break
            trial = self.fit(lambda_, last)
            run += [*self.between(last, trial, refined), trial]
            last = trial
            if trial.step.size > limit or trial.step.loss <= perfect:
                break
        return run

    def admit(self, first: int, run: list[Trial]) -> tuple[Mask, Floats]:
        """Which columns from `first` on are worth keeping, and their largest gradient at each of these fits."""
        new = self.columns[first:]
        # Multiples of one feature would share its coefficient at random, and count twice in the size.
        lengths = np.sqrt(np.vecdot(self.columns, self.columns))
        alike = np.tril(np.abs(new @ self.columns.T), first - 1) > SAME_DIRECTION * np.outer(
            lengths[first:], lengths
        )
        repeats = alike.any(axis=1)
        gradients = [np.abs(new @ self.residual(trial))[~repeats].max(initial=0) for trial in run]
        return np.asarray(~repeats), np.array(gradients) / self.n

    def fit(self, lambda_: float, start: Trial, on_grid: bool = True) -> Trial:
        bar = self.n * self.penalty.entry(lambda_) * (1 + OPTIMALITY)
        places, residual = start.places, self.residual(start)
        coefficients = np.concatenate([start.step.unpenalised, start.step.coefficients])
        fit = None
        while True:
            wanting = np.abs(self.columns @ residual) > bar
            wanting[places] = False
            entering = wanting.nonzero()[0]
            if fit is not None and not len(entering):
                break
            places = np.concatenate([places, entering])
            coefficients = np.concatenate([coefficients, np.zeros(len(entering))])
            fit = self._solve(places, lambda_, coefficients)
            coefficients, residual = fit.coefficients, fit.residual
        unpenalised, penalised = coefficients[: self.free], coefficients[self.free :]
        active = penalised.nonzero()[0]
        places = places[active]
        step = Step(lambda_, self.features[places], penalised[active], unpenalised, fit.loss, fit.converged)
        return Trial(step, places, residual, on_grid)

    def strongest_of(self, trial: Trial, size: int) -> Step:
        """The fit at the same lambda of only the features with the largest coefficients."""
        step = trial.step
        kept = np.sort(np.argsort(-np.abs(step.coefficients), kind="stable")[:size])
        start = np.concatenate([step.unpenalised, step.coefficients[kept]])
        # A feature that needs its partners at this lambda enters alone at a smaller one.
        for lambda_ in step.lambda_ * 0.5 ** np.arange(HALVINGS):
            fit = self._solve(trial.places[kept], lambda_, start)
            unpenalised, penalised = np.split(fit.coefficients, [self.free])
            if len(active := penalised.nonzero()[0]):
                break
        features, left_out = step.features[kept][active], step.size - len(active)
        return Step(lambda_, features, penalised[active], unpenalised, fit.loss, fit.converged, left_out)

    def between(self, upper: Trial, lower: Trial, limit: int, depth: int = 0) -> list[Trial]:
        """Fits at the sizes that the step from `upper` to `lower` skips."""
        few, many = sorted((upper.step.size, lower.step.size))
        deepest = BISECTIONS if self.penalty.convex else NONCONVEX_BISECTIONS
        if many - few < 2 or few >= limit or depth == deepest:
            return []
        lambda_ = np.sqrt(upper.step.lambda_) * np.sqrt(lower.step.lambda_)
        middle = self.fit(float(lambda_), upper, on_grid=False)
        above, below = (self.between(*pair, limit, depth + 1) for pair in pairwise((upper, middle, lower)))
        is_new = middle.step.size not in (upper.step.size, lower.step.size)
        return [*above, *([middle] if is_new else []), *below]

    def _solve(self, places: Indices, lambda_: float, start: Floats) -> Fit:
        problem = self.problem
        columns = np.concatenate([problem.unpenalised, self.columns[places]])
        return fit_penalised(problem.family, columns, problem.offset, self.free, self.penalty, lambda_, start)
