"""A matrix that is replaced while it is being analysed, and scratch copies that other runs leave."""

import errno
import fcntl
import os
import shutil
import socket
import sys

import dask
import dask.array
import numpy as np
import pandas as pd
import pytest
import zarr
from commands import eventually, gosf, started
from distributed import Client, LocalCluster
from disturbances import when_work_is_first_kept, workers_in_this_process
from hypothesis import given
from hypothesis import strategies as st

import gosf_dist as gd

VALUES = np.random.default_rng(0).normal(size=(40, 60))
OPTIONS = {"max_size": 2, "replicates": 39, "rng": 0}
STREAMED = {"gosf.layout": "streamed", "gosf.batch-size": 13}


def write(path, values, kind="own"):
    if kind == "own":
        frame = pd.DataFrame(values).rename(index="s{}".format, columns="g{}".format)
        frame.T.to_csv(path.with_suffix(".tsv"), sep="\t")
        gosf("convert", path.with_suffix(".tsv"), path, "--overwrite")
    else:
        zarr.create_array(path, data=values, chunks=(len(values), 5), overwrite=True)
    return path


def one_cell_changed(values):
    values = values.copy()
    values[7, 59] += 1
    return values


@pytest.mark.parametrize(
    ("kind", "change", "transform"),
    [
        ("own", one_cell_changed, None),
        ("own", np.flipud, "log-cpm"),
        ("own", lambda values: values[:30], None),
        ("foreign", one_cell_changed, None),
    ],
)
def test_a_store_replaced_mid_run_is_an_error_and_spoils_no_checkpoint(
    kind, change, transform, tmp_path, monkeypatch
):
    values, options = np.abs(VALUES), OPTIONS | {"transform": transform}
    store = write(tmp_path / "a.zarr", values, kind)
    with dask.config.set(STREAMED):
        expected = gd.null_quantiles(store, **options)
        when_work_is_first_kept(monkeypatch, lambda: write(store, change(values), kind))
        with pytest.raises(gd.InputError, match=r"a\.zarr has changed since this run first read it"):
            gd.null_quantiles(store, checkpoint=tmp_path / "kept", **options)
        assert list(tmp_path.glob("kept/*/*.npz"))
        resumed = gd.null_quantiles(write(store, values, kind), checkpoint=tmp_path / "kept", **options)
    np.testing.assert_array_equal(resumed["draws"], expected["draws"])


def test_a_mapped_file_that_changes_mid_run_is_an_error(tmp_path, monkeypatch):
    mapped = np.memmap(tmp_path / "values", float, "w+", shape=VALUES.shape)
    mapped[:] = VALUES
    when_work_is_first_kept(monkeypatch, lambda: np.copyto(mapped, one_cell_changed(VALUES)))
    with dask.config.set(STREAMED), pytest.raises(gd.InputError, match="has changed"):
        gd.null_quantiles(mapped, checkpoint=tmp_path / "kept", **OPTIONS)


def test_a_store_replaced_after_its_ids_were_read_is_an_error(tmp_path):
    opened = gd.open_matrix(write(tmp_path / "a.zarr", VALUES))
    write(tmp_path / "a.zarr", np.flipud(VALUES))
    with pytest.raises(gd.InputError, match="has changed since it was opened"):
        gd.null_quantiles(opened, **OPTIONS)


@pytest.fixture
def client():
    with workers_in_this_process(1) as client:
        yield client


def test_a_worker_that_replaces_a_lost_one_does_not_load_other_data(client, tmp_path, monkeypatch):
    store = write(tmp_path / "a.zarr", VALUES)

    def replace_both():
        write(store, one_cell_changed(VALUES))
        (worker,) = client.cluster.workers.values()
        client.sync(worker.close)
        client.cluster.scale(2)

    when_work_is_first_kept(monkeypatch, replace_both)
    with dask.config.set({"gosf.layout": "blockwise"}), pytest.raises(gd.InputError, match="has changed"):
        gd.null_quantiles(store, checkpoint=tmp_path / "kept", client=client, **OPTIONS | {"max_size": 20})


