import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
from io_samples import GENES, SAMPLE_IDS, VALUES, assert_holds, values_of

from gosf_dist import InputError
from gosf_dist.io.blocks.arrays import ArrayCells
from gosf_dist.io.open import as_matrix, open_matrix
from gosf_dist.io.zarr.store import write_store

FRAME = pd.DataFrame(VALUES, SAMPLE_IDS, GENES)
DATA = np.random.default_rng(0).poisson(1, (19, 23)).astype(np.int16)

UNLABELLED = {
    "numpy": DATA,
    "fortran": np.asfortranarray(DATA),
    "lists": DATA.tolist(),
    "default frame": pd.DataFrame(DATA),
    "sparse frame": pd.DataFrame.sparse.from_spmatrix(scipy.sparse.csc_array(DATA)),
    "csr": scipy.sparse.csr_matrix(DATA),
    "csc": scipy.sparse.csc_array(DATA),
    "coo": scipy.sparse.coo_array(DATA),
    "dask": da.from_array(DATA, chunks=((2, 10, 7), (20, 3))),
    "sparse dask": da.from_array(DATA, chunks=10).map_blocks(scipy.sparse.csr_matrix),
    "dask of unknown length": da.from_array(DATA, chunks=10)[da.ones(19, dtype=bool, chunks=10)],
    "xarray": xr.DataArray(DATA),
}


@pytest.mark.parametrize("kind", UNLABELLED)
def test_arrays_have_samples_in_rows_and_numbered_features(kind, tmp_path, little_memory):
    matrix = as_matrix(UNLABELLED[kind])
    assert (matrix.sample_ids, list(matrix.feature_ids)) == (None, list(range(23)))
    source = pickle.loads(pickle.dumps(matrix.load()))
    np.testing.assert_array_equal(source.read(3, 11), DATA.T[3:11])
    np.testing.assert_array_equal(source.take(np.array([0, 5, 22])), DATA.T[[0, 5, 22]])
    write_store(matrix, tmp_path / "a.zarr")
    np.testing.assert_array_equal(open_matrix(tmp_path / "a.zarr"), DATA)


@pytest.mark.parametrize(
    "given",
    [
        FRAME,
        FRAME.astype("Float64"),
        FRAME.astype(object),
        FRAME.astype("double[pyarrow]"),
        xr.DataArray(FRAME),
        xr.DataArray(FRAME.T, dims=("gene", "patient")),
        xr.DataArray(FRAME.T, dims=("feature", "sample")).chunk(2).to_dataset(name="tpm"),
    ],
)
def test_labelled_objects_keep_their_ids_and_missing_values(given):
    assert_holds(as_matrix(given), VALUES, SAMPLE_IDS, GENES)
    array = open_matrix(given)
    assert array.dims == ("sample", "feature")
    assert array.chunks is not None
    assert float(array.sel(sample="S02", feature="G0003")) == 6.5


def test_a_frame_is_turned_only_if_the_ids_are_nowhere_in_its_rows():
    assert_holds(as_matrix(FRAME.T, sample_ids=SAMPLE_IDS), VALUES, SAMPLE_IDS, GENES)
    square = pd.DataFrame(DATA[:3, :3], [2, 1, 0], [0.0, 2.0, 1.0])
    assert_holds(as_matrix(square, sample_ids=[0, 1, 2]), DATA[:3, :3], "210", "021")


def test_a_slice_of_numbered_columns_keeps_its_numbers():
    assert list(as_matrix(pd.DataFrame(DATA).iloc[:, 5:8]).feature_ids) == ["5", "6", "7"]
    assert list(as_matrix(open_matrix(DATA)[:, 5:8]).feature_ids) == ["5", "6", "7"]


def test_masked_values_are_missing():
    masked = np.ma.masked_equal(DATA, 0)
    np.testing.assert_array_equal(values_of(as_matrix(masked)), np.where(DATA == 0, np.nan, DATA))


def test_a_dense_array_is_not_copied_and_a_sparse_one_is_not_changed():
    assert np.shares_memory(as_matrix(DATA).cells.read(0, 5), DATA)
    assert ArrayCells(DATA).nbytes == DATA.nbytes
    unsorted = scipy.sparse.csc_array(([1.0, 2.0, 4.0], [1, 0, 1], [0, 3, 3]), shape=(2, 2))
    assert ArrayCells(unsorted).take(np.array([0])).tolist() == [[2, 5]]
    assert unsorted.indices.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.ones(5), "two axes"),
        (np.ones((0, 5)), "is empty"),
        (np.ones((2, 2), complex), "real numbers"),
        (np.array([["a", "b"]]), "real numbers"),
        ([[1, 2], [3]], "rectangle"),
        (None, "NoneType is not a matrix"),
        (FRAME.reset_index(), "column 'index' is not numeric"),
        (FRAME.assign(day=pd.Timestamp(0)), "column 'day' is not numeric"),
        (FRAME.set_axis(list("abba")), "more than one sample called 'b', 'a'"),
    ],
)
def test_what_is_not_a_matrix_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        as_matrix(given)
