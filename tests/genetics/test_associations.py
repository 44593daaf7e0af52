"""Each feature's own effect and p-value, against plain regressions, exact tests and plink2."""

import gzip
import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from commands import gosf
from genotype_files import write_bed
from oracles import published
from scipy import stats
from scipy.special import expit

import gosf_dist as gd
from gosf_dist.arrays import STRIP_SAMPLES
from gosf_dist.report.outputs import write_outputs
from validation.genetic_studies import common_variants

pytestmark = pytest.mark.filterwarnings("ignore::gosf_dist.GosfWarning")
FEW = {"max_size": 2, "replicates": 39, "rng": 0}


def least_squares(columns, y):
    """The last column's slope, standard error and p-value."""
    known = ~np.isnan(columns[-1])
    design = np.column_stack([np.ones(len(y)), *columns])[known]
    slopes, (squares,), *_ = np.linalg.lstsq(design, y[known])
    freedom = known.sum() - design.shape[1]
    error = np.sqrt(squares / freedom * np.linalg.inv(design.T @ design)[-1, -1])
    return slopes[-1], error, 2 * stats.t.sf(abs(slopes[-1]) / error, freedom)


def newton(design, y, mean, variance):
    slopes = np.zeros(design.shape[1])
    for _ in range(30):
        information = design.T * variance(mean(design @ slopes)) @ design
        slopes += np.linalg.solve(information, design.T @ (y - mean(design @ slopes)))
    return slopes, np.sqrt(np.diag(np.linalg.inv(information)))


@pytest.mark.parametrize("kind", ["calls", "dosages", "strata"])
def test_a_continuous_outcome_gets_the_t_test_on_the_known_calls(kind):
    rng = np.random.default_rng(0)
    G, age, centre = common_variants(rng, 200, 40).astype(float), rng.normal(size=200), np.arange(200) % 2
    G *= 0.93 if kind == "dosages" else 1
    y = G[:, 3] + age + centre + rng.normal(size=200)
    G[rng.random(G.shape) < 0.1] = np.nan
    given = (
        {"covariates": age, "strata": centre}
        if kind == "strata"
        else {"covariates": np.column_stack([age, centre])}
    )
    table = gd.select(G, y, **given, **FEW).associations
    expected = [least_squares([age, centre, column], y) for column in G.T]
    np.testing.assert_allclose(table[["beta", "standard_error", "p_value"]], expected, rtol=1e-5)
    np.testing.assert_array_equal(table["n"], np.sum(~np.isnan(G), axis=0))
    np.testing.assert_allclose(table["effect_allele_frequency"], np.nanmean(G, axis=0) / 2, rtol=1e-6)


@pytest.mark.parametrize("family", ["logistic", "poisson"])
def test_other_outcomes_get_effects_near_those_of_maximum_likelihood(family):
    rng = np.random.default_rng(0)
    G, age = common_variants(rng, 2000, 20), rng.normal(size=2000)
    mean, variance = (expit, lambda mu: mu * (1 - mu)) if family == "logistic" else (np.exp, lambda mu: mu)
    mu = mean(0.15 * G[:, 0] + 0.3 * age - 0.5)
    y = rng.binomial(1, mu) if family == "logistic" else rng.poisson(mu)
    table = gd.select(G, y, covariates=age, family=family, **FEW).associations
    slopes, errors = np.array(
        [newton(np.column_stack([np.ones(2000), age, g]), y, mean, variance) for g in G.T]
    )[:, :, -1].T
    assert np.max(np.abs(table["beta"] - slopes) / errors) < 0.2
    np.testing.assert_allclose(table["standard_error"], errors, rtol=0.08)


@pytest.mark.parametrize("binary", [False, True])
def test_tall_genotypes_give_what_plain_numbers_give(binary):
    rng, n = np.random.default_rng(0), STRIP_SAMPLES + 5
    G, age = common_variants(rng, n, 12).astype(float), rng.normal(size=n)
    y, covariates = 0.1 * G[:, 0] + age + rng.normal(size=n), np.column_stack([age, G[:, 11]])
    G[:, :6][rng.random((n, 6)) < 0.02] = np.nan
    calls, numbers = (
        gd.select(X, y > 1 if binary else y, covariates=covariates, **FEW).associations for X in (G, G + 0.5)
    )
    columns = ["beta", "standard_error"]
    np.testing.assert_allclose(calls[columns], numbers[columns], rtol=0.003 if binary else 1e-4, atol=1e-6)
    assert np.isnan(calls["beta"][11])


