"""The command on a real Grid Engine, HTCondor or SLURM, as $BACKEND says."""

import os
import re
import subprocess
import time

import pytest
from commands import eventually

TYPE = os.environ["BACKEND"].replace("gridengine", "sge")
LISTING = {
    "sge": ["qstat"],
    "htcondor": ["condor_q", "-af", "ClusterId"],
    "slurm": ["squeue", "--noheader"],
}[TYPE]
AWKWARD = """Ann's "100%" $(touch made) $$(x) $$$ `y`"""


def queue():
    return subprocess.check_output(LISTING, text=True).strip()


@pytest.fixture(autouse=True)
def no_job_is_left():
    yield
    eventually(lambda: time.sleep(0.2) or not queue(), seconds=20)


@pytest.fixture
def place(cluster_flags, tmp_path):
    def flags(out=tmp_path / "out", **keys):
        usual = {"type": TYPE, "workers": 1, "memory": "1GB", "walltime": "1h", "host": "127.0.0.1"}
        return [*cluster_flags(**usual | keys), "--out", out]

    return flags


def logs(out):
    return [path.read_text() for path in (out / "workers").glob("*.log")]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("layout", ["resident", "blockwise"])
def test_select_gives_the_local_result(layout, threads, study, place, tmp_path):
    # This SLURM has only the machine's own cores.
    workers = max(1, min(2, os.cpu_count() // threads)) if TYPE == "slurm" else 2
    out = tmp_path / AWKWARD
    flags = place(out, workers=workers, threads=threads, setup=["echo \"shell $$\" '$$(text)'  # why"])
    assert layout in study.run(*flags, "--dry-run", layout=layout)
    study.run(*flags, layout=layout)
    study.assert_local_result(out, layout)
    assert len(logs(out)) == workers
    for log in logs(out):
        assert re.match(r"shell \d+ \$\$\(text\)\n", log)
        assert re.search(rf"Threads: +{threads}\n.*Memory: +0\.93 GiB\n", log), log
        assert re.search(r"Registered to: +tls://", log)


def test_ctrl_c_while_the_workers_compute_leaves_no_job(study, place, tmp_path):
    study.interrupt(*place(), when=lambda: any("Registered to" in log for log in logs(tmp_path / "out")))


def test_ctrl_c_while_the_jobs_wait_leaves_no_job(study, place):
    later = {"sge": "-a 206801010000", "htcondor": "requirements = false", "slurm": "--begin=now+1hour"}
    study.interrupt(*place(workers=3, directives=[later[TYPE]]), when=queue)


def test_a_job_that_only_waits_is_given_its_time_and_then_explained(study, place):
    directive, reason = {
        "sge": ("-l mem_free=9000G", "mem_free"),
        "htcondor": ("requirements = false", "idle"),
        "slurm": ("--begin=now+1hour", "BeginTime"),
    }[TYPE]
    said = study.run(*place(directives=[directive], wait="6s"), status=1)
    assert re.search(f"No worker came within 6 s.*\nJob .*{reason}", said), said


HELD = {
    "sge": [("-h", "state hqw"), ("-wd /absent", "can't chdir to /absent")],
    "htcondor": [("hold = true", "submitted on hold"), ("environment = A=$$(Absent)", "Cannot expand")],
    "slurm": [("--hold", "JobHeldUser")],
}


@pytest.mark.parametrize(("directive", "reason"), HELD[TYPE])
def test_a_held_job_ends_the_wait_with_the_systems_reason(directive, reason, study, place):
    assert reason in study.fails_at_once(*place(workers=2, directives=[directive]))


def test_a_rejected_job_ends_the_wait_with_the_systems_reason(study, place):
    directive, reason = {
        "sge": ("-q absent", 'unknown queue "absent"'),
        "htcondor": ("universe = absent", "'absent' universe"),
        "slurm": ("-p absent", "nvalid partition"),
    }[TYPE]
    assert reason in study.fails_at_once(*place(directives=[directive]), status=2)


def test_a_dead_job_ends_the_wait_with_its_last_words(study, place):
    said = study.fails_at_once(*place(workers=2, python="/absent/python"))
    assert re.search(
        r"ended before its worker came: \S.*\n.*\n.*/absent/python: (No such|not found)", said
    ), said


def test_the_run_starts_without_a_job_that_died(study, place, tmp_path):
    first_dies = f"if mkdir {tmp_path}/first; then echo A bad node.; exit 1; fi 2>/dev/null"
    said = study.fails_at_once(*place(workers=2, setup=[first_dies]), status=0)
    assert "A bad node." in said
    assert "Starting with 1 of 2 workers" in said


def test_the_run_ends_when_its_only_worker_retires_and_the_next_job_dies(study, place, tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT", "1s")
    second_dies = f"mkdir {tmp_path}/first || {{ echo The module has gone.; exit 1; }}"
    limit = {"sge": ["-l h_rt=600"], "htcondor": [], "slurm": ["-t 10"]}[TYPE]
    flags = place(walltime="12s", setup=[second_dies], directives=limit)
    assert "The module has gone." in study.fails_at_once(*flags, "--replicates", 10**6)


@pytest.mark.skipif(TYPE != "slurm", reason="a request of SLURM's")
def test_slurm_takes_memory_for_each_cpu(study, place):
    study.run(*place(directives=["--mem-per-cpu=1G"]))
