"""The engine on real worker processes."""

import time
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_worker
from oracles import correlated, planted

import gosf_dist as gd
from gosf_dist.engine.draws.aggregator import remote_tally, runs_under_way
from gosf_dist.engine.draws.tally import Tally
from gosf_dist.engine.running.remote import ClusterRunner
from gosf_dist.engine.running.tasks import Call, KeptValue, results


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


@pytest.mark.parametrize("layout", ["resident", "blockwise", "streamed"])
def test_a_cluster_gives_the_answer_of_threads_with_no_data_in_its_graphs(client, layout):
    X = correlated(200, 4000)
    y = X[:, 0] + X[:, 1]
    options = {"max_size": 3, "replicates": 99, "rng": 0}
    limits = {"gosf.layout": layout, "distributed.admin.large-graph-warning-threshold": "50kB"}
    with dask.config.set(limits), np.testing.assert_no_warnings():
        result = gd.select(X, y, client=client, **options)
    expected = gd.select(X, y, **options)
    xr.testing.assert_allclose(result.null, expected.null, rtol=1e-6)
    xr.testing.assert_allclose(result.lasso, expected.lasso)
    assert eventually(lambda: not client.cluster.scheduler.tasks)


def test_partitions_are_spread_evenly_and_tasks_go_to_them(client):
    def where(*values):
        return get_worker().address

    runner, vectors = ClusterRunner(client), KeptValue(np.ones(9))
    stealing = client.cluster.scheduler.extensions["stealing"]
    client.sync(stealing.stop)  # which is allowed, and depends on timing
    try:
        held = runner.hold([Call(where) for _ in range(8)], str, anchored=True)
        homes = [item.summary for item in held]
        assert homes == [homes[0]] * 4 + [homes[-1]] * 4
        assert homes[0] != homes[-1]
        # Once both workers have the vectors, Dask would share out the tasks of a single one.
        for some in (slice(None), slice(4), slice(4, None)):
            assert (
                results(runner, [Call(lambda *given: where(), item, vectors) for item in held[some]])
                == homes[some]
            )
    finally:
        client.sync(stealing.start)
        runner.release()


@pytest.mark.slow
def test_workers_stream_a_sharded_store_from_s3(client, s3):
    X, y = planted()
    array = xr.DataArray(X.astype("f4"), dims=("sample", "feature"), name="X")
    encoding = {"X": {"chunks": (40, 25), "shards": (80, 75)}}
    array.to_zarr("s3://bucket/x.zarr", encoding=encoding, storage_options=s3, consolidated=False)
    stored, options = (
        gd.open_matrix("s3://bucket/x.zarr", storage_options=s3),
        {"max_size": 2, "replicates": 39, "rng": 0},
    )
    with dask.config.set({"gosf.layout": "streamed"}):
        assert not gd.plan(stored, y, client=client).staged
        result = gd.select(stored, y, client=client, **options)
    xr.testing.assert_allclose(result.null, gd.select(array, y, **options).null)
    assert set(result.features) == {"g3", "g7"}


def test_concurrent_runs_are_kept_apart_and_cleaned_up(client):
    X, _ = planted()

    def table(seed, client=None):
        return gd.null_quantiles(X, max_size=4, replicates=200, rng=seed, client=client)

    with ThreadPoolExecutor(3) as threads:
        tables = list(threads.map(table, range(3), [client] * 3))
    for seed, found in enumerate(tables):
        xr.testing.assert_identical(found, table(seed))
    assert runs_under_way(client) == []


def test_the_current_client_is_used_by_default(client):
    with client.as_current():
        assert "2 workers" in str(gd.plan(planted()[0]))


def test_the_aggregator_ignores_repeats_and_shows_the_table_so_far(client):
    with remote_tally(client, "job", Tally(40, 1, (0.05, 0.01), False)) as tally:
        assert runs_under_way(client)[0].thresholds is None
        tally.add(0, np.arange(19.0)[:, None])
        tally.add(10, np.full((9, 1), 1e9))
        (job,) = runs_under_way(client)
    assert (job.label, job.done, job.total) == ("job", 19, 40)
    np.testing.assert_array_equal(job.thresholds, [[18], [np.nan]])


def test_the_aggregator_forgets_a_run_whose_client_has_gone(client):
    with Client(client.scheduler.address, set_as_default=False) as other:
        run = remote_tally(other, "job", Tally(40, 1, (0.05,), False))
        run.__enter__()
        assert len(runs_under_way(client)) == 1
    assert eventually(lambda: not runs_under_way(client))
