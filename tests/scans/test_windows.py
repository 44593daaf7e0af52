"""Scans in windows: the test, the signals, uneven variants, and the regions."""

import json
from pathlib import Path

import dask.config
import jsonschema
import numpy as np
import pandas as pd
import pytest
from commands import gosf
from genotype_files import write_bed
from scipy import stats

import gosf_dist as gd
from gosf_dist.engine import progress
from gosf_dist.engine.matrix.reader import Reader
from gosf_dist.inference.many import regions, windowed
from gosf_dist.stats.tails import SmoothReference

pytestmark = pytest.mark.filterwarnings("ignore::gosf_dist.GosfWarning")
N, P = 150, 120


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def G(rng):
    return rng.binomial(2, rng.uniform(0.2, 0.5, P), (N, P)).astype(float)


def scan(G, Y, at, window=10_000, chromosome=1, **options):
    """Variant j lies at 1000 (j + 1), and each outcome at the variant `at`."""
    X = pd.DataFrame(G, columns=[f"{chromosome}:{1000 * (j + 1)}" for j in range(G.shape[1])])
    Y = np.asarray(Y).reshape(len(G), -1)
    places = pd.DataFrame({"chr": chromosome, "pos": 1000 * (np.broadcast_to(at, Y.shape[1]) + 1)})
    return gd.scan(X, Y, window=window, outcome_positions=places, **{"replicates": 1000, "rng": 0} | options)


def numbers(ids):
    return [int(name.partition(":")[2]) // 1000 - 1 for name in ids]


def scores(Y):
    return stats.zscore(stats.norm.ppf((stats.rankdata(Y, axis=0) - 0.5) / len(Y)))


def test_it_is_the_permutation_test_of_the_best_variant_in_each_window(G, rng, monkeypatch):
    monkeypatch.setattr(regions, "PRODUCT_FEATURES", 16)
    monkeypatch.setattr(regions, "block_features", lambda n: 25)
    G[:, 30:60] = G[:, [30]]  # so that windows differ in how much they search
    at = np.arange(0, P, 5)
    Y = rng.standard_t(4, (N, len(at))) + 0.3 * G[:, at] + 2 * G[:, (at + 60) % P] * (at % 2)
    table = scan(G, Y, at, replicates=4000).table
    inside = np.abs(np.arange(P) - at[:, None]) <= 10
    squares = (scores(Y).T @ stats.zscore(G) / N) ** 2 * inside
    null = (rng.permuted(np.tile(scores(Y)[:, 0], (8000, 1)), axis=1) @ stats.zscore(G) / N) ** 2
    p = np.array(
        [np.mean(null[:, own].max(axis=1) >= row.max()) for own, row in zip(inside, squares, strict=True)]
    )
    assert table["n_variants"].tolist() == inside.sum(axis=1).tolist()
    np.testing.assert_allclose(table["lead_r2"], squares.max(axis=1), rtol=1e-4)
    assert (np.abs(table["p_value"] - p) < 4 * np.sqrt(p * (1 - p) / 2600) + 0.002).all()
    np.testing.assert_allclose(table["q_value"], stats.false_discovery_control(table["p_value"]))


def test_small_p_values_follow_a_known_law_without_steps(rng):
    """The largest of 100 shares of variance, each Beta(1/2, 49), as for independent features."""
    law, true = stats.beta(0.5, 49), np.geomspace(0.5, 1e-60, 300)
    reference = SmoothReference(100 * law.isf(1 - rng.random(10_000) ** 0.01), 100, 99, 100, 0.0)
    p = np.array([reference.p_value(fit)[0] for fit in 100 * law.isf(-np.expm1(np.log1p(-true) / 100))])
    assert (np.diff(p) < 0).all()
    assert 0.5 < (p / true).min() <= (p / true).max() < 2


def test_signals_have_the_effects_of_one_regression_and_their_stand_ins(G, rng):
    G[:, 44] = G[:, 41]
    age = rng.normal(size=N)
    y = 1.5 * G[:, 41] - G[:, 53] + 2 * G[:, 100] + age + 0.3 * rng.normal(size=N)
    signals = scan(G, y, 48, covariates=age).signals
    assert numbers(signals["feature"]) == [44, 53]  # of two copies, the nearer
    assert list(map(numbers, signals["stand_ins"])) == [[44, 41], [53]]
    assert signals["distance"].tolist() == [-4000, 5000]
    design = np.c_[G[:, [44, 53]], age, np.ones(N)]
    beta, (left,), *_ = np.linalg.lstsq(design, y)
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * left / (N - 4))
    np.testing.assert_allclose(signals[["beta", "standard_error"]], np.c_[beta, errors][:2], rtol=1e-6)
    np.testing.assert_allclose(
        signals["p_nominal"], 2 * stats.t.sf(np.abs(beta / errors)[:2], N - 4), rtol=1e-4
    )
    selected = gd.select(G, y, max_size=3, replicates=19, rng=0).signals
    assert list(signals)[: 1 + selected.shape[1]] == ["outcome", *selected]
    assert any("stopped at max_size" in each for each in scan(G, y, 75, 40_000, max_size=2).warnings)


