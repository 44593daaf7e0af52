import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import gosf_dist as gd
from gosf_dist.sklearn import GosfSelector


@pytest.fixture(scope="module")
def study():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 200))).add_prefix("g")
    return X, pd.Series(np.where(X.g5 - X.g150 > 0, "ill", "well"))


@pytest.mark.filterwarnings("ignore:No features were selected")
@parametrize_with_checks([GosfSelector(replicates=19)])
def test_scikit_learns_estimator_checks(estimator, check):
    check(estimator)


def test_it_keeps_what_select_picks(study):
    X, y = study
    expected = gd.select(X, y, replicates=99, max_size=5, rng=3)
    selector = GosfSelector(replicates=99, max_size=5, random_state=3).set_output(transform="pandas")
    kept = selector.fit_transform(X, y)
    assert {"g5", "g150"} <= set(kept.columns) == set(expected.features)
    assert selector.result_.features == expected.features
    np.testing.assert_array_equal(selector.result_.null.draws, expected.null.draws)
    unnamed = GosfSelector(replicates=99, max_size=5, random_state=3).fit(sparse.csr_array(X), y)
    np.testing.assert_array_equal(unnamed.get_support(), selector.get_support())


def test_it_works_in_a_cross_validated_pipeline(study):
    selector = GosfSelector(replicates=99, max_size=5, random_state=np.random.RandomState(0))
    assert cross_val_score(make_pipeline(selector, LogisticRegression()), *study, cv=3).mean() > 0.85


def test_samples_are_joined_by_position_whatever_their_ids(study):
    X, y = study
    ids = [f"s{i}" for i in range(len(y))]
    selector = GosfSelector(replicates=99, max_size=5, random_state=0)
    assert selector.fit(X.set_axis(ids), y.set_axis(ids[::-1])).get_support()[[5, 150]].all()


def test_two_columns_are_a_survival_outcome(study):
    X = study[0]
    y = np.column_stack([np.exp(-X.g7), np.arange(len(X)) % 4 > 0])
    selector = GosfSelector(replicates=99, max_size=2, random_state=0).fit(X, y)
    assert selector.result_.data.family == "cox"
    assert "g7" in selector.get_feature_names_out()


def test_it_keeps_nothing_when_nothing_beats_chance():
    X = np.tile([[1.0, 1], [1, -1], [-1, 1], [-1, -1]], (5, 1))
    selector = GosfSelector(replicates=99, random_state=0).fit(X, X[:, 0] * X[:, 1])
    with pytest.warns(UserWarning, match="No features were selected"):
        assert selector.transform(X).shape == (20, 0)


def test_the_mask_has_an_entry_for_a_column_that_is_set_aside():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(60, 8)), columns=["N_unmapped", " a ", *"bcdefg"])
    selector = GosfSelector(replicates=39, max_size=2, random_state=0).fit(
        frame, frame[" a "] + 0.1 * rng.normal(size=60)
    )
    assert selector.support_.tolist() == [False, True] + [False] * 6
