"""`gosf convert` keeps genotypes and dosages compact, and loses nothing by it."""

from pathlib import Path

import bed_reader
import dask
import numpy as np
import pytest
import xarray as xr
from commands import gosf

import gosf_dist as gd
from gosf_dist.io.open import as_matrix
from gosf_dist.io.zarr import store
from gosf_dist.io.zarr.store import write_store

CALLS = (np.arange(601 * 90).reshape(601, 90) ** 2 % 1009 % 4).astype(np.float32)
CALLS[CALLS == 3] = np.nan


def with_last(values, last):
    values = values.copy()
    values[-1, -1] = last
    return values


@pytest.mark.parametrize(
    ("values", "array"),
    [
        (CALLS, "genotypes"),
        (np.nan_to_num(CALLS).astype(np.int8), "genotypes"),
        (with_last(CALLS, 0.37), "dosages"),
        (with_last(CALLS.astype(float), 5 / 127), "dosages"),
        (with_last(CALLS, 0.371), "X"),
        (with_last(CALLS, np.inf), "X"),
        (with_last(CALLS.astype(float), 1 + 1e-12), "X"),
        (with_last(np.nan_to_num(CALLS).astype(np.int8), -1), "X"),
    ],
)
def test_the_smallest_form_that_loses_nothing_is_chosen(values, array, tmp_path):
    write_store(as_matrix(values), tmp_path / "a.zarr", chunk_features=7)
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]
    stored = xr.open_zarr(tmp_path / "a.zarr", consolidated=False)
    assert (list(stored), stored.attrs["gosf_store_version"]) == ([array], 1 if array == "X" else 2)
    cells = as_matrix(tmp_path / "a.zarr").cells
    np.testing.assert_array_equal(cells.whole(), values, strict=True)
    np.testing.assert_array_equal(cells.take(np.array([0, 6, 7, 89])), values.T[[0, 6, 7, 89]])


@pytest.mark.parametrize("where", [[], ["--workers", 2]])
def test_a_bed_keeps_its_bytes_in_few_files(where, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "CHUNK_BYTES", 4000)
    bed_reader.to_bed(tmp_path / "a.bed", CALLS)
    assert "2-bit genotypes" in gosf("convert", tmp_path / "a.bed", tmp_path / "a.zarr", *where).stdout
    bits = xr.open_zarr(tmp_path / "a.zarr", consolidated=False)["genotypes"].to_numpy()
    assert bits.tobytes() == (tmp_path / "a.bed").read_bytes()[3:]
    assert len(list(tmp_path.glob("a.zarr/genotypes/c/*/*"))) == 4


@pytest.mark.parametrize("last", [0, 0.5, 0.123])
def test_a_streamed_store_gives_the_table_and_identity_of_its_values(last, tmp_path):
    values = with_last(np.tile(CALLS, (4, 1)), last)
    write_store(as_matrix(values), tmp_path / "a.zarr", chunk_features=8)
    options = {"max_size": 3, "replicates": 39, "rng": 0}
    with dask.config.set({"gosf.layout": "streamed"}):
        assert gd.plan(tmp_path / "a.zarr").gathered_bytes is None
        table = gd.null_quantiles(tmp_path / "a.zarr", **options)
    expected = gd.null_quantiles(values, **options)
    xr.testing.assert_allclose(table, expected, rtol=1e-6)
    assert table.attrs["fingerprint"] == expected.attrs["fingerprint"]


def test_a_flipped_bit_is_an_error(tmp_path):
    write_store(as_matrix(CALLS), tmp_path / "a.zarr")
    chunk = tmp_path / "a.zarr/genotypes/c/0/0"
    chunk.write_bytes(bytes([chunk.read_bytes()[0] ^ 1]) + chunk.read_bytes()[1:])
    with pytest.raises(gd.InputError, match="checksum"):
        gd.null_quantiles(tmp_path / "a.zarr", max_size=1, replicates=19)


@pytest.mark.parametrize(("name", "last"), [("genotypes", 2), ("dosages", 0.25)])
def test_a_version_2_store_opens(name, last):
    cells = as_matrix(Path(__file__).with_name("stores-v2") / f"{name}.zarr").cells
    np.testing.assert_array_equal(cells.whole(), with_last(CALLS[:5, :3], last))
