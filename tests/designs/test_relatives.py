"""Groups and kinship: generalised least squares, from any of the usual files."""

import gzip
import shutil
import subprocess

import dask
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse
import statsmodels.api as sm
from commands import gosf
from oracles import explained, published
from sklearn.linear_model import Lasso

import gosf_dist as gd
from gosf_dist.inference.null import adjustment
from gosf_dist.stats.families import FAMILIES

FEW = {"max_size": 3, "replicates": 39, "rng": 0}
N = 120
IDS = pd.Index([f"s{i}" for i in range(N)], name="sample")
CAGE = pd.Series(np.sort(np.random.default_rng(1).integers(35, size=N)), IDS)
SAME = pd.DataFrame(1.0 * (CAGE.to_numpy()[:, None] == CAGE.to_numpy()), IDS, IDS)
KINSHIP = (SAME + np.eye(N)) / 2


def caged(family="gaussian", effect=0.8):
    """Genes 20 and up mostly mark cages, as the outcome does. Gene 0 is real."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N, 200))
    X[:, 20:] += 3 * rng.normal(size=(35, 180))[CAGE]
    age = pd.Series(rng.normal(size=N), IDS, name="age")
    eta = 1.5 * rng.normal(size=35)[CAGE] + effect * X[:, 0] + 0.5 * age.to_numpy()
    y = FAMILIES[family].draw(eta / (2 if family == "poisson" else 1), rng)
    return pd.DataFrame(X, IDS).add_prefix("g"), pd.DataFrame(y, IDS), age


def test_the_share_score_and_path_are_those_of_a_mixed_model():
    X, y, age = caged()
    result = gd.select(X, y, groups=CAGE, covariates=age, **FEW)
    mixed = sm.MixedLM(y, sm.add_constant(age), CAGE).fit(reml=True)
    share = mixed.cov_re.iloc[0, 0] / (mixed.cov_re.iloc[0, 0] + mixed.scale)
    assert result.variance_share == pytest.approx(share, abs=1e-3)

    root = scipy.linalg.inv(
        scipy.linalg.sqrtm(result.variance_share * SAME + (1 - result.variance_share) * np.eye(N))
    )
    fixed = root @ sm.add_constant(age).to_numpy()
    columns, target = (
        values - fixed @ np.linalg.lstsq(fixed, values)[0]
        for values in (root @ X.to_numpy(), root @ y[0].to_numpy())
    )
    scale, step = np.sqrt(np.mean(columns**2, axis=0)), result.lasso.isel(step=-1)
    outside = (
        Lasso(step["lambda"].item(), fit_intercept=False, tol=1e-12).fit(columns / scale, target).coef_
        / scale
    )
    np.testing.assert_allclose(
        step["coefficient"], pd.Series(outside, X.columns)[step["feature"].to_numpy()], atol=1e-5
    )
    assert result.path["statistic"].iloc[-1] == pytest.approx(
        N * explained(columns[:, outside != 0], target) / (target @ target)
    )


@pytest.mark.parametrize("family", ["gaussian", "logistic", "poisson", "lad", "cox"])
def test_the_real_gene_leads_in_every_family_and_layout(family):
    X, y, age = caged(family, effect=2)
    options = {"family": family, "groups": CAGE, "covariates": age, "folds": 3, **FEW}
    result = gd.select(X, y, **options)
    with dask.config.set({"gosf.layout": "blockwise"}):
        blockwise = gd.select(X, y, **options)
    assert result.features[0] == "g0"
    assert result.coefficients["g0"] > 0
    np.testing.assert_allclose(blockwise.path.astype(float), result.path.astype(float), rtol=1e-4)


def test_noise_among_relatives_passes_only_without_their_groups():
    passed = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X, y = (
            rng.normal(size=(N, 100)) + rng.normal(size=(35, 100))[CAGE],
            rng.normal(size=N) + 2 * rng.normal(size=35)[CAGE],
        )
        passed.append(
            [
                gd.select(X, y, groups=groups, max_size=1, replicates=19, rng=0).beats_chance
                for groups in (None, CAGE.to_numpy())
            ]
        )
    plain, whitened = np.sum(passed, axis=0)
    assert plain >= 6
    assert whitened <= 3


def test_groups_and_a_kinship_of_the_same_blocks_agree():
    X, y, _ = caged()
    by_groups = gd.select(X, y, groups=CAGE, **FEW)
    shuffled = SAME.sample(frac=1, random_state=0).sample(frac=1, axis=1, random_state=1)
    for given in (
        {"kinship": shuffled},
        {"kinship": scipy.sparse.csr_array(SAME)},
        {"kinship": np.eye(N), "groups": CAGE},
    ):
        other = gd.select(X, y, **given, **FEW)
        np.testing.assert_allclose(
            other.path["statistic"].iloc[0], by_groups.path["statistic"].iloc[0], rtol=1e-3
        )


@pytest.mark.parametrize("layout", ["resident", "streamed"])
def test_an_estimate_is_the_product_of_the_standardised_features(layout):
    X, y, _ = caged()
    standardised = (X - X.mean()) / X.std(ddof=0)
    given = gd.select(X, y, kinship=standardised @ standardised.T, **FEW)
    with dask.config.set({"gosf.layout": layout}):
        estimated = gd.select(X, y, kinship="estimate", **FEW)
    assert estimated.variance_share == given.variance_share > 0.1
    np.testing.assert_allclose(estimated.path.astype(float), given.path.astype(float), rtol=1e-4)


def test_too_many_linked_samples_are_refused_with_the_remedy():
    X = np.random.default_rng(0).normal(size=(adjustment.MOST_LINKED + 1, 2))
    with pytest.raises(gd.InputError, match=r"links 10,001 samples, and the limit is 10,000.*sparse kinship"):
        gd.select(X, X[:, 0], kinship="estimate")


def test_a_hundred_thousand_samples_in_families_need_no_square():
    rng, n = np.random.default_rng(0), 100_000
    kinship = scipy.sparse.kron(scipy.sparse.eye_array(n // 4), (np.ones((4, 4)) + np.eye(4)) / 2, "csr")
    X = rng.normal(size=(n, 4))
    y = 0.05 * X[:, 2] + 0.3**0.5 * np.repeat(rng.normal(size=n // 4), 4) + 0.7**0.5 * rng.normal(size=n)
    result = gd.select(X, y, kinship=kinship, max_size=1, replicates=19, rng=0)
    assert result.features == [2]
    assert result.variance_share == pytest.approx(0.6, abs=0.02)  # siblings share half of it


def test_an_outcome_that_is_constant_within_groups_is_sent_to_combine():
    X, _, _ = caged()
    with pytest.raises(gd.InputError, match=r"constant within every group.*combine"):
        gd.select(X, CAGE % 2, groups=CAGE)


def test_the_other_calls_take_groups():
    X, y, _ = caged()
    selection = gd.select(X, y, groups=CAGE, **FEW)
    table = gd.null_quantiles(X, y, groups=CAGE, multipliers="permutation", **FEW)
    np.testing.assert_allclose(table["draws"], selection.null["draws"])
    listed = gd.assess(X, y, ["g0"], groups=CAGE, replicates=19, rng=0)
    assert listed.statistic == pytest.approx(selection.path["statistic"].iloc[0])
    with pytest.raises(gd.InputError, match="other samples, features or covariates"):
        gd.select(X, y, method="lr", null=gd.null_quantiles(X, y, groups=CAGE, **FEW))


def write_kinship(form, folder):
    """KINSHIP in reverse order, as each program writes it."""
    ids, values = IDS[::-1], KINSHIP.to_numpy()[::-1, ::-1]
    rows, columns = np.tril_indices(N)
    lower = values[rows, columns]
    for stem in ("k.grm", "k.rel", "k.king"):
        (folder / f"{stem}.id").write_text(
            "#FID\tIID\n" * (stem != "k.grm") + "".join(f"F\t{name}\n" for name in ids)
        )
    pairs = [(ids[i], ids[j], value) for i, j, value in zip(rows, columns, lower, strict=True) if i != j]
    contents = {
        "k.tsv": lambda: KINSHIP.to_csv(sep="\t"),
        "k.csv": lambda: KINSHIP.rename_axis(None).to_csv(),
        "k.cXX.txt": lambda: KINSHIP.to_csv(sep="\t", header=False, index=False),
        "k.grm.bin": lambda: lower.astype("<f4").tobytes(),
        "k.grm.gz": lambda: gzip.compress(
            "".join(
                f"{i + 1}\t{j + 1}\t99\t{v}\n" for i, j, v in zip(rows, columns, lower, strict=True)
            ).encode()
        ),
        "k.grm.sp": lambda: "".join(
            f"{i}\t{j}\t{v}\n" for i, j, v in zip(rows, columns, lower, strict=True) if v
        ),
        "k.rel": lambda: "".join("\t".join(map(str, row[: at + 1])) + "\n" for at, row in enumerate(values)),
        "k.rel.bin": lambda: values.astype("<f8").tobytes(),
        "k.king": lambda: "".join(
            "\t".join(map(str, row[:at] / 2)) + "\n" for at, row in enumerate(values) if at
        ),
        "k.kin0": lambda: (
            "#FID1\tIID1\tFID2\tIID2\tNSNP\tKINSHIP\n"
            + "".join(f"F\t{a}\tF\t{b}\t99\t{v / 2 or -0.01}\n" for a, b, v in pairs)
        ),
        "rel.dat": lambda: (
            "ID1 ID2 HetHet IBS0 Kinship\n" + "".join(f"{a} {b} 0.1 0.01 {v / 2}\n" for a, b, v in pairs if v)
        ),
    }
    content = contents["k.grm.bin" if form == "k" else form]()
    (folder / ("k.grm.bin" if form == "k" else form)).write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return folder / form


@pytest.mark.parametrize(
    "form",
    [
        "k.tsv",
        "k.csv",
        "k.cXX.txt",
        "k",
        "k.grm.bin",
        "k.grm.gz",
        "k.grm.sp",
        "k.rel",
        "k.rel.bin",
        "k.king",
        "k.kin0",
        "rel.dat",
    ],
)
def test_each_kind_of_kinship_file_gives_the_same_result(form, tmp_path):
    X, y, _ = caged()
    ours, expected = (
        gd.assess(X, y, ["g0"], kinship=given, prespecified=True, replicates=19)
        for given in (write_kinship(form, tmp_path), KINSHIP)
    )
    assert ours.statistic == pytest.approx(expected.statistic)
    assert ours.variance_share == expected.variance_share


def test_the_command_takes_groups_and_drops_samples_without_kinship(tmp_path):
    X, y, _ = caged()
    X.T.to_csv(tmp_path / "x.tsv", sep="\t")
    pd.DataFrame({"y": y[0], "cage": CAGE}).to_csv(tmp_path / "s.tsv", sep="\t")
    KINSHIP.iloc[2:, 2:].to_csv(tmp_path / "k.tsv", sep="\t")
    study = [
        tmp_path / "x.tsv",
        "--samples",
        tmp_path / "s.tsv",
        "--outcome",
        "y",
        "--replicates",
        19,
        "--max-size",
        2,
    ]
    shown = " ".join(
        gosf(
            "select", *study, "--groups", "cage", "--kinship", tmp_path / "k.tsv", "--out", tmp_path / "out"
        ).output.split()
    )
    assert "2 samples not in the kinship" in shown
    assert f"{gd.load(tmp_path / 'out').variance_share:.0%} of the residual variance follows" in shown


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (1 - SAME, "distances"),
        (np.triu(KINSHIP), "not symmetric"),
        (CAGE, "go to groups"),
        (np.eye(5), "cannot be joined"),
        (KINSHIP.mask(SAME == 0), "missing"),
    ],
)
def test_what_is_no_kinship_is_refused(given, message):
    X, y, _ = caged()
    with pytest.raises(gd.InputError, match=message):
        gd.select(X, y, kinship=given)


@pytest.mark.skipif(not shutil.which("gemma"), reason="needs GEMMA")
def test_the_share_in_real_mice_is_gemmas(shared, tmp_path):
    X, sheet = published(shared, "mice")
    X, y = X.iloc[:600, ::5], sheet["Obesity.BMI"].iloc[:600]
    X.T.assign(a="A", b="B")[["a", "b", *X.index]].to_csv(tmp_path / "g.txt", header=False)
    y.loc[X.index].to_csv(tmp_path / "y.txt", header=False, index=False)
    for flags in (
        ["-g", "g.txt", "-gk", "2", "-maf", "0", "-o", "k"],
        ["-k", "output/k.sXX.txt", "-vc", "2", "-o", "h"],
    ):
        subprocess.run(["gemma", "-p", "y.txt", *flags], cwd=tmp_path, check=True, capture_output=True)
    log = (tmp_path / "output" / "h.log.txt").read_text()
    theirs = float(next(line for line in log.splitlines() if "pve estimates" in line).split("=")[1])
    assert gd.select(X, y, kinship="estimate", max_size=1, replicates=19).variance_share == pytest.approx(
        theirs, abs=0.002
    )
