"""A very long sheet keeps its measurements as numbers, and reads as it would have as text."""

import numpy as np
import pandas as pd
import pytest

from gosf_dist import InputError
from gosf_dist.io.sheets import long
from gosf_dist.io.sheets.read import read_sheet, sheet_column

N = 1500
IDS = [f"s{i}" for i in range(N)]
VALUES = np.round(np.random.default_rng(0).normal(size=N), 6)


def sheet_with(cell, tmp_path, monkeypatch, header="FID\tIID\tpc1\tsite"):
    monkeypatch.setattr(long, "FEWEST_LINES", N)
    cells = [*VALUES[:1200], cell, *VALUES[1201:]]
    lines = [f"s{i}\ts{i}\t{cells[i]}\t00{i % 3}" for i in range(N)]
    (tmp_path / "a.tsv").write_text("\n".join([header, *lines[:1100], "", *lines[1100:]]))
    return read_sheet(tmp_path / "a.tsv", sample_ids=IDS)


@pytest.mark.parametrize(
    ("cell", "value", "kind"),
    [("2e-05", 2e-5, "f"), ("NA", np.nan, "f"), ("-9", np.nan, "f"), ("n/a", np.nan, "O"), ("+.5", 0.5, "O")],
)
def test_measurements_keep_their_values_and_labels_their_spelling(cell, value, kind, tmp_path, monkeypatch):
    sheet = sheet_with(cell, tmp_path, monkeypatch)
    assert (sheet["pc1"].dtype.kind, sheet["site"].iloc[-1]) == (kind, "002")
    expected = pd.Series(VALUES, IDS).mask(pd.Index(IDS) == "s1200", value)
    assert sheet_column(sheet, "pc1").equals(expected)


def test_a_slip_far_down_is_named_with_its_line(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"line 1203: sample 's1200' has '0\.3x'"):
        sheet_column(sheet_with("0.3x", tmp_path, monkeypatch), "pc1")
