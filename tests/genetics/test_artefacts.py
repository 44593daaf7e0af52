"""What makes a variant seem associated: missing calls, ancestry and sex; and other spellings of a call."""

import numpy as np
import pandas as pd
import pytest
from genotype_files import write_bed
from scipy import stats

import gosf_dist as gd
from validation import genetic_studies as studies

pytestmark = pytest.mark.filterwarnings("ignore::gosf_dist.GosfWarning")
FEW = {"max_size": 2, "replicates": 99, "rng": 0}


def test_calls_that_controls_lack_make_no_signal_and_hide_none():
    rng = np.random.default_rng(0)
    study = studies.two_arrays(rng, "controls", n=3000, p=400)
    study["X"][study["y"] == 1, 0] = rng.binomial(2, 0.7, 150)
    result = gd.select(**study, **FEW)
    assert result.signals["feature"].tolist() == [0]
    assert result.inflation_factor == pytest.approx(1, abs=0.25)
    assert len(result.data.missingness_follows_outcome) == 400


def test_lost_heterozygotes_are_named_and_are_no_signals():
    study = studies.two_arrays(np.random.default_rng(0), "heterozygotes", n=4000)
    study["X"][study["y"] == 1, 20] = np.random.default_rng(1).binomial(2, 0.7, 2000)
    result = gd.select(**study, **FEW | {"max_size": 5})
    assert result.signals["feature"].tolist() == result.features == [20]
    assert sorted(result.data.missingness_follows_outcome) == list(range(10))
    assert "Missing values follow the outcome in 10 variants" in result.warnings[0]


def test_a_true_variant_with_a_few_gaps_in_cases_is_still_found():
    rng = np.random.default_rng(0)
    G, y = studies.common_variants(rng, 2000, 100), np.arange(2000) % 2
    G[:, 0] = rng.binomial(2, 0.2 + 0.15 * y)
    G[(rng.random(2000) < 0.04) & (y == 1), 0] = np.nan
    result = gd.select(G, y, **FEW)
    assert result.signals["feature"].tolist() == result.data.missingness_follows_outcome == [0]


def test_ancestry_is_warned_of_until_a_covariate_covers_it():
    study = studies.two_ancestries(np.random.default_rng(0))
    (warning,) = gd.select(**study, **FEW).warnings
    assert "ancestry" in warning
    assert "--pca" in warning
    components = np.linalg.svd(stats.zscore(study["X"]), full_matrices=False)[0][:, :2]
    assert gd.select(**study, covariates=components.astype(float), **FEW).warnings == []


def test_a_long_block_of_linked_variants_is_not_taken_for_ancestry():
    rng = np.random.default_rng(0)
    G = studies.common_variants(rng, 1000, 300)
    G[:, :60] = np.where(rng.random((1000, 60)) < 0.9, G[:, :1], G[:, :60])
    assert gd.select(G, G[:, 0] + rng.normal(size=1000), **FEW).warnings == []


@pytest.fixture
def linked(tmp_path):
    """Half of the variants are on X, where males have 0 or 2. The trait depends on sex and on rs0."""
    rng, male = np.random.default_rng(0), np.arange(600) % 3 == 0
    G = studies.common_variants(rng, 600, 120)
    G[np.ix_(male, np.arange(60, 120))] = 2 * (rng.random((200, 60)) < 0.3)
    variants = pd.DataFrame({"chromosome": ["1"] * 60 + ["X"] * 60, "position": np.arange(120) + 5_000_000})
    variants = variants.assign(effect_allele="A", other_allele="G").rename("rs{}".format)
    write_bed(tmp_path / "known", G, variants, 2 - male)
    write_bed(tmp_path / "unknown", G, variants)
    return tmp_path, G, male, 2 * male + G[:, 0] + rng.normal(size=600)


def test_sex_is_a_covariate_for_chromosome_x(linked):
    folder, G, male, y = linked
    result, by_hand = gd.select(folder / "known.bed", y, **FEW), gd.select(G, y, covariates=1.0 * male, **FEW)
    assert (result.data.sex_added, result.warnings) == (True, [])
    np.testing.assert_allclose(result.path["statistic"], by_hand.path["statistic"], rtol=1e-6)
    # As in plink2, the other chromosomes' own effects are without it.
    expected = [*gd.select(G, y, **FEW).associations["beta"][:60], *by_hand.associations["beta"][60:]]
    np.testing.assert_allclose(result.associations["beta"], expected, rtol=1e-5)
    np.testing.assert_allclose(
        result.predict(folder / "known.bed"), by_hand.predict(G, covariates=1.0 * male), rtol=1e-6
    )


def test_sex_is_not_added_twice_or_without_need(linked):
    folder, _, male, y = linked
    assert not gd.select(folder / "known.bed", y, covariates=1.0 * male, **FEW).data.sex_added
    assert not gd.select(folder / "known.bed", y, exclude="X", **FEW).data.sex_added


def test_unknown_sex_is_warned_of(linked):
    folder, _, male, y = linked
    assert "differs between the sexes" in " ".join(gd.select(folder / "unknown.bed", y, **FEW).warnings)
    assert gd.select(folder / "unknown.bed", y, covariates=1.0 * male, **FEW).warnings == []


@pytest.mark.parametrize("code", [-9, -1, 9, 5, -127])
def test_a_code_for_a_missing_call_is_read_as_one(code):
    rng = np.random.default_rng(0)
    G = studies.common_variants(rng, 300, 25)
    y, gaps = G[:, 4] + rng.normal(size=300), rng.random(G.shape) < 0.1
    coded, plain = np.where(gaps, code, G).astype(np.int8), np.where(gaps, np.nan, G)
    result, expected = gd.select(coded, y, **FEW), gd.select(plain, y, **FEW)
    pd.testing.assert_frame_equal(result.associations, expected.associations)
    np.testing.assert_allclose(result.predict(coded), expected.predict(plain))
    assert f"only {code}," in result.warnings[0]


def test_genotypes_coded_around_zero_are_left_alone():
    rng = np.random.default_rng(0)
    G = studies.common_variants(rng, 300, 25) - 1
    result = gd.select(G, G[:, 4] + rng.normal(size=300), **FEW)
    assert (result.data.recoded, result.data.imputed_values) == (None, 0)


def test_merged_files_without_calls_of_the_reference_are_filled_in(tmp_path):
    rng = np.random.default_rng(0)
    G = studies.common_variants(rng, 300, 25, np.full(25, 0.2))
    y = G[:, 4] + rng.normal(size=300)
    write_bed(tmp_path / "merged", np.where(G == 0, np.nan, G))
    result = gd.select(tmp_path / "merged.bed", y, **FEW)
    np.testing.assert_allclose(
        result.associations["beta"], gd.select(G, y, **FEW).associations["beta"], rtol=1e-6
    )
    assert "merged" in result.warnings[0]
