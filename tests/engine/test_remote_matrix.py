"""A remote matrix is fetched about once, and the plan says how much travels."""

import os
import re
import stat
import threading
import time
from collections import defaultdict
from pathlib import Path

import dask
import numpy as np
import pytest
import zarr
from distributed import get_worker
from distributed.comm.tcp import TCP
from disturbances import when_work_is_first_kept, workers_in_this_process
from genotype_files import write_bed
from web import serving

import gosf_dist as gd
from gosf_dist.engine.running.homes import Homes

RNG = np.random.default_rng(0)
VALUES, COUNTS = RNG.normal(size=(200, 3072)).astype("f4"), RNG.binomial(2, 0.3, (2000, 3000))
OPTIONS = {"max_size": 3, "replicates": 60}


@pytest.fixture(autouse=True)
def streamed_in_small_blocks(monkeypatch, tmp_path):
    monkeypatch.setattr("gosf_dist.engine.planning.planner.BLOCK_CELLS", 50_000)
    monkeypatch.setattr("gosf_dist.engine.planning.plan.REQUEST_BYTES", 450_000)  # two blocks
    settings = {"gosf.layout": "streamed", "gosf.batch-size": 30, "gosf.cache": str(tmp_path / "cache")}
    with dask.config.set(settings | {"num_workers": 2}):
        yield


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    zarr.create_array(folder / "a.zarr", data=VALUES, chunks=(200, 256))
    calls = np.where(VALUES > 2, np.nan, np.digitize(VALUES, [0, 1])).astype("f4")
    zarr.create_array(folder / "calls.zarr", data=calls, chunks=(200, 256))
    zarr.create_array(
        folder / "tall.zarr", data=RNG.normal(size=(4100, 1024)).astype("f4"), chunks=(4100, 128)
    )
    write_bed(folder / "a", COUNTS)
    return folder


@pytest.fixture
def client():
    with workers_in_this_process(2, threads_per_worker=1) as client:
        yield client


def draws(source, **options):
    return gd.null_quantiles(source, rng=0, **OPTIONS | options)["draws"].values


def counted(site, name, checkpoint=None, **options):
    """The plan, the bytes that the run fetched, and those as a multiple of what is stored."""
    with serving(site, sent=(sent := [])) as address:
        plan = gd.plan(matrix := gd.open_matrix(f"{address}/{name}"), **OPTIONS | options)
        sent.clear()
        np.testing.assert_allclose(
            draws(matrix, checkpoint=checkpoint, **options), draws(site / name, **options), rtol=1e-5
        )
    files = [site / name, *(site / name).rglob("*")]
    fetched = sum(size for _, size in sent)
    return plan, fetched, fetched / sum(path.stat().st_size for path in files if path.is_file())


def open_in(folder):
    links = [path for path in Path("/proc/self/fd").iterdir() if str(folder) in os.path.realpath(path)]
    return [path.stat() for path in links]


@pytest.mark.parametrize(
    ("name", "layout", "options"),
    [
        ("a.zarr", "streamed", {}),
        ("a.bed", "streamed", {}),
        ("calls.zarr", "blockwise", {"transform": "log-cpm"}),
    ],
)
def test_each_byte_is_fetched_about_once_as_planned(name, layout, options, site):
    with dask.config.set({"gosf.layout": layout}):
        plan, fetched, times = counted(site, name, **options)
    assert 0.95 < times < 1.1
    assert 0.8 < plan.fetched_bytes / fetched < 1.25


