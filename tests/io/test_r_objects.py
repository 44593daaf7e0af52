"""Files that R wrote with r_objects/write.R, where each value follows from its place."""

import bz2
import gzip
import lzma
import struct
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import gosf
from hypothesis import given, settings
from hypothesis import strategies as st

import gosf_dist as gd
from gosf_dist.io.open import as_matrix, open_with_sheets
from gosf_dist.io.sheets.read import read_sheet, sheet_column

FILES = Path(__file__).parent / "r_objects"
GENES, SAMPLES = [f"g{i}" for i in range(1, 6)], [f"s{j}" for j in range(1, 7)]
COUNTS = np.array([[0 if (i + j) % 4 == 0 else 10 * i + j for i in range(1, 6)] for j in range(1, 7)])
LOGGED = np.log2(COUNTS + 1)
SHEET = {
    "status": ["ill", "well", "ill", None, "well", "well"],
    "age": [31.5, None, 47, 52, 60, 28],
    "visits": [1, 2, None, 4, 5, 6],
    "smoker": ["TRUE", "FALSE", None, "TRUE", "FALSE", "FALSE"],
    "town": ["Zürich", "Malmö", None, "Oslo", "Oslo", "Oslo"],
    "seen": ["2020-01-30", "2020-01-31", "2020-02-01", "2020-02-02", "2020-02-03", None],
}
BIOCONDUCTOR = (
    "ExpressionSet SummarizedExperiment RangedSummarizedExperiment SingleCellExperiment DGEList EList".split()
)
BARE = "matrix version2 dgCMatrix dgTMatrix dgRMatrix dgeMatrix annotated-frame samples-in-rows".split()


def cells(column):
    return [None if pd.isna(cell) else cell for cell in column]


def unpacked(name):
    content = (FILES / name).read_bytes()
    return {0x1F: gzip, 0x42: bz2, 0xFD: lzma}[content[0]].decompress(content)


@pytest.mark.parametrize(
    ("name", "layer", "expected"),
    [
        *((f"{name}.rds", None, COUNTS) for name in BARE),
        ("frame.rds", None, LOGGED),
        ("ExpressionSet.rds", None, LOGGED),
        ("ExpressionSet.rds", "counts", COUNTS),
        ("SummarizedExperiment.rds", None, COUNTS),
        ("RangedSummarizedExperiment.rds", "logged", LOGGED),
        ("SingleCellExperiment.rds", None, COUNTS),
        ("SingleCellExperiment.rds", "logcounts", LOGGED),
        ("DGEList.rds", None, COUNTS),
        ("EList.rds", None, LOGGED),
        ("seurat4.rds", None, LOGGED),
        ("seurat4.rds", "counts", COUNTS),
        ("seurat5.rds", None, LOGGED),
        ("seurat5.rds", "RNA/counts", COUNTS),
        ("two.RData", "logged", LOGGED),
        ("workspace.RData", None, COUNTS),
    ],
)
def test_each_class_gives_its_values_and_ids(name, layer, expected):
    X = gd.open_matrix(FILES / name, layer=layer)
    assert (list(X["sample"].values), list(X["feature"].values)) == (SAMPLES, GENES)
    np.testing.assert_allclose(X.values, expected, rtol=1e-15)


def test_a_seurat_layer_may_have_only_some_features():
    scaled, other = (
        gd.open_matrix(FILES / name, layer=layer)
        for name, layer in [("seurat5.rds", "scale.data"), ("seurat4.rds", "ADT")]
    )
    assert list(scaled["feature"].values) == ["g2", "g4"]
    np.testing.assert_allclose(scaled.values, LOGGED[:, [1, 3]])
    np.testing.assert_array_equal(other.values, 2 * COUNTS[:, :2])


@pytest.mark.parametrize(
    "name", [*(f"{name}.rds" for name in [*BIOCONDUCTOR, "seurat4", "seurat5"]), "workspace.RData"]
)
def test_an_object_brings_its_sheet_and_can_serve_as_one(name):
    own, (given,) = as_matrix(FILES / name).sheet, open_with_sheets(FILES / "matrix.rds", [FILES / name])[1]
    for column, expected in SHEET.items():
        assert cells(sheet_column(own, column)[SAMPLES]) == expected
        assert cells(sheet_column(given, column)[SAMPLES]) == expected
    for sheet in (own, given):  # a factor of numbers stays labels
        assert cells(sheet_column(sheet, "batch")[SAMPLES]) == ["10", "20", "10", "20", "30", "30"]


@pytest.mark.parametrize("name", [*BIOCONDUCTOR, "annotated-frame"])
def test_symbols_come_along(name):
    assert list(as_matrix(FILES / f"{name}.rds").symbols[:4]) == ["TP53", "MYC", "", "EGFR"]


def test_ranges_give_positions():
    X = gd.open_matrix(FILES / "RangedSummarizedExperiment.rds")
    assert list(X["chromosome"].values) == ["chr1", "chr1", "chr2", "chr2", "chrX"]
    assert list(X["position"].values) == [100, 200, 300, 400, 500]


