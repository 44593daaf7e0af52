"""model.tsv and the PGS Catalog file give another tool the numbers of `predict`."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import gosf
from genotype_files import write_bed

import gosf_dist as gd
from gosf_dist.report.outputs import write_outputs
from gosf_dist.report.tables.model_files import model_files

FEW = {"max_size": 4, "replicates": 39, "rng": 0}
REAL = Path(__file__).resolve().parents[3] / "shared" / "formats" / "fastlmm" / "all_chr.maf0.001.N300.bed"


def table_in(text, tmp_path):
    (tmp_path / "table.tsv").write_text(text)
    return pd.read_csv(tmp_path / "table.tsv", sep="\t")


def test_the_table_holds_the_whole_formula(tmp_path):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.lognormal(size=(240, 8))).add_prefix("g")
    sheet = pd.DataFrame({"age": rng.normal(50, 9, 240), "batch": np.resize(list("AB"), 240)})
    sheet["centre"], sheet["dose"] = np.repeat(list("xyz"), 80), rng.normal(size=240)
    y = (
        2 * np.log2(X["g1"])
        + (sheet["age"] - 50) ** 2 / 20
        + 3 * (sheet["centre"] == "y")
        + rng.normal(size=240)
    )
    design = {"covariates": sheet[["age", "batch"]], "strata": sheet["centre"], "offset": sheet["dose"]}
    result = gd.select(X, y, transform="log2", **design, **FEW)
    table = table_in(model_files(result)["model.tsv"], tmp_path)
    assert set(table["kind"]) == {
        "feature",
        "intercept",
        "covariate",
        "level",
        "added term",
        "stratum",
        "offset",
    }

    def column(term):
        name, _, level = term.partition("=")
        return 1.0 * (sheet[name] == level) if level else sheet[name]

    def value(row):
        if row.kind == "feature":
            return getattr(np, row.transform)(X[row.term])
        if row.kind == "added term":
            return eval(
                re.sub(r"\[(.*?)\]", r"column('\1')", row.meaning), {"column": column, "max": np.maximum}
            )
        return 1 if row.kind == "intercept" else column(row.term)

    total = sum(row.weight * value(row) for row in table.itertuples())
    np.testing.assert_allclose(total, result.model.predict(X, **design))


def test_both_files_of_a_model_of_variants_are_read_back(tmp_path):
    rng = np.random.default_rng(1)
    G = rng.binomial(2, 0.4, (400, 7)).astype(float)
    y = G[:, 1] - G[:, 4] + rng.normal(size=400)
    write_bed(tmp_path / "old", G[:200])
    write_bed(tmp_path / "new", G[200:])
    result = gd.select(tmp_path / "old.bed", y[:200], evaluate=2, **FEW)
    write_outputs(result, tmp_path / "out")
    for name in ("model", "lasso_model"):
        model = getattr(result, name)
        expected = G[200:, [int(feature[2:]) for feature in model.features]] @ model.coefficients
        for file in (f"{name}.tsv", f"{name}.pgs.txt"):
            found = gd.validate(tmp_path / "out" / file, tmp_path / "new.bed", y[200:], replicates=39)
            np.testing.assert_allclose(found.scores, expected)
    scoring = pd.read_csv(tmp_path / "out" / "model.pgs.txt", sep="\t", comment="#")
    assert scoring.sort_values("rsID").iloc[0, :5].tolist() == ["rs1", 1, 2000, "A", "G"]
    write_outputs(gd.select(G, y, **FEW), tmp_path / "out")
    assert [path.name for path in (tmp_path / "out").glob("*model*")] == ["model.tsv"]


@pytest.mark.skipif(
    not (REAL.exists() and shutil.which("plink2")), reason="needs plink2 and the shared genotypes"
)
def test_plink_gets_our_scores_from_the_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    real = gd.open_matrix(REAL)
    variants = real.feature.to_dataframe()[["chromosome", "position", "effect_allele", "other_allele"]]
    variants["position"] = variants["position"].astype(int)
    G, rng = real.to_numpy(), np.random.default_rng(0)
    causal = np.flatnonzero(G.std(axis=0) > 0.5)[::25][:3]
    y = 3 * G[:, causal].sum(axis=1) + rng.normal(size=len(G))
    swapped, turned = rng.random(len(variants)) < 0.5, variants.copy()
    turned.loc[swapped, ["effect_allele", "other_allele"]] = variants.loc[
        swapped, ["other_allele", "effect_allele"]
    ].to_numpy()
    new = np.where(swapped, 2 - G[1::2], G[1::2])
    people = write_bed("old", G[::2], variants)
    pd.DataFrame({"IID": people, "y": y[::2]}).to_csv("y.tsv", sep="\t", index=False)
    write_bed("named", new, turned)
    write_bed("new", new, turned.set_axis(["."] * len(turned)))
    gosf(
        "select",
        "old.bed",
        "--samples",
        "y.tsv",
        "--outcome",
        "y",
        "--replicates",
        39,
        "--max-size",
        8,
        "--out",
        "out",
    )
    gosf("predict", "out", "new.bed", "--out", "ours.tsv")
    plink = "plink2 --bfile named --score out/model.tsv header cols=+scoresums"
    subprocess.run(plink.split(), check=True, capture_output=True)
    theirs = pd.read_csv("plink2.sscore", sep="\t")["SCORE1_SUM"]
    ours = pd.read_csv("ours.tsv", sep="\t")["prediction"] - gd.load("out").model.intercept
    assert len(json.loads(Path("out/summary.json").read_text())["features"]) > 1
    np.testing.assert_allclose(ours, theirs, atol=1e-4 * theirs.std())
