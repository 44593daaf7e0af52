import numpy as np
import pytest

from gosf_dist.solvers.any_loss.moves import Pool, Subset, exchange_step, forward_step, lamm_step
from gosf_dist.stats.margin_losses import losses
from gosf_dist.stats.null_model import NullModel

N = 120


def wrong_start(name, seed):
    """A subset of two idle features, and a pool whose features 2 and 3 are the real ones."""
    rng = np.random.default_rng(seed)
    pool = Pool(np.arange(30), rng.standard_normal((30, N)))
    kind = losses()[name]
    family = kind(kind.draw(pool.columns[2] - pool.columns[3], rng))
    subset = Subset.empty(NullModel.of(family, np.empty((0, N)), np.zeros(N))).refit(pool[np.arange(2)])
    return subset, pool, rng


@pytest.mark.parametrize("name", losses())
def test_lamm_alone_leaves_a_wrong_start_and_never_fits_worse(name):
    for seed in range(4):
        subset, pool, rng = wrong_start(name, seed)
        for _ in range(8):
            moved = lamm_step(subset, pool - subset.members, rng) or subset
            assert moved.fit.loss <= subset.fit.loss + 1e-9
            subset = moved
        assert sorted(subset.members.features) == [2, 3]


def test_least_squares_moves_are_the_best_of_all_additions_and_exchanges():
    subset, pool, _ = wrong_start("gaussian", 0)
    y, others = subset.null_model.family.y, pool[np.arange(4, 30)]

    def loss(*features):
        return np.linalg.lstsq(np.vstack([np.ones(N), pool.columns[list(features)]]).T, y)[1][0] / 2

    assert forward_step(subset, others).fit.loss == pytest.approx(
        min(loss(0, 1, new) for new in range(4, 30))
    )
    exchanges = [loss(kept, new) for kept in (0, 1) for new in range(4, 30)]
    assert exchange_step(subset, others).fit.loss == pytest.approx(min(exchanges))


def test_only_samples_that_the_median_fit_passes_through_get_a_random_slope():
    subset, _, rng = wrong_start("lad", 0)
    slopes = np.array([subset.residual(rng) for _ in range(300)])
    gaps = subset.null_model.family.y - subset.fit.eta
    through = np.abs(gaps) < 1e-9
    assert through.sum() == 3
    assert (slopes[:, ~through] == np.sign(gaps[~through])).all()
    assert np.quantile(slopes[:, through], [0, 0.5, 1]) == pytest.approx([-1, 0, 1], abs=0.1)