@pytest.mark.parametrize("limit", [0, VALUES.nbytes // 2])
def test_with_too_little_disk_what_fits_is_kept_and_the_rest_is_announced(
    limit, site, caplog, monkeypatch, tmp_path
):
    kept = []
    when_work_is_first_kept(monkeypatch, lambda: kept.extend(open_in(tmp_path / "cache")))
    with dask.config.set({"gosf.cache-limit": limit}):
        plan, fetched, times = counted(site, "a.zarr", tmp_path / "kept")
    assert 0.8 * limit <= sum(file.st_size for file in kept) <= limit
    assert times > 2
    assert 0.5 < plan.fetched_bytes / fetched < 2
    assert re.search(
        rf"Fetched: +{plan.fetched_bytes / 1e6:.0f} MB; \d+% of the matrix for every pass", str(plan)
    )
    assert f"Up to {plan.fetched_bytes / 1e6:.0f} MB will be fetched" in caplog.text


def test_the_cache_is_private_compact_and_gone_afterwards(site, tmp_path, monkeypatch):
    kept = []
    when_work_is_first_kept(monkeypatch, lambda: kept.extend(open_in(tmp_path / "cache")))
    with serving(site) as address:
        found = draws(f"{address}/calls.zarr", checkpoint=tmp_path / "kept")
    np.testing.assert_allclose(found, draws(site / "calls.zarr"), rtol=1e-5)
    assert [(file.st_nlink, stat.S_IMODE(file.st_mode), file.st_size) for file in kept] == [
        (0, 0o600, VALUES.size // 4)
    ]
    assert open_in(tmp_path / "cache") == []


def test_a_disk_that_fills_up_only_costs_more_fetching(site, monkeypatch):
    from gosf_dist.io.blocks.scratch import ScratchFile

    def append(self, values, usual=ScratchFile.append):
        if usual(self, values[:0]) > VALUES.nbytes // 3:
            raise OSError(28, os.strerror(28))
        return usual(self, values)

    monkeypatch.setattr(ScratchFile, "append", append)
    assert counted(site, "a.zarr")[2] > 2


def test_one_thread_has_several_blocks_on_their_way(site):
    from gosf_dist.engine.matrix.cache import Allowance, CachedCells, forget
    from gosf_dist.io.open import as_matrix

    source, together = as_matrix(VALUES).cells, threading.Barrier(4, timeout=60)
    asked, usual = [], source.read
    source.read = lambda start, stop: (asked.append(start), together.wait(), usual(start, stop))[2]
    cells = CachedCells(source, [range(0, 400, 100), range(400, 3072, 100)], Allowance(None, 0, 1, 8))
    np.testing.assert_array_equal(
        [cells.read(at, at + 100) for at in range(0, 400, 100)], VALUES.T[:400].reshape(4, 100, -1)
    )
    forget(cells.name)
    assert sorted(asked) == [0, 100, 200, 300]  # and nothing of the next cut, which may be another worker's


def test_only_the_partitions_that_have_to_move_get_a_new_home():
    homes = Homes(6, binding=True)
    for threads, expected in (("abc", "aabbcc"), ("abc", "aabbcc"), ("ac", "aaaccc"), ("acd", "aadccd")):
        homes.settle(dict.fromkeys(threads, 1))
        assert "".join(homes.workers) == expected


def test_a_partition_stays_with_its_worker_until_that_is_lost(site, client, tmp_path, monkeypatch):
    from gosf_dist.engine.matrix import cache

    readers, before_loss = defaultdict(set), {}
    (slow, lost), usual = client.cluster.workers.values(), cache.CachedCells._run

    def run(self, start, stop):
        readers[start].add(worker := get_worker().address)
        time.sleep(0.03 * (worker == slow.address and not before_loss))  # which tempts the other to steal
        return usual(self, start, stop)

    def lose_one():
        before_loss.update({start: set(workers) for start, workers in readers.items()})
        client.sync(lost.close)

    expected = draws(site / "a.zarr")
    monkeypatch.setattr(cache.CachedCells, "_run", run)
    monkeypatch.setattr("gosf_dist.engine.running.remote.CHECK_SECONDS", 0.5)
    when_work_is_first_kept(monkeypatch, lose_one)
    with serving(site) as address:
        found = draws(f"{address}/a.zarr", client=client, checkpoint=tmp_path / "kept")
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    assert sorted(set(map(tuple, before_loss.values()))) == sorted([(slow.address,), (lost.address,)])
    assert all(slow.address in workers for workers in readers.values())
    assert open_in(tmp_path / "cache") == []


@pytest.mark.parametrize(
    ("name", "layout"), [("a.zarr", "streamed"), ("a.zarr", "blockwise"), ("tall.zarr", "streamed")]
)
@pytest.mark.slow
def test_the_plan_states_what_moves_within_a_factor_of_two(name, layout, site, client, monkeypatch):
    moved, usual = [], TCP.write

    async def write(self, message, *arguments, **options):
        size = await usual(self, message, *arguments, **options)
        # Data, and not the scheduler's chatter, nor the client's first hop to it.
        if isinstance(message, dict) and "data" in message and message.get("op") != "scatter":
            moved.append(size)
        return size

    monkeypatch.setattr(TCP, "write", write)
    with dask.config.set({"gosf.layout": layout}), serving(site) as address:
        planned = gd.plan(matrix := gd.open_matrix(f"{address}/{name}"), client=client, **OPTIONS).moved_bytes
        draws(matrix, client=client)
    assert 0.5 < planned / sum(moved) < 2


def test_what_is_fetched_again_from_a_changed_store_is_refused(tmp_path, monkeypatch):
    array = zarr.create_array(tmp_path / "a.zarr", data=VALUES, chunks=(200, 256))
    when_work_is_first_kept(monkeypatch, lambda: array.__setitem__(7, 1))
    with (
        serving(tmp_path) as address,
        dask.config.set({"gosf.cache-limit": VALUES.nbytes // 2}),
        pytest.raises(gd.InputError, match=r"a\.zarr has changed since this run first read it"),
    ):
        draws(f"{address}/a.zarr", checkpoint=tmp_path / "kept")
