"""`gosf scan`: its files, its workers, and published data."""

import json
import os
import signal
from pathlib import Path

import dask.config
import jsonschema
import numpy as np
import pandas as pd
import pytest
from commands import GOSF, eventually, gosf, started
from distributed import Client, LocalCluster

import gosf_dist as gd
from gosf_dist.engine import progress
from gosf_dist.engine.draws.aggregator import runs_under_way

SCHEMA = json.loads((Path(__file__).parents[2] / "io/summary.schema.json").read_text())
HOSTILE = "=<b>$x$"


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, ids = np.random.default_rng(0), pd.Index([f"s{k}" for k in range(60)], name="sample")
    X = pd.DataFrame(rng.normal(size=(60, 50)), ids).add_prefix("g")
    Y = pd.DataFrame(rng.normal(size=(60, 30)), ids).add_prefix("y").rename(columns={"y0": HOSTILE})
    Y.iloc[:, :3] += 2 * X[["g1"]].to_numpy()
    Y["y4"], Y["y5"] = 1.0, 1.0 * (Y["y5"] > 0)
    X.T.to_csv("X.tsv", sep="\t")
    Y.T.to_csv("Y.tsv", sep="\t")
    pd.DataFrame(
        {"age": rng.normal(size=60), "grade": 1 + X.iloc[:, :3].to_numpy().argmax(axis=1)}, ids
    ).to_csv("S.csv")
    return [
        "scan",
        "X.tsv",
        "--outcomes",
        "Y.tsv",
        "--samples",
        "S.csv",
        "--covariates",
        "age",
        "--replicates",
        1000,
    ]


def table_in(folder):
    return pd.read_csv(f"{folder}/scan.tsv", sep="\t", index_col="outcome")


def test_the_files_agree_with_each_other(study):
    said = gosf(*study, "--out", "out").stdout
    summary, table, saved = json.loads(Path("out/summary.json").read_text()), table_in("out"), gd.load("out")
    jsonschema.validate(summary, SCHEMA)
    assert (summary["n_outcomes"], summary["n_tested"], summary["n_own_null"]) == (30, 29, 1)
    assert summary["leading_features"] == [{"feature": "g1", "outcomes": 3}]
    assert said.startswith(f"Scan: {summary['n_called']} of 29 outcomes")
    assert max(map(len, said.splitlines())) <= 80
    assert (table.index[0], saved.table.index[0]) == (f"'{HOSTILE}", HOSTILE)
    np.testing.assert_allclose(table["q_value"], saved.table["q_value"])
    assert (table.loc["y4", "note"], saved.table.loc["y1", "features"]) == ("constant", ["g1"])
    assert "<b>" not in Path("out/report.html").read_text()
    assert len(saved.plot().axes) == 2


def test_columns_of_the_sheet_and_numbered_classes(study):
    gosf(
        "scan",
        "X.tsv",
        "--samples",
        "S.csv",
        "--outcomes",
        "grade,age",
        "--categorical",
        "grade",
        "--out",
        "out",
    )
    assert list(table_in("out").index) == ["grade=1", "grade=2", "grade=3", "age"]
    assert gd.load("out").data.covariates == {}


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--groups", "grade"], "cannot take groups"),
        (["--event", "grade"], "cannot take --event"),
        (["--fdr", 5], "between 0 and 1"),
    ],
)
def test_refusals(study, flags, words):
    assert words in gosf(*study, *flags, "--out", "out", status=2).output


def test_the_plan_counts_outcomes_and_replicates(study):
    assert "resident" in gosf(*study, "--dry-run").stdout
    assert sorted(os.listdir()) == ["S.csv", "X.tsv", "Y.tsv"]


def test_a_killed_scan_resumes_to_the_same_bits(study):
    small_steps = {"DASK_GOSF__BATCH_SIZE": "8", "DASK_GOSF__LAYOUT": "streamed"}
    with started(*GOSF, *study, "--out", "killed", env=os.environ | small_steps) as process:
        eventually(lambda: len(list(Path("killed").glob("checkpoint/*/*/batch-*.npz"))) >= 5)
        process.send_signal(signal.SIGKILL)
        process.wait()
    assert not Path("killed/scan.tsv").exists()
    with dask.config.set({"gosf.layout": "streamed"}):
        assert "Resuming" in gosf(*study, "--out", "killed").stderr
        gosf(*study, "--out", "whole")
    assert Path("killed/scan.tsv").read_bytes() == Path("whole/scan.tsv").read_bytes()


@pytest.mark.slow
def test_on_a_cluster_it_shows_in_the_status_and_gives_the_same(study):
    expected, seen = gd.scan("X.tsv", "Y.tsv", replicates=1000, rng=0).table, []
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
        progress.listening(lambda *_: seen.extend(runs_under_way(client))),
    ):
        found = gd.scan("X.tsv", "Y.tsv", replicates=1000, rng=0).table
    pd.testing.assert_frame_equal(found, expected)
    assert any("scanning outcomes 1 to 30" in run.label and run.done for run in seen)


@pytest.mark.slow
def test_the_known_eqtls_of_yeast(shared, tmp_path):
    folder = shared / "data/yeast"
    gosf("scan", folder / "genotypes.tsv.gz", "--outcomes", folder / "expression.tsv.gz", "--out", tmp_path)
    table = table_in(tmp_path)
    known = {
        (3, 81832): ["LEU2", "LEU1"],
        (5, 109310): ["URA3"],
        (4, 46292): ["HO"],
        (2, 551299): ["AMN1", "DSE1", "SCW11"],
        (12, 659357): ["HAP1", "CYC1"],
        (3, 201166): ["STE2", "STE3"],
    }
    for (chromosome, position), genes in known.items():
        for gene in genes:
            name, place = table.loc[gene, "lead"].split("_")[:2]
            assert (name, abs(int(place) - position) < 30_000, table.loc[gene, "beats_chance"]) == (
                f"chr{chromosome}",
                True,
                True,
            )
    assert 2900 < (table["p_value"] <= 0.05).sum() < 3900


def test_each_tumour_class_gets_a_known_marker(shared, tmp_path):
    folder = shared / "data/khan"
    gosf(
        "scan",
        folder / "expression.tsv.gz",
        "--samples",
        folder / "samples.tsv",
        "--outcomes",
        "class",
        "--out",
        tmp_path,
    )
    known = {"BL": "g1387 g0123", "EWS": "g0246 g1954 g1389", "NB": "g0742 g1764", "RMS": "g1955 g1003"}
    assert {name: lead in known[name] for name, lead in table_in(tmp_path)["lead"].items()} == dict.fromkeys(
        known, True
    )


def test_a_scan_with_nothing_to_test_still_writes_its_files(study):
    pd.read_csv("S.csv").assign(age=1.0, grade=np.nan).to_csv("S.csv", index=False)
    said = gosf("scan", "X.tsv", "--samples", "S.csv", "--outcomes", "age,grade", "--out", "out").stdout
    assert "No outcome could be tested" in said
    assert table_in("out")["note"].tolist() == ["constant", "no values"]
