"""From cells to one sample for each donor."""

import anndata
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
from commands import gosf

import gosf_dist as gd
from gosf_dist.io.blocks import cells, scratch
from gosf_dist.io.blocks.arrays import ArrayCells
from gosf_dist.io.blocks.sparse import CompressedCells

FEW = {"max_size": 2, "replicates": 39, "rng": 0}


@pytest.fixture
def atlas(monkeypatch):
    monkeypatch.setattr(cells, "TILE_BYTES", 4000)
    rng = np.random.default_rng(0)
    donor = rng.integers(14, size=400)
    obs = pd.DataFrame(
        {
            "donor": donor,
            "ill": donor % 2,
            "age": rng.normal(50, 9, 400),
            "type": rng.choice(["B", "T", "NK"], 400),
        }
    )
    obs.index = [f"c{i}" for i in range(400)]
    counts = rng.poisson(0.8 + 1.5 * np.outer(obs["ill"], np.arange(30) == 4))
    return pd.DataFrame(counts, obs.index).add_prefix("g"), obs


def by_hand(X, obs, how, by="donor", **options):
    combined, sheet = (
        X.groupby(obs[by], sort=False).agg(how),
        obs.groupby(by, sort=False).agg({"ill": "first", "age": "mean"}),
    )
    return gd.select(combined, sheet["ill"], covariates=sheet["age"], **options, **FEW)


def assert_same(result, expected):
    np.testing.assert_allclose(result.path.astype(float), expected.path.astype(float), rtol=1e-6)
    np.testing.assert_allclose(
        result.lasso["coefficient"], expected.lasso["coefficient"], rtol=1e-5, atol=1e-9
    )


@pytest.mark.parametrize("form", ["dense", "csr", "csc", "csr file", "csc file", "on disk"])
def test_counts_are_summed_before_the_transform_and_never_made_dense(atlas, form, tmp_path, monkeypatch):
    X, obs = atlas
    expected, given = by_hand(X, obs, "sum", transform="log1p"), X
    if form.startswith("cs"):
        given = anndata.AnnData(scipy.sparse.csr_matrix(X.astype("int8")).asformat(form[:3]), obs)
        for kind in (CompressedCells, ArrayCells):
            monkeypatch.setattr(kind, "_by_feature" if kind is ArrayCells else "block", None)
    if form.endswith("file"):
        given.write_h5ad(given := tmp_path / "a.h5ad")
    if form == "on disk":
        monkeypatch.setattr(scratch, "MEMORY_BYTES", 0)
    result = gd.select(
        given, obs["ill"], combine=obs["donor"], covariates=obs["age"], transform="log1p", **FEW
    )
    assert_same(result, expected)
    assert result.data.combined == {"by": ["donor"], "samples": 400, "summed": True}
    assert (result.data.n_samples_read, result.data.n_samples) == (400, 14)


@pytest.mark.parametrize(
    "change", [np.log1p, lambda X: X.clip(upper=2), lambda X: X - 1, lambda X: (X / 7).mask(X == 1)]
)
def test_other_values_are_averaged_over_those_present(atlas, change):
    X, obs = atlas
    X = change(X)
    assert_same(
        gd.select(X, obs["ill"], combine=obs["donor"], covariates=obs["age"], **FEW), by_hand(X, obs, "mean")
    )


@pytest.mark.parametrize(
    ("option", "subject"), [("y", "outcome"), ("covariates", "covariates"), ("strata", "strata")]
)
def test_a_label_that_varies_within_a_combination_is_refused(atlas, option, subject):
    X, obs = atlas
    with pytest.raises(
        gd.InputError,
        match=rf"The {subject} \(type\) cannot be combined: it varies within '\d+'",
    ):
        gd.select(X, **{"y": obs["ill"], option: obs["type"]}, combine=obs["donor"])


def test_where_chooses_cells_before_they_are_combined(atlas, tmp_path):
    X, obs = atlas
    anndata.AnnData(scipy.sparse.csr_matrix(X), obs).write_h5ad(tmp_path / "a.h5ad")
    command = [
        "select",
        tmp_path / "a.h5ad",
        "--outcome",
        "ill",
        "--covariates",
        "age",
        "--combine",
        "donor",
        "--out",
        tmp_path / "out",
    ]
    gosf(*command, "--where", "type=B", "--where", "type=nk", "--max-size", 2, "--replicates", 39)
    kept, result = obs["type"] != "T", gd.load(tmp_path / "out")
    assert_same(result, by_hand(X[kept], obs[kept], "sum"))
    assert result.data.dropped_samples == {"excluded": (~kept).sum()}
    assert "type=Q: no sample has that value" in gosf(*command, "--where", "type=Q", status=2).output
    assert "No sample meets all" in gosf(*command, "--where", "donor=2", "--where", "ill=1", status=2).output


def test_cells_that_were_not_combined_draw_a_warning_that_names_the_column(atlas):
    X, obs = atlas
    labelled = xr.DataArray(X, dims=("sample", "feature")).assign_coords(
        donor=("sample", obs["donor"]), state=("sample", obs["ill"])
    )
    with pytest.warns(gd.GosfWarning, match="14 values of 'donor'.*--combine donor"):
        gd.select(labelled, obs["ill"], **FEW)


@pytest.mark.parametrize(
    ("name", "flags", "by"),
    [
        ("airway_cells", ["--combine", "donor", "--where", "celltype=Secretory cell"], ["donor"]),
        ("glioblastoma_cells", ["--combine", "donor,condition", "--strata", "donor"], ["donor", "condition"]),
    ],
)
@pytest.mark.slow
def test_real_cells_match_summing_by_hand(shared, tmp_path, name, flags, by):
    counts, sheet = (shared / "data" / name / file for file in ("counts.tsv.gz", "samples.tsv"))
    gosf(
        "select",
        counts,
        "--samples",
        sheet,
        "--outcome",
        "condition",
        "--transform",
        "log-cpm",
        *flags,
        "--out",
        tmp_path,
    )
    X, obs = pd.read_csv(counts, sep="\t", index_col=0).T, pd.read_csv(sheet, sep="\t", index_col=0)
    obs = obs[obs["celltype"] == "Secretory cell"] if "celltype" in obs else obs
    summed = X.loc[obs.index].groupby([obs[column] for column in by], sort=False).sum()
    labels = obs.drop_duplicates(by).reset_index(drop=True)
    cpm = np.log2(1 + 1e6 * summed.div(summed.sum(axis=1), axis=0)).reset_index(drop=True)
    expected = gd.select(cpm, labels["condition"], strata=labels["donor"] if len(by) == 2 else None, rng=0)
    result = gd.load(tmp_path)
    assert_same(result, expected)
    if len(by) == 2:
        assert result.lasso["coefficient"].to_pandas().iloc[1].abs().idxmax() == "NEAT1"
        assert "no p-value can be much below 0.062" in result.warnings[-1]
