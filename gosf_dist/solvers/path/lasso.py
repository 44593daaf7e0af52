"""The penalised path: fit a run of lambdas on a working set, then check them all in one sweep.

These are the fits that Fan and Zhou's (4.2) sets against chance.
The method is the batch screening of Qian et al. (2020). No fit is accepted before every feature has been checked.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from operator import methodcaller
from typing import Any

import numpy as np

from gosf_dist.arrays import Array, Floats, Indices, Mask
from gosf_dist.solvers.columns import Columns
from gosf_dist.solvers.digits import ROUGHNESS
from gosf_dist.solvers.least_squares.strides import TALL
from gosf_dist.solvers.matrix import NONE, LazyVectors, Matrix
from gosf_dist.solvers.path.descent import OPTIMALITY
from gosf_dist.solvers.path.fits import SWEEP_MARGIN, Fits, Problem, Trial
from gosf_dist.solvers.path.fits import Step as Step
from gosf_dist.solvers.path.long import LONG_RUN, long_run
from gosf_dist.solvers.path.penalties import Penalty
from gosf_dist.stats.families import Median
from gosf_dist.stats.null_model import NullModel

FRESH = 48  # features that a sweep adds to the working set; or half as many as a larger model has
# Features beyond which a tall matrix's path is fitted by blocks, and may skip sizes; half as many at given lambdas.
LONG = 128
ROUGH_MARGIN = 7 * ROUGHNESS  # in standard deviations of a product with noise
WIDEST_MARGIN = 0.1  # of a bar
LONGEST_RUN = 24  # lambdas that one sweep checks
LONGEST_RUN_WHEN_TALL = 48  # there a fit seldom lets in an outsider, and a pass is dear
LONGEST_JUMP = 0.8  # from one lambda to the next
GRID_STEPS = 99  # glmnet's grid
PATH_IN_TASKS_FROM = 2 * TALL  # from which the working set's columns and residuals stay where the tasks run


@dataclass(frozen=True, eq=False)
class Extent:
    """How far a path goes: until it passes `max_size`, or to the last of the `lambdas`.

    `lambdas` must descend, and are used as they are. Otherwise the grid is glmnet's, refined until no size is
    skipped unless it is `coarse`, and the path also ends where the fit is all but perfect. With `break_ties`, a path
    whose first model is already too large gets a step with that model's strongest features.
    """

    max_size: int | None = None
    lambdas: Floats | None = None
    break_ties: bool = False
    coarse: bool = False  # otherwise a long path also comes close to `max_size`
    room: float = np.inf  # the bytes that a task of a long path may hold


@dataclass(frozen=True, eq=False)
class Stretch:
    """A path so far."""

    steps: list[Step]
    finished: bool


def fit_path(
    matrix: Matrix,
    null_model: NullModel,
    penalty: Penalty,
    max_size: int | None = None,
    lambdas: Floats | None = None,
    break_ties: bool = False,
) -> list[Step]:
    path = Stretch([], False)
    while not path.finished:
        path = extend(matrix, null_model, penalty, Extent(max_size, lambdas, break_ties), path.steps)
    return path.steps


def extend(
    matrix: Matrix,
    null_model: NullModel,
    penalty: Penalty,
    extent: Extent,
    steps: list[Step],
    after_sweep: Callable[[list[Step]], None] = lambda steps: None,
) -> Stretch:
    """Go on from these steps: to the end, or for one long run. An unfinished path may end in a stepping stone."""
    path = _Path(matrix, null_model, penalty, extent, steps)
    finished = path.long_run() if steps and steps[-1].size > path.short else path.short_runs(after_sweep)
    wanted = [step for step in path.steps if extent.lambdas is None or step.lambda_ in extent.lambdas]
    return Stretch(wanted if finished else path.steps, finished)


class _Path:
    def __init__(
        self, matrix: Matrix, null_model: NullModel, penalty: Penalty, extent: Extent, steps: list[Step]
    ) -> None:
        self.matrix, self.null_model, self.extent, self.steps = matrix, null_model, extent, list(steps)
        self.problem = Problem(null_model.family, null_model.unpenalised, null_model.offset, penalty)
        self.limit = matrix.n_features if extent.max_size is None else extent.max_size
        # A median fit is a linear program, which has no blocks.
        by_blocks = matrix.n_samples >= TALL and not isinstance(null_model.family, Median)
        self.short = (LONG if extent.lambdas is None else LONG // 2) if by_blocks else matrix.n_features
        if by_blocks and extent.coarse:
            self.short = 0
        share = 1e-3 if null_model.family.can_separate else 1e-6
        self.perfect = null_model.fit.loss * share if extent.lambdas is None else -np.inf

    def ahead(self, largest: float) -> Floats:
        """The lambdas that are still to be fitted."""
        lambdas, reached = self.extent.lambdas, self.steps[-1].lambda_ if self.steps else np.inf
        if lambdas is None:
            grid = _grid(self.steps[0].lambda_, self.matrix, self.null_model)
        else:
            grid = _with_stepping_stones(min(largest, reached), lambdas[lambdas < reached])
        return grid[grid < reached]

    def take(self, step: Step) -> bool:
        """Returns whether the path ends here."""
        if step.size <= self.limit:
            self.steps.append(step)
        return step.size > self.limit or step.loss <= self.perfect

    def short_runs(self, after_sweep: Callable[[list[Step]], None]) -> bool:
        work, extent = _WorkingSet(self.matrix, self.null_model, self.problem), self.extent
        last = work.resume(self.steps[-1]) if self.steps else work.begin()
        if extent.lambdas is None and not self.steps:
            self.steps.append(last.step)
        grid, position = self.ahead(last.step.lambda_), 0
        refined = 0 if extent.lambdas is not None or extent.coarse else self.limit
        short = min(self.limit, self.short)
        while position < len(grid):
            ahead = grid[position : position + (LONGEST_RUN_WHEN_TALL if work.n >= TALL else LONGEST_RUN)]
            run = work.call(
                "run", ahead, last, min(refined, short), short, self.perfect, work.strongest_outsider
            )
            for last in run[: work.confirm(run)]:
                if self.take(last.step):
                    if (
                        extent.break_ties
                        and last.step.size > self.limit
                        and not any(s.size for s in self.steps)
                    ):
                        self.steps.append(work.call("strongest_of", last, self.limit))
                    return True
                position += last.on_grid
                if last.step.size > short:
                    return False
            after_sweep(self.steps)
        return True

    def long_run(self) -> bool:
        def fitted(lambdas: Floats) -> list[Step]:
            return long_run(self.matrix, self.problem, self.steps[-1], lambdas, self.limit, self.extent.room)

        if not len(grid := self.ahead(np.inf)):
            return True
        for step in fitted(grid[:LONG_RUN]):
            if self.take(step):
                if step.size > self.limit and self.extent.lambdas is None and not self.extent.coarse:
                    finer = np.geomspace(self.steps[-1].lambda_, step.lambda_, LONG_RUN + 2)[1:-1]
                    self.steps += [each for each in fitted(finer) if each.size <= self.limit][-1:]
                return True
        return bool(self.steps[-1].lambda_ == grid[-1])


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
    def __init__(self, matrix: Matrix, null_model: NullModel, problem: Problem) -> None:
        self.matrix, self.null_model, self.n = matrix, null_model, null_model.n_samples
        self.problem, self.penalty = problem, problem.penalty
        # A median fit's residual comes from its linear program, and cannot be made again from its coefficients.
        self.remote = self.n >= PATH_IN_TASKS_FROM and not isinstance(null_model.family, Median)
        self.features = np.zeros(0, np.int64)
        self.columns = np.zeros((0, self.n))  # unless they are remote
        self.known = np.zeros(matrix.n_features + 1, bool)  # in the set, or a multiple of a feature in it
        self.known[NONE] = True
        self.n_known = 0
        self.strongest_outsider = 0.0
        self.spread = float(
            np.linalg.norm(null_model.fit.residual) / np.sqrt(self.n)
        )  # later residuals are smaller

    def call(self, method: str, *arguments: Any) -> Any:
        """A method of `Fits`, where the columns are."""
        task = methodcaller(method, *arguments)
        if not self.remote:
            return task(Fits(self.problem, self.features, self.columns))
        return self.matrix.visit(partial(_call_there, self.problem, task), self.features[None])[0][0]

    def begin(self) -> Trial:
        """The null model, at the largest lambda that leaves it unchanged."""
        fit, none = self.null_model.fit, np.zeros(0, np.int64)
        typical = self.spread or 1.0
        step = Step(0.0, none, np.zeros(0), fit.coefficients, fit.loss, fit.converged)
        trial = Trial(step, none, None if self.remote else fit.residual)
        gradient = float(self._screen([trial], np.array([typical]))[1][0])
        largest = gradient / self.penalty.entry(1.0) if gradient > 1e-10 * typical else 0.0
        return replace(trial, step=replace(step, lambda_=largest))

    def resume(self, step: Step) -> Trial:
        self._add(step.features, [])
        trial = Trial(step, np.arange(step.size), None)
        if not self.remote:
            trial = replace(trial, residual=self.call("residual", trial))
        self.confirm([trial])
        return trial

    def confirm(self, run: list[Trial]) -> int:
        """How many fits, from the first, are optimal over all features. The set grows for the others."""
        bars = np.array([self.penalty.entry(trial.step.lambda_) for trial in run])
        failed, gradients = self._screen(run, bars)
        return int(np.append(failed | (gradients > bars * (1 + OPTIMALITY)), True).argmax())

    def _screen(self, run: list[Trial], bars: Floats) -> tuple[Mask, Floats]:
        """Add the outsiders that may exceed their bar, and the strongest ones for the last fit.

        Returns, for each fit, whether a feature that is still outside may exceed its bar, and the largest gradient
        of those that were added.
        """
        fresh = max(FRESH, run[0].step.size // 2 * (run[0].step.size > LONG))
        # A rough sweep takes a third of the time, and serves where its errors are small beside the bars.
        # Strata and whitening, which have no intercept, can magnify them.
        margin = max(ROUGH_MARGIN * self.spread / np.sqrt(self.n) / bars.min(), SWEEP_MARGIN)
        is_rough = self.n >= TALL and margin < WIDEST_MARGIN and self.null_model.family.has_intercept
        sweep, margin = (self.matrix.shortlist, margin) if is_rough else (self.matrix.sweep, SWEEP_MARGIN)
        ranked = sweep(self._residuals(run, np.sqrt(self.n) * bars), self.n_known + fresh + 1)
        scores = np.where(self.known[ranked.features], -1.0, ranked.scores)
        order = np.argsort(-scores, axis=1, kind="stable")[:, : fresh + 1]
        features, scores = (np.take_along_axis(values, order, 1) for values in (ranked.features, scores))
        suspect = scores[:, :fresh] > 1 - margin
        # Residuals after the first failure are from wrong fits, and would flood the set.
        lead = int(np.append(suspect[:-1].any(axis=1), True).argmax())
        chosen = np.union1d(features[lead, :fresh], features[lead:, :4][suspect[lead:, :4]])
        gradients = self._add(chosen[~self.known[chosen]], run)
        outside = np.where(self.known[features], -1.0, scores).max(axis=1)
        self.strongest_outsider = float(outside[lead] * bars[lead])
        return np.asarray(outside > 1 - margin), gradients

    def _residuals(self, run: list[Trial], units: Floats) -> Array | LazyVectors:
        if not self.remote:
            return np.asarray(np.array([trial.residual for trial in run]) / units[:, None])
        features = np.full((len(run), max(trial.step.size for trial in run)), NONE)
        coefficients = np.zeros(features.shape)
        for row, trial in enumerate(run):
            size = trial.step.size
            features[row, :size], coefficients[row, :size] = trial.step.features, trial.step.coefficients
        unpenalised = np.array([trial.step.unpenalised for trial in run])
        return LazyVectors(
            partial(_residuals_there, self.problem), features, (coefficients, unpenalised, units)
        )

    def _add(self, features: Indices, run: list[Trial]) -> Floats:
        if not len(features):
            return np.zeros(len(run))
        self.known[features] = True
        self.n_known += len(features)
        first, self.features = len(self.features), np.concatenate([self.features, features])
        if not self.remote:
            self.columns = np.concatenate([self.columns, np.sqrt(self.n) * self.matrix.gather(features)])
        admitted, gradients = self.call("admit", first, run)
        if not admitted.all():
            kept = np.append(np.ones(first, bool), admitted)
            self.features, self.columns = self.features[kept], self.columns[kept[: len(self.columns)]]
        return np.asarray(gradients)


def _call_there(
    problem: Problem, task: Callable[[Fits], Any], columns: Columns, features: Indices
) -> tuple[Array]:
    found = task(Fits(problem, features[0], columns.of_variance_one(features[0])))
    wrapped = np.empty(1, object)
    wrapped[0] = [replace(trial, residual=None) for trial in found] if isinstance(found, list) else found
    return (wrapped,)


def _residuals_there(
    problem: Problem,
    columns: Columns,
    features: Indices,
    coefficients: Floats,
    unpenalised: Floats,
    units: Floats,
) -> tuple[Floats]:
    residuals = np.zeros((len(features), len(problem.offset)))
    distinct = np.unique(features[features != NONE])
    shares, (row, member) = np.zeros((len(features), len(distinct))), np.nonzero(features != NONE)
    shares[row, np.searchsorted(distinct, features[row, member])] = coefficients[row, member]
    for places, some in columns.in_strips(distinct):
        residuals += shares[:, places] @ some
    for residual, own, unit in zip(residuals, unpenalised, units, strict=True):
        residual[:] = problem.residual(own, residual) / unit
    return (residuals,)
