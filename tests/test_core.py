"""One study from files to report, which uses every dependency and no extra. tests/versions runs it too."""

import json
import warnings

import dask
import numpy as np
import pandas as pd
import pytest
from commands import gosf

import gosf_dist as gd

OPTIONS = {"max_size": 3, "replicates": 39}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("core"), np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(80, 50)).round(3)).rename(index="s{}".format, columns="g{}".format)
    sheet = pd.DataFrame({"site": ["north", "south"] * 40, "age": rng.integers(20, 80, 80)}, X.index)
    sheet["status"] = np.where(3 * X["g7"] + rng.logistic(size=80) > 0, "case", "control")
    X.T.to_csv(folder / "m.tsv.gz", sep="\t")
    sheet[::-1].to_csv(folder / "s.csv", index_label="sample")
    return folder, X, sheet


@pytest.fixture(scope="module")
def result(study):
    _, X, sheet = study
    with warnings.catch_warnings():
        # A library that announces a change to us should fail here, before it fails a user.
        warnings.filterwarnings("error", category=DeprecationWarning, module="gosf_dist")
        warnings.filterwarnings("error", category=FutureWarning, module="gosf_dist")
        return gd.select(X, sheet["status"], covariates=sheet[["site", "age"]], rng=0, **OPTIONS)


def test_the_planted_feature_is_found_and_predicts(study, result):
    _, X, sheet = study
    assert (list(result.features), result.p_value) == (["g7"], 1 / 40)
    risk = np.asarray(result.predict(X, covariates=sheet[["site", "age"]]))
    assert np.corrcoef(risk, sheet["status"] == "case")[0, 1] > 0.5


def test_a_store_streamed_by_a_worker_gives_the_same_result_and_a_report(study, result):
    folder, X, _ = study
    gosf("convert", folder / "m.tsv.gz", folder / "m.zarr")
    np.testing.assert_array_equal(gd.open_matrix(folder / "m.zarr"), X)
    columns = ["--samples", folder / "s.csv", "--outcome", "status", "--covariates", "site,age"]
    job = ["--max-size", 3, "--replicates", 39, "--workers", 1, "--out", folder / "out"]
    with dask.config.set({"gosf.layout": "streamed"}):
        assert "g7" in gosf("select", folder / "m.zarr", *columns, *job).stdout
    np.testing.assert_allclose(gd.load(folder / "out").null["draws"], result.null["draws"], rtol=1e-4)
    assert json.loads((folder / "out/summary.json").read_text())["features"] == ["g7"]
    assert "g7" in (folder / "out/report.html").read_text()