def test_a_variant_that_only_tags_two_others_gives_way_to_them(G, rng):
    G[:, 50] = np.clip(G[:, 48] + G[:, 52] - (rng.random(N) < 0.1), 0, 2)
    result = scan(G, G[:, 48] + G[:, 52] + 0.3 * rng.normal(size=N), 50)
    assert numbers(result.table["lead"]) == [50]
    assert sorted(numbers(result.signals["feature"])) == [48, 52]


def test_the_thorough_search_finds_two_variants_that_mask_each_other(G, rng):
    G[:, 51] = G[:, 50] + 0.16 * rng.normal(size=N)
    y = 6 * (G[:, 50] - G[:, 51]) + 0.3 * rng.normal(size=N)
    found = scan(G, y, 50, search="thorough", max_size=2, replicates=700)
    assert found.table.loc[0, "p_value"] < 1e-10 < 1e-4 < scan(G, y, 50).table.loc[0, "p_value"]
    assert sorted(numbers(found.signals["feature"])) == [50, 51]


def test_rare_variants_do_not_hide_a_common_one_from_a_gene_that_is_mostly_zero(rng):
    G = 1.0 * (rng.random((600, 300)) < 1.5 / 600)
    G[:, 7] = rng.binomial(2, 0.2, 600)
    y = np.zeros(600)
    y[np.r_[np.flatnonzero(G[:, 7] == 2)[:5], np.flatnonzero(G[:, 7] == 1)[:7]]] = 1
    null = (
        stats.zscore(rng.permuted(np.tile(y, (200, 1)), axis=1), axis=1) @ stats.zscore(G[:, G.any(axis=0)])
    ) ** 2
    assert (
        np.mean(null.max(axis=1) > (stats.zscore(y) @ stats.zscore(G[:, 7])) ** 2) > 0.3
    )  # without discounts
    row = scan(G, y, 7, "1Mb").table.iloc[0]
    assert (numbers([row["lead"]]), row["null"], row["p_value"] < 0.01) == ([7], "own", True)


