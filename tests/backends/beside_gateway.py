"""The command through a real Dask Gateway."""

import time

import pytest
from commands import eventually
from dask_gateway import Gateway

ADDRESS = "http://127.0.0.1:8000"


@pytest.fixture(scope="module")
def gateway():
    return Gateway(ADDRESS)  # its finaliser closes it


@pytest.fixture(autouse=True)
def no_cluster_is_left(gateway):
    yield
    eventually(lambda: time.sleep(0.2) or not gateway.list_clusters(), seconds=20)


@pytest.fixture
def place(cluster_flags, tmp_path):
    usual = {"type": "gateway", "workers": 2, "address": ADDRESS}
    return lambda **keys: [*cluster_flags(**usual | keys), "--out", tmp_path / "out"]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("layout", ["resident", "blockwise"])
def test_select_gives_the_local_result(layout, threads, study, place, tmp_path):
    flags = place(options={"worker_cores": threads})
    plan = study.run(*flags, "--dry-run", layout=layout)  # which asks the gateway's own workers
    assert f"2 workers, each with {threads} thread" in plan
    assert layout in plan
    study.run(*flags, layout=layout)
    study.assert_local_result(tmp_path / "out", layout)


def test_ctrl_c_while_the_scheduler_starts_leaves_no_cluster(study, place, gateway):
    study.interrupt(*place(), when=gateway.list_clusters)


def test_ctrl_c_while_the_workers_compute_leaves_no_cluster(study, place, tmp_path):
    study.interrupt(*place(), when=lambda: any(tmp_path.glob("out/checkpoint/*/*")))


def test_a_rejected_cluster_ends_the_wait_with_the_gateways_reason(study, place):
    said = study.fails_at_once(*place(options={"worker_cores": 99}), status=2)
    assert "worker_cores must be <= 4" in said
