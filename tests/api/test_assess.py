import numpy as np
import pytest
from oracles import planted
from scipy import stats

import gosf_dist as gd


def test_a_list_mined_from_noise_passes_only_if_it_is_passed_off_as_prespecified():
    X, _ = planted(p=600)
    y = np.random.default_rng(9).normal(size=80)
    mined = list(X.columns[np.argsort(-np.abs(y @ (X - X.mean()) / X.std()).to_numpy())[:4]])
    honest, cheating = (
        gd.assess(X, y, mined, prespecified=fixed, replicates=199, rng=0) for fixed in (False, True)
    )
    assert (honest.beats_chance, cheating.beats_chance) == (False, True)
    assert honest.statistic == cheating.statistic


def test_prespecified_threshold_is_that_of_r_squared():
    X, y = planted()
    result = gd.assess(X, y, ["g0", "g1", "g2"], prespecified=True, replicates=8000, rng=0)
    assert result.threshold == pytest.approx(80 * stats.beta.ppf(0.95, 3 / 2, 76 / 2), rel=0.04)


def test_absent_constant_and_repeated_features_are_named_and_not_counted():
    X, y = planted()
    X["flat"], X["copy"] = 1.0, X["g3"]
    with pytest.warns(gd.GosfWarning, match="'TP53'"):
        result = gd.assess(X, y, ["g3", "g7", "g7", "copy", "flat", "TP53"], replicates=99, rng=0)
    assert (result.size, result.not_found, result.unusable, result.beats_chance) == (
        2,
        ["TP53"],
        ["flat"],
        True,
    )
    with pytest.raises(gd.InputError, match=r"None of the listed features \('TP53'\)"):
        gd.assess(X, y, ["TP53"])


def test_a_list_that_the_search_cannot_match_makes_it_search_harder_and_warn():
    X, _ = planted(p=1000)
    # Only the difference of these two carries the outcome, so neither shows on its own.
    y = np.random.default_rng(4).normal(size=80)
    X["g1"] = X["g0"] + 0.02 * y
    with pytest.warns(gd.GosfWarning, match="thorough search"):
        result = gd.assess(X.to_numpy(), y, [0, 1], replicates=39, rng=0)
    assert result.settings["search"] == "thorough"
