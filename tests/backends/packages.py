"""The Dockerfile's steps, the conda recipe and the CWL tool. No container is built or run."""

import json
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
import yaml
from bed_reader import to_bed

ROOT = Path(__file__).resolve().parents[2]
NOBODY = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]

pytestmark = pytest.mark.timeout(1200)


@pytest.fixture
def folder():
    """Unlike pytest's own, another user can enter it."""
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        yield Path(name)


def assert_works_for_another_user(prefix, folder):
    """That user can write neither to the installation nor to the home folder."""
    (folder / "home").mkdir()
    for name, processor in {"same": {}, "other": {"NUMBA_CPU_NAME": "generic"}}.items():
        work = folder / name
        work.mkdir()
        os.chown(work, 65534, 65534)
        variables = {"PATH": f"{prefix}/bin:/usr/bin:/bin", "HOME": folder / "home", "TMPDIR": work}
        variables |= {"NUMBA_DEBUG_CACHE": "1"} | processor
        done = subprocess.run(
            [*NOBODY, "gosf", "demo"], cwd=work, env=variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        assert [line for line in done.stderr.splitlines() if " run" not in line] == []  # progress alone
        assert json.loads(next(work.glob("gosf-demo/**/summary.json")).read_text())["beats_chance"]
        # Kernels that were compiled ahead serve the same processor, and no other.
        assert set(re.findall(r"\[cache\] data (loaded|saved)", done.stdout)) == {
            "saved" if processor else "loaded"
        }


def test_the_dockerfiles_steps_give_an_installation_for_any_user(folder):
    prefix, variables = folder / "image", os.environ | {"PATH": "/usr/bin:/bin"}
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ").replace("/opt/gosf", str(prefix))
    for step, rest in re.findall(r"^(ARG|ENV|COPY|RUN) (.*)", text, re.MULTILINE):
        if step == "RUN":
            subprocess.run(["sh", "-c", rest], check=True, env=variables, cwd=folder)
        elif step == "COPY":
            *sources, target = shlex.split(rest)
            Path(target).mkdir(parents=True)
            for source in map(ROOT.joinpath, sources):
                if source.is_dir():
                    shutil.copytree(
                        source, target, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True
                    )
                else:
                    shutil.copy(source, target)
        else:
            name, _, value = rest.partition("=")
            variables[name] = value.replace("$PATH", variables["PATH"])
    for path in prefix.rglob("*.py"):  # as in an image's layers, which keep whole seconds
        os.utime(path, (int(path.stat().st_mtime),) * 2)
    assert_works_for_another_user(prefix, folder)


def test_the_conda_package_builds_and_installs_for_any_user(folder):
    recipe, prefix = ROOT / "packaging/conda/recipe.yaml", folder / "env"

    def run(*command):
        subprocess.run(command, check=True)

    def micromamba(action, *words):
        run("micromamba", action, "--yes", "--prefix", prefix, *words)

    builder = Path(os.environ["VENV"]) / "builder/bin/rattler-build"
    run(builder, "build", "--recipe", recipe, "-c", "conda-forge", "--output-dir", folder, "--test", "skip")
    needed = yaml.safe_load(recipe.read_text())["requirements"]["run"]
    # A mirror of conda-forge may not have so new a filelock.
    [filelock] = [line for line in needed if line.startswith("filelock")]
    micromamba("create", "--override-channels", "-c", "conda-forge", *set(needed) - {filelock})
    run("uv", "pip", "install", "--python", prefix / "bin/python", filelock)
    micromamba("install", *folder.glob("noarch/gosf_dist-*.conda"))
    assert_works_for_another_user(prefix, folder)
    micromamba("remove", "--force", "gosf_dist")
    assert not list(prefix.glob("lib/*/site-packages/gosf_dist/**/*.nb*"))


def cwltool(*arguments):
    subprocess.run(["cwltool", "--no-container", *arguments], check=True)


def test_the_cwl_tool_gives_the_local_result(study, tmp_path):
    inputs = ["--store", study.folder / "m.zarr", "--samples", study.folder / "m.samples.tsv"]
    tool = ROOT / "examples/cwl/select.cwl"
    cwltool("--outdir", tmp_path, tool, *inputs, "--outcome", "outcome", "--max_size", "5")
    study.assert_local_result(tmp_path, "resident")


def test_the_cwl_tool_brings_the_files_that_belong_to_a_bed(tmp_path):
    values = np.random.default_rng(0).binomial(2, 0.4, (100, 50)).astype(float)
    to_bed(tmp_path / "g.bed", values, properties={"pheno": (values[:, 7] + values.std(axis=1)).astype(str)})
    inputs = ["--matrix", tmp_path / "g.bed", "--outcome", "phenotype"]
    cwltool("--outdir", tmp_path / "out", ROOT / "examples/cwl/select.cwl", *inputs)
    assert "sid8" in json.loads((tmp_path / "out/summary.json").read_text())["features"]
