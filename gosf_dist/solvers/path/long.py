"""A run of the path where models have hundreds or thousands of features.

It needs only the last fit, so a path can be taken up again after any run. Rough fits first show which features the
run needs. No fit is accepted before a sweep has checked every feature.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from gosf_dist.arrays import Array, Floats, Indices
from gosf_dist.solvers.centred import ABREAST
from gosf_dist.solvers.columns import Columns
from gosf_dist.solvers.matrix import NONE, Matrix
from gosf_dist.solvers.path.blocks import BLOCK_WIDTH, Descent, LongFit
from gosf_dist.solvers.path.descent import OPTIMALITY
from gosf_dist.solvers.path.fits import SWEEP_MARGIN, Problem, Step

LONG_RUN = 2 * ABREAST  # lambdas, in two tasks
# Each rough round's optimality, and the share of its bar from which a feature's gradient puts it in the next set.
ROUGH_ROUNDS = ((0.1, 0.85), (0.02, 0.88))
NEARLY = 0.95  # the same after an exact round
FEW_MISSING = 0.01  # of the working set: a rough round that lacked no more than this is the last


def long_run(
    matrix: Matrix, problem: Problem, last: Step, lambdas: Floats, limit: int, room: float
) -> list[Step]:
    """The fits at these lambdas, up to the first that is larger than `limit`. `room` is in bytes, for each task."""

    def fitted(features: Indices, starts: list[Step], optimality: float) -> list[LongFit]:
        tasks = -(-len(starts) // ABREAST)
        shares = np.empty(tasks, object)
        for task in range(tasks):
            shares[task] = starts[task::tasks]
        visitor = partial(_descend, problem, optimality, room)
        (found,) = matrix.visit(visitor, np.tile(features, (tasks, 1)), shares)
        fits = [found[index % tasks][index // tasks] for index in range(len(starts))]
        return fits[: 1 + int(np.append([fit.step.size > limit for fit in fits], True).argmax())]

    def ranked(fits: list[LongFit], known: Indices, rough: bool = True) -> tuple[Indices, Floats]:
        """Each fit's strongest features, with their gradients as shares of its bar."""
        bars = np.sqrt(matrix.n_samples) * np.array([problem.penalty.entry(fit.step.lambda_) for fit in fits])
        keep = min(len(known) + max(BLOCK_WIDTH, len(known)), matrix.n_usable)
        found = (matrix.shortlist if rough else matrix.sweep)(
            np.array([fit.residual for fit in fits]) / bars[:, None], keep
        )
        return found.features, np.where(found.features == NONE, 0, found.scores)

    features, gradients = ranked(fitted(np.sort(last.features), [last], np.inf), last.features)
    working = np.union1d(last.features, features[gradients > 0])
    starts, steps = [replace(last, lambda_=lambda_) for lambda_ in lambdas.tolist()], list[Step]()
    for optimality, likely in ROUGH_ROUNDS:
        fits = fitted(working, starts, optimality)
        features, gradients = ranked(fits, working)
        lacks_much = np.count_nonzero(
            (gradients[-1] > 1) & ~np.isin(features[-1], working)
        ) > FEW_MISSING * len(working)
        starts = [fit.step for fit in fits]
        working = np.union1d(
            np.concatenate([start.features for start in starts]), features[gradients > likely]
        )
        if not lacks_much:
            break
    while starts:
        fits = fitted(working, starts, OPTIMALITY)
        features, gradients = ranked(fits, working, rough=False)
        outside = np.where(np.isin(features, working), 0, gradients)
        confirmed = int(np.append(outside.max(axis=1) > 1 - SWEEP_MARGIN, True).argmax())
        steps += [fit.step for fit in fits[:confirmed]]
        working, starts = (
            np.union1d(working, features[outside > NEARLY]),
            [fit.step for fit in fits[confirmed:]],
        )
    return steps


def _descend(
    problem: Problem, optimality: float, room: float, columns: Columns, features: Indices, shares: Array
) -> tuple[Array]:
    found = np.empty(len(shares), object)
    for task, starts in enumerate(shares):
        found[task] = Descent(problem, columns, features[task], starts, room).fits(optimality)
    return (found,)
