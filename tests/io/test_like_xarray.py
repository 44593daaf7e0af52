"""Whatever xarray opens gives the same values and ids."""

import shutil

import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from web import serving

import gosf_dist as gd

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated", "error::gosf_dist.GosfWarning")

VALUES = np.random.default_rng(0).uniform(0.02, 0.98, (12, 20))
GAPPY = np.where(VALUES > 0.9, np.nan, VALUES)
IDS, NAMES = (
    np.array([f"s{at}" for at in range(12)], object),
    np.array([f"g{at}" for at in range(20)], object),
)


def dataset(values=VALUES):
    return xr.Dataset({"X": (("sample", "feature"), values)}, {"sample": IDS, "feature": NAMES})


def assert_reads(source, values=VALUES, **options):
    matrix = gd.open_matrix(source, **options)
    np.testing.assert_array_equal(matrix, values)
    assert (list(matrix["sample"].values), list(matrix["feature"].values)) == (list(IDS), list(NAMES))
    return matrix


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    "packing",
    [
        {"dtype": "u2", "scale_factor": 1e-4, "add_offset": -1.0, "_FillValue": 0},
        {"dtype": "i1", "scale_factor": 0.004, "_Unsigned": "true", "_FillValue": -1},
        {"dtype": "i2", "scale_factor": 1e-4, "missing_value": -32768},
        {"dtype": "f4", "_FillValue": 1e20},
    ],
)
def test_packed_values_are_xarrays_from_a_path_and_from_an_undecoded_object(packing, zarr_format, tmp_path):
    dataset(GAPPY).to_zarr(path := tmp_path / "a.zarr", zarr_format=zarr_format, encoding={"X": packing})
    expected = xr.open_zarr(path)["X"].values
    np.testing.assert_allclose(expected, GAPPY, atol=0.005)
    undecoded = xr.open_zarr(path, mask_and_scale=False)
    for source in (path, undecoded, undecoded["X"].compute()):
        assert_reads(source, expected)


def test_a_dataset_has_the_ids_and_the_sheet_that_it_has_on_disk(tmp_path):
    data = xr.Dataset(
        {
            "dosage": (("variants", "samples"), VALUES.T),
            "sample_id": ("samples", IDS),
            "variant_id": ("variants", NAMES),
            "age": ("samples", np.arange(12)),
        }
    )
    data.to_zarr(tmp_path / "a.zarr")
    for source in (data, tmp_path / "a.zarr", data.set_coords(["sample_id", "variant_id", "age"])["dosage"]):
        assert list(assert_reads(source)["age"].values) == list(range(12))


def test_a_repeated_sample_id_stays_a_label():
    array = xr.DataArray(VALUES, {"sample_id": ("sample", ["a", "b"] * 6)}, ("sample", "feature"))
    assert "sample" not in gd.open_matrix(array.assign_attrs(missing_value="NA")).coords


def test_dates_as_ids_are_not_counts_of_days(tmp_path):
    dataset().assign_coords(sample=pd.date_range("2020-01-30", periods=12)).to_zarr(tmp_path / "a.zarr")
    assert gd.open_matrix(tmp_path / "a.zarr")["sample"].values[2].startswith("2020-02-01")


def test_a_group_is_a_layer_and_inherits_its_ids_wherever_the_store_is(tmp_path):
    groups = {"/": xr.Dataset(coords={"sample": IDS}), "rna": dataset(), "protein": dataset(VALUES + 1)}
    (tree := xr.DataTree.from_dict(groups)).to_zarr(path := tmp_path / "a.zarr")
    assert not (path / "rna/sample").exists()
    assert_reads(path / "rna")
    assert_reads(path / "protein/X", VALUES + 1)
    zipped = shutil.make_archive(tmp_path / "a", "zip", tmp_path, "a.zarr")
    fsspec.filesystem("memory").put_file(zipped, "/trees/a.zip")
    for source in (tree, path, zipped, "memory://trees/a.zip"):
        assert_reads(source, layer="rna/X")
        assert_reads(source, VALUES + 1, layer="protein")
        with pytest.raises(gd.InputError, match=r"Choose one of .*'protein/X'"):
            gd.open_matrix(source)