def test_matched_pairs_get_mcnemars_test():
    rng = np.random.default_rng(0)
    y, X = np.arange(400) % 2, 1.0 * (rng.random((400, 20)) < 0.4)
    table = gd.select(X, y, strata=np.arange(400) // 2, **FEW).associations
    differences = X[1::2] - X[::2]
    roots = differences.sum(axis=0) / np.sqrt(np.sum(differences**2, axis=0))
    np.testing.assert_allclose(table["beta"] / table["standard_error"], roots, atol=0.05)
    odds = np.sum(differences > 0, axis=0) / np.sum(differences < 0, axis=0)
    np.testing.assert_allclose(table["beta"], np.log(odds), atol=0.02)


def test_counts_that_vary_more_than_poissons_get_wider_errors():
    rng = np.random.default_rng(0)
    result = gd.select(rng.normal(size=(500, 1000)), rng.geometric(0.2, 500) - 1, family="poisson", **FEW)
    assert result.inflation_factor == pytest.approx(1, abs=0.2)


def test_survival_gets_the_log_rank_test_and_the_right_direction():
    rng = np.random.default_rng(0)
    X = 1.0 * (rng.random((600, 5)) < 0.5)
    time, event = rng.exponential(np.exp(-0.4 * X[:, 0])), rng.random(600) < 0.8
    row = gd.select(X, np.column_stack([time, event]), **FEW).associations.iloc[0]
    sides = (
        stats.CensoredData.right_censored(time[own], ~event[own]) for own in (X[:, 0] == 1, X[:, 0] == 0)
    )
    assert row["beta"] / row["standard_error"] == pytest.approx(stats.logrank(*sides).statistic, rel=0.04)
    assert row["beta"] == pytest.approx(0.4, abs=2 * row["standard_error"])


@pytest.mark.parametrize(("carriers", "affected"), [(5, 2), (10, 4), (40, 6), (200, 15)])
def test_a_rare_variants_p_value_is_near_the_exact_one(carriers, affected):
    n, cases = 5000, 100
    G = common_variants(np.random.default_rng(0), n, 3)
    G[:, 0] = np.roll(np.arange(n) < carriers, cases - affected)
    p = gd.select(G, 1 * (np.arange(n) < cases), **FEW).associations["p_value"].iloc[0]
    # Twice the tail, which a count leaves open by its own probability. The normal law errs by 3 to 14 digits.
    assert (
        2 * stats.hypergeom.sf(affected, n, cases, carriers)
        < p
        < 2 * stats.hypergeom.sf(affected - 1, n, cases, carriers)
    )


def test_signals_have_the_intervals_of_their_joint_regression():
    rng = np.random.default_rng(0)
    G, age = common_variants(rng, 300, 30).astype(float), rng.normal(size=300)
    y = G[:, 1] - G[:, 2] + age + rng.normal(size=300)
    row = gd.select(G, y, covariates=age, **FEW).signals.set_index("feature").loc[2]
    slope, error, p = least_squares([age, G[:, 1], G[:, 2]], y)
    np.testing.assert_allclose(
        row[["beta", "standard_error", "p_nominal"]].astype(float), [slope, error, p], rtol=1e-6
    )
    interval = stats.t.interval(0.95, 296, slope, error)
    np.testing.assert_allclose(row[["effect_low", "effect_high"]].astype(float), interval, rtol=0.002)


def test_an_odds_ratio_has_walds_interval():
    rng = np.random.default_rng(0)
    G = common_variants(rng, 600, 30).astype(float)
    y = rng.binomial(1, expit(1.2 * G[:, 1] - 1))
    row = gd.select(G, y, **FEW | {"max_size": 1}).signals.iloc[0]
    slopes, errors = newton(np.column_stack([np.ones(600), G[:, 1]]), y, expit, lambda mu: mu * (1 - mu))
    expected = np.exp(slopes[1] + np.array([-1.96, 0, 1.96]) * errors[1])
    np.testing.assert_allclose(
        row[["effect_low", "effect", "effect_high"]].astype(float), expected, rtol=0.01
    )


def test_the_file_holds_the_table_with_tiny_p_values_and_text_as_text(tmp_path):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(900, 4)), columns=["strong", "=1+1", "tab\tin it", "é"])
    y = X["strong"] + 0.05 * rng.normal(size=900)
    result = gd.select(X, y, **FEW)
    result.save(tmp_path / "r.gosf")
    write_outputs(result, tmp_path / "out")
    rows = [
        line.split("\t")
        for line in gzip.decompress((tmp_path / "out/associations.tsv.gz").read_bytes()).decode().splitlines()
    ]
    table = pd.DataFrame(rows[1:], columns=rows[0])
    assert not any(name.startswith("=") for name in table["feature"])
    np.testing.assert_allclose(table["beta"].astype(float), result.associations["beta"], rtol=1e-6)
    slope, error, _ = least_squares([X["strong"].to_numpy()], y.to_numpy())
    # The tail of Student's t is close to its density times (v + t^2) / (v t).
    t = slope / error
    digits = (stats.t.logpdf(t, 898) + np.log(2 * (898 + t**2) / (898 * t))) / np.log(10)
    assert int(table["p_value"][0].split("e")[1]) == np.floor(digits) < -1000
    pd.testing.assert_frame_equal(gd.load(tmp_path / "r.gosf").associations, result.associations)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert "associations.tsv.gz" in summary["files"]


