"""Tall genotypes: the search's quality, its few sweeps, and the same answers by every route."""

import bed_reader
import dask
import numpy as np
import pytest
import xarray as xr
from oracles import exact_forward, explained, residualise

import gosf_dist as gd
from benchmarks.genotypes import genotypes
from gosf_dist.engine import progress
from gosf_dist.engine.draws.replicates import Search
from gosf_dist.solvers import byte_products
from gosf_dist.solvers.least_squares.search import best_models
from gosf_dist.solvers.least_squares.strides import TALL
from gosf_dist.solvers.resident import ResidentMatrix
from gosf_dist.stats.geometry import Geometry
from gosf_dist.stats.multipliers import GivenMultipliers

N = TALL + 3
NOISE = residualise(np.random.default_rng(1).normal(size=(N, 40))).T


@pytest.mark.parametrize(
    ("n", "kind", "screen", "sweeps"),
    [
        (N, "independent", "plain", 2),
        (N, "linked", "local", 3),
        (N, "shuffled", "by gain", 12),
        (400, "linked", "local", 8),
    ],
)
def test_search_matches_exact_forward_selection(n, kind, screen, sweeps):
    X = np.asarray(genotypes(n, 2500, missing=0, linked=kind != "independent")).T
    X = X[:, np.random.default_rng(0).permutation(2500)] if kind == "shuffled" else X
    noise = residualise(NOISE[:, :n].T).T
    found, exact = best_models(ResidentMatrix.of(X), noise, 12), exact_forward(X, noise, 12, np.float32)
    assert (found.fits.mean(axis=0) / exact.mean(axis=0)).min() >= 0.995
    np.testing.assert_allclose(found.fits[:, 0], exact[:, 0], rtol=1e-5)
    assert found.screen == screen
    assert found.sweeps <= sweeps
    for size in (2, 12):
        model = residualise(X[:, found.members[0, size, :size]].astype(float))
        assert found.fits[0, size - 1] == pytest.approx(explained(model, noise[0]), rel=1e-8)


def test_thorough_models_are_local_optima():
    X = np.asarray(genotypes(N, 90, missing=0, linked=True)).T
    models = best_models(ResidentMatrix.of(X), NOISE[:2], 3, "thorough")
    rows = np.linalg.qr(np.column_stack([residualise(X.astype(float)), NOISE[:2].T]), "r")
    for noise, members, fit in zip(rows.T[90:], models.members[:, 3], models.fits[:, 2], strict=True):
        others = (rows[:, [*np.delete(members, old), new]] for old in range(3) for new in range(90))
        assert max(explained(model, noise) for model in others) == pytest.approx(fit, rel=1e-4)


def test_a_replicate_equal_to_the_outcome_ties_with_it_in_any_batch():
    matrix = ResidentMatrix.of(np.asarray(genotypes(N, 600)).T)
    search = Search(GivenMultipliers(Geometry.of(np.empty((0, N))), NOISE), 4, "standard", NOISE[20])
    observed, later = search(matrix, range(7)).piece["observed"], search(matrix, range(7, 40)).piece
    np.testing.assert_allclose(observed, [later["squares"][13], *later["draws"][13]], rtol=1e-6)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A .bed with linkage and gaps, its values, and an outcome that is unknown for some samples."""
    rng, n = np.random.default_rng(2), N + 200
    X = np.asarray(genotypes(n, 700, linked=True)).T
    X[:, 50], X[:, 60] = X[:, 40], 1
    path = tmp_path_factory.mktemp("tall") / "a.bed"
    bed_reader.to_bed(path, X.copy())
    covariates = rng.normal(size=(n, 2))
    y = 1.0 * (
        0.4 * np.nan_to_num(X[:, [100, 500]]).sum(axis=1) + covariates[:, 0] / 2 + rng.normal(size=n) > 2
    )
    y[rng.choice(n, 150)] = np.nan
    return path, X, {"y": y, "covariates": covariates, "max_size": 5, "replicates": 39, "rng": 0}


@pytest.fixture(scope="module")
def in_float32(study):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(byte_products, "available", lambda: False)
        return gd.select(study[1].astype(float), **study[2])


@pytest.mark.parametrize(
    ("layout", "in_bytes"), [("resident", True), ("blockwise", True), ("streamed", True), ("streamed", False)]
)
def test_a_bed_gives_the_answer_of_its_values(study, in_float32, layout, in_bytes, monkeypatch):
    path, _, options = study
    if not in_bytes:
        monkeypatch.setattr(byte_products, "available", lambda: False)
    with dask.config.set({"gosf.layout": layout, "gosf.batch-size": 25}):
        assert not gd.plan(path).staged
        result = gd.select(path, **options)
    assert result.null.attrs["fingerprint"] == in_float32.null.attrs["fingerprint"]
    np.testing.assert_allclose(result.null["draws"][:, 0], in_float32.null["draws"][:, 0], rtol=1e-10)
    np.testing.assert_allclose(result.null["threshold"], in_float32.null["threshold"], rtol=0.005)
    np.testing.assert_allclose(result.lasso["coefficient"], in_float32.lasso["coefficient"], atol=1e-6)
    assert (result.p_value, result.any_signal_p) == (in_float32.p_value, in_float32.any_signal_p)


def test_an_interrupted_run_keeps_no_vectors_and_resumes_on_other_threads(study, tmp_path):
    path, _, options = study

    def interrupt(stage, done, total):
        if list(tmp_path.glob("*/search-*.npz")):
            raise KeyboardInterrupt

    with dask.config.set({"gosf.layout": "streamed", "num_workers": 1}):
        expected = gd.select(path, **options)
        with progress.listening(interrupt), pytest.raises(KeyboardInterrupt):
            gd.select(path, checkpoint=tmp_path, **options)
    assert next(tmp_path.glob("*/search-*.npz")).stat().st_size < 10 * N
    with dask.config.set({"gosf.layout": "streamed", "num_workers": 3}):
        xr.testing.assert_identical(gd.select(path, checkpoint=tmp_path, **options).null, expected.null)
