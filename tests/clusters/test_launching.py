import logging
import os
from importlib import metadata

import dask
import psutil
import pytest
from distributed import Client, LocalCluster, Security

from gosf_dist import InputError
from gosf_dist.clusters import workers
from gosf_dist.clusters.existing import connect
from gosf_dist.clusters.keys import temporary_keys
from gosf_dist.clusters.launch import launch
from gosf_dist.clusters.spec import ClusterSpec
from gosf_dist.engine.progress import listening

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}


def test_a_local_cluster_has_its_limits_stays_on_loopback_and_ends_with_an_error(tmp_path, monkeypatch):
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)  # every earlier nanny leaves it set
    spec = ClusterSpec(type="local", workers=2, memory=700_000_000, wait=120)
    with pytest.raises(ZeroDivisionError), launch(spec, tmp_path) as client:  # noqa: PT012
        described = client.scheduler_info(n_workers=-1)["workers"].values()
        assert [(worker["nthreads"], worker["memory_limit"]) for worker in described] == [(1, 7e8)] * 2
        assert dask.config.get("gosf.worker-timeout") == 120
        assert set(client.run(os.getenv, "MALLOC_TRIM_THRESHOLD_").values()) == {str(32 * 2**20)}
        processes = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        sockets = [s for process in [psutil.Process(), *processes] for s in process.net_connections()]
        assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        raise ZeroDivisionError
    assert not any(process.is_running() for process in processes)


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A TLS cluster of one worker, its scheduler file and its keys."""
    file = tmp_path_factory.mktemp("secured") / "scheduler.json"
    with (
        temporary_keys() as keys,
        LocalCluster(
            n_workers=1,
            security=Security(**keys.settings()),
            scheduler_kwargs={"scheduler_file": str(file)},
            **LOOPBACK,
        ) as cluster,
    ):
        yield cluster, file, keys


def test_a_scheduler_is_reached_by_address_or_file_with_flags_or_dasks_settings(secured):
    cluster, file, keys = secured
    address = cluster.scheduler_address
    for name in (address, address.removeprefix("tls://"), str(file)):
        with connect(name, keys.certificate, keys.certificate, keys.key) as client:
            assert client.scheduler.address == address
    files = {"ca-file": keys.certificate, "client.cert": keys.certificate, "client.key": keys.key}
    settings = {f"distributed.comm.tls.{name}": str(path) for name, path in files.items()}
    with dask.config.set(settings), connect(str(file)) as client:
        assert client.submit(abs, -1).result() == 1


def test_missing_wrong_or_unreadable_keys_are_explained(secured):
    _, file, keys = secured
    with pytest.raises(InputError, match="uses TLS"), connect(str(file)):
        pass
    with pytest.raises(InputError, match="must be PEM"), connect(str(file), file, keys.certificate, keys.key):
        pass
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}),
        temporary_keys() as other,
        pytest.raises(ConnectionError, match="TLS files"),
        connect(str(file), other.certificate, other.certificate, other.key),
    ):
        pass


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("tcp://127.0.0.1", "not a scheduler's address"),
        ("absent.json", "does not exist"),
        (__file__, "not a"),
    ],
)
def test_what_names_no_scheduler_is_refused(name, message):
    quick = dask.config.set({"distributed.comm.timeouts.connect": "0.1s"})
    with quick, pytest.raises(InputError, match=message), connect(name):
        pass


def test_the_run_starts_without_stragglers_and_says_so(secured, monkeypatch, caplog):
    monkeypatch.setattr(workers, "STRAGGLER_SECONDS", 0.1)
    with caplog.at_level(logging.INFO, "gosf_dist"), Client(secured[0]) as client:
        workers.wait_for_workers(client, 3, advice="")
    assert "Starting with 1 of 3 workers" in caplog.text


def test_waiting_for_workers_is_visible_and_has_a_limit():
    seen = []
    with (
        LocalCluster(n_workers=0, protocol="tcp", **LOOPBACK) as cluster,
        Client(cluster) as client,
        dask.config.set({"gosf.worker-timeout": 0.5}),
        listening(lambda *report: seen.append(report)),
        pytest.raises(TimeoutError, match=r"No worker came within 0\.5 s\. Look\."),
    ):
        workers.wait_for_workers(client, 2, advice="Look.")
    assert set(seen) == {("Waiting for workers", 0, 2)}


def test_a_worker_with_another_release_or_none_is_refused(tmp_path):
    (tmp_path / "gosf_dist-0.0.1.dist-info").mkdir()
    (tmp_path / "gosf_dist-0.0.1.dist-info" / "METADATA").write_text("Name: gosf_dist\nVersion: 0.0.1\n")
    with launch(ClusterSpec(type="local", workers=1), tmp_path) as client:
        workers.check_installed(client)
        client.run(exec, f"import sys; sys.path.insert(0, {str(tmp_path)!r})")
        ours = metadata.version("gosf_dist")
        with pytest.raises(InputError, match=f"gosf_dist 0.0.1 on tls://.* gosf_dist {ours} here"):
            workers.check_installed(client)
        client.run(exec, "import sys; sys.path[:] = [p for p in sys.path[1:] if 'packages' not in p]")
        with pytest.raises(InputError, match="no gosf_dist on tls://"):
            workers.check_installed(client)
