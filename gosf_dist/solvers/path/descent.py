"""One penalised fit of a few columns: loss / n + penalty, by proximal Newton steps or a linear program."""

import numpy as np

from gosf_dist.arrays import Floats, Indices
from gosf_dist.solvers.compiled import inner, kernel
from gosf_dist.solvers.path.penalties import Penalty
from gosf_dist.stats.families import Family, Median
from gosf_dist.stats.fitting import HALVINGS, Fit, fit_median

OPTIMALITY = 1e-6  # the largest violation of the optimality conditions, as a share of lambda
MOST_STEPS = 40
MOST_REWEIGHTINGS = 1000  # SCAD and MCP converge only linearly
MOST_CYCLES = 50
COLUMNS_FOR_A_CYCLE = 64  # among so many more, one more plain cycle costs little beside a solve
RUNAWAY = 200  # a predictor with this range has separated the outcome, and has no optimum to reach
NUDGE = 1e-10  # keeps the solve stable among dependent columns; the long step then drops one of them


def fit_penalised(
    family: Family,
    columns: Floats,
    offset: Floats,
    free: int,
    penalty: Penalty,
    lambda_: float,
    start: Floats,
) -> Fit:
    """The first `free` columns are not penalised."""
    if isinstance(family, Median):
        return _fit_median(family, columns, offset, free, penalty, lambda_, start)
    n = len(offset)
    ridge = n * penalty.ridge(lambda_)
    coefficients, eta = start, offset + start @ columns
    loss = family.loss(eta)
    # Far from zero, the predictor's own rounding limits what the gradient can show.
    tolerance = n * max(OPTIMALITY * lambda_, 1e-15 * abs(eta[0]))
    for step in range(MOST_STEPS if penalty.convex else MOST_REWEIGHTINGS):
        if not step or not penalty.convex:
            slopes = n * penalty.slopes(lambda_, coefficients)
            slopes[:free] = 0
        residual = family.residual(eta)
        gradient = columns @ residual
        if ridge:
            gradient[free:] -= ridge * coefficients[free:]
        if violation(gradient, coefficients, slopes) <= tolerance:
            return Fit(coefficients, eta, loss, residual, True)

        if step >= MOST_STEPS and family.can_separate and np.ptp(eta) > RUNAWAY:
            break
        curvature = family.curvature(eta, columns)
        if ridge:
            np.einsum("ii->i", curvature)[free:] += ridge
        trial = coefficients.copy()
        minimise_quadratic(
            curvature, gradient, slopes, trial, tolerance / 10, len(trial) // COLUMNS_FOR_A_CYCLE
        )

        ceiling = (loss + _charge(coefficients, slopes, ridge, free)) * (1 + 1e-9)
        for _ in range(HALVINGS):
            trial_eta = offset + trial @ columns
            trial_loss = family.loss(trial_eta)
            if trial_loss + _charge(trial, slopes, ridge, free) <= ceiling or family.is_least_squares:
                break
            trial = (trial + coefficients) / 2
        else:
            break
        coefficients, eta, loss = trial, trial_eta, trial_loss
    return Fit(coefficients, eta, loss, family.residual(eta), False)


def minimise_quadratic(
    curvature: Floats,
    gradient: Floats,
    slopes: Floats,
    coefficients: Floats,
    tolerance: float,
    cycles: int = 0,
) -> None:
    """In place. The first `cycles` of coordinate descent go without a solve, which is dear for many columns."""
    scratch = np.empty_like(curvature), np.empty(len(gradient)), np.empty(len(gradient), np.int64)
    _minimise_quadratic(curvature, gradient, slopes, coefficients, tolerance, cycles, *scratch)


def _fit_median(
    family: Median,
    columns: Floats,
    offset: Floats,
    free: int,
    penalty: Penalty,
    lambda_: float,
    start: Floats,
) -> Fit:
    slopes = penalty.slopes(lambda_, start)
    slopes[:free] = 0
    for _ in range(MOST_REWEIGHTINGS):
        fit = fit_median(family, columns, offset, len(offset) * slopes)
        updated = penalty.slopes(lambda_, fit.coefficients)
        updated[:free] = 0
        if not fit.converged or np.abs(updated - slopes).max() <= OPTIMALITY * lambda_:
            return fit
        slopes = updated
    return Fit(fit.coefficients, fit.eta, fit.loss, fit.residual, False)


def _charge(coefficients: Floats, slopes: Floats, ridge: float, free: int) -> float:
    charge = slopes @ np.abs(coefficients)
    return float(charge + ridge * (coefficients[free:] @ coefficients[free:]) / 2 if ridge else charge)


@kernel
def violation(gradient: Floats, coefficients: Floats, slopes: Floats) -> float:
    """How far from optimal the coefficients are, where `gradient` is minus that of the smooth part."""
    worst = 0.0
    for j in range(len(gradient)):
        if coefficients[j] == 0:
            excess = abs(gradient[j]) - slopes[j]
        else:
            excess = abs(gradient[j] - (slopes[j] if coefficients[j] > 0 else -slopes[j]))
        if not excess <= worst:
            worst = excess if excess == excess else np.inf
    return worst


@inner
def _move(curvature: Floats, gradient: Floats, coefficients: Floats, j: int, value: float) -> None:
    change = value - coefficients[j]
    coefficients[j] = value
    for i in range(len(gradient) if change else 0):
        gradient[i] -= change * curvature[j, i]


@kernel
def _minimise_quadratic(
    curvature: Floats,
    gradient: Floats,
    slopes: Floats,
    coefficients: Floats,
    tolerance: float,
    cycles: int,
    factor: Floats,
    step: Floats,
    support: Indices,
) -> None:
    """Coordinate descent finds the signs. Given those the problem is linear, and one solve finishes it."""
    for cycle in range(cycles + MOST_CYCLES):
        size = 0
        for j in range(len(gradient)):
            if curvature[j, j] > 0:
                pull = gradient[j] + curvature[j, j] * coefficients[j]
                shrunk = max(pull - slopes[j], 0.0) + min(pull + slopes[j], 0.0)
                _move(curvature, gradient, coefficients, j, shrunk / curvature[j, j])
                support[size] = j
                size += coefficients[j] != 0
        size = size if cycle >= cycles else 0
        for a in range(size):
            j = support[a]
            for b in range(a + 1):
                rest = curvature[j, support[b]]
                for c in range(b):
                    rest -= factor[a, c] * factor[b, c]
                factor[a, b] = (
                    rest / factor[b, b] if b < a else np.sqrt(max(rest, 0) + NUDGE * curvature[j, j])
                )
            step[a] = gradient[j] - (slopes[j] if coefficients[j] > 0 else -slopes[j])
            for c in range(a):
                step[a] -= factor[a, c] * step[c]
            step[a] /= factor[a, a]
        share, blocking = 1.0, -1
        for a in range(size - 1, -1, -1):
            step[a] /= factor[a, a]
            for c in range(a):
                step[c] -= factor[a, c] * step[a]
            coefficient = coefficients[support[a]]
            if slopes[support[a]] > 0 and coefficient * (coefficient + share * step[a]) < 0:
                share, blocking = -coefficient / step[a], a
        for a in range(size):
            j = support[a]
            _move(
                curvature,
                gradient,
                coefficients,
                j,
                0.0 if a == blocking else coefficients[j] + share * step[a],
            )
        if violation(gradient, coefficients, slopes) <= tolerance:
            return
