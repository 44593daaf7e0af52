"""Real processes are killed in the middle of a run, and the table must come out bit for bit the same."""

import os
import re
import signal
import threading
from functools import cache

import dask
import pandas as pd
import psutil
import pytest
import xarray as xr
from commands import GOSF, eventually, gosf, started

import gosf_dist as gd
from gosf_dist.api.simulation import sheet_path, simulate
from gosf_dist.clusters.launch import launch
from gosf_dist.clusters.spec import ClusterSpec
from gosf_dist.engine.draws.aggregator import runs_under_way
from gosf_dist.engine.progress import listening

# Each job has many batches and takes a second or two, so that it can be caught half done.
JOBS = {
    "resident": {"replicates": 4000, "max_size": 8, "batch": 100},
    "blockwise": {"replicates": 200, "max_size": 2, "batch": 50},
    "streamed": {"replicates": 200, "max_size": 2, "batch": 50},
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("failures") / "matrix.zarr"
    simulate(path, n_samples=80, n_features=3000, family="gaussian", n_signals=2)
    return path


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with launch(
        ClusterSpec(type="local", workers=2, memory=2 * 10**9), tmp_path_factory.mktemp("c")
    ) as client:
        yield client


@pytest.fixture
def client(cluster):
    cluster.wait_for_workers(2, timeout=60)
    return cluster


def settings(layout):
    return {"gosf.layout": layout, "gosf.batch-size": JOBS[layout]["batch"]}


def select(store, layout, client):
    outcome = pd.read_csv(sheet_path(store), sep="\t", index_col=0, float_precision="round_trip")["outcome"]
    job = {name: JOBS[layout][name] for name in ("replicates", "max_size")}
    with dask.config.set(settings(layout)):
        return gd.select(store, outcome, **job, rng=0, client=client)


@pytest.fixture(scope="module")
def undisturbed(store, cluster):
    return cache(lambda layout: select(store, layout, cluster))


def assert_same(result, expected):
    xr.testing.assert_equal(result.null, expected.null)
    assert (result.features, result.p_value) == (expected.features, expected.p_value)


@pytest.mark.parametrize(
    ("layout", "lost"),
    [("blockwise", 1), pytest.param("resident", 1, marks=pytest.mark.slow)]
    + [pytest.param(layout, 2, marks=pytest.mark.slow) for layout in ("resident", "blockwise", "streamed")],
)
def test_losing_one_worker_or_all_of_them_changes_nothing(layout, lost, store, client, undisturbed):
    expected = undisturbed(layout)
    victims = [psutil.Process(pid) for pid in client.run(os.getpid).values()][:lost]
    # Frozen first, they are sure to be holding unfinished tasks when they die.
    killer = threading.Timer(0.5, lambda: [victim.kill() for victim in victims])

    def strike(stage, done, total):
        if stage == "Drawing the null" and done > 0 and killer.ident is None:
            for victim in victims:
                victim.suspend()
            killer.start()
            assert runs_under_way(client)[0].done < total

    with listening(strike):
        result = select(store, layout, client)
    assert killer.finished.is_set()
    assert_same(result, expected)


def command(store, layout, out):
    study = [store, "--samples", sheet_path(store), "--outcome", "outcome"]
    job = ["--replicates", JOBS[layout]["replicates"], "--max-size", JOBS[layout]["max_size"]]
    return ["select", *study, *job, "--out", out]


def start(store, layout, out, *where):
    variables = {"DASK_GOSF__LAYOUT": layout, "DASK_GOSF__BATCH_SIZE": str(JOBS[layout]["batch"])}
    return started(*GOSF, *command(store, layout, out), *where, env=os.environ | variables)


def batches(out):
    """The finished batches. One that is computed again is written again, which changes its entry."""
    files = out.glob("checkpoint/*/batch-*.npz")
    return {file.name: (file.stat().st_ino, file.stat().st_mtime_ns) for file in files}


def await_a_batch(process, out):
    eventually(lambda: batches(out) or process.poll() is not None)
    assert process.poll() is None, process.communicate()


def assert_resumes(store, layout, out, client, expected):
    kept = batches(out)
    replicates = len(kept) * JOBS[layout]["batch"]
    assert 0 < replicates < JOBS[layout]["replicates"]
    assert not (out / "summary.json").exists()
    with dask.config.set(settings(layout)):
        resumed = gosf(*command(store, layout, out), "--scheduler", client.scheduler.address)
    assert f"Resuming: {replicates} of" in resumed.stderr
    assert kept.items() < batches(out).items()
    assert_same(gd.load(out), expected)
    return resumed.stderr


def frozen_within_a_batch(process, layout, out):
    """A blockwise batch keeps its state between sweeps; the process is left stopped once there is some."""
    process.suspend()
    eventually(lambda: process.status() == psutil.STATUS_STOPPED)
    begun = {file.name.replace("search", "batch") for file in out.glob("checkpoint/*/search-*.npz")}
    if layout == "resident" or begun - set(batches(out)):
        return True
    process.resume()
    return False


@pytest.mark.parametrize("layout", [pytest.param("resident", marks=pytest.mark.slow), "blockwise"])
def test_a_job_shows_its_status_and_resumes_after_its_client_is_killed(
    layout, store, client, undisturbed, tmp_path
):
    expected, scheduler = undisturbed(layout), ["--scheduler", client.scheduler.address]
    with start(store, layout, tmp_path, *scheduler) as process:
        await_a_batch(process, tmp_path)
        eventually(lambda: runs_under_way(client)[0].done)
        eventually(lambda: frozen_within_a_batch(process, layout, tmp_path))
        status = gosf("status", *scheduler).stdout
        process.kill()
    assert "Workers: 2" in status
    assert re.search(rf": [1-9][\d,]* of {JOBS[layout]['replicates']:,} replicates", status)
    assert len(re.findall(r"^ +\d+ +\d+\.\d\d", status, re.MULTILINE)) == JOBS[layout]["max_size"]
    eventually(lambda: not runs_under_way(client))
    assert "No job" in gosf("status", *scheduler).stdout
    notices = assert_resumes(store, layout, tmp_path, client, expected)
    assert ("after sweep" in notices) == (layout == "blockwise")


@pytest.mark.parametrize(
    ("number", "layout", "workers"),
    [
        pytest.param(signal.SIGINT, "resident", 2, marks=pytest.mark.slow),
        pytest.param(signal.SIGTERM, "blockwise", 2, marks=pytest.mark.slow),
        (signal.SIGINT, "resident", 0),
    ],
)
def test_a_signal_ends_every_process_and_keeps_the_finished_batches(
    number, layout, workers, store, client, undisturbed, tmp_path
):
    with start(store, layout, tmp_path, *(["--workers", workers] if workers else [])) as process:
        await_a_batch(process, tmp_path)
        before, children = batches(tmp_path), process.children(recursive=True)
        # A terminal sends Ctrl-C to the whole group; `kill` reaches the one process.
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        output, errors = process.communicate()
    assert (process.returncode, output) == (128 + number, "")
    ours = ("Follow this run", "Waiting for", "Checking the", "Finding each", "Following the", "Drawing the")
    assert [line for line in errors.splitlines() if not line.startswith(ours)] == [
        f"Stopped by {number.name}."
    ]
    assert len(children) >= workers
    eventually(lambda: not any(map(is_alive, children)), seconds=10)
    assert before.items() <= batches(tmp_path).items()
    assert_resumes(store, layout, tmp_path, client, undisturbed(layout))


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
