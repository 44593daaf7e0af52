"""The lower certificate of the paper's Section 2.3: the least loss among all coefficients within an L1 ball.

Every Lasso fit bounds that from below, by weak duality, and the fit whose L1 norm is the radius attains it.
"""

import numpy as np

from gosf_dist.solvers.matrix import Matrix
from gosf_dist.solvers.path.descent import OPTIMALITY
from gosf_dist.solvers.path.lasso import fit_path
from gosf_dist.solvers.path.penalties import Penalty
from gosf_dist.stats.null_model import NullModel

PRECISION = 1e-5  # as a share of the null model's loss
SHRINKAGE = 2.0
MOST_FITS = 60


def least_loss_in_ball(matrix: Matrix, null_model: NullModel, radius: float) -> float:
    """A lower bound on the loss wherever the coefficients of unit-variance features sum, in size, to `radius`.

    It holds however early the search for lambda ends; a fit that fails to converge only leaves it looser.
    """
    n, residual = null_model.n_samples, null_model.fit.residual
    length = float(np.linalg.norm(residual)) or 1.0
    inside = length * float(matrix.sweep(residual[None] / length, 1).scores.max()) / np.sqrt(n)
    if not inside > 0:
        return null_model.fit.loss
    outside = 0.0  # the Lasso's fit is inside the ball at the one lambda, and outside it at the other
    lower, upper = 0.0, null_model.fit.loss
    for _ in range(MOST_FITS):
        lambda_ = np.sqrt(inside) * np.sqrt(outside) if outside else inside / SHRINKAGE
        (step,) = fit_path(matrix, null_model, Penalty(), lambdas=np.array([lambda_]))
        if not step.converged:
            break
        norm = float(np.abs(step.coefficients).sum())
        slack = OPTIMALITY * (norm + radius)
        lower = max(lower, step.loss + n * lambda_ * (norm - radius - slack))
        if norm <= radius:
            inside, upper = lambda_, step.loss
        else:
            outside = lambda_
        if min(upper - lower, n * (inside - outside) * radius) <= PRECISION * null_model.fit.loss:
            break
    return float(lower)
