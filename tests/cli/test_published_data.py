"""The command alone, with default settings, gives the known verdicts on published data."""

import json

import pandas as pd
import pytest
from commands import gosf


@pytest.fixture
def select(shared, tmp_path):
    def select(name, *flags):
        matrix, sheet = shared / "data" / name / "expression.tsv.gz", shared / "data" / name / "samples.tsv"
        gosf("select", matrix, "--samples", sheet, *flags, "--out", tmp_path)
        return json.loads((tmp_path / "summary.json").read_text())

    return select


@pytest.mark.parametrize(
    ("name", "flags", "shape", "known"),
    [
        ("golub", ["--outcome", "ALL.AML"], (72, 7129), {"X95735_at"}),
        ("riboflavin", ["--outcome", "y"], (71, 4088), {"XHLA_at", "YXLD_at"}),
        ("riboflavin", ["--outcome", "y", "--rule", "margin"], (71, 4088), {"XHLA_at", "YOAB_at", "YXLD_at"}),
        ("pickrell", ["--outcome", "gender", "--transform", "log1p"], (69, 12531), {"ENSG00000129824"}),
        pytest.param(
            "mice",
            ["--outcome=CoatColour", "--case=albino", "--max-size=10"],
            (1814, 10346),
            {"rs6180537_G"},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_known_signal_beats_chance(name, flags, shape, known, select):
    summary = select(name, *flags)
    assert (summary["n_samples"], summary["n_features"]) == shape
    assert summary["p_value"] < 0.005
    assert known <= set(summary["features"])


@pytest.mark.slow
def test_three_year_survival_in_dlbcl_has_one_gene_that_barely_passes_and_no_larger_model(select, tmp_path):
    # On glmnet's grid, which jumps from no gene to two, nothing passes. Plain permutations of the largest
    # squared correlation give this gene 21.73 and p = 0.01, before the adjustment over sizes.
    summary = select("dlbcl", "--outcome", "death_3y")
    assert (summary["n_samples"], summary["features"], summary["largest_size"]) == (227, ["24376"], 1)
    assert summary["statistic"] == pytest.approx(21.73, abs=0.01)
    assert 0.01 < summary["p_value"] <= 0.05
    assert pd.read_csv(tmp_path / "path.tsv", sep="\t").query("size > 1")["p_value"].min() > 0.1


def test_survival_straight_from_a_geo_series(shared, tmp_path):
    series = shared / "formats/geo/GSE19161_series_matrix.txt.gz"
    result = gosf(
        "select", series, "--outcome", "survival in months", "--event", "event indicator", "--out", tmp_path
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["n_samples"], summary["n_features"]) == (61, 658)
    assert "cox" in result.stdout.lower()
