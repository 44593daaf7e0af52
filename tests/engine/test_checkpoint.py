import shutil
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from oracles import planted

import gosf_dist as gd
from gosf_dist.engine import progress
from gosf_dist.engine.matrix.blockwise import BlockwiseMatrix

X, y = planted()


@pytest.fixture
def searched():
    """How many replicates each run drew, in batches of 20, beyond those that it found in its checkpoint."""
    counts, found = [], []

    def listen(stage, done, total):
        if stage == "Drawing the null":
            found.append(done)
            if done == total:
                counts.append(total - found[0])
                found.clear()

    with dask.config.set({"gosf.batch-size": 20}), progress.listening(listen):
        yield counts


def table(folder, X=X, **options):
    return gd.null_quantiles(
        X, **{"max_size": 6, "replicates": 50, "rng": 1, "checkpoint": folder, **options}
    )


def test_more_replicates_reuse_what_is_there(tmp_path, searched):
    table(tmp_path, covariates=y)
    raised = table(tmp_path, covariates=y, replicates=90)
    fewer = table(tmp_path, covariates=y, replicates=30)
    assert searched == [50, 40, 0]
    xr.testing.assert_identical(raised, table(None, covariates=y, replicates=90))
    xr.testing.assert_equal(fewer["draws"], raised["draws"][:30])


def test_the_stored_seed_is_adopted(tmp_path, searched):
    xr.testing.assert_identical(table(tmp_path, rng=None), table(tmp_path, rng=None))
    assert searched == [50, 0]


@pytest.mark.parametrize(
    "change",
    [
        {"rng": 2},
        {"max_size": 5},
        {"search": "thorough"},
        {"covariates": X["g0"]},
        {"y": y.abs()},
        {"strata": X["g0"] > 0},
        {"X": X.assign(g149=X["g149"].mask(X.index == "s79", 0.0))},
    ],
)
def test_work_for_other_data_or_settings_is_neither_mixed_in_nor_lost(tmp_path, searched, change):
    base = {"y": y, "multipliers": "permutation"}
    for options in (base, base | change, base):
        table(tmp_path, **options)
    assert searched == [50, 50, 0]


@pytest.mark.parametrize("damage", ["cut", "flipped", "renamed"])
def test_a_damaged_piece_is_recomputed(tmp_path, searched, damage):
    expected = table(tmp_path)
    (piece,) = tmp_path.glob("*/batch-20-40.npz")
    data = bytearray(piece.read_bytes())
    data[len(data) // 2] ^= 1
    other = piece.with_name("batch-0-20.npz").read_bytes()
    piece.write_bytes({"cut": piece.read_bytes()[:300], "flipped": data, "renamed": other}[damage])
    with pytest.warns(gd.GosfWarning, match="damaged"):
        xr.testing.assert_identical(table(tmp_path), expected)
    assert searched == [50, 20]


@pytest.mark.parametrize(("search", "stop_after"), [("standard", 3), ("thorough", 6)])
def test_an_interrupted_blockwise_run_repeats_no_sweep_and_no_path(tmp_path, monkeypatch, search, stop_after):
    sweeps, sweep, reports = [], BlockwiseMatrix.sweep, []
    monkeypatch.setattr(
        BlockwiseMatrix, "sweep", lambda *given, **more: sweeps.append(1) or sweep(*given, **more)
    )

    def interrupt(stage, done, total):
        reports.append(stage)
        if reports.count("Drawing the null") > stop_after:
            raise KeyboardInterrupt

    options = {"max_size": 8, "replicates": 39, "rng": 0, "search": search}
    with dask.config.set({"gosf.layout": "blockwise"}):
        expected = gd.select(X, y, **options)
        undisturbed = len(sweeps)
        with progress.listening(interrupt), pytest.raises(KeyboardInterrupt):
            gd.select(X, y, checkpoint=tmp_path, **options)
        assert list(tmp_path.glob("*/search-0-39.npz"))
        resumed = gd.select(X, y, checkpoint=tmp_path, **options)
    assert len(sweeps) == 2 * undisturbed
    xr.testing.assert_identical(resumed.null, expected.null)
    xr.testing.assert_identical(resumed.lasso, expected.lasso)


def frozen_job(folder, replicates=19):
    values = (np.arange(20 * 30).reshape(20, 30) ** 3 % 101).astype(float)
    return gd.select(values, values[:, 0] > 50, max_size=3, replicates=replicates, checkpoint=folder)


def test_a_version_1_checkpoint_is_resumed(tmp_path, searched):
    shutil.copytree(Path(__file__).with_name("checkpoint-v1"), tmp_path, dirs_exist_ok=True)
    assert frozen_job(tmp_path).settings["seed"] == 7
    assert searched == [0]


def test_a_newer_checkpoint_is_refused_and_kept(tmp_path):
    table(tmp_path)
    piece = next(tmp_path.glob("*/batch-*.npz"))
    np.savez(piece, format_version=2, seal="")
    with pytest.raises(gd.InputError, match="newer gosf_dist"):
        table(tmp_path)
    assert piece.exists()


def test_an_earlier_searchs_batches_are_kept_with_a_notice_and_the_rest_drawn_anew(
    tmp_path, searched, caplog
):
    shutil.copytree(Path(__file__).with_name("checkpoint-v1"), tmp_path, dirs_exist_ok=True)
    (old,) = tmp_path.glob("*/*.npz")
    with caplog.at_level("INFO"):
        first, again = (frozen_job(tmp_path, 50).null["draws"] for _ in range(2))
    assert searched == [31, 0]
    assert "19 replicates were drawn by an earlier release's search" in caplog.text
    np.testing.assert_array_equal(first[:19], np.load(old)["draws"])
    np.testing.assert_array_equal(first, again)
    assert list(old.parent.iterdir()) == [old]
