"""The penalised path: fit a run of lambdas on a working set, then check them all in one sweep.

These are the fits that Fan and Zhou's (4.2) sets against chance.
The method is the batch screening of Qian et al. (2020). No fit is accepted before every feature has been checked.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gosf_dist.arrays import Floats, Indices, Mask
from gosf_dist.solvers.matrix import NONE, Matrix
from gosf_dist.solvers.path.descent import OPTIMALITY, fit_penalised
from gosf_dist.solvers.path.penalties import Penalty
from gosf_dist.stats.fitting import HALVINGS
from gosf_dist.stats.null_model import NullModel

FRESH = 48  # features that a sweep adds to the working set
SWEEP_MARGIN = 1e-3  # for the sweep's float32: features this near to entering are checked exactly
SAME_DIRECTION = 1 - 1e-11
SHORTEST_RUN, LONGEST_RUN = 4, 24
LONGEST_JUMP = 0.8  # from one lambda to the next
GRID_STEPS = 99  # glmnet's grid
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
class _Trial:
    """A fit on the working set, which a sweep has yet to confirm."""

    step: Step
    places: Indices  # its features' rows in the working set
    residual: Floats
    on_grid: bool = True


def fit_path(
    matrix: Matrix,
    null_model: NullModel,
    penalty: Penalty,
    max_size: int | None = None,
    lambdas: Floats | None = None,
    after_sweep: Callable[[Step], None] = lambda step: None,
    break_ties: bool = False,
) -> list[Step]:
    """Follow the path until it passes `max_size`.

    `lambdas` must descend, and are used as they are. Otherwise the grid is glmnet's, refined until no
    size is skipped, and the path also ends where the fit is all but perfect. With `break_ties`, a
    path whose first model is already too large gets a step with that model's strongest features.
    """
    work = _WorkingSet(matrix, null_model, penalty)
    last = work.begin()
    limit = matrix.n_features if max_size is None else max_size
    largest = last.step.lambda_
    grid = _grid(largest, matrix, null_model) if lambdas is None else _with_stepping_stones(largest, lambdas)
    steps = [last.step] if lambdas is None else []
    perfect = (
        null_model.fit.loss * (1e-3 if null_model.family.can_separate else 1e-6)
        if lambdas is None
        else -np.inf
    )
    position = len(steps)

    while position < len(grid):
        run: list[_Trial] = []
        previous = last
        for count, lambda_ in enumerate(grid[position : position + LONGEST_RUN].tolist()):
            if count >= SHORTEST_RUN and not work.likely_holds(lambda_):
                break
            trial = work.fit(lambda_, previous)
            run += [*(work.between(previous, trial, limit) if lambdas is None else ()), trial]
            previous = trial
            if trial.step.size > limit or trial.step.loss <= perfect:
                break
        for last in run[: work.confirm(run)]:
            if last.step.size > limit:
                empty = not any(step.size for step in steps)
                return [*steps, work.strongest_of(last, limit)] if empty and break_ties else steps
            if lambdas is None or last.step.lambda_ in lambdas:
                steps.append(last.step)
            position += last.on_grid
            if last.step.loss <= perfect:
                return steps
        after_sweep(last.step)
    return steps


def _grid(largest: float, matrix: Matrix, null_model: NullModel) -> Floats:
    if not largest:
        return np.zeros(1)
    depth = 1e-2 if matrix.n_samples < matrix.n_features else 1e-4
    # One dominant feature can push all others below glmnet's last lambda, so go on where that is safe.
    count = GRID_STEPS * (2 if depth == 1e-2 and not null_model.family.can_separate else 1)
    return np.asarray(largest * depth ** (np.arange(count + 1) / GRID_STEPS))


def _with_stepping_stones(largest: float, lambdas: Floats) -> Floats:
    """A long jump would let in more features than there are samples, and start far from the solution."""
    gaps = [(min(upper, largest), lower) for upper, lower in pairwise([largest, *lambdas]) if lower < largest]
    stones = [
        np.geomspace(upper, lower, 2 + int(np.log(lower / upper) / np.log(LONGEST_JUMP)))[1:-1]
        for upper, lower in gaps
    ]
    return np.unique(np.concatenate([lambdas, *stones]))[::-1]


class _WorkingSet:
    def __init__(self, matrix: Matrix, null_model: NullModel, penalty: Penalty) -> None:
        self.matrix, self.null_model, self.penalty = matrix, null_model, penalty
        self.n, self.free = null_model.n_samples, len(null_model.unpenalised)
        self.features = np.zeros(0, np.int64)
        self.columns = np.zeros((0, self.n))
        self.known = np.zeros(matrix.n_features + 1, bool)  # in the set, or a multiple of a feature in it
        self.known[NONE] = True
        self.n_known = 0
        self.strongest_outsider = 0.0

    def begin(self) -> _Trial:
        """The null model, at the largest lambda that leaves it unchanged."""
        fit, none = self.null_model.fit, np.zeros(0, np.int64)
        typical = float(np.linalg.norm(fit.residual) / np.sqrt(self.n)) or 1.0
        self._screen(fit.residual[None], np.array([typical]))
        gradient = float(np.abs(self.columns @ fit.residual).max(initial=0)) / self.n
        largest = gradient / self.penalty.entry(1.0) if gradient > 1e-10 * typical else 0.0
        return _Trial(
            Step(largest, none, np.zeros(0), fit.coefficients, fit.loss, fit.converged), none, fit.residual
        )

    def likely_holds(self, lambda_: float) -> bool:
        """Whether the set should do at this lambda. Outsiders' gradients mostly fall as the fit improves."""
        return self.penalty.entry(lambda_) > 0.75 * self.strongest_outsider

    def fit(self, lambda_: float, start: _Trial, on_grid: bool = True) -> _Trial:
        bar = self.n * self.penalty.entry(lambda_) * (1 + OPTIMALITY)
        places, residual, null_model = start.places, start.residual, self.null_model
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
            columns = np.concatenate([null_model.unpenalised, self.columns[places]])
            fit = fit_penalised(
                null_model.family, columns, null_model.offset, self.free, self.penalty, lambda_, coefficients
            )
            coefficients, residual = fit.coefficients, fit.residual
        unpenalised, penalised = coefficients[: self.free], coefficients[self.free :]
        active = penalised.nonzero()[0]
        places = places[active]
        step = Step(lambda_, self.features[places], penalised[active], unpenalised, fit.loss, fit.converged)
        return _Trial(step, places, residual, on_grid)

    def strongest_of(self, trial: _Trial, size: int) -> Step:
        """The fit at the same lambda of only the features with the largest coefficients."""
        step, null_model = trial.step, self.null_model
        kept = np.sort(np.argsort(-np.abs(step.coefficients), kind="stable")[:size])
        columns = np.concatenate([null_model.unpenalised, self.columns[trial.places[kept]]])
        start = np.concatenate([step.unpenalised, step.coefficients[kept]])
        # A feature that needs its partners at this lambda enters alone at a smaller one.
        for lambda_ in step.lambda_ * 0.5 ** np.arange(HALVINGS):
            fit = fit_penalised(
                null_model.family, columns, null_model.offset, self.free, self.penalty, lambda_, start
            )
            unpenalised, penalised = np.split(fit.coefficients, [self.free])
            if len(active := penalised.nonzero()[0]):
                break
        features, left_out = step.features[kept][active], step.size - len(active)
        return Step(lambda_, features, penalised[active], unpenalised, fit.loss, fit.converged, left_out)

    def between(self, upper: _Trial, lower: _Trial, limit: int, depth: int = 0) -> list[_Trial]:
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

    def confirm(self, run: list[_Trial]) -> int:
        """How many fits, from the first, are optimal over all features. The set grows for the others."""
        bars = np.array([self.penalty.entry(trial.step.lambda_) for trial in run])
        residuals = np.array([trial.residual for trial in run])
        before = len(self.features)
        failed = self._screen(residuals, bars)
        gradients = np.abs(self.columns[before:] @ residuals.T).max(axis=0, initial=0) / self.n
        failed |= gradients > bars * (1 + OPTIMALITY)
        return int(np.append(failed, True).argmax())

    def _screen(self, residuals: Floats, bars: Floats) -> Mask:
        """Add the outsiders that may exceed their bar, and the strongest ones for the last residual.

        Returns, for each residual, whether a feature that is still outside may exceed its bar.
        """
        ranked = self.matrix.sweep(residuals / (np.sqrt(self.n) * bars[:, None]), self.n_known + FRESH + 1)
        scores = np.where(self.known[ranked.features], -1.0, ranked.scores)
        order = np.argsort(-scores, axis=1, kind="stable")[:, : FRESH + 1]
        features, scores = (np.take_along_axis(values, order, 1) for values in (ranked.features, scores))
        suspect = scores[:, :FRESH] > 1 - SWEEP_MARGIN
        # Residuals after the first failure are from wrong fits, and would flood the set.
        lead = int(np.append(suspect[:-1].any(axis=1), True).argmax())
        chosen = np.union1d(features[lead, :FRESH], features[lead:, :4][suspect[lead:, :4]])
        self._add(chosen[~self.known[chosen]])
        outside = np.where(self.known[features], -1.0, scores).max(axis=1)
        self.strongest_outsider = float(outside[lead] * bars[lead])
        return np.asarray(outside > 1 - SWEEP_MARGIN)

    def _add(self, features: Indices) -> None:
        if not len(features):
            return
        self.known[features] = True
        self.n_known += len(features)
        columns = self.matrix.gather(features)
        # Multiples of one feature would share its coefficient at random, and count twice in the size.
        repeats = np.abs(columns @ self.columns.T).max(axis=1, initial=0) > SAME_DIRECTION * np.sqrt(self.n)
        repeats |= (np.tril(np.abs(columns @ columns.T), -1) > SAME_DIRECTION).any(axis=1)
        self.features = np.concatenate([self.features, features[~repeats]])
        self.columns = np.concatenate([self.columns, np.sqrt(self.n) * columns[~repeats]])