@given(width=st.integers(1, 9000), dtype=st.sampled_from(["u1", "f4", "f8"]), seed=st.integers(0, 99))
def test_a_checksum_tells_any_changed_bit_and_any_swap_and_only_in_its_own_feature(width, dtype, seed):
    from gosf_dist.engine.matrix.checksums import checksums_of

    rng = np.random.default_rng(seed)
    stored = np.tile(rng.integers(0, 3, width).astype(dtype), (200, 1))
    for row in stored[1:100].view(np.uint8):
        row[rng.integers(len(row))] ^= 1 << rng.integers(8)
    for row in stored[100:]:
        pair = rng.integers(width, size=2)
        row[pair] = row[pair[::-1]]
    checksums, same = checksums_of(stored), (stored.view(np.uint8) == stored[0].view(np.uint8)).all(axis=1)
    np.testing.assert_array_equal(checksums == checksums[0], same)
    np.testing.assert_array_equal(checksums_of(stored[3::7].copy()), checksums[3::7])


def staged_run(scratch, matrix=None, **options):
    with dask.config.set(STREAMED | {"gosf.scratch": str(scratch)}):
        gd.null_quantiles(dask.array.from_array(VALUES) if matrix is None else matrix, **OPTIONS, **options)


def never_read(shape):
    def fail(block):
        raise AssertionError("the copy was begun")

    return dask.array.zeros(shape, chunks=(-1, 1000)).map_blocks(fail, meta=np.empty((0, 0)))


def test_a_scratch_copy_is_kept_while_its_run_may_live_and_cleared_after_a_kill(
    tmp_path, monkeypatch, caplog
):
    program = f"""
import time, dask.array, numpy, gosf_dist
dask.config.set({STREAMED | {"gosf.scratch": str(tmp_path)}})
def stall(block):
    print(flush=True)
    time.sleep(200)
slow = dask.array.zeros((40, 60)).map_blocks(stall, meta=numpy.empty((0, 0)))
gosf_dist.null_quantiles(slow, max_size=1)
"""
    with started(sys.executable, "-c", program) as other:
        assert other.stdout.readline() == "\n", other.stderr.read()
        (copy,) = tmp_path.iterdir()
        with monkeypatch.context() as patch:
            patch.setattr(fcntl, "flock", lambda *arguments: None)  # its lock does not reach us
            staged_run(tmp_path)
            assert list(tmp_path.iterdir()) == [copy]
        other.kill()
        eventually(lambda: other.poll() is not None)
    with monkeypatch.context() as patch, caplog.at_level("INFO"):
        patch.setattr(socket, "gethostname", lambda: "another-node")
        staged_run(tmp_path)
    assert list(tmp_path.iterdir()) == [copy]
    assert f"{copy} is another run's scratch copy" in caplog.text
    staged_run(tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_a_file_system_without_locks_serves_as_scratch_space(tmp_path, monkeypatch):
    def flock(*arguments):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(fcntl, "flock", flock)
    staged_run(tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_room_for_the_scratch_copy_is_checked_first(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(OSError, match=rf"needs 3\.2 MB of space, but {tmp_path}.*gosf\.scratch"):
        staged_run(tmp_path, never_read((40, 10_000)))
    assert list(tmp_path.iterdir()) == []


def test_that_the_workers_see_the_scratch_folder_is_checked_first(tmp_path):
    # Only this process finds the folder by its descriptor, as only one node finds its own /tmp.
    place = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    folder = os.open(tmp_path, os.O_RDONLY)
    try:
        with (
            LocalCluster(n_workers=1, threads_per_worker=1, **place) as cluster,
            Client(cluster) as client,
            pytest.raises(gd.InputError, match=r"workers cannot read the scratch folder.*gosf\.scratch"),
        ):
            staged_run(f"/proc/self/fd/{folder}", never_read((40, 60)), client=client)
    finally:
        os.close(folder)
    assert list(tmp_path.iterdir()) == []
