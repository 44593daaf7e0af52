"""The command through a real Dask Gateway."""

import time

import pytest
from commands import eventually
from dask_gateway import Gateway

ADDRESS = "http://127.0.0.1:8000"


@pytest.fixture(autouse=True)
def gateway():
    with Gateway(ADDRESS) as gateway:
        yield gateway
        eventually(lambda: time.sleep(0.2) or not gateway.list_clusters(), seconds=20)


@pytest.fixture
def place(cluster_flags, tmp_path):
    usual = {"type": "gateway", "workers": 2, "address": ADDRESS}
    return lambda **keys: [*cluster_flags(**usual | keys), "--out", tmp_path / "out"]


def threads_of_workers(gateway):
    for report in gateway.list_clusters(status=["running"]):
        with gateway.connect(report.name) as cluster, cluster.get_client() as client:
            return list(client.nthreads().values())
    return []


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("layout", ["resident", "blockwise"])
def test_select_gives_the_local_result(layout, threads, study, place, gateway, tmp_path):
    with study.start(*place(options={"worker_cores": threads}), layout=layout) as process:
        eventually(lambda: time.sleep(0.2) or threads_of_workers(gateway) == [threads] * 2, seconds=60)
        said = process.communicate()
    assert process.returncode == 0, said
    study.assert_local_result(tmp_path / "out", layout)


def test_ctrl_c_while_the_scheduler_starts_leaves_no_cluster(study, place, gateway):
    study.interrupt(*place(), when=gateway.list_clusters)


def test_ctrl_c_while_the_workers_compute_leaves_no_cluster(study, place, tmp_path):
    study.interrupt(*place(), when=lambda: any(tmp_path.glob("out/checkpoint/*/*")))


def test_a_rejected_cluster_ends_the_wait_with_the_gateways_reason(study, place):
    said = study.fails_at_once(*place(options={"worker_cores": 99}), status=2)
    assert "worker_cores must be <= 4" in said
