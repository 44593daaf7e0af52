"""Tests that need sbatch. test_slurm.py starts a private SLURM and runs them."""

import os
import re
import signal
import subprocess
import time
from dataclasses import replace
from pathlib import Path

import dask
import pytest
from commands import GOSF, eventually, gosf, started, with_gosf_on_path

import gosf_dist as gd
from gosf_dist import InputError
from gosf_dist.api.simulation import sheet_path, simulate
from gosf_dist.clusters.launch import launch
from gosf_dist.clusters.spec import read_spec
from gosf_dist.clusters.workers import ALLOCATOR

ROOT = Path(__file__).resolve().parents[2]
CONFIG = ROOT / "cluster_configs" / "slurm.yaml"
ONE_WORKER = replace(read_spec(CONFIG), workers=1, host="127.0.0.1", wait=120)


def queue():
    listing = ["squeue", "--noheader", "--format=%i", "--states=pending,running"]
    return subprocess.run(listing, check=True, capture_output=True, text=True).stdout.split()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The start of a select command, and the features that it should find."""
    store = tmp_path_factory.mktemp("study") / "matrix.zarr"
    planted = simulate(store, n_samples=150, n_features=2000, n_signals=3)
    return ["select", store, "--samples", sheet_path(store), "--outcome", "outcome", "--max-size", 8], planted


def config_with(lines, folder):
    (folder / "slurm.yaml").write_text(f"{CONFIG.read_text()}host: 127.0.0.1\n{lines}")
    return ["--cluster", folder / "slurm.yaml"]


def test_the_main_job_runs_over_tls(study, tmp_path):
    out = tmp_path / "Ann's $(results)"
    # One worker: SLURM can leave a second job pending for a minute, and the run would start without it.
    result = gosf(*study[0], *config_with("", tmp_path), "--workers", 1, "--out", out)
    assert set(study[1]) <= set(gd.load(out).features)
    assert "gosf status --scheduler tls://127.0.0.1:" in result.stderr
    logs = [log.read_text() for log in (out / "workers").iterdir()]  # and no keys are left
    assert [bool(re.search(r"Registered to: +tls://", log)) for log in logs] == [True]
    assert not queue()


def test_ctrl_c_while_the_jobs_are_being_queued_cancels_them(study, tmp_path):
    later = config_with("directives: [--begin=now+1hour]", tmp_path)
    with started(*GOSF, *study[0], *later, "--out", tmp_path / "out") as process:
        eventually(queue)
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate()[1]
    assert (process.returncode, queue()) == (130, []), errors


def test_the_example_job_script(tmp_path):
    # sbatch --wait looks at the job ever more rarely, which would double this test's time.
    command = ["sbatch", "--cpus-per-task=1", "--output=log", ROOT / "examples/select.sbatch"]
    subprocess.run(command, check=True, cwd=tmp_path, env=with_gosf_on_path())
    eventually(lambda: time.sleep(0.3) or not queue())
    log = (tmp_path / "log").read_text()
    assert set(re.search(r"Planted: (.*)", log)[1].split()) <= set(gd.load(tmp_path / "results").features), (
        log
    )


def test_a_worker_retires_before_its_walltime_and_a_new_job_takes_over(tmp_path):
    def environment():
        return {name: os.getenv(name) for name in ("SLURM_JOB_ID", *ALLOCATOR)}

    prompt = dask.config.set({"distributed.deploy.lost-worker-timeout": "0.1s"})
    with prompt, launch(replace(ONE_WORKER, walltime=4), tmp_path) as client:
        first = client.submit(environment, pure=False).result()
        eventually(lambda: client.submit(environment, pure=False).result() != first)
        second = client.submit(environment, pure=False).result()
    assert first["SLURM_JOB_ID"] != second["SLURM_JOB_ID"]
    assert ALLOCATOR.items() <= first.items()
    assert any("worker-lifetime-reached" in log.read_text() for log in tmp_path.glob("*.log"))
    assert not queue()


def test_jobs_that_never_start_are_given_up_and_cancelled(tmp_path):
    later = replace(ONE_WORKER, directives=("--begin=now+1hour",), wait=0.5)
    with pytest.raises(TimeoutError, match="raise 'wait'"), launch(later, tmp_path / "workers"):
        pass
    assert not queue()
    assert not list(tmp_path.iterdir())


def test_a_held_job_ends_the_wait_in_slurms_words(tmp_path):
    held = replace(ONE_WORKER, directives=("--hold",))
    with pytest.raises(ChildProcessError, match="JobHeldUser"), launch(held, tmp_path):
        pass
    assert not queue()


def test_a_job_that_slurm_refuses_is_reported_in_slurms_words(tmp_path):
    with (
        pytest.raises(InputError, match="nvalid partition"),
        launch(replace(ONE_WORKER, queue="no"), tmp_path),
    ):
        pass
