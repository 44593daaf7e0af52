import json
import pickle
import shutil
import threading
import tracemalloc
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from io_samples import AGES, GENES, SAMPLE_IDS, SAMPLES, STATUS, SYMBOLS, VALUES, assert_holds, values_of

from gosf_dist import GosfWarning, InputError
from gosf_dist.io.blocks import cells
from gosf_dist.io.files.locations import check_output_path
from gosf_dist.io.open import as_matrix, open_matrix
from gosf_dist.io.sheets.read import sheet_column
from gosf_dist.io.zarr.cells import ZarrCells
from gosf_dist.io.zarr.store import write_blocks, write_store

pytestmark = pytest.mark.filterwarnings("error::gosf_dist.GosfWarning")

DATA = np.random.default_rng(0).integers(1, 100, (13, 21))
ROWS, COLUMNS = [f"s{at}" for at in range(13)], [f"g{at}" for at in range(21)]
FRAME = pd.DataFrame(DATA.astype(np.float32), ROWS, COLUMNS)


def write_with_xarray(path, values=DATA, *, features_first=False, zarr_format=3, options=None, **encoding):
    labels = {"cell": np.array(ROWS, object), "gene": np.array(COLUMNS, object)}
    array = xr.DataArray(values, labels, ("cell", "gene"), name="counts")
    (array.T if features_first else array).to_dataset().to_zarr(
        path,
        mode="w",
        zarr_format=zarr_format,
        consolidated=False,
        encoding={"counts": encoding},
        storage_options=options,
    )
    return path


@pytest.fixture
def store(tmp_path):
    write_store(as_matrix(FRAME), tmp_path / "a.zarr", chunk_features=4)
    return tmp_path / "a.zarr"


@settings(max_examples=15)
@given(
    chunks=st.tuples(st.integers(3, 25), st.integers(3, 25)),
    features_first=st.booleans(),
    kind=st.sampled_from(["version 2", "version 3", "sharded"]),
    dtype=st.sampled_from(["u1", "i2", "f4", "f8"]),
    wanted=st.sets(st.integers(0, 20)),
)
def test_every_layout_reads_the_same(chunks, features_first, kind, dtype, wanted, tmp_path, little_memory):
    shards = {"shards": (2 * chunks[0], 2 * chunks[1])} if kind == "sharded" else {}
    layout = {
        "features_first": features_first,
        "zarr_format": 2 if kind == "version 2" else 3,
        "chunks": chunks,
    }
    matrix = as_matrix(write_with_xarray(tmp_path / "a.zarr", DATA.astype(dtype), **layout, **shards))
    source, wanted = pickle.loads(pickle.dumps(matrix.cells)), np.array(sorted(wanted), int)
    assert (source.dtype, source.chunk_width) == (dtype, min(21, chunks[0 if features_first else 1]))
    np.testing.assert_array_equal(source.read(2, 19), DATA.T[2:19])
    np.testing.assert_array_equal(source.take(wanted), DATA.T[wanted])
    write_store(matrix, tmp_path / "b.zarr", overwrite=True, chunk_features=chunks[0])
    assert_holds(as_matrix(tmp_path / "b.zarr"), DATA, ROWS, COLUMNS)
    np.testing.assert_array_equal(as_matrix(tmp_path / "b.zarr").cells.take(wanted), DATA.T[wanted])


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    "packing",
    [{"dtype": "i2", "_FillValue": -1, "scale_factor": 0.5, "add_offset": 3.0}, {"_FillValue": -999.0}],
)
def test_xarrays_packing_is_undone(packing, zarr_format, tmp_path):
    values = np.where(DATA > 90, np.nan, DATA / 2 + 3)
    path = write_with_xarray(tmp_path / "a.zarr", values, zarr_format=zarr_format, **packing)
    assert_holds(as_matrix(path), values, ROWS, COLUMNS)


