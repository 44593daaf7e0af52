import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_the_slurm_configuration_through_a_real_sbatch(shared, tmp_path):
    """Runs beside_slurm.py next to a one-node SLURM that has a network of its own."""
    tools = ["sbatch", "slurmctld", "slurmd", "munged", "ip", "unshare"]
    if lacking := [tool for tool in tools if shutil.which(tool) is None]:
        pytest.skip(f"needs SLURM installed; lacks {', '.join(lacking)}")
    if os.geteuid() != 0 or subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        pytest.skip("needs root and a private network namespace to start SLURM")
    inner = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        f"--basetemp={tmp_path / 'inner'}",
    ]
    command = [shared / "with-slurm", *inner, Path(__file__).with_name("beside_slurm.py")]
    finished = subprocess.run(command, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout + finished.stderr
