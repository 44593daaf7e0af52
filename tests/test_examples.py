"""The examples run, and find what they planted. tests/clusters/beside_slurm.py submits select.sbatch."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from commands import with_gosf_on_path

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(monkeypatch):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(EXAMPLES / name), run_name="__main__")

    return run


def test_quick_start_finds_the_two_genes_and_nothing_for_the_coin(run):
    names = run("quick_start.py")
    assert {"gene7", "gene42"} <= set(names["real"].features)
    assert names["noise"].features == []


def test_geo_series_finds_the_raised_probe(run):
    assert run("geo_series.py")["result"].features[0] == "1007_at"


def test_geo_series_takes_a_real_series_with_survival(run, shared):
    series = shared / "formats/geo/GSE19161_series_matrix.txt.gz"
    data = run("geo_series.py", series, "survival in months", "event indicator")["result"].data
    assert (data.family, data.n_samples) == ("cox", 61)


def test_only_the_real_scikit_learn_signature_beats_chance(run, capsys):
    run("sklearn_signature.py")
    assert re.findall(r"(\w+): .*chance: (\w+)", capsys.readouterr().out) == [
        ("real", "True"),
        ("noise", "False"),
    ]


@pytest.mark.slow
def test_beyond_memory_finds_the_planted_features_on_its_cluster():
    command = [sys.executable, EXAMPLES / "beyond_memory.py", "--features", "5000"]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    planted = re.search(r"Planted: (.*)", output)[1].split()
    assert all(name in output.partition("Features:")[2] for name in planted)


@pytest.mark.slow
def test_the_workflow_runs_under_snakemake():
    command = [
        sys.executable,
        "-m",
        "snakemake",
        "--snakefile",
        EXAMPLES / "snakemake/Snakefile",
        "--cores",
        "1",
    ]
    subprocess.run(command, check=True, env=with_gosf_on_path())
    verdicts = pd.read_csv("results/scan.tsv", sep="\t", index_col="outcome")
    assert (verdicts["p_value"] < 0.001).to_dict() == {"outcome": True, "age": False}