def test_the_inflation_factor_is_the_median_chi_square_over_that_of_chance():
    rng = np.random.default_rng(0)
    y = rng.normal(size=100)
    result = gd.select(rng.normal(size=(100, 2001)) + 0.1 * y[:, None], y, **FEW)
    expected = stats.chi2.isf(result.associations["p_value"].median(), 1) / stats.chi2.median(1)
    assert result.inflation_factor == pytest.approx(expected, abs=0.005)
    assert expected > 2


def as_bed(shared, name, stem):
    """A published set as PLINK files, with some calls taken out, and its outcome and covariate."""
    if name == "mice":
        G, sheet = published(shared, "mice")
        G, y, covariate = G.to_numpy(float)[:, ::5], sheet["Obesity.BMI"], 1.0 * (sheet["GENDER"] == "M")
    else:
        folder = shared / "data/finemapping"
        G = pd.read_csv(folder / "genotypes.tsv.gz", sep="\t", index_col=0).to_numpy().T
        G, (y, covariate) = (
            np.round(G - G.min(axis=0)),
            pd.read_csv(folder / "samples.tsv", sep="\t")[["y1", "y2"]].T.to_numpy(),
        )
    rng = np.random.default_rng(0)
    G[rng.random(G.shape) < rng.uniform(0, 0.06, G.shape[1])] = np.nan
    people = write_bed(stem, G)
    sheet = pd.DataFrame({"FID": people, "IID": people, "y": np.asarray(y), "c": np.asarray(covariate)})
    sheet.to_csv(f"{stem}.tsv", sep="\t", index=False, na_rep="NA")


@pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")
@pytest.mark.parametrize("name", ["mice", "finemapping"])
def test_filters_and_effects_are_those_of_plink2(shared, name, tmp_path):
    as_bed(shared, name, tmp_path / "g")
    (tmp_path / "region.txt").write_text("1 50000 90000 skipped\n")
    theirs = "--bfile g --pheno g.tsv --pheno-name y --covar g.tsv --covar-name c --glm hide-covar --maf 0.1"
    theirs += " --geno 0.03 --exclude range region.txt --memory 640 --threads 1 --out theirs"
    subprocess.run(["plink2", *theirs.split()], cwd=tmp_path, check=True, capture_output=True)
    ours = "--outcome y --covariates c --min-maf 0.1 --max-missing 0.03 --exclude chr1:50,000-90,000"
    ours += " --replicates 19 --max-size 1"
    gosf(
        "select",
        tmp_path / "g.bed",
        "--samples",
        tmp_path / "g.tsv",
        *ours.split(),
        "--out",
        tmp_path / "out",
    )

    expected = pd.read_csv(tmp_path / "theirs.y.glm.linear", sep="\t")
    table = pd.read_csv(tmp_path / "out/associations.tsv.gz", sep="\t")
    assert table["feature"].tolist() == expected["ID"].tolist()
    assert len(table) > 100
    signs = np.where(table["effect_allele"] == expected["A1"], 1, -1)
    assert np.max(np.abs(signs * table["beta"] - expected["BETA"]) / expected["SE"]) < 0.001
    np.testing.assert_allclose(
        table[["standard_error", "p_value", "n"]], expected[["SE", "P", "OBS_CT"]], rtol=1e-3
    )
