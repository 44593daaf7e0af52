"""The scripts for each batch system are checked, and their shell is run. No batch system takes part."""

import re
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from dask.utils import parse_timedelta
from distributed.cli.dask_worker import main as dask_worker

from gosf_dist import InputError
from gosf_dist.clusters.batch import idle_cluster
from gosf_dist.clusters.keys import temporary_keys
from gosf_dist.clusters.launch import launch
from gosf_dist.clusters.spec import read_spec

CONFIGS = Path(__file__).resolve().parents[2] / "cluster_configs"
AWKWARD = """Ann's "100%" $(touch made) `touch made` $HOME $$; results"""
DIRECTIVES = {
    "slurm": ["#SBATCH -t 02:00:00", "#SBATCH --mem=4G", "#SBATCH -p short", "#SBATCH -A lab"],
    "pbs": [
        "#PBS -l walltime=02:00:00",
        "#PBS -l select=1:ncpus=1:mem=3815MB",
        "#PBS -S /bin/bash",
        "#PBS -q short",
        "#PBS -A lab",
    ],
    "sge": ["#$ -l h_rt=02:00:00", "#$ -l h_rss=4G", "#$ -q short", "#$ -P lab"],
    "lsf": ["#BSUB -W 02:00", "#BSUB -n 1", "#BSUB -q short", '#BSUB -P "lab"'],
    "htcondor": ["MY.DaskWorkerMemory = 4000000000", "MY.DaskWorkerCores = 1"],
}


def shell_of(kind, script):
    if kind != "htcondor":
        return script
    # The submit language doubles both kinds of quote, and expands $(...) itself.
    quoted = re.search(r"""^Arguments = "-c '(.*)'"$""", script, re.MULTILINE)[1]
    assert "$" not in quoted.replace("$(DOLLAR)", "")
    assert "$$" not in quoted.replace("$(DOLLAR)", "$")  # which it expands later, when it places the job
    return quoted.replace('""', '"').replace("''", "'").replace("$(DOLLAR)", "$")


@pytest.mark.parametrize("kind", DIRECTIVES)
def test_the_script_asks_for_the_resources_and_starts_a_tls_worker_that_retires_in_time(kind, tmp_path):
    folder = tmp_path / AWKWARD
    folder.mkdir()
    printer = folder / "print arguments"
    printer.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    printer.chmod(0o755)
    spec = read_spec(CONFIGS / f"{kind}.yaml")
    spec = replace(spec, host="127.0.0.1", python=str(printer), setup=("echo $(echo set up)",))
    spec = replace(spec, queue="short", account="lab")
    with temporary_keys(folder) as keys, idle_cluster(spec, keys) as cluster:
        script, address = cluster.job_script(), cluster.scheduler_address
        assert keys.key.stat().st_mode & 0o077 == 0
    assert not keys.key.exists()
    assert set(DIRECTIVES[kind]) <= set(script.splitlines())

    subprocess.run(["sh", "-c", shell_of(kind, script)], cwd=tmp_path, check=True)
    assert list(tmp_path.iterdir()) == [folder]
    [log] = folder.glob("worker-*.log")
    set_up, _, module, *arguments = log.read_text().splitlines()
    assert (set_up, module) == ("set up", "distributed.cli.dask_worker")
    worker = dask_worker.make_context("worker", arguments[:], resilient_parsing=True).params
    assert worker["scheduler"] == address
    assert address.startswith("tls://127.0.0.1:")
    assert arguments[arguments.index("--tls-key") + 1] == str(keys.key)
    assert (worker["nanny"], worker["dashboard_address"]) == (True, "127.0.0.1:0")
    lifetime, stagger = parse_timedelta(worker["lifetime"]), parse_timedelta(worker["lifetime_stagger"])
    assert 0.8 * 7200 < lifetime - stagger < lifetime + stagger <= 7200 - 300


def test_a_machine_without_the_batch_system_says_so_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with (
        pytest.raises(InputError, match="no qsub"),
        launch(read_spec(CONFIGS / "pbs.yaml"), tmp_path / "out"),
    ):
        pass
    assert not (tmp_path / "out").exists()


def test_a_missing_launcher_gives_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    spec = read_spec(CONFIGS / "slurm.yaml")
    with pytest.raises(InputError, match=r"pip install 'gosf_dist\[hpc\]'"), launch(spec, tmp_path):
        pass


def test_loading_dask_jobqueue_leaves_ctrl_c_alone(tmp_path, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("dask_jobqueue")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setenv("PATH", str(tmp_path))
    before = signal.getsignal(signal.SIGINT)
    with pytest.raises(InputError), launch(read_spec(CONFIGS / "slurm.yaml"), tmp_path):
        pass
    assert signal.getsignal(signal.SIGINT) is before
