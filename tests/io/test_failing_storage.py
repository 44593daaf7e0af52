"""Servers that fail, doors that are shut, and disks that are full."""

import builtins
import errno
import json
import os
import pickle
import shutil
import socket
from contextlib import suppress
from pathlib import Path

import anndata
import dask
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import zarr
from commands import gosf
from web import serving

import gosf_dist as gd

pytestmark = pytest.mark.filterwarnings("error::gosf_dist.GosfWarning")

VALUES = np.random.default_rng(0).integers(1, 100, (12, 20))
FRAME = pd.DataFrame(VALUES * 1.0, [f"s{at}" for at in range(12)], [f"g{at}" for at in range(20)])


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr("gosf_dist.io.files.faults.FIRST_PAUSE", 0.002)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    FRAME.T.to_csv(folder / "m.tsv", sep="\t")
    gosf("convert", folder / "m.tsv", folder / "m.zarr")
    zarr.create_array(folder / "sharded.zarr", shape=(12, 20), dtype="i8", chunks=(6, 5), shards=(12, 10))[
        :
    ] = VALUES
    anndata.AnnData(FRAME).write_h5ad(folder / "m.h5ad")
    FRAME.to_parquet(folder / "m.parquet")
    shutil.make_archive(folder / "m", "zip", folder / "m.zarr")
    return folder


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        *((name, 503) for name in ("m.zarr", "sharded.zarr", "m.tsv", "m.h5ad", "m.parquet", "m.zip")),
        *((name, fault) for name in ("m.zarr", "m.tsv") for fault in (429, "hang up", "cut off")),
    ],
)
def test_a_server_that_fails_two_requests_in_five_gives_the_right_values(name, fault, site):
    with serving(site, lambda method, path, count: fault if count % 5 in (1, 2) else None) as address:
        matrix = gd.open_matrix(f"{address}/{name}", sample_ids=FRAME.index)
        np.testing.assert_array_equal(matrix, VALUES)


@pytest.mark.parametrize("where", ["/m.zarr", "/m.zarr/X/c/0/0", "/m.tsv"])
@pytest.mark.parametrize(("status", "cause"), [(503, "network"), (403, "denied"), (401, "credentials")])
def test_a_lasting_failure_is_named_and_the_file_is_not_blamed(where, status, cause, site, tmp_path):
    with (
        serving(site, lambda method, path, count: status if path.startswith(where) else None) as address,
        dask.config.set({"gosf.storage-timeout": 0.05}),
    ):
        said = gosf("convert", f"{address}/{where.split('/')[1]}", tmp_path / "a.zarr", status=1).stderr
    assert f"HTTP {status}" in said
    assert cause in said
    assert not any(word in said for word in ("export", "damaged", "not exist"))
    assert list(tmp_path.iterdir()) == []


def test_a_refused_connection_is_a_connection_error():
    with socket.socket() as deaf, dask.config.set({"gosf.storage-timeout": 0.05}):
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(ConnectionError, match="network"):
            gd.open_matrix(f"http://127.0.0.1:{deaf.getsockname()[1]}/m.zarr")


def test_a_server_that_forbids_the_names_it_lacks_still_serves_its_files(site):
    with serving(site, lambda method, path, count: None if path == "/m.tsv" else 403) as address:
        np.testing.assert_array_equal(gd.open_matrix(f"{address}/m.tsv"), VALUES)


