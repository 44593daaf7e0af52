"""Each flag reaches its call: the command's saved result is the one that Python gives."""

import json
import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import GOSF, gosf, started

import gosf_dist as gd
from gosf_dist.cli import flags, main
from gosf_dist.stats.designs import DESIGNS
from gosf_dist.stats.families import FAMILIES

STUDY = ["matrix.tsv", "--samples", "samples.tsv"]
SMALL = ["--replicates", 99, "--out", "out"]


@pytest.fixture
def study(tmp_path, monkeypatch):
    """The matrix and the sheet, which are also in the current folder as matrix.tsv and samples.tsv."""
    rng = np.random.default_rng(0)
    ids = pd.Index([f"s{number}" for number in range(60)], name="id")
    X = pd.DataFrame(rng.integers(1, 100, (60, 80)), ids, [f"g{number}" for number in range(80)])
    signal = (X["g3"] - 50) / 30
    sheet = pd.DataFrame(
        {
            "level": (signal + 0.4 * rng.normal(size=60)).round(3),
            "group": np.where(signal > 0, "ill", np.resize(["well", "well", "other"], 60)),
            "count": rng.poisson(np.exp(1 + signal)),
            "time": (rng.exponential(np.exp(-2 * signal)) + 0.01).round(3),
            "died": rng.random(60).round().astype(int) | (signal > 0),
            "age, years": rng.integers(20, 80, 60),
            "plate": np.resize([1, 2, 3], 60),
            "exposure": rng.normal(0, 0.1, 60).round(3),
        }
    )
    monkeypatch.chdir(tmp_path)
    X.T.to_csv("matrix.tsv", sep="\t")
    sheet.sample(frac=1, random_state=0).to_csv("samples.tsv", sep="\t")
    return X, sheet


CASES = {
    "defaults": ("--outcome level", lambda s: {"y": s["level"]}),
    "two groups": (
        "--outcome GROUP --case ill --control well --transform log2 --alpha 0.1 --seed 5 --max-size 3",
        lambda s: (
            {"y": s["group"], "case": "ill", "control": "well", "transform": "log2"}
            | {"alpha": 0.1, "rng": 5, "max_size": 3}
        ),
    ),
    "survival": (
        "--outcome time --event died --strata plate --max-size 3 --search thorough",
        lambda s: {"y": s[["time", "died"]], "strata": s["plate"], "max_size": 3, "search": "thorough"},
    ),
    "counts": (
        "--outcome count --family poisson --offset exposure --max-size 3 --folds 3 --rule cv",
        lambda s: (
            {"y": s["count"], "family": "poisson", "offset": s["exposure"]}
            | {"max_size": 3, "folds": 3, "rule": "cv"}
        ),
    ),
    "likelihood ratio": (
        "--outcome level --method lr --scale scaled-lasso --penalty mcp --covariates plate,exposure",
        lambda s: (
            {"y": s["level"], "method": "lr", "scale": "scaled-lasso", "penalty": "mcp"}
            | {"covariates": s[["plate", "exposure"]]}
        ),
    ),
}


@pytest.mark.filterwarnings("ignore::gosf_dist.GosfWarning")
@pytest.mark.parametrize("case", CASES)
def test_select_gives_what_python_gives(case, study):
    typed, options = CASES[case]
    result = gosf("select", *STUDY, *typed.split(), *SMALL)
    expected = gd.select(study[0], **{"replicates": 99, "rng": 0} | options(study[1]))
    saved = gd.load("out")
    assert (saved.settings, saved.features) == (expected.settings, expected.features)
    pd.testing.assert_frame_equal(saved.path, expected.path, rtol=1e-4)
    assert "Verdict" in result.stdout
    assert "Verdict" not in result.stderr
    assert {"summary.json", "path.tsv", "quantiles.tsv", "selected.tsv", "report.html"} < set(
        os.listdir("out")
    )


@pytest.mark.parametrize("also_listed", [[], ["--covariates", "plate"]])
def test_numbers_can_be_marked_as_codes_and_a_column_name_can_hold_a_comma(also_listed, study):
    marked = ["--covariates", "age, years", *also_listed, "--categorical", "plate"]
    gosf("select", *STUDY, "--outcome", "level", *marked, "--max-size", 2, *SMALL)
    assert gd.load("out").data.covariates == {"age, years": None, "plate": ["1", "2", "3"]}