def test_zeros_in_a_version_2_store_are_data(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    group.create_array("X", data=DATA % 3 * 1.0, fill_value=0, attributes={"_ARRAY_DIMENSIONS": ["a", "b"]})
    with pytest.warns(GosfWarning, match="xarray would read as missing"):
        matrix = as_matrix(tmp_path / "a.zarr")
    assert matrix.sample_ids is None
    np.testing.assert_array_equal(values_of(matrix), DATA % 3)


def test_a_bare_array_a_zipped_store_and_a_choice_of_matrices(store, tmp_path):
    zarr.create_array(tmp_path / "bare.zarr", data=DATA)
    np.testing.assert_array_equal(open_matrix(tmp_path / "bare.zarr"), DATA)
    for root, base in ((store, "."), (tmp_path, "a.zarr")):
        assert_holds(
            as_matrix(shutil.make_archive(tmp_path / "packed", "zip", root, base)), DATA, ROWS, COLUMNS
        )
    two = xr.Dataset({"raw": (("sample", "feature"), DATA), "log": (("feature", "sample"), np.log(DATA.T))})
    two.to_zarr(tmp_path / "two.zarr", consolidated=False)
    np.testing.assert_array_equal(open_matrix(tmp_path / "two.zarr", layer="log"), np.log(DATA))
    with pytest.raises(InputError, match="Choose one of 'log', 'raw' with --layer"):
        as_matrix(tmp_path / "two.zarr")


def test_only_an_untouched_array_is_read_straight_from_its_store(store, tmp_path, monkeypatch):
    monkeypatch.chdir(store.parent)
    array = open_matrix(store.name)
    packed = pickle.dumps(as_matrix(array).cells)
    monkeypatch.chdir(SAMPLES)
    assert isinstance(pickle.loads(packed), ZarrCells)
    assert len(packed) < 1000
    np.testing.assert_array_equal(pickle.loads(packed).read(0, 21), DATA.T)
    for changed, expected in ((array + 1, DATA + 1), (array[::-2, 3:], DATA[::-2, 3:]), (array.T, DATA)):
        assert not as_matrix(changed).cells.portable
        np.testing.assert_array_equal(values_of(as_matrix(changed)), expected)
    array[0, 0] = -1
    assert values_of(as_matrix(array))[0, 0] == -1


def test_take_reads_only_the_chunks_that_it_needs(store):
    source = as_matrix(store).cells
    for chunk in (1, 2, 4):
        shutil.rmtree(store / f"X/c/{chunk}")
    np.testing.assert_array_equal(source.take(np.array([0, 3, 13, 20])), DATA.T[[0, 3, 13, 20]])
    with pytest.raises(InputError, match="X/c/1/0"):
        source.take(np.array([5]))


def test_the_store_opens_in_xarray_with_its_symbols(tmp_path):
    write_store(as_matrix(SAMPLES / "version-1.3.gct"), tmp_path / "a.zarr", chunk_features=2)
    array = xr.open_zarr(tmp_path / "a.zarr", consolidated=False)["X"]
    assert array.dims == ("feature", "sample")
    assert [array[key].values.tolist() for key in ("sample", "feature", "symbol")] == [
        SAMPLE_IDS,
        GENES,
        SYMBOLS,
    ]
    np.testing.assert_array_equal(array.T, VALUES)
    assert_holds(as_matrix(array), VALUES, SAMPLE_IDS, GENES)


def test_a_store_written_by_the_first_release_still_opens():
    matrix = as_matrix(Path(__file__).parent / "version-1.zarr")
    assert_holds(matrix, VALUES, SAMPLE_IDS, GENES)
    assert list(matrix.symbols) == SYMBOLS
    assert (sheet_column(matrix.sheet, "status").tolist(), sheet_column(matrix.sheet, "age").tolist()) == (
        STATUS,
        AGES,
    )


def test_a_store_that_was_converted_the_wrong_way_round_is_turned_by_the_ids(tmp_path):
    write_store(as_matrix(FRAME.T), tmp_path / "a.zarr")
    assert_holds(as_matrix(tmp_path / "a.zarr", sample_ids=ROWS), DATA, ROWS, COLUMNS)
    np.testing.assert_array_equal(
        as_matrix(tmp_path / "a.zarr", sample_ids=ROWS).cells.read(2, 5), DATA.T[2:5]
    )


@pytest.mark.parametrize("dtype", [bool, "u1", ">i4", "f2"])
def test_a_matrix_without_ids_keeps_its_type_and_gains_no_ids(dtype, tmp_path):
    write_store(as_matrix(np.zeros((3, 5), dtype)), tmp_path / "a.zarr")
    matrix = as_matrix(tmp_path / "a.zarr")
    assert (matrix.sample_ids, list(matrix.feature_ids)) == (None, [0, 1, 2, 3, 4])
    assert matrix.dtype == np.dtype(dtype).newbyteorder("=")
    assert not values_of(matrix).any()


@pytest.mark.parametrize(("shape", "width"), [((1024, 1100), 1024), ((32_768, 3), 1)])
def test_default_chunks_are_four_megabytes_or_one_long_feature(shape, width, tmp_path):
    write_store(as_matrix(np.full(shape, 3, np.float32)), tmp_path / "a.zarr")
    assert as_matrix(tmp_path / "a.zarr").cells.chunk_width == width


def test_blocks_of_any_lengths_are_gathered_into_chunks(tmp_path):
    blocks = np.split(DATA.T, [1, 1, 3, 14])
    write_blocks(
        tmp_path / "a.zarr", blocks, sample_ids=ROWS, feature_ids=COLUMNS, dtype="f4", chunk_features=4
    )
    assert_holds(as_matrix(tmp_path / "a.zarr"), DATA, ROWS, COLUMNS)
    with pytest.raises(ValueError, match="hold 14 features, but there are 21"):
        write_blocks(tmp_path / "b.zarr", blocks[:-1], sample_ids=ROWS, feature_ids=COLUMNS, dtype="f4")


def test_turning_a_store_chunked_by_sample_holds_only_a_few_tiles(tmp_path, monkeypatch):
    values = np.random.default_rng(0).random((2000, 2000), np.float32)
    zarr.create_array(tmp_path / "a.zarr", data=values, chunks=(100, 2000), compressors=None)
    monkeypatch.setattr(cells, "TILE_BYTES", values.nbytes // 20)
    matrix, reports = as_matrix(tmp_path / "a.zarr"), []
    tracemalloc.start()
    write_store(
        matrix,
        tmp_path / "b.zarr",
        chunk_features=100,
        progress=lambda done, total: reports.append(done / total),
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 2
    assert reports == sorted(reports)
    assert reports[-1] == 1
    np.testing.assert_array_equal(values_of(as_matrix(tmp_path / "b.zarr")), values)


@pytest.mark.parametrize("key", ["X/c/2/0", "sample/c/0", "feature/c/0"])
@pytest.mark.parametrize("damage", ["flip", "cut", "extend", "remove"])
def test_damage_to_the_projects_store_is_an_error(key, damage, store):
    content = bytearray((store / key).read_bytes())
    content[len(content) // 2] ^= damage == "flip"
    (store / key).write_bytes({"cut": content[:-5], "extend": content + b"\0"}.get(damage, content))
    if damage == "remove":
        (store / key).unlink()
    with pytest.raises(InputError, match=r"a\.zarr.*(damaged|incomplete)"):
        as_matrix(store).load()


def test_a_store_that_lost_its_ids_is_not_read_as_unlabelled(store):
    shutil.rmtree(store / "sample")
    with pytest.raises(InputError, match="damaged"):
        as_matrix(store)


@pytest.mark.parametrize(
    ("attribute", "message"),
    [({"gosf_store_version": 3}, "version 3.*Upgrade"), ({"gosf_complete": 0}, "incomplete")],
)
def test_a_newer_or_unfinished_store_is_refused(attribute, message, store):
    zarr.open_group(store).attrs.update(attribute)
    with pytest.raises(InputError, match=message):
        as_matrix(store)


@pytest.mark.parametrize("layout", [{"zarr_format": 2}, {}, {"shards": (10, 10)}], ids=["2", "3", "sharded"])
def test_absent_chunks_of_other_stores_are_refused_or_counted(layout, tmp_path):
    key = "counts/1.0" if "zarr_format" in layout else "counts/c/1/0"
    total = 6 if "shards" in layout else 15
    floats = write_with_xarray(tmp_path / "floats.zarr", DATA * 1.0, chunks=(5, 5), **layout)
    opened_earlier = as_matrix(floats)
    (floats / key).unlink()
    with pytest.raises(InputError, match=f"lacks 1 of its {total} chunks.*incomplete"):
        as_matrix(floats)
    with pytest.raises(InputError, match=f"chunk {key} is missing"):
        opened_earlier.load()
    integers = write_with_xarray(tmp_path / "integers.zarr", chunks=(5, 5), **layout)
    (integers / key).unlink()
    with pytest.warns(GosfWarning, match=f"lacks 1 of its {total} chunks.*read as 0"):
        as_matrix(integers)


def test_a_store_that_names_pickle_as_its_codec_is_refused(tmp_path):
    path = write_with_xarray(tmp_path / "a.zarr", zarr_format=2)
    metadata = json.loads((path / "counts/.zarray").read_text())
    (path / "counts/.zarray").write_text(json.dumps(metadata | {"compressor": {"id": "pickle"}}))
    (path / "counts/0.0").write_bytes(pickle.dumps(DATA))
    for address in (path, path / "counts"):
        with pytest.raises(InputError, match="asks for pickle"):
            as_matrix(address).load()


def interrupted():
    yield DATA.T[:10] + 1
    raise KeyboardInterrupt


def test_a_store_is_replaced_only_on_request_and_only_by_a_whole_one(store):
    with pytest.raises(InputError, match="--overwrite"):
        write_store(as_matrix(FRAME + 1), store)
    with pytest.raises(KeyboardInterrupt):
        write_blocks(store, interrupted(), sample_ids=ROWS, feature_ids=COLUMNS, dtype="f4", overwrite=True)
    assert_holds(as_matrix(store), DATA, ROWS, COLUMNS)
    write_store(as_matrix(FRAME + 1), store, overwrite=True)
    assert_holds(as_matrix(store), DATA + 1, ROWS, COLUMNS)
    assert list(store.parent.iterdir()) == [store]


def test_overwrite_never_removes_other_files_or_the_input(store):
    with pytest.raises(InputError, match="not a Zarr store, so it is not replaced"):
        write_store(as_matrix(FRAME), store.parent, overwrite=True)
    (link := store.parent / "link").symlink_to(store)
    for out, relation in ((store, "is"), (link, "is"), (store.parent, "holds"), (store / "X", "lies inside")):
        with pytest.raises(InputError, match=f"{relation} the input"):
            write_store(as_matrix(store), out, overwrite=True)
    check_output_path(store.parent / "a", [store, None])


def test_a_store_on_a_web_server(store):
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=store.parent)
    ) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            matrix = as_matrix(f"http://127.0.0.1:{server.server_port}/a.zarr")
            assert_holds(matrix, DATA, ROWS, COLUMNS)
            (store / "X/c/1/0").unlink()
            with pytest.raises(InputError, match="chunk X/c/1/0 is missing"):
                matrix.load()
        finally:
            server.shutdown()


def test_stores_and_text_on_s3(s3):
    import s3fs

    bucket = s3fs.S3FileSystem(**s3, use_listings_cache=False)

    def opened(key):
        return as_matrix(open_matrix(f"s3://bucket/{key}", storage_options=s3))

    bucket.put(str(SAMPLES / "salmon.tsv"), "bucket/salmon.tsv")
    assert_holds(opened("salmon.tsv"), VALUES, SAMPLE_IDS, GENES)
    with pytest.raises(InputError, match="does not exist"):
        opened("nothing.zarr")

    write_with_xarray("s3://bucket/theirs.zarr", DATA * 1.0, options=s3, chunks=(7, 11))
    write_store(opened("theirs.zarr"), "s3://bucket/ours.zarr", chunk_features=11, storage_options=s3)
    ours = opened("ours.zarr")
    assert_holds(ours, DATA, ROWS, COLUMNS)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(ours.cells)).take(np.array([2, 20])), DATA.T[[2, 20]]
    )

    bucket.rm("bucket/theirs.zarr/counts/c/1/1")
    with pytest.raises(InputError, match="lacks 1 of its 4 chunks"):
        opened("theirs.zarr")
    bucket.pipe("bucket/ours.zarr/X/c/0/0", b"\1" + bucket.cat("bucket/ours.zarr/X/c/0/0")[1:])
    with pytest.raises(InputError, match="checksum"):
        ours.load()

    labels = {"sample_ids": ROWS, "feature_ids": COLUMNS, "dtype": "f4", "storage_options": s3}
    with pytest.raises(KeyboardInterrupt):
        write_blocks("s3://bucket/ours.zarr", interrupted(), overwrite=True, **labels)
    with pytest.raises(InputError, match="writing it was interrupted"):
        opened("ours.zarr")
