"""Exact fits of a few columns: Newton's method, and the linear program of median regression."""

from dataclasses import dataclass

import numpy as np

from gosf_dist.arrays import Floats
from gosf_dist.stats.families import Family, Median

NEWTON_STEPS = 100
HALVINGS = 40


@dataclass(frozen=True)
class Fit:
    coefficients: Floats
    eta: Floats
    loss: float
    residual: Floats  # minus the loss's (sub)gradient in eta that shows the fit to be optimal
    converged: bool


def fit_unpenalised(
    family: Family, columns: Floats, offset: Floats, start: Floats | None = None, ridge: Floats | None = None
) -> Fit:
    """Minimise the loss of `offset + coefficients @ columns`.

    Where the columns separate the outcome, the loss converges to its infimum and the coefficients are large,
    unless `ridge` gives each a normal prior of that precision.
    """
    if isinstance(family, Median):
        return fit_median(family, columns, offset, np.zeros(len(columns)))
    ridge = np.zeros(len(columns)) if ridge is None else ridge
    coefficients = np.zeros(len(columns)) if start is None else start
    eta = offset + coefficients @ columns
    loss = family.loss(eta)
    negligible = 1e-13 * loss
    converged = not len(columns)
    for _ in range(0 if converged else NEWTON_STEPS):
        gradient = columns @ family.residual(eta) - ridge * coefficients
        step = np.linalg.lstsq(family.curvature(eta, columns) + np.diag(ridge), gradient, rcond=1e-15)[0]
        converged = bool(step @ gradient <= negligible)
        for _ in range(HALVINGS):
            trial = offset + (coefficients + step) @ columns
            if (trial_loss := family.loss(trial)) + ridge @ (
                step * (coefficients + step / 2)
            ) <= loss + negligible:
                coefficients, eta, loss = coefficients + step, trial, trial_loss
                break
            step /= 2
        if converged:
            break
    return Fit(coefficients, eta, loss, family.residual(eta), converged)


def fit_median(family: Median, columns: Floats, offset: Floats, penalties: Floats) -> Fit:
    """Minimise the sum of absolute residuals plus `penalties @ abs(coefficients)`.

    The dual has one constraint per column, where the usual form has one per sample and an n x n identity.
    """
    from scipy.optimize import linprog
    from scipy.sparse import block_array, csc_array, eye_array

    n, k = len(offset), len(columns)
    sets = family.balanced_within
    if not k and sets is None:
        return Fit(np.zeros(0), offset, family.loss(offset), family.residual(offset), True)
    # HiGHS's tolerances are absolute, so it is given what least squares leaves, on a unit scale.
    free = penalties == 0
    coefficients = np.zeros(k)
    coefficients[free] = np.linalg.lstsq(columns[free].T, family.y - offset)[0]
    target = family.y - offset - coefficients @ columns
    constraints = [[csc_array(columns), -eye_array(k)]] if k else []
    if sets is not None:
        target -= sets.medians(target)[sets.codes]
        constraints.append([sets.indicators, None] if k else [sets.indicators])
    equalities = block_array(constraints)
    unit = float(np.median(np.abs(target - np.median(target)))) or float(np.abs(target).mean()) or 1.0
    least, greatest = family.slopes()
    solution = linprog(
        np.concatenate([-target / unit, np.zeros(k)]),
        A_eq=equalities,
        b_eq=np.zeros(equalities.shape[0]),
        bounds=np.column_stack([np.append(least, -penalties), np.append(greatest, penalties)]),
        method="highs-ds",
        options={"presolve": False},
    )
    if solution.status == 0:
        found = -solution.eqlin.marginals[:k]
        coefficients += unit * np.where(np.abs(found) * np.abs(columns).max(axis=1) > 1e-11, found, 0.0)
    eta = offset + coefficients @ columns
    residual = solution.x[:n] if solution.status == 0 else family.residual(eta)
    return Fit(coefficients, eta, family.loss(eta), residual, solution.status == 0)
