"""Each reader refuses a file that is past its stated limits, and does so before it has taken the memory."""

import bz2
import gzip
import json
import tracemalloc
import zipfile
from dataclasses import replace

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import zarr
from io_samples import GENES, SAMPLE_IDS, SAMPLES, VALUES, assert_holds, write

import gosf_dist as gd
from gosf_dist import InputError
from gosf_dist.io.annotation import annotated
from gosf_dist.io.feature_list import read_feature_list
from gosf_dist.io.files import limits
from gosf_dist.io.formats import parquet
from gosf_dist.io.kinship import read_kinship
from gosf_dist.io.open import as_matrix
from gosf_dist.io.sheets.read import read_sheet
from gosf_dist.io.text import lines

CLEAN = (SAMPLES / "features-in-rows.tsv").read_text()
READERS = {
    "matrix": as_matrix,
    "sheet": read_sheet,
    "list": read_feature_list,
    "annotation": lambda path: annotated(as_matrix(pd.DataFrame(VALUES, SAMPLE_IDS, GENES)), path),
}


@pytest.fixture
def peak_bytes():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


@pytest.mark.parametrize("reader", [*READERS.values(), read_kinship], ids=[*READERS, "kinship"])
def test_long_and_wide_lines_are_refused(reader, tmp_path, monkeypatch):
    path = write(tmp_path, CLEAN)
    monkeypatch.setattr(limits, "MAX_COLUMNS", 3)
    with pytest.raises(InputError, match="line 1: more than the limit of 3 columns"):
        reader(path)
    monkeypatch.setattr(limits, "MAX_LINE", 10)
    with pytest.raises(InputError, match="line 1: the line is longer than the limit of 10"):
        reader(path)


@pytest.mark.parametrize("name", READERS)
def test_too_many_lines_are_refused_before_they_are_kept(name, tmp_path, monkeypatch, peak_bytes):
    monkeypatch.setattr(lines, "LINES_ON_TRUST", 500)
    limit = (limits.TEXT_MATRIX if name == "matrix" else limits.SIDE_TABLE).lines
    content = gzip.compress(b"id\ty\n" + b"A\t0\n" * 600) + gzip.compress(b"\n" * 10**6) * (limit // 10**6)
    with pytest.raises(InputError, match="limit of 10 lines for each of its bytes"):
        READERS[name](write(tmp_path, content, "a.gz"))
    monkeypatch.setattr(limits, "MAX_LINES_PER_BYTE", 10**6)
    monkeypatch.setattr(limits, "UNPACKING_ALLOWANCE", 10**9)
    with pytest.raises(InputError, match=rf"a\.gz is larger than the limit of {limit:,} lines"):
        READERS[name](write(tmp_path, content, "a.gz"))
    assert peak_bytes() < 20e6


def test_the_unpacked_size_is_limited_also_in_a_zip_file(tmp_path):
    small = limits.Limits("a test", 50, None, "cut it")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.tsv", CLEAN)
    for path in (
        write(tmp_path, CLEAN),
        write(tmp_path, bz2.compress(CLEAN.encode()), "b"),
        tmp_path / "a.zip",
    ):
        with pytest.raises(InputError, match=r"GB \(unpacked\) for a test.* cut it"):
            list(lines.read_lines(lines.Location.of(path), small))


def test_a_file_that_unpacks_out_of_all_proportion_is_refused(tmp_path, monkeypatch):
    path = write(tmp_path, bz2.compress(CLEAN.encode() + b" " * 10**6))
    assert_holds(as_matrix(path), VALUES, SAMPLE_IDS, GENES)
    monkeypatch.setattr(limits, "UNPACKING_ALLOWANCE", 1000)
    with pytest.raises(InputError, match="more than the limit of 2,000 times its size"):
        as_matrix(path)


@pytest.mark.parametrize(
    "name", ["featurecounts.txt", "series_matrix.txt", "version-1.3.gct", "data-set.soft"]
)
def test_what_comes_before_the_values_is_limited(name, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_PREAMBLE", 20)
    with pytest.raises(InputError, match="limit of 20 characters of comments and descriptions"):
        as_matrix(write(tmp_path, "#\n" * name.startswith("feature") + (SAMPLES / name).read_text()))


def test_empty_lines_are_not_kept_and_still_count(tmp_path):
    path = write(tmp_path, CLEAN + "\n \n" * 5000 + "G4\t1\t2\t3\t4\n")
    assert [number for number, _ in lines.read_lines(lines.Location.of(path))] == [1, 2, 3, 4, 5, 10_005]


def test_a_workbook_with_far_flung_cells_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WORKSHEET_CELLS", 100_000)
    book = openpyxl.Workbook()
    for row in range(1, 9):
        book.active.cell(row, 1 if row > 1 else 16_000, 1)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="limit of 100,000 cells for a workbook"):
        read_sheet(tmp_path / "a.xlsx")


def test_a_parquet_file_is_held_to_the_limits_before_it_is_unpacked(tmp_path, monkeypatch):
    path = tmp_path / "a.parquet"
    pd.DataFrame({"id": pd.Categorical.from_codes(np.zeros(10**6, np.int8), ["S1"]), "g": 0}).to_parquet(path)
    with pytest.raises(InputError, match=r"a\.parquet unpacks to more than the limit of 10 lines"):
        gd.open_matrix(path)
    pd.DataFrame({"id": ["S" * 10**8], "g": 0}).to_parquet(path, compression="zstd")
    with pytest.raises(InputError, match="limit of 2,000 times its size"):
        gd.open_matrix(path)
    pd.DataFrame(VALUES, SAMPLE_IDS, GENES).to_parquet(path)
    assert_holds(as_matrix(path), VALUES, SAMPLE_IDS, GENES)
    monkeypatch.setattr(parquet, "PARQUET_GROUP", replace(limits.PARQUET_GROUP, unpacked_bytes=20))
    with pytest.raises(InputError, match="for one column of a row group"):
        gd.open_matrix(path)


def test_a_giant_chunk_is_refused(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=(4, 3), chunks=(4, 3), dtype="f8")[:] = VALUES
    metadata = json.loads((tmp_path / "a.zarr/zarr.json").read_text())
    metadata["chunk_grid"]["configuration"]["chunk_shape"] = [10**5, 10**5]
    (tmp_path / "a.zarr/zarr.json").write_text(json.dumps(metadata))
    with h5py.File(tmp_path / "a.h5ad", "w") as file:
        file.create_group("obs"), file.create_group("var")
        file.create_dataset("X", (10**9, 3), np.float32, chunks=(10, 3))
    with pytest.raises(InputError, match="limit of 8 GB"):
        gd.open_matrix(tmp_path / "a.zarr")
    with pytest.raises(InputError, match="the limit is 500,000,000"):
        gd.open_matrix(tmp_path / "a.h5ad")