@pytest.mark.parametrize("prespecified", [False, True])
def test_assess_gives_what_python_gives_and_names_unknown_ids(prespecified, study):
    Path("genes.txt").write_text("g3\ng9\nunheard-of\n")
    listed = ["--features", "genes.txt", *["--prespecified"] * prespecified]
    result = gosf("assess", *STUDY, "--outcome", "level", *listed, *SMALL)
    expected = gd.assess(
        study[0], study[1]["level"], ["g3", "g9"], prespecified=prespecified, replicates=99, rng=0
    )
    saved = gd.load("out")
    assert (saved.statistic, saved.threshold) == pytest.approx((expected.statistic, expected.threshold), 1e-4)
    assert "unheard-of" in result.output


def test_quantiles_need_no_sheet_and_their_table_serves_a_later_select(study):
    gosf("quantiles", "matrix.tsv", "--max-size", 4, "--alphas", "0.2,0.05", "--seed", 7, *SMALL)
    table = gd.load("out")
    assert sorted(table["alpha"].values) == [0.05, 0.2]
    reuse = ["select", *STUDY, "--outcome", "level", "--method", "lr", "--null", "out", "--out", "later"]
    gosf(*reuse)
    np.testing.assert_array_equal(gd.load("later").null["draws"], table["draws"])
    gosf(*reuse, "--transform", "log1p", status=2)


def test_quantiles_take_the_users_own_multipliers(study):
    noise = np.random.default_rng(1).normal(size=(200, 60))
    np.save("noise.npy", noise)
    gosf("quantiles", "matrix.tsv", "--multipliers", "noise.npy", "--max-size", 1, "--out", "out")
    centred = (study[0] - study[0].mean()).to_numpy()
    best = ((noise @ centred) ** 2 / (centred**2).sum(axis=0)).max(axis=1)
    np.testing.assert_allclose(gd.load("out")["draws"][:, 0], best, rtol=1e-4)


def test_convert_keeps_the_values_and_replaces_a_store_only_when_told(study):
    study[0].to_csv("by-sample.csv")
    assert "60 samples x 80 features" in gosf("convert", "by-sample.csv", "m.zarr", *STUDY[1:]).stdout
    np.testing.assert_array_equal(gd.open_matrix("m.zarr"), study[0])
    again = ["convert", "by-sample.csv", "m.zarr", "--orientation", "features-in-rows"]
    assert "--overwrite" in gosf(*again, status=2).stderr
    gosf(*again, "--overwrite")
    assert gd.open_matrix("m.zarr").shape == (80, 60)


def test_select_recovers_what_simulate_planted(study):
    made = gosf("simulate", "s.zarr", "--n-samples", 150, "--n-features", 300, "--n-signals", 2)
    gosf("select", "s.zarr", "--samples", "s.samples.tsv", "--outcome", "outcome", "--max-size", 5, *SMALL)
    assert set(made.stdout.partition("Planted:")[2].split()) <= set(gd.load("out").features)


def test_the_demo_finds_its_genes_can_be_run_twice_and_spares_other_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = gosf("demo")
    planted = set(re.findall(r"gene\d+", first.stdout.splitlines()[0]))
    assert len(planted) == 3
    assert planted <= set(json.loads(Path("gosf-demo/summary.json").read_text())["features"])
    assert "Warning" not in first.stderr
    assert gosf("demo").stdout == first.stdout
    Path("samples.tsv").write_text("mine")
    gosf("demo", "--out", ".", status=2)
    assert (Path("samples.tsv").read_text(), Path("expression.tsv").exists()) == ("mine", False)


