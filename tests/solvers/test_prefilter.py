"""Sweeps that are prefiltered in bytes, against plain products in float64."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gosf_dist.solvers import byte_products, prefilter
from gosf_dist.solvers.columns import Columns
from gosf_dist.solvers.least_squares.search import best_models
from gosf_dist.solvers.resident import ResidentMatrix
from gosf_dist.solvers.stored_sweep import Scaler, probe_of, probe_parts, sweep_block
from gosf_dist.solvers.sweep import Ranking, Screen
from gosf_dist.stats.geometry import Geometry

pytestmark = pytest.mark.skipif(not byte_products.available(), reason="this processor has no AVX2")

KINDS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "heavy tails": lambda rng, shape: rng.standard_cauchy(size=shape),
    "rare": lambda rng, shape: (rng.random(shape) < 0.02) + 1.0 * (np.arange(shape[1]) == 0),
    "signs": lambda rng, shape: rng.choice([-1.0, 1.0], shape),
    "one outlier": lambda rng, shape: rng.normal(size=shape) + 400 * (np.arange(shape[1]) == 3),
    "twins": lambda rng, shape: rng.normal(size=shape[1]) + 1e-3 * rng.normal(size=shape),
}


def bounds(vectors, columns):
    return np.vstack([out[:, : len(columns)].copy() for _, out in prefilter.bounds([vectors], columns)])


def assert_keeps_the_largest(ranked, products, error):
    for row, features, scores, limit in zip(products, ranked.features, ranked.scores, error, strict=True):
        kept, count = features[features >= 0], min(len(features), len(row))
        assert len(set(kept)) == count
        np.testing.assert_allclose(scores[features >= 0], row[kept], rtol=0, atol=limit)
        np.testing.assert_allclose(np.sort(row[kept]), np.sort(row)[-count:], rtol=0, atol=2 * limit)


@pytest.mark.parametrize("of_vectors", KINDS)
@pytest.mark.parametrize("of_columns", KINDS)
def test_bounds_hold_all_but_rarely_and_are_close(of_vectors, of_columns):
    rng = np.random.default_rng(0)
    vectors, columns = KINDS[of_vectors](rng, (100, 501)), KINDS[of_columns](rng, (300, 501))
    lengths = np.outer(*(np.linalg.norm(side, axis=1) for side in (vectors, columns)))
    excess = (bounds(vectors.astype("f4"), columns.astype("f4")) - np.abs(vectors @ columns.T)) / lengths
    assert (excess < 0).mean() < 1e-3
    # The steps are at most 1/62 and 1/126 of the lengths. The allowance is 1.5 of each, and the error less.
    assert excess.min() > -0.01
    assert excess.max() < 3 * (1 / 62 + 1 / 126)


@given(
    st.integers(0, 999),
    st.integers(1, 300),
    st.integers(1, 4000),
    st.integers(1, 80),
    st.integers(1, 3),
    st.sampled_from(list(KINDS)),
    st.sampled_from([1e-12, 1, 1e12]),
)
def test_the_screen_keeps_what_float32_would(seed, n, width, keep, blocks, kind, scale):
    rng = np.random.default_rng(seed)
    columns = KINDS[kind](rng, (width, n)).astype("f4")
    vectors = (scale * rng.normal(size=(rng.integers(2, 60), n))).astype("f4")
    vectors[0], columns[0] = 0, 0
    screen = Screen(Ranking(len(vectors), keep))
    for block in np.array_split(np.arange(width), blocks):
        screen.add_prefiltered(block, [vectors[:1], vectors[1:]], columns[block].__getitem__)
    vectors, columns = vectors.astype(float), columns.astype(float)
    error = 1e-6 * np.linalg.norm(vectors, axis=1) * np.linalg.norm(columns, axis=1).max()
    assert_keeps_the_largest(screen.result(), np.abs(vectors @ columns.T), error)


@pytest.mark.parametrize("n", [33, 246, 1024, 1025])
def test_a_perfect_correlation_does_not_overflow(n):
    rows = np.random.default_rng(0).choice([-1, 1], (20, n)).astype("f4")
    rows[0] = 1
    for side in (rows, -rows):
        np.testing.assert_allclose(np.diag(bounds(side, rows)), 1.01 * n, rtol=0.025)


def test_stored_values_with_gaps_weights_and_features_that_follow_the_covariates():
    rng, n = np.random.default_rng(0), 400
    covariates = rng.normal(size=(2, n))
    values = 1e4 + rng.normal(size=(3000, n)) + np.geomspace(0.1, 300, 3000)[:, None] * covariates[0]
    values[:1000][rng.random((1000, n)) < 0.05] = np.nan
    geometry = Geometry.of(covariates, np.exp(covariates[1]))
    # Rare cases, whose controls' residuals follow the covariates and are smaller than a step.
    vectors = geometry.normalise((rng.random((40, n)) < 0.01) + 1.0 * (np.arange(n) == 0))
    scales, screen = Scaler(geometry)(values), Screen(Ranking(len(vectors), 30, prefiltered=True))
    assert 0.2 < scales.awkward.mean() < 0.8
    probe = probe_of(probe_parts(vectors, Columns(None, geometry), None))
    sweep_block(screen, probe, values, np.arange(len(values)), scales, geometry, None)
    columns = geometry.transform(np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True)))
    products = np.abs(vectors @ columns.T) / np.linalg.norm(columns, axis=1)
    assert_keeps_the_largest(screen.result(), products, np.full(len(vectors), 1e-4))


def test_the_draws_are_those_of_the_search_in_float32(monkeypatch):
    rng = np.random.default_rng(0)
    matrix, noise = ResidentMatrix.of(rng.lognormal(size=(120, 5000))), rng.normal(size=(60, 120))
    noise -= noise.mean(axis=1, keepdims=True)
    draws = []
    for prefiltered in (False, True):
        monkeypatch.setattr(prefilter, "pays", lambda *shape, prefiltered=prefiltered: prefiltered)
        draws.append(best_models(matrix, noise, 15).fits)
    np.testing.assert_array_equal(*draws)


def test_the_avx2_form_where_the_processor_has_more(tmp_path):
    """A worker with an older processor than the client's runs it."""
    if not byte_products.has_vnni():
        pytest.skip("the other tests run it")
    program = """
import numpy as np
from gosf_dist.solvers import byte_products, prefilter
assert byte_products.available() and not byte_products.has_vnni()
rng = np.random.default_rng(0)
vectors, columns = (rng.choice([-1, 1], (count, 1999)).astype("f4") for count in (7, 70))
vectors[0], columns[:2] = 1, [[1], [-1]]  # the largest sums of pairs
((_, bounds),) = prefilter.bounds([vectors], columns)
excess = (bounds[:, :70] - np.abs(vectors @ columns.T)) / np.sqrt(1999)
np.testing.assert_allclose(excess, 1.5 * (1 / 62 + 1 / 126), atol=0.01)
"""
    older = {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "+avx,+avx2",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    subprocess.run([sys.executable, "-c", program], env=os.environ | older, check=True)