def test_missing_credentials_are_named(s3, monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("HOME", str(tmp_path))
    with pytest.raises(PermissionError, match="credentials are missing"):
        gd.open_matrix("s3://bucket/m.zarr", storage_options={"endpoint_url": s3["endpoint_url"]})


def failing_open(monkeypatch, ending, numbers):
    usual = builtins.open

    def open_(path, *arguments, **options):
        if str(path).endswith(ending) and numbers:
            number = numbers.pop()
            raise OSError(number, os.strerror(number), str(path))
        return usual(path, *arguments, **options)

    monkeypatch.setattr(builtins, "open", open_)


def test_a_network_file_systems_passing_errors_are_retried(site, monkeypatch):
    failing_open(monkeypatch, "X/c/0/0", numbers := [errno.ESTALE, errno.EIO])
    np.testing.assert_array_equal(gd.open_matrix(site / "m.zarr"), VALUES)
    assert not numbers


@pytest.mark.parametrize(("name", "ending"), [("m.zarr", "X/c/0/0"), ("m.tsv", "m.tsv")])
def test_a_forbidden_file_is_not_called_damaged(name, ending, site, monkeypatch, tmp_path):
    failing_open(monkeypatch, ending, [errno.EACCES] * 9)
    said = gosf("convert", site / name, tmp_path / "a.zarr", status=1).stderr
    assert "Permission denied. Check its permissions" in said
    assert "export" not in said


@pytest.mark.filterwarnings("ignore:.*lacks")
def test_a_copy_that_cannot_fit_is_refused_after_a_first_look_at_the_values(tmp_path):
    free = shutil.disk_usage(tmp_path).free
    huge = zarr.create_array(tmp_path / "a.zarr", shape=(10**6, free // 10**6), chunks=(10, 10), dtype="f8")
    huge[0, 0] = huge[-1, 0] = 12.345  # no genotype, which would take less room
    (tmp_path / "a.zarr/c/99999/0").write_bytes(b"reading this would fail")
    said = gosf("convert", tmp_path / "a.zarr", tmp_path / "b.zarr", status=1).stderr
    assert f"needs {huge.size * 8 / 1e6:,.1f} MB of space, but {tmp_path} has" in said


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EDQUOT])
def test_a_full_disk_names_the_path_and_the_remedy(number, site, monkeypatch, tmp_path):
    def fsync(descriptor):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match=f"{tmp_path}/kept.*Free some space"):
        gd.null_quantiles(FRAME, max_size=1, replicates=19, rng=0, checkpoint=tmp_path / "kept")
    failing_open(monkeypatch, "new/X/c/0/0", [number])
    said = gosf("convert", site / "m.tsv", tmp_path / "a.zarr", status=1).stderr
    assert f"{tmp_path}/a.zarr cannot be written: {os.strerror(number)}. Free some space" in said
    assert [path.name for path in tmp_path.iterdir()] == ["kept"]

    def mkdir(path, *arguments, **options):
        raise OSError(number, os.strerror(number), str(path))

    monkeypatch.setattr(os, "mkdir", mkdir)
    job = ["--max-size", 1, "--replicates", 19, "--out", tmp_path / "out"]
    said = gosf("quantiles", site / "m.zarr", *job, status=1).stderr
    assert f"{tmp_path}/out" in said
    assert "Free some space" in said


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_subgroups_consolidated_metadata_cannot_name_pickle(zarr_format, tmp_path, monkeypatch):
    # Before 0.16.6 numcodecs loads a pickle without asking.
    monkeypatch.setattr("numcodecs.Pickle.decode", lambda self, content, out=None: pickle.loads(content))
    path = tmp_path / "a.zarr"
    group, own = ("zarr.json", "zarr.json") if zarr_format == 3 else (".zgroup", ".zarray")
    with anndata.settings.override(zarr_write_format=zarr_format):
        anndata.AnnData(FRAME, obs=pd.DataFrame({"age": range(12)}, FRAME.index)).write_zarr(path)
    members = {
        "age": {
            **{"zarr_format": 2, "shape": [12], "chunks": [12], "dtype": "|O", "fill_value": ""},
            **{"order": "C", "filters": [{"id": "vlen-utf8"}], "compressor": {"id": "pickle"}},
            "attributes": {"encoding-type": "array", "encoding-version": "0.2.0"},
        },
        "_index": json.loads((path / "obs/_index" / own).read_text())
        | {"attributes": dict(zarr.open_array(path / "obs/_index").attrs)},
    }
    copy = {"consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": members}}
    (path / "obs" / group).write_text(json.dumps(json.loads((path / "obs" / group).read_text()) | copy))
    (path / "obs/age/0").write_bytes(pickle.dumps(Touches(tmp_path / "ran")))
    with suppress(gd.InputError):  # in version 2 that has damaged the real array
        gd.open_matrix(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["a.h5ad", "a.zarr"])
@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_matrix])
def test_anndata_that_was_read_lazily_gives_its_values_and_its_sheet(name, kind, tmp_path):
    obs = pd.DataFrame({"group": pd.Categorical(["a", "b"] * 6), "age": range(12)}, FRAME.index)
    data = anndata.AnnData(kind(VALUES * 1.0), obs, pd.DataFrame(index=FRAME.columns))
    (data.write_h5ad if name == "a.h5ad" else data.write_zarr)(tmp_path / name)
    for index in (True, False):
        lazy = anndata.experimental.read_lazy(tmp_path / name, load_annotation_index=index)
        for part, rows in ((lazy, slice(None)), (lazy[2:9], slice(2, 9))):
            matrix = gd.open_matrix(part)
            pd.testing.assert_frame_equal(
                matrix.to_pandas(),
                FRAME[rows],
                check_names=False,
                check_index_type=False,
                check_column_type=False,
            )
            assert list(matrix["group"].values) == list(obs["group"][rows])