@pytest.mark.parametrize(
    "where", ["--memory-limit 3GB", "--workers 7 --memory-limit 3GB", "--cluster pbs.yaml"]
)
def test_a_dry_run_plans_for_the_given_memory_and_starts_and_writes_nothing(where, study):
    Path("pbs.yaml").write_text("type: pbs\nworkers: 7\nmemory: 3GB\nwalltime: 1h")
    result = gosf("select", *STUDY, "--outcome", "level", *where.split(), "--dry-run", *SMALL)
    assert "resident" in result.stdout
    assert re.search(r"3(\.0+)? GB", result.stdout)
    assert (result.stderr, Path("out").exists()) == ("", False)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("select absent.tsv --samples samples.tsv --outcome level", "absent.tsv"),
        ("select matrix.tsv --outcome level", "--samples"),
        ("select STUDY --outcome levle", "'level'"),
        ("select STUDY --outcome levle --workers 2", "'level'"),
        ("select STUDY --outcome group", "--case"),
        ("select STUDY --outcome time --family cox", "--event"),
        ("select STUDY --outcome level --max-size 59", "59"),
        ("select STUDY --outcome level --replicates 5", "replicates"),
        ("select STUDY --outcome level --replicates 0", "at least 1"),
        ("select STUDY --outcome level --alpha 5", "alpha"),
        ("select STUDY --outcome level --alpha nan", "alpha"),
        ("select STUDY --outcome level --memory-limit 2", "2GB"),
        ("select STUDY --outcome level --memory-limit 5MB", "need at least"),
        ("select STUDY --outcome level --workers 1 --memory-limit 5MB", "need at least"),
        ("select STUDY --outcome level --workers 2 --scheduler file.json", "--scheduler"),
        ("select STUDY --outcome level --cluster samples.tsv", "samples.tsv"),
        ("select STUDY --outcome level --null samples.tsv --method lr", "samples.tsv"),
        ("select STUDY --outcome level --out .", "holds the input"),
        ("select STUDY --outcome level --out samples.tsv/out", "not a folder"),
        ("select STUDY --outcome level --out http://127.0.0.1:1/out", "cannot be written to"),
        ("assess STUDY --outcome level --features samples.tsv", "matrix"),
        ("quantiles matrix.tsv --multipliers permutation", "outcome"),
        ("quantiles matrix.tsv --multipliers absent.npy", "absent.npy"),
        ("quantiles matrix.tsv --multipliers uniform", "uniform"),
        ("quantiles matrix.tsv --alphas five", "numbers"),
    ],
)
def test_bad_input_gives_status_2_its_cause_and_no_output(typed, message, study):
    command, *rest = typed.replace("STUDY", " ".join(STUDY)).split()
    result = gosf(command, "--out", "out", *rest, status=2)
    assert message in result.stderr
    assert (result.stdout, sorted(os.listdir())) == ("", ["matrix.tsv", "samples.tsv"])


def test_the_flags_offer_every_family_and_design():
    assert (set(flags.FAMILIES), set(flags.DESIGNS)) == (set(FAMILIES), set(DESIGNS))


def test_the_manual_lists_every_flag():
    manual = (Path(__file__).resolve().parents[2] / "docs/command.md").read_text()
    typed = {
        name for command in main.commands.values() for parameter in command.params for name in parameter.opts
    }
    assert {name for name in typed if name.startswith("--")} <= set(re.findall(r"--[a-z-]+", manual))


@pytest.mark.parametrize("words", [["--help"], ["select", "--help"], ["--version"]])
def test_help_loads_no_heavy_library(words):
    finished = subprocess.run(
        [sys.executable, "-X", "importtime", *GOSF[1:], *words], capture_output=True, text=True
    )
    assert finished.returncode == 0
    assert (f"gosf {gd.__version__}" if words == ["--version"] else "gosf select ") in finished.stdout
    assert not re.search(r"\b(numpy|pandas|dask|numba|rich|matplotlib)\b", finished.stderr)


def test_a_terminal_gets_a_bar_on_standard_error_and_a_pipe_gets_the_result(tmp_path):
    screen, terminal = pty.openpty()
    command = [*GOSF, "simulate", tmp_path / "s.zarr", "--n-samples", 20, "--n-features", 500]
    with started(*command, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process:
        output = process.communicate()[0]
    os.close(terminal)
    with open(screen, "rb", buffering=0) as shown:
        assert re.search(r"Simulating .* of 500", shown.read(4096).decode(errors="replace"))
    assert output.startswith("Wrote")
    assert "\x1b" not in output