def test_a_column_that_was_not_appended_to_is_left_out(tmp_path):
    data = dataset().assign(age=("sample", np.arange(12.0)))
    data.isel(sample=slice(7)).to_zarr(tmp_path / "a.zarr")
    data.isel(sample=slice(7, None)).drop_vars("age").to_zarr(tmp_path / "a.zarr", append_dim="sample")
    with pytest.warns(gd.GosfWarning, match="'age' has 7 values, but the matrix has 12"):
        assert "age" not in assert_reads(tmp_path / "a.zarr").coords


@pytest.mark.parametrize(("index_location", "fill"), [("start", 0), ("end", np.nan)])
def test_chunks_that_a_shard_lacks_are_counted_but_not_its_room_beyond_the_array(
    index_location, fill, tmp_path
):
    layout = {"chunks": (4, 5), "shards": {"shape": (8, 15), "index_location": index_location}}
    array = zarr.create_array(tmp_path / "a.zarr", shape=(12, 20), dtype="f8", fill_value=fill, **layout)
    array[:] = VALUES
    np.testing.assert_array_equal(gd.open_matrix(tmp_path / "a.zarr"), VALUES)
    array[4:8, :10] = fill
    with pytest.warns(gd.GosfWarning, match="lacks 2 of its 12 chunks.*shard c/0/0"):
        gd.open_matrix(tmp_path / "a.zarr")


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("forbids", [False, True])
def test_a_store_on_a_server_that_lists_nothing(forbids, zarr_format, tmp_path):
    data = dataset().assign(age=("sample", np.arange(12.0)))
    data.to_zarr(tmp_path / "a.zarr", zarr_format=zarr_format)

    def as_a_bucket(method, path, count):
        return 403 if forbids and not (tmp_path / path[1:]).is_file() else None

    with serving(tmp_path, as_a_bucket, lists=False) as address:
        assert "age" in assert_reads(f"{address}/a.zarr").coords


def test_without_a_listing_or_consolidated_metadata_names_are_asked_for_and_gaps_are_found(tmp_path):
    counts = (100 * VALUES).astype(int)
    layout = {"counts": {"chunks": (6, 10)}}
    dataset(counts).rename(X="counts").to_zarr(tmp_path / "a.zarr", consolidated=False, encoding=layout)
    with serving(tmp_path, lists=False) as address:
        assert_reads(f"{address}/a.zarr", counts, layer="counts")
        with pytest.raises(gd.InputError, match=r"does not list its folders.*--layer"):
            gd.open_matrix(f"{address}/a.zarr")
        (tmp_path / "a.zarr/counts/c/1/0").unlink()
        with pytest.warns(gd.GosfWarning, match="lacks 1 of its 4 chunks"):
            gd.open_matrix(f"{address}/a.zarr", layer="counts")


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf(engine, tmp_path):
    pytest.importorskip(engine)
    packing = {"X": {"dtype": "i2", "scale_factor": 1e-4, "_FillValue": -1}}
    dataset(GAPPY).to_netcdf(tmp_path / "a.data", engine=engine, encoding=packing)
    assert_reads(tmp_path / "a.data", xr.load_dataset(tmp_path / "a.data", engine=engine)["X"].values)


@pytest.mark.filterwarnings("ignore")
def test_half_precision_counts_whose_sums_overflow_give_the_result_of_single_precision():
    rng = np.random.default_rng(1)
    counts = rng.poisson(400, (60, 500))
    y = (counts[:, 7] - 400) / 10 + rng.normal(size=60)
    half, single = (
        gd.select(counts.astype(kind), y, replicates=39, max_size=2, rng=0) for kind in ("f2", "f4")
    )
    assert 7 in half.features
    assert (half.features, half.p_value) == (single.features, single.p_value)
