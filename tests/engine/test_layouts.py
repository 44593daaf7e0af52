"""Resident and blockwise matrices give the same answers, however the data is stored."""

import tempfile

import dask
import dask.array
import numpy as np
import pytest
import scipy.sparse
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import correlated, planted, residualise

import gosf_dist as gd
from gosf_dist.engine.matrix.blockwise import BlockwiseMatrix
from gosf_dist.engine.planning.cost import Workload
from gosf_dist.inference.placed import place_data
from gosf_dist.io.blocks.arrays import ArrayCells
from gosf_dist.options import Options
from gosf_dist.solvers import byte_products, prefilter
from gosf_dist.solvers.path import lasso
from gosf_dist.study.preparation import prepare


def assert_same(result, expected):
    np.testing.assert_allclose(result.null["threshold"], expected.null["threshold"], rtol=0.005)
    np.testing.assert_array_equal(result.lasso["size"], expected.lasso["size"])
    np.testing.assert_allclose(result.lasso["coefficient"], expected.lasso["coefficient"], atol=1e-5)


@settings(max_examples=15)
@given(
    seed=st.integers(0, 99),
    chunks=st.tuples(st.sampled_from([13, 48]), st.sampled_from([17, 64, 400])),
    transposed=st.booleans(),
    zarr_format=st.sampled_from([2, 3]),
    dtype=st.sampled_from(["int16", "float32", "float64"]),
    layout=st.sampled_from(["blockwise", "streamed"]),
    threads=st.integers(1, 3),
    adjusted=st.booleans(),
)
@pytest.mark.slow
def test_any_chunking_and_worker_count(
    seed, chunks, transposed, zarr_format, dtype, layout, threads, adjusted
):
    X = np.round(100 * correlated(48, 400, seed))
    X[:, 100], X[:, 399] = 7, X[:, 0]
    y = X[:, 0] + X[:, 200] + X[:, 300] > 0
    options = {"max_size": 8, "replicates": 39, "rng": seed, "covariates": X[:, 5] if adjusted else None}
    array = xr.DataArray(X.astype(dtype), dims=("sample", "feature"), name="X").chunk(
        sample=chunks[0], feature=chunks[1]
    )
    with tempfile.TemporaryDirectory(suffix=".zarr") as folder:
        (array.T if transposed else array).to_zarr(
            folder, mode="w", zarr_format=zarr_format, consolidated=False
        )
        with dask.config.set({"gosf.layout": layout, "num_workers": threads}):
            result = gd.select(folder, y, **options)
    assert_same(result, gd.select(X, y, **options))


@pytest.mark.parametrize("layout", ["resident", "blockwise", "streamed"])
@pytest.mark.parametrize("keep", [1, 2500, 3000, 3100])
def test_a_prefiltered_sweep_ranks_any_number_of_features(layout, keep, monkeypatch):
    monkeypatch.setattr(prefilter, "pays", lambda *shape: byte_products.available())
    X, vectors = correlated(50, 3000), residualise(correlated(50, 3, seed=1)).T
    samples, workload = prepare(X, None, Options()), Workload(*X.shape, 8, 3, 1)
    with (
        dask.config.set({"gosf.layout": layout, "num_workers": 7}),
        place_data(samples, workload, None) as placed,
    ):
        found = placed.placement.solve(lambda matrix: matrix.shortlist(vectors, keep), placed.standardisation)
    products = np.abs(vectors @ residualise(X)) / np.linalg.norm(residualise(X), axis=0)
    assert found.features.shape == (3, keep)
    for row, features, scores in zip(products, found.features, found.scores, strict=True):
        assert sorted(features[features >= 0]) == sorted(np.argsort(row)[-keep:])
        np.testing.assert_allclose(scores[features >= 0], row[features[features >= 0]], atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"search": "thorough", "folds": 3},
        {"method": "lr", "scale": "refitted-cv", "penalty": "mcp"},
        {"family": "lad", "transform": "log-cpm"},
    ],
)
def test_every_option_works_blockwise(options):
    X, y = planted()
    X = np.exp(X).mask(X > 3)
    options = {"max_size": 4, "replicates": 39, "rng": 0, **options}
    with dask.config.set({"gosf.layout": "blockwise", "gosf.batch-size": 25}):
        result = gd.select(X, y[5:], **options)
    expected = gd.select(X, y[5:], **options)
    assert_same(result, expected)
    np.testing.assert_allclose(result.path.astype(float), expected.path.astype(float), rtol=1e-4)


def test_columns_that_do_not_fit_at_once_are_gathered_in_shifts():
    X = correlated(400, 5000).astype(np.float32)
    options = {"max_size": 5, "replicates": 200}
    with dask.config.set({"gosf.layout": "blockwise", "gosf.memory-limit": "450MB", "num_workers": 2}):
        assert gd.plan(X, **options).gathered_bytes < X.nbytes
        table = gd.null_quantiles(X, rng=0, **options)
    np.testing.assert_allclose(table["draws"], gd.null_quantiles(X, rng=0, **options)["draws"], rtol=1e-6)


def test_a_large_sparse_matrix_is_made_dense_a_block_at_a_time(monkeypatch):
    X = scipy.sparse.random_array((500, 40_000), density=0.01, format="csr", rng=0, dtype=np.float32)
    widths, block = [], ArrayCells.block
    monkeypatch.setattr(
        ArrayCells,
        "block",
        lambda self, rows, columns: widths.append(columns.stop - columns.start) or block(self, rows, columns),
    )
    gd.null_quantiles(X, max_size=1, replicates=19, rng=0)
    assert 0 < max(widths) < 10_000


def test_input_that_cannot_be_read_again_is_staged_and_the_copy_removed(tmp_path, caplog):
    X, y = planted()
    options = {"max_size": 4, "replicates": 39, "rng": 0}
    with dask.config.set({"gosf.layout": "streamed", "gosf.scratch": str(tmp_path)}), caplog.at_level("INFO"):
        result = gd.select(dask.array.from_array(X.to_numpy(), chunks=(10, 150)), y.to_numpy(), **options)
    assert "scratch" in caplog.text
    assert list(tmp_path.iterdir()) == []
    assert_same(result, gd.select(X, y, **options))


@pytest.mark.parametrize("layout", ["resident", "blockwise", "streamed"])
@pytest.mark.parametrize("family", ["gaussian", "logistic"])
def test_a_path_whose_working_set_stays_with_the_tasks_is_the_same_path(layout, family, monkeypatch):
    X, y = planted()
    X["g8"] = -2 * X["g3"]
    y, options = y > 0 if family == "logistic" else y, {"covariates": X["g0"], "max_size": 12}
    expected = gd.lasso_path(X, y, **options)
    monkeypatch.setattr(lasso, "PATH_IN_TASKS_FROM", 0)
    monkeypatch.setattr(BlockwiseMatrix, "gather", None)
    with dask.config.set({"gosf.layout": layout}):
        xr.testing.assert_allclose(gd.lasso_path(X, y, **options), expected, atol=1e-6)
