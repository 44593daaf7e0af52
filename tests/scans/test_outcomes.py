"""Awkward outcomes of a scan: counts, gaps, outliers, ties and PLINK's files; and the covariates of QTL programs."""

import numpy as np
import pandas as pd
import pytest
from commands import gosf
from scipy import stats

import gosf_dist as gd

pytestmark = pytest.mark.filterwarnings("ignore::gosf_dist.GosfWarning")
N, QUICK = 100, {"max_size": 1, "replicates": 200, "rng": 0}
PEOPLE = [f"s{k}" for k in range(N)]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def G(rng):
    return pd.DataFrame(rng.binomial(2, 0.4, (N, 20)), PEOPLE).add_prefix("v")


@pytest.fixture
def counts(G, rng):
    levels = 5 + np.c_[0.4 * G.to_numpy()[:, :3], np.zeros((N, 17))] + rng.normal(0, 0.1, (N, 20))
    return pd.DataFrame(rng.poisson(np.exp(levels + rng.normal(size=(N, 1)))), PEOPLE).add_prefix("gene")


@pytest.mark.parametrize("name", ["log-cpm", "log1p", "log2", "rank-normal"])
def test_the_outcomes_transform_is_the_one_made_by_hand(G, counts, name):
    by_hand = {
        "log-cpm": np.log2(1 + 1e6 * counts.div(counts.sum(axis=1), axis=0)),
        "log1p": np.log1p(counts),
        "log2": np.log2(counts),
        "rank-normal": counts.rank().sub(0.5).div(N).apply(stats.norm.ppf),
    }[name]
    options = QUICK | {"covariates": np.log(counts.sum(axis=1))}
    expected = gd.scan(G, by_hand, **options).signals
    assert len(expected) >= 3
    pd.testing.assert_frame_equal(gd.scan(G, counts, outcome_transform=name, **options).signals, expected)
    if name != "rank-normal":  # beside genotypes, it can only be meant for the counts
        meant = gd.scan(G, counts, transform=name, **options)
        pd.testing.assert_frame_equal(meant.signals, expected)
        assert (meant.data.transform, "applied to the outcomes" in meant.warnings[0]) == (None, True)


def test_a_transform_stays_with_a_matrix_of_counts_and_never_scales_genotypes(G, counts):
    assert gd.scan(counts, G, transform="log-cpm", **QUICK).data.transform == "log-cpm"
    centred = gd.scan(G, counts - counts.mean(), transform="log-cpm", **QUICK)
    assert (centred.data.transform, "is not applied" in centred.warnings[0]) == (None, True)
    with pytest.raises(gd.InputError, match=r"'gene0' has a value .* negative"):
        gd.scan(G, counts - counts.mean(), outcome_transform="log-cpm", **QUICK)


def test_raw_counts_draw_a_warning_while_they_follow_depth(G, counts, rng):
    assert "look like raw counts" in gd.scan(G, counts, **QUICK).warnings[0]
    assert not gd.scan(G, counts, covariates=np.log(counts.sum(axis=1)), **QUICK).warnings
    assert not gd.scan(G, rng.poisson(100, (N, 20)), **QUICK).warnings


def test_another_outcome_changes_nothing_of_one_with_gaps(rng):
    X = rng.normal(size=(N, 30))
    y = np.where(X[:, 0] > -0.5, X[:, 0] + 0.1 * rng.normal(size=N), np.nan)
    X[:, 1] = y + 0.4 * rng.normal(size=N)
    alone, beside = (gd.scan(X, Y, **QUICK) for Y in (y, np.c_[y, rng.normal(size=N)]))
    assert beside.table.loc[0, ["lead", "features"]].tolist() == [0, [0]]
    assert beside.table.loc[0, "lead_r2"] == pytest.approx(alone.table.loc[0, "lead_r2"], rel=1e-4)
    assert beside.signals.loc[0, "beta"] == pytest.approx(alone.signals.loc[0, "beta"])


def test_outliers_among_many_covariates_do_not_pass_rare_variants(rng):
    X, C = rng.binomial(2, 0.008, (N, 150)), rng.normal(size=(N, 25))
    Y = C @ rng.normal(size=(25, 500)) + rng.lognormal(size=(N, 500))
    assert (
        gd.scan(X, Y, covariates=C, **QUICK | {"replicates": 1000}).table["p_value"] <= 0.05
    ).mean() < 0.08


def test_a_strong_outcome_with_ties_ranks_above_weak_ones(rng):
    X, Y = rng.normal(size=(N, 30)), rng.normal(size=(N, 300))
    Y[:, :150] += 0.6 * X[:, [1]]
    Y[:, -1] = np.maximum(3 * X[:, 0] + Y[:, -1], 0)
    table = gd.scan(X, Y, **QUICK | {"replicates": 1000}).table
    assert (table["null"].iloc[-1], table["p_value"].iloc[-1]) == ("own", table["p_value"].min())