def test_calls_that_are_missing_in_quiet_samples_do_not_pass_noise(G, rng):
    G[: N // 2 - 5] = np.where(np.arange(P) % 4, np.nan, G[: N // 2 - 5])
    Y = rng.normal(size=(N, 200)) * np.where(np.arange(N) < N // 2 - 5, 0.2, 1)[:, None]
    assert (scan(G, Y, np.arange(200) % P).table["p_value"] <= 0.05).mean() < 0.1


def test_a_variant_that_loses_heterozygotes_where_expression_is_low_is_no_signal(rng):
    G, y = rng.binomial(2, 0.2, (600, 20)).astype(float), rng.normal(size=600)
    G[(G[:, 5] == 1) & (y < 0.3), 5] = np.nan
    assert stats.pearsonr(*np.c_[G[:, 5], y][~np.isnan(G[:, 5])].T).pvalue < 1e-8
    assert not scan(G, y, 5).table["beats_chance"].any()


def test_missing_calls_neither_split_a_signal_nor_drop_its_variant(G, rng):
    y = 3 * G[:, 50] + 0.5 * rng.normal(size=N)
    G[:, 51] = G[:, 50]
    G[:15, 50], G[15:45, 51] = np.nan, np.nan
    signals = scan(G, y, 50).signals
    assert list(map(numbers, signals["stand_ins"])) == [[50, 51]]


@pytest.mark.parametrize("strata", [None, np.arange(N) % 3])
def test_an_outcome_with_gaps_is_fitted_as_on_its_own_samples(G, rng, strata):
    age, known = rng.normal(size=N), G[:, 50] + rng.normal(size=N) > 0
    y = G[:, 50] + age + rng.normal(size=N)
    beside = scan(G, np.c_[np.where(known, y, np.nan), rng.normal(size=N)], 50, covariates=age, strata=strata)
    alone = scan(
        G[known], y[known], 50, covariates=age[known], strata=None if strata is None else strata[known]
    )
    assert beside.table["lead_r2"].iloc[0] == pytest.approx(alone.table["lead_r2"].iloc[0], rel=1e-4)
    assert beside.signals["beta"].iloc[0] == pytest.approx(alone.signals["beta"].iloc[0])
    assert beside.table["n"].tolist() == [known.sum(), N]


@pytest.mark.parametrize("is_listed", [True, False])
def test_sex_is_allowed_for_on_chromosome_x(rng, tmp_path, is_listed):
    male = np.arange(N) % 2
    G = np.where(male[:, None], rng.binomial(1, 0.5, (N, P)) * 2, rng.binomial(2, 0.5, (N, P)))
    G[:, 3] = 2 * male
    columns = {
        "chromosome": "X",
        "position": 100_000 * np.arange(1, P + 1),
        "effect_allele": "A",
        "other_allele": "G",
    }
    write_bed(tmp_path / "x", G, pd.DataFrame(columns).rename("rs{}".format), (2 - male) * is_listed)
    Y, places = (
        2 * male[:, None] + rng.normal(size=(N, 10)),
        pd.DataFrame({"chr": ["23"] * 10, "pos": 400_000}),
    )
    result = gd.scan(tmp_path / "x.bed", Y, outcome_positions=places, replicates=200, rng=0)
    assert (result.data.sex_added, result.table["beats_chance"].sum()) == (True, 0)


@pytest.fixture
def short_regions(monkeypatch):
    monkeypatch.setattr(windowed, "SHORTEST_REGION", 1)


def test_order_layout_and_regions_do_not_change_the_result(G, rng, monkeypatch):
    at = np.arange(0, P, 3)
    Y, X = (
        rng.normal(size=(N, len(at))) + G[:, at],
        pd.DataFrame(G, columns=[f"1:{1000 * (j + 1)}" for j in range(P)]),
    )
    options = {
        "outcome_positions": pd.DataFrame({"chr": 1, "pos": 1000 * (at + 1)}),
        "window": "2kb",
        "replicates": 700,
    }
    whole = gd.scan(X, Y, **options, rng=0)
    monkeypatch.setattr(windowed, "SHORTEST_REGION", 1)
    monkeypatch.setattr(regions, "KEPT_CELLS", 0)
    monkeypatch.setattr(windowed, "KEPT_CELLS", 0)
    with dask.config.set({"gosf.layout": "streamed"}):
        other = gd.scan(X.iloc[:, rng.permutation(P)], Y, **options, rng=0)
    pd.testing.assert_frame_equal(other.table, whole.table, rtol=1e-3)
    pd.testing.assert_frame_equal(other.signals, whole.signals, rtol=1e-3)


def test_overlapping_windows_share_their_reads(G, rng, monkeypatch, short_regions):
    read, stored = [], Reader.stored
    monkeypatch.setattr(
        Reader, "stored", lambda self, features: read.append(len(found := stored(self, features))) or found
    )
    stages = []
    with (
        dask.config.set({"gosf.layout": "streamed"}),
        progress.listening(lambda stage, *_: stages.append((stage, sum(read)))),
    ):
        scan(G, rng.normal(size=(N, P)), np.arange(P), 3000, replicates=50)
    counts = [count for stage, count in stages if stage == windowed.STAGE]
    assert len(counts) > 2
    assert P <= counts[-1] - counts[0] < 1.15 * P


def test_a_stopped_scan_resumes_and_never_serves_other_outcomes(G, rng, tmp_path, monkeypatch, short_regions):
    at = np.arange(0, P, 4)
    Y, options = (
        rng.normal(size=(N, len(at))) + G[:, at],
        {"window": 1000, "replicates": 200, "checkpoint": tmp_path},
    )
    whole = scan(G, Y, at, **options)
    pieces = sorted(tmp_path.glob("*/region-*.npz"))
    pieces[0].unlink()
    calls, scan_region = [], windowed.scan_region
    monkeypatch.setattr(windowed, "scan_region", lambda *given: calls.append(1) or scan_region(*given))
    resumed = scan(G, Y, at, **options, rng=None)
    assert (len(pieces) > 1, len(calls)) == (True, 1)
    pd.testing.assert_frame_equal(resumed.table, whole.table, check_exact=True)
    pd.testing.assert_frame_equal(resumed.signals, whole.signals, check_exact=True)
    np.testing.assert_allclose(scan(G, -Y, at, **options).signals["beta"], -whole.signals["beta"])


def test_the_command_maps_the_demo_and_says_what_it_left_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gosf("demo", "--eqtl", "--out", ".")
    lines = Path("genes.gtf").read_text().splitlines()
    lines[1], lines[3] = "7" + lines[1][1:], lines[3].replace('";', '"; gene_name "=<b>$x$";')
    Path("genes.gtf").write_text("\n".join(lines[:-1]))
    flags = (
        "--outcome-positions genes.gtf --outcome-transform log-cpm --samples covariates.txt --covariates all"
    )
    said = gosf(
        "scan",
        "genotypes.vcf",
        "--outcomes",
        "counts.tsv",
        *flags.split(),
        "--replicates",
        1000,
        "--out",
        "out",
    )
    summary, saved = json.loads(Path("out/summary.json").read_text()), gd.load("out")
    jsonschema.validate(
        summary, json.loads((Path(__file__).parents[2] / "io/summary.schema.json").read_text())
    )
    assert (summary["n_without_position"], summary["n_without_variants"], summary["settings"]["window"]) == (
        1,
        1,
        10**6,
    )
    assert "2 of 60 outcomes are not tested" in " ".join(said.stderr.split())
    assert saved.table["note"][["GENE02", "GENE60"]].tolist() == ["no variants in its window", "no position"]
    assert (
        saved.table["beats_chance"][::3].sum()
        >= 18
        >= 6 * saved.table["beats_chance"].drop(saved.table.index[::3]).sum()
    )
    signals = pd.read_csv("out/signals.tsv", sep="\t")
    assert signals["feature"].tolist() == saved.signals["feature"].tolist() == saved.table["features"].sum()
    assert set(zip(signals["effect_allele"], signals["other_allele"], strict=True)) == {("G", "A")}
    assert signals["distance"].abs().median() < 50_000
    page = Path("out/report.html").read_text()
    assert all(f'id="{kind}"' in page for kind in ("genotypes", "distances", "signal-counts"))
    assert "<b>" not in page
    assert all(panel["counts"].sum() == 200 for panel in saved.pictures["by_genotype"])
