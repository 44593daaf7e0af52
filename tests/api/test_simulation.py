import tracemalloc

import numpy as np
import pandas as pd
import pytest

import gosf_dist as gd
from gosf_dist.api.simulation import simulate, simulated


def test_the_store_and_sheet_hold_the_numbers_made_in_memory(tmp_path):
    options = {"design": "long-memory", "family": "cox", "n_signals": 3, "seed": 4}
    planted = simulate(tmp_path / "study.zarr", n_samples=30, n_features=150, **options)
    X, sheet, expected = simulated(30, 150, **options)
    assert planted == expected
    stored = gd.open_matrix(tmp_path / "study.zarr")
    np.testing.assert_array_equal(stored, X)
    assert list(stored["feature"].values) == list(X.columns)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "study.samples.tsv", sep="\t", index_col=0), sheet)


def test_writing_never_holds_the_whole_matrix(tmp_path):
    simulate(tmp_path / "imports.zarr", n_samples=4, n_features=5)
    tracemalloc.start()
    simulate(tmp_path / "big.zarr", n_samples=2000, n_features=12_500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 12_500 * 4 / 2


@pytest.mark.parametrize("family", ["gaussian", "logistic", "poisson", "lad", "cox"])
def test_the_planted_features_are_recovered(family):
    X, sheet, planted = simulated(300, 500, family=family)
    assert set(planted) <= set(gd.select(X, sheet, family=family, max_size=6, replicates=99, rng=0).features)


@pytest.mark.parametrize("existing", ["study.samples.tsv", "study.zarr"])
def test_nothing_is_overwritten_unasked(tmp_path, existing):
    (tmp_path / existing).write_text("mine")
    with pytest.raises(gd.InputError, match=existing):
        simulate(tmp_path / "study.zarr", n_samples=10, n_features=10)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_samples": 1}, "at least 2 samples"),
        ({"n_signals": 11}, "Cannot plant 11 of 10"),
        ({"design": "ar"}, "ar-0.5"),
        ({"family": "hinge"}, "poisson"),
        ({"seed": -1}, "seed"),
    ],
)
def test_impossible_studies_are_refused(options, message):
    with pytest.raises(gd.InputError, match=message):
        simulated(**{"n_samples": 10, "n_features": 10, **options})