def test_a_missing_integer_is_no_number():
    values = gd.open_matrix(FILES / "gaps.rds").values
    assert np.argwhere(values != COUNTS).tolist() == np.argwhere(np.isnan(values)).tolist() == [[2, 1]]


def test_numbers_as_names_are_spelled_as_r_prints_them():
    matrix = as_matrix(FILES / "numbered.rds")
    assert list(matrix.feature_ids) == ["1.5", "2", "1e+05", "123456", "1e-04"]
    assert list(matrix.sample_ids) == [str(number) for number in range(99998, 100004)]


def test_a_sheet_has_local_times_and_the_columns_of_a_surv():
    sheet = read_sheet(FILES / "sheet-with-times.rds")
    assert sheet.loc["s2"].to_dict() == {"at": "2020-01-30 08:30:01", "os.time": "12", "os.status": "0"}


def test_vectors_beside_a_matrix_describe_its_samples_by_name_or_else_by_position():
    assert list(as_matrix(FILES / "workspace.RData").sheet["weight"]) == [71, 72, 73, 74, 75, 76]
    matrix = as_matrix(FILES / "x-and-y.rds")
    assert list(matrix.sheet["y"]) == [0, 1, 0, 1, 1, 0]
    np.testing.assert_array_equal(matrix.cells.whole(), COUNTS)


def test_factors_of_a_frame_are_its_sheet():
    sheet = as_matrix(FILES / "samples-in-rows.rds").sheet
    assert cells(sheet["status"]) == SHEET["status"]
    assert list(sheet["batch"]) == ["10", "20", "10", "20", "30", "30"]


@pytest.mark.parametrize(
    ("name", "layer", "message"),
    [
        ("ascii.rds", None, "ASCII.*saveRDS"),
        ("delayed.rds", None, "DelayedMatrix.*as.matrix"),
        ("no-matrix.rds", None, "no matrix"),
        ("seurat5-split.rds", None, "JoinLayers"),
        ("two.RData", None, "'counts', 'logged' with --layer"),
        ("ExpressionSet.rds", "raw", "no matrix 'raw'.*'exprs', 'counts'"),
        ("matrix.rds", "counts", "single matrix"),
    ],
)
def test_what_cannot_be_read_is_named_with_its_remedy(name, layer, message):
    with pytest.raises(gd.InputError, match=message):
        gd.open_matrix(FILES / name, layer=layer)


@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, lambda content: gzip.compress(gzip.compress(content))]
)
def test_the_content_tells_the_format(tmp_path, pack):
    (tmp_path / "data").write_bytes(pack(unpacked("matrix.rds")))
    np.testing.assert_array_equal(gd.open_matrix(tmp_path / "data").values, COUNTS)


def test_the_command_needs_no_other_file(tmp_path):
    result = gosf(
        "select",
        FILES / "ExpressionSet.rds",
        "--outcome",
        "age",
        "--replicates",
        19,
        "--max-size",
        1,
        "--out",
        tmp_path,
    )
    assert "'exprs' is read" in result.output
    assert gd.load(tmp_path).data.dropped_samples == {"no_outcome": 1}


@pytest.mark.parametrize("kind", [14, 16, 19])
def test_a_claim_of_a_vast_vector_is_refused(tmp_path, kind):
    (tmp_path / "vast.rds").write_bytes(b"X\n" + struct.pack(">5iq", 2, 0, 0, kind, -1, 2**50))
    with pytest.raises(gd.InputError, match=r"vast\.rds is larger than the limit"):
        gd.open_matrix(tmp_path / "vast.rds")


@pytest.mark.parametrize("name", ["matrix.rds", "version2.rds", "dgCMatrix.rds"])
def test_a_cut_file_is_refused(tmp_path, name):
    for content in ((FILES / name).read_bytes(), unpacked(name)):
        for length in range(1, len(content), 7):
            (tmp_path / name).write_bytes(content[:length])
            with pytest.raises(gd.InputError):
                gd.open_matrix(tmp_path / name)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(sorted(path.name for path in FILES.glob("*.rds") if path.name != "ascii.rds")),
    st.lists(st.tuples(st.integers(0, 10**6), st.integers(0, 255)), min_size=1, max_size=3),
)
def test_damage_ends_in_a_matrix_or_an_input_error(tmp_path_factory, name, changes):
    content, path = bytearray(unpacked(name)), tmp_path_factory.getbasetemp() / "damaged.rds"
    for place, byte in changes:
        content[place % len(content)] = byte
    path.write_bytes(content)
    try:
        with warnings.catch_warnings(action="ignore"):
            matrix = as_matrix(path)
    except gd.InputError as error:
        message = str(error)
    else:
        assert matrix.cells.read(0, matrix.shape[1]).shape == matrix.shape[::-1]
        return
    assert "damaged.rds" in message
