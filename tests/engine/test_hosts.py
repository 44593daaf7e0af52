import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_workers_on_other_hosts(shared, tmp_path):
    """Runs beside_hosts.py in a private network of two hosts."""
    if not all(map(shutil.which, ("ip", "tc", "unshare"))) or os.geteuid() != 0:
        pytest.skip("needs root, iproute2 and unshare to make hosts")
    if subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        pytest.skip("needs a private network namespace")
    inner = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        f"--basetemp={tmp_path / 'inner'}",
    ]
    command = [shared / "with-hosts", "2", *inner, Path(__file__).with_name("beside_hosts.py")]
    finished = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"RATE": "1gbit"})
    assert finished.returncode == 0, finished.stdout + finished.stderr
