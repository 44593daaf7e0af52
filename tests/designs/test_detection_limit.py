"""Zeros that mean missing, and gaps that mean too low to detect."""

import json

import dask.config
import numpy as np
import pandas as pd
import pytest
from commands import gosf

import gosf_dist as gd
from gosf_dist.stats.detection import zeros_look_missing

FEW = {"max_size": 2, "replicates": 99, "rng": 0}
RNG = np.random.default_rng(1)
LOGS = pd.DataFrame(RNG.normal(20, 0.5, (60, 40)), [f"s{i}" for i in range(60)]).add_prefix("f")
ILL = pd.Series(np.arange(60) % 2, LOGS.index, name="ill")
SCATTERED = RNG.random(LOGS.shape) < 0.1


def seen_in(samples):
    """With f3 measured only in these."""
    return LOGS.mask(SCATTERED).assign(f3=LOGS["f3"].where(samples))


X = seen_in((ILL == 1) | (np.arange(60) < 5))
INTENSITIES = (2**X).fillna(0)


def filled(new, original=X):
    return new.fillna(original.min() - original.std(ddof=0))


@pytest.mark.parametrize("layout", ["resident", "streamed"])
def test_low_gaps_give_the_analysis_of_a_matrix_filled_by_hand(layout):
    with dask.config.set({"gosf.layout": layout}):
        result = gd.select(INTENSITIES, ILL, transform="log2", zeros="missing", missing="low", **FEW)
    by_hand = gd.select(filled(X), ILL, **FEW)
    assert result.features == by_hand.features == ["f3"]
    np.testing.assert_allclose(result.path["statistic"], by_hand.path["statistic"], rtol=1e-6)
    assert (result.data.imputed_values, result.warnings) == (X.isna().sum().sum(), [])


@pytest.mark.filterwarnings("ignore:These coefficients are shrunk")
def test_a_saved_model_gives_new_samples_the_original_low_value(tmp_path):
    options = {"transform": "log2", "zeros": "missing", "missing": "low", **FEW}
    gd.select(INTENSITIES, ILL, **options).save(tmp_path / "saved")
    result, by_hand = gd.load(tmp_path / "saved"), gd.select(filled(X), ILL, **FEW)
    for rows in (["s10"], ["s10", "s11", "s12"]):  # s10 alone has no value of f3 at all
        for ours, theirs in ((result, by_hand), (result.model, by_hand.model)):
            np.testing.assert_allclose(
                ours.predict(INTENSITIES.loc[rows]), theirs.predict(filled(X.loc[rows])), rtol=1e-5
            )


@pytest.mark.parametrize("samples", [(ILL == 1) | (np.arange(60) < 5), (ILL == 1) & (np.arange(60) < 44)])
def test_gaps_that_follow_the_outcome_are_warned_of_even_if_they_are_most(samples):
    with pytest.warns(gd.GosfWarning, match="Missing values follow the outcome.*'f3'.*--missing low"):
        gd.select(seen_in(samples), ILL, **FEW)
    assert gd.select(seen_in(samples), ILL, missing="low", **FEW).features == ["f3"]
    assert gd.select(seen_in(samples), ILL, missing="low", max_missing=0.4, **FEW).data.n_features == 39


def test_zeros_among_intensities_are_warned_of_and_can_be_read_as_missing():
    y, intensities = LOGS["f7"] + 0.2 * RNG.normal(size=60), (2**LOGS).mask(SCATTERED, 0)
    for matrix, transform in ((intensities, "log1p"), (LOGS.mask(SCATTERED, 0), None)):
        with pytest.warns(gd.GosfWarning, match="--zeros missing"):
            gd.select(matrix, y.rename("y"), transform=transform, **FEW)
    result = gd.select(intensities, y.rename("y"), transform="log2", zeros="missing", **FEW)
    assert (result.features, result.data.imputed_values) == (["f7"], SCATTERED.sum())


def test_the_zeros_of_counts_are_values():
    counts = RNG.poisson(np.exp(RNG.normal(2, 3, 40)), (60, 40))
    assert gd.select(counts, ILL.to_numpy(), transform="log1p", **FEW).warnings == []


def test_the_zeros_of_shallow_cells_are_values_after_scaling_too():
    rng = np.random.default_rng(2)
    counts = rng.poisson(rng.uniform(0.3, 1, (60, 1)), (60, 40))
    scaled = np.log2(1 + 1e6 * counts / counts.sum(axis=1, keepdims=True))
    assert not zeros_look_missing(scaled.T)


def test_replicates_are_averaged_over_those_that_were_measured():
    person = pd.Series(np.arange(60) // 3, LOGS.index)
    y, whole = (person % 2).rename("y"), INTENSITIES.round()
    result = gd.assess(
        whole, y, ["f3"], combine=person, zeros="missing", transform="log2", replicates=19, rng=0
    )
    means = np.log2(whole["f3"].where(whole["f3"] > 0).groupby(person).mean())
    assert result.statistic == pytest.approx(20 * np.corrcoef(means, np.arange(20) % 2)[0, 1] ** 2, rel=1e-4)


def test_poor_samples_in_one_class_are_warned_of():
    logs = RNG.normal(20, 1, (60, 150))
    with pytest.warns(gd.GosfWarning, match="number of missing values in a sample follows"):
        gd.select(
            np.where(logs < 19 + 0.5 * ILL.to_numpy()[:, None], np.nan, logs),
            ILL.to_numpy(),
            missing="low",
            **FEW,
        )


def test_the_command_records_both_options(tmp_path):
    INTENSITIES.T.to_csv(tmp_path / "x.tsv", sep="\t")
    ILL.rename_axis("sample").to_csv(tmp_path / "s.csv")
    flags = (
        "--outcome ill --transform log2 --zeros missing --missing low --replicates 19 --max-size 1".split()
    )
    printed = gosf(
        "select", tmp_path / "x.tsv", "--samples", tmp_path / "s.csv", *flags, "--out", tmp_path / "o"
    )
    summary = json.loads((tmp_path / "o/summary.json").read_text())
    assert (summary["zeros_are_missing"], summary["missing_is_low"]) == (True, True)
    assert "too low to detect" in printed.stdout