def test_a_class_of_one_is_left_out_and_the_others_have_their_sizes(G):
    table = gd.scan(G, pd.Series(["a"] * 60 + ["b"] * 39 + ["rare"], PEOPLE), **QUICK).table
    assert table["n_in_class"].tolist() == [60, 39, 1]
    assert table["note"].tolist() == ["", "", "only one sample differs from the rest"]


def test_without_a_window_signals_have_effects_and_copies_too(G, rng):
    y = 2 * G["v3"] - G["v8"] + 0.5 * rng.normal(size=N)
    signals = gd.scan(G.assign(copy=G["v3"]), y, **QUICK | {"max_size": 3}).signals
    assert signals["stand_ins"].tolist() == [["v3", "copy"], ["v8"]]
    np.testing.assert_allclose(signals["beta"], np.linalg.lstsq(G[["v3", "v8"]].assign(one=1), y)[0][:2])


@pytest.mark.parametrize("ids", [["FID", "IID"], ["#IID"]])
def test_minus_nine_is_missing_in_plinks_phenotype_file(G, rng, tmp_path, ids):
    Y = (
        (G[["v0", "v1"]].set_axis(["a", "b"], axis=1) + 10 + rng.normal(size=(N, 2)))
        .round(3)
        .mask(rng.random((N, 2)) < 0.2)
    )
    Y.assign(**dict.fromkeys(ids, PEOPLE))[[*ids, "a", "b"]].to_csv(
        tmp_path / "y.txt", sep=" ", index=False, na_rep="-9"
    )
    pd.testing.assert_frame_equal(
        gd.scan(G, tmp_path / "y.txt", **QUICK).table, gd.scan(G, Y, **QUICK).table, rtol=1e-4
    )


@pytest.fixture
def files(G, counts, rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    G.T.to_csv("g.tsv", sep="\t")
    np.log(counts).T.iloc[:3, :80].to_csv("e.tsv", sep="\t")
    sheet = pd.DataFrame(rng.normal(size=(N, 2)), pd.Index(PEOPLE, name="ID"), ["PC1", "InferredCov1"])
    return sheet.assign(pcr=np.arange(N) % 2, no_pcr=1 - np.arange(N) % 2, sex=1 + (np.arange(N) >= 80))


def covariates_of(monkeypatch, command):
    seen = {}

    def stop(**arguments):
        seen.update(arguments)
        raise gd.InputError("enough")

    monkeypatch.setattr(gd, command.split()[0], stop)
    said = gosf(*command.split(), "--out", "out", status=2).stderr
    return [] if seen["covariates"] is None else list(seen["covariates"]), " ".join(said.split())


def test_all_covariates_of_a_turned_file_but_those_that_add_nothing(files, monkeypatch):
    files.assign(site=np.array(["x", "y", "z"])[np.arange(N) % 3]).T.to_csv(
        "c.txt", sep=" ", index_label="ID"
    )
    names, said = covariates_of(monkeypatch, "scan g.tsv --outcomes e.tsv --samples c.txt --covariates all")
    assert names == ["PC1", "InferredCov1", "pcr", "site"]
    assert "constant or empty: 'sex'" in said


def test_all_leaves_out_other_roles_and_gives_way_to_a_column_of_that_name(files, monkeypatch):
    files.assign(name=[f"n{k}" for k in range(N)]).to_csv("s.csv")
    files[["PC1"]].pow(2).reset_index(names="IID").assign(FID=np.arange(N) // 4)[
        ["FID", "IID", "PC1"]
    ].to_csv("p.txt", sep=" ", index=False)
    command = (
        "select g.tsv --samples s.csv --outcome InferredCov1 --strata pcr --where sex=1 --covariates all"
    )
    assert covariates_of(monkeypatch, command)[0] == ["PC1", "no_pcr"]
    assert covariates_of(monkeypatch, f"{command} --samples p.txt")[0] == ["s.csv:PC1", "no_pcr", "p.txt:PC1"]
    files.rename(columns={"PC1": "ALL"}).to_csv("s.csv")
    assert covariates_of(monkeypatch, command)[0] == ["ALL"]


def test_a_sheet_that_nothing_uses_draws_a_warning(files, monkeypatch):
    files[["PC1"]].to_csv("pcs.csv")
    files[["pcr"]].to_csv("s.csv")
    assert (
        "pcs.csv is not used"
        in covariates_of(monkeypatch, "scan g.tsv --outcomes e.tsv --samples pcs.csv")[1]
    )
    said = covariates_of(monkeypatch, "select g.tsv --samples s.csv --samples pcs.csv --outcome pcr")[1]
    assert (said.count("is not used"), "pcs.csv is not used" in said) == (1, True)
