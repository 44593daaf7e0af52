"""What the files in io/samples hold, written out a second time, and small helpers for the reader tests."""

from pathlib import Path

import numpy as np

from gosf_dist.io.open import open_with_sheets

SAMPLES = Path(__file__).resolve().parents[1] / "io" / "samples"

SAMPLE_IDS = ["S01", "S02", "S03", "S04"]
GENES = ["G0001", "G0002", "G0003"]
SYMBOLS = ["ALFA", "BRAVO", "CHARLIE"]
VALUES = np.array([[5.25, 0.5, 7.125, 3], [1, 2.75, np.nan, 4.5], [0, 6.5, 2.25, 1.75]]).T
COUNTS = np.array([[12, 0, 7, 3], [0, 25, 4, 0], [9, 0, 0, 31]]).T
STATUS = ["control", "case", "control", "case"]
AGES = [61, 47, 55, 72]


def values_of(matrix):
    """Samples by features."""
    return matrix.load().read(0, matrix.shape[1]).T


def assert_holds(matrix, values, sample_ids, feature_ids):
    assert list(matrix.sample_ids) == list(sample_ids)
    assert list(matrix.feature_ids) == list(feature_ids)
    assert matrix.shape == np.shape(values)
    np.testing.assert_array_equal(values_of(matrix), values)


def write(folder, text, name="table.txt", encoding="utf-8"):
    path = folder / name
    path.write_bytes(text.encode(encoding) if isinstance(text, str) else text)
    return path


def open_study(matrix_path, sheet_path=None, **layout):
    """A matrix and its sample sheet. By default, the file's own sheet."""
    matrix, sheets = open_with_sheets(matrix_path, [] if sheet_path is None else [sheet_path], **layout)
    return matrix, sheets[0] if sheets else matrix.sheet
