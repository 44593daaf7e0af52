import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from commands import GOSF

import gosf_dist as gd
from gosf_dist.api.simulation import simulate


def bound_by_permissions():
    """The words that make a command obey permission bits, which root otherwise ignores."""
    if os.geteuid() != 0:
        return []
    words = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    if not shutil.which("setpriv") or subprocess.run([*words, "true"], capture_output=True).returncode:
        pytest.skip("root ignores read-only folders, and setpriv cannot take that power away here")
    return words


@pytest.mark.slow
def test_cold_workers_start_together_with_the_package_and_the_home_folder_read_only(tmp_path):
    site, home, temporary = (tmp_path / name for name in ("site", "home", "tmp"))
    shutil.copytree(
        Path(gd.__file__).parent, site / "gosf_dist", ignore=shutil.ignore_patterns("__pycache__")
    )
    home.mkdir()
    temporary.mkdir()
    planted = simulate(tmp_path / "m.zarr", n_samples=100, n_features=500, family="gaussian", n_signals=2)
    variables = {"PATH": os.environ["PATH"], "PYTHONPATH": site, "HOME": home, "TMPDIR": temporary}
    options = {"cwd": tmp_path, "env": variables, "capture_output": True, "text": True}
    bound = bound_by_permissions()
    folders = [home, site, *(path for path in site.rglob("*") if path.is_dir())]
    for folder in folders:
        folder.chmod(0o555)
    try:
        probe = [*bound, sys.executable, "-c", "import gosf_dist; open(gosf_dist.__file__ + '~', 'w')"]
        assert f"Permission denied: '{site}" in subprocess.run(probe, **options).stderr
        study = ["m.zarr", "--samples", "m.samples.tsv", "--outcome", "outcome", "--max-size", "5"]
        finished = subprocess.run(
            [*bound, *GOSF, "select", *study, "--workers", "2", "--out", "out"], **options
        )
    finally:
        for folder in folders:
            folder.chmod(0o755)
    assert finished.returncode == 0, finished.stderr
    assert [line for line in finished.stderr.splitlines() if " run" not in line] == []  # progress alone
    assert set(planted) <= set(gd.load(tmp_path / "out").features)
    assert list(temporary.rglob("*.nbc")), "the kernels were compiled afresh, and kept for the next run"
