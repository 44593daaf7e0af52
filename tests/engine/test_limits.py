"""A run without a cluster keeps to what its batch job, `ulimit` and its cgroup allow."""

import socket
import subprocess
import sys

import numpy as np
import pytest

import gosf_dist as gd
from gosf_dist.engine.planning import resources

HERE = socket.gethostname()
GB = 2**30


def allowed():
    return gd.plan(np.random.default_rng(0).normal(size=(20, 30)), max_size=2).resources


@pytest.fixture(autouse=True)
def many_cores(monkeypatch, tmp_path):
    monkeypatch.setattr(resources, "CPU_COUNT", 64)
    monkeypatch.setattr(resources, "GROUPS", tmp_path)


@pytest.mark.parametrize(
    "variables",
    [
        {"SLURM_CPUS_PER_TASK": "3"},
        {"NSLOTS": "3"},
        {"NCPUS": "3"},
        {"PBS_NUM_PPN": "3", "NCPUS": ""},
        {"LSB_DJOB_NUMPROC": "3"},
        {"LSB_DJOB_NUMPROC": "8", "LSB_MCPU_HOSTS": f"{HERE} 3 elsewhere 5 "},
        {"NSLOTS": "8", "PE_HOSTFILE": "hosts"},
    ],
    ids=" ".join,
)
def test_a_jobs_cores_on_this_host(variables, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hosts").write_text(f"elsewhere 5 all.q UNDEFINED\n{HERE}.example.org 3 all.q UNDEFINED\n")
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert allowed().threads == 3


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("SLURM_MEM_PER_NODE", "1024"),
        ("LSB_CG_MEMLIMIT", "0x40000000"),
        ("PBS_RESC_MEM", str(GB)),
        ("SGE_HGR_m_mem_free", "1.000G"),
    ],
)
def test_a_jobs_memory(name, value, monkeypatch):
    monkeypatch.setenv("NSLOTS", "1")
    monkeypatch.setenv(name, value)
    assert allowed().memory == GB


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            "0::/user/session\n",
            {"user/memory.high": GB, "user/cpu.max": "250000 100000", "user/session/cpu.max": "max 100000"}
            | {"user/session/memory.max": 2 * GB, "user/session/memory.high": "max"},
        ),
        (
            "5:memory:/pbs/job\n4:cpu,cpuacct:/pbs/job\n",
            {"memory/pbs/job/memory.limit_in_bytes": GB}
            | {"cpu,cpuacct/pbs/job/cpu.cfs_quota_us": -1, "cpu,cpuacct/pbs/job/cpu.cfs_period_us": 1000}
            | {"cpu,cpuacct/pbs/cpu.cfs_quota_us": 3000, "cpu,cpuacct/pbs/cpu.cfs_period_us": 1000},
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_limits_on_any_cgroup_above_this_process(groups, files, monkeypatch, tmp_path):
    for name, content in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}".rstrip() + "\n")
    monkeypatch.setattr(resources, "OWN_GROUPS", tmp_path / "own")
    assert (allowed().threads, allowed().memory) == (3, GB)


def test_ulimit():
    program = f"""
import resource, numpy, gosf_dist
for kind in (resource.RLIMIT_RSS, resource.RLIMIT_DATA, resource.RLIMIT_AS):
    usual = resource.getrlimit(kind)
    resource.setrlimit(kind, ({3 * GB}, usual[1]))
    print(gosf_dist.plan(numpy.eye(20), max_size=2).resources.memory)
    resource.setrlimit(kind, usual)
"""
    resident, data, addresses = map(int, subprocess.check_output([sys.executable, "-c", program]).split())
    assert resident == 3 * GB
    assert GB / 2 < addresses <= data < 3 * GB


@pytest.mark.parametrize(("value", "limit"), [(-1, 0), (2**63 - 1, 0), (2**64 - 1, 0), (10**9, 10**9)])
def test_each_spelling_of_no_limit_is_no_limit(value, limit, monkeypatch):
    monkeypatch.setattr("resource.getrlimit", lambda which: (value, value))
    assert resources._ulimit("AS") == limit
