import dataclasses
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gosf_dist as gd
from gosf_dist.report.outputs import write_outputs

# Written by version 0.1.0. Never regenerate these: users hold files like them.
FROZEN = Path(__file__).with_name("version-1")


def assert_same(left, right):
    if dataclasses.is_dataclass(left):
        assert type(left) is type(right)
        for field in dataclasses.fields(left):
            assert_same(getattr(left, field.name), getattr(right, field.name))
    elif isinstance(left, xr.Dataset):
        xr.testing.assert_identical(left, right)
    elif isinstance(left, pd.DataFrame):
        pd.testing.assert_frame_equal(left, right, check_exact=True)
    elif isinstance(left, pd.Series):
        pd.testing.assert_series_equal(left, right, check_exact=True)
    elif isinstance(left, dict) and any(isinstance(item, pd.Series) for item in left.values()):
        assert_same(pd.concat(left), pd.concat(right))
    elif isinstance(left, dict | list):
        np.testing.assert_equal(left, right)
    else:
        assert left == right


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return target


def test_an_output_folder_gives_back_its_result(any_result, folder_of):
    assert_same(any_result, gd.load(folder_of(any_result)))


def test_a_result_is_saved_under_the_name_given(found, tmp_path):
    result = dataclasses.replace(found, symbols={"g0": "NA", 7: "7"}, intercept=-np.inf)
    result.save(str(tmp_path / "new" / "mine"))
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["mine"]
    assert_same(result, gd.load(tmp_path / "new" / "mine"))
    with pytest.raises(gd.InputError, match="is a folder"):
        result.save(tmp_path)


def test_a_version_1_selection_still_opens_and_predicts():
    result = gd.load(FROZEN / "selection.gosf")
    assert result.features == ["a"]
    assert result.duplicates == {"a": ["copy"]}
    assert result.settings["seed"] == 2**127 + 1
    new = pd.DataFrame({"a": [0.0, 3.0]})
    predicted = result.predict(new, covariates=pd.DataFrame({"batch": ["A", "B"]}))
    np.testing.assert_allclose(predicted, [-0.012197430426274414, 7.525372156647119])


@pytest.mark.parametrize("name", ["selection", "assessment", "quantiles"])
def test_version_1_files_still_make_a_report(name, tmp_path):
    write_outputs(gd.load(FROZEN / f"{name}.gosf"), tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["n_samples"] == 24


def test_a_later_version_is_refused_by_name(tmp_path):
    def later(name, content):
        return content.replace(b'"format_version": 1', b'"format_version": 4')

    with pytest.raises(gd.InputError, match=r"format version 4.*Upgrade"):
        gd.load(rewritten(FROZEN / "selection.gosf", tmp_path / "later", later))


def test_a_pickled_array_is_refused(tmp_path):
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}], dtype=object), allow_pickle=True)

    def swap(name, content):
        return pickled.getvalue() if name.endswith(".npy") else content

    with pytest.raises(gd.InputError, match="allow_pickle"):
        gd.load(rewritten(FROZEN / "selection.gosf", tmp_path / "pickled", swap))


def test_damage_is_refused_or_harmless(tmp_path):
    whole = (FROZEN / "assessment.gosf").read_bytes()
    original = gd.load(FROZEN / "assessment.gosf")
    refused = 0
    places = range(0, len(whole), 7)
    for place in places:
        (tmp_path / "damaged").write_bytes(whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :])
        try:
            assert_same(original, gd.load(tmp_path / "damaged"))
        except gd.InputError:
            refused += 1
    assert refused > len(places) / 2


def test_other_files_and_folders_are_refused(tmp_path):
    with pytest.raises(gd.InputError, match="no saved result"):
        gd.load(tmp_path)
    np.savez(tmp_path / "arrays.npz", x=[1])
    (tmp_path / "cut").write_bytes((FROZEN / "selection.gosf").read_bytes()[:500])
    (tmp_path / "empty").touch()
    for name in ("arrays.npz", "cut", "empty"):
        with pytest.raises(gd.InputError, match="not a saved result, or is damaged"):
            gd.load(tmp_path / name)


@pytest.mark.parametrize("name", ["selection", "assessment"])
def test_a_released_result_shows_what_it_showed(name):
    assert repr(gd.load(FROZEN / f"{name}.gosf")).split() == (FROZEN / f"{name}.txt").read_text().split()


def test_a_version_2_model_predicts_as_it_did(tmp_path):
    folder = FROZEN.with_name("version-2")
    new, result = pd.read_csv(folder / "new.csv", index_col=0), gd.load(folder / "selection.gosf")
    given = {"covariates": new[["age", "batch"]], "offset": new["offset"]}
    np.testing.assert_allclose(
        result.model.predict(new[result.features], **given), new["predicted"], rtol=1e-12
    )
    assert result.symbols == {"g0": "ZERO"}
    for name in ("selection", "scan"):
        write_outputs(gd.load(folder / f"{name}.gosf"), tmp_path / name)
        assert json.loads((tmp_path / name / "summary.json").read_text())["beats_chance"]


def test_a_version_3_result_keeps_its_associations_and_alleles():
    result = gd.load(FROZEN.with_name("version-3") / "selection.gosf")
    G = np.arange(240).reshape(60, 4) ** 2 // 7 % 3
    slopes = [np.polyfit(column, 2 * G[:, 1] + np.sin(np.arange(60)), 1)[0] for column in G.T]
    np.testing.assert_allclose(result.associations["beta"], slopes)
    assert result.model.feature_table.loc["rs1", ["position", "effect_allele"]].tolist() == [2000, "A"]
