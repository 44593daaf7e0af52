"""What can be checked in an instant. tests/backends/packages.py builds and runs the packages."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import yaml

import gosf_dist as gd

ROOT = Path(__file__).resolve().parents[2]
CONDA_NAMES = {"dask[array]": "dask-core", "matplotlib": "matplotlib-base"}


def test_the_conda_recipe_has_the_projects_version_and_dependencies():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    recipe = yaml.safe_load((ROOT / "packaging/conda/recipe.yaml").read_text())
    needed = (
        line.partition(">=") for line in ["python" + project["requires-python"], *project["dependencies"]]
    )
    assert set(recipe["requirements"]["run"]) == {
        f"{CONDA_NAMES.get(name, name)} {sign}{least}".strip() for name, sign, least in needed
    }
    assert recipe["package"]["version"] == gd.__version__


def test_kernels_that_were_compiled_in_the_installation_serve_a_cache_elsewhere(tmp_path):
    program = "from gosf_dist.solvers.compiled import kernel\n@kernel\ndef next_to(x): return x + 1\n"
    (tmp_path / "kernels.py").write_text(f"{program}print(next_to(1), next_to.stats.cache_hits.total())")

    def run(cache):
        variables = os.environ | {"NUMBA_CACHE_DIR": cache}
        return subprocess.check_output([sys.executable, tmp_path / "kernels.py"], env=variables, text=True)

    assert (run(""), run(str(tmp_path / "elsewhere"))) == ("2 0\n", "2 1\n")
