import gzip
import pickle
import shutil
import sys
import warnings

import anndata
import bed_reader
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
import scipy.io
import scipy.sparse
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from io_samples import (
    AGES,
    COUNTS,
    GENES,
    SAMPLE_IDS,
    SAMPLES,
    STATUS,
    SYMBOLS,
    VALUES,
    assert_holds,
    open_study,
    values_of,
    write,
)

from gosf_dist import GosfWarning, InputError
from gosf_dist.io.open import as_matrix, open_matrix
from gosf_dist.io.sheets.read import sheet_column
from gosf_dist.io.zarr.store import write_store

BAMS = [f"bam/{name}.bam" for name in SAMPLE_IDS]
TEXT_SAMPLES = {
    "features-in-rows.tsv": (VALUES, SAMPLE_IDS, GENES, None),
    "samples-in-rows.csv": (VALUES, SAMPLE_IDS, GENES, None),
    "write-table.txt": (VALUES, SAMPLE_IDS, GENES, None),
    "featurecounts.txt": (COUNTS, BAMS, GENES, None),
    "salmon.tsv": (VALUES, SAMPLE_IDS, GENES, SYMBOLS),
    "cbioportal.txt": (VALUES, SAMPLE_IDS, SYMBOLS, None),
    "series_matrix.txt": (VALUES, SAMPLE_IDS, GENES, None),
    "version-1.2.gct": (VALUES, SAMPLE_IDS, GENES, SYMBOLS),
    "version-1.3.gct": (VALUES, SAMPLE_IDS, GENES, SYMBOLS),
    "tenx": (COUNTS, SAMPLE_IDS, GENES, SYMBOLS),
}


def converted(matrix, folder):
    write_store(matrix, folder / "converted.zarr", overwrite=True)
    return as_matrix(folder / "converted.zarr")


def assert_reads_and_converts(matrix, folder, values, sample_ids, feature_ids, symbols=None):
    for each in (matrix, converted(matrix, folder)):
        assert_holds(each, values, sample_ids, feature_ids)
        assert (None if each.symbols is None else list(each.symbols)) == symbols


@pytest.mark.parametrize("name", TEXT_SAMPLES)
def test_each_documented_sample_is_read_and_converted(name, tmp_path):
    matrix, _ = open_study(SAMPLES / name, SAMPLES / "samples.tsv")
    assert_reads_and_converts(matrix, tmp_path, *TEXT_SAMPLES[name])


@pytest.mark.parametrize("name", ["series_matrix.txt", "version-1.3.gct"])
def test_a_files_own_sheet_comes_with_it_into_xarray_and_into_the_store(name, tmp_path):
    matrix, sheet = open_study(SAMPLES / name)
    array = open_matrix(SAMPLES / name)
    for each in (sheet, as_matrix(array).sheet, converted(matrix, tmp_path).sheet):
        assert sheet_column(each, "status").to_dict() == dict(zip(SAMPLE_IDS, STATUS, strict=True))
        assert sheet_column(each, "age").tolist() == AGES
    assert as_matrix(array[array["age"] > 60]).sheet.index.tolist() == ["S01", "S04"]


def test_geo_characteristics_go_by_their_own_names_when_a_sample_lacks_one(tmp_path):
    content = (SAMPLES / "series_matrix.txt").read_text()
    content = content.replace('"age: 61"', '""').replace('"status: control"', '"age: 61"', 1)
    sheet = as_matrix(write(tmp_path, content)).sheet
    assert sheet_column(sheet, "age").tolist() == AGES
    assert sheet_column(sheet, "status").isna().tolist() == [True, False, False, False]


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("series_matrix.txt", lambda s: s[: s.index('"G0001')] + "!series_matrix_table_end", "no data rows"),
        ("series_matrix.txt", lambda s: s[: s.index('"G0003')], "cut off"),
        ("series_matrix.txt", lambda s: s.replace('"S02"', '"S09"', 1), "not those of !Sample_geo_accession"),
        ("series_matrix.txt", lambda s: s.replace('\t"age: 47"', ""), "line 6: 3 values for 4 samples"),
        ("version-1.2.gct", lambda s: s[: s.index("G0003")], "announces 3 rows, but there are 2"),
        (
            "version-1.2.gct",
            lambda s: s.replace("3\t4", "3\t999999999999", 1),
            "announces 999,999,999,999 samples",
        ),
        ("version-1.3.gct", lambda s: s.replace("3\t4\t1\t2", "three"), "second line holds the numbers"),
        ("version-1.3.gct", lambda s: s.replace("\t72", ""), r"line 5 \('age'\)"),
        ("tenx/matrix.mtx", lambda s: s[: s.rindex("3 4")], "announces 7 entries, but there are 6"),
        ("tenx/matrix.mtx", lambda s: s.replace("2 2 25", "4 2 25"), "line 5: '4 2 25' is not"),
        ("tenx/matrix.mtx", lambda s: s.replace("2 2 25", "2 2 x"), "line 5: '2 2 x' is not"),
        ("tenx/matrix.mtx", lambda s: s.replace("3 4 7", "3 5 7"), "3 features and 4 barcodes"),
        ("tenx/matrix.mtx", lambda s: s.replace("3 4 7", "3 99999999999 7"), "the limit is"),
        ("tenx/matrix.mtx", lambda s: s.replace("general", "symmetric"), "only 'matrix coordinate"),
    ],
)
def test_a_file_that_contradicts_itself_is_refused(name, change, message, tmp_path):
    shutil.copytree(SAMPLES, tmp_path / "samples")
    path = tmp_path / "samples" / name
    path.write_text(change(path.read_text()))
    with pytest.raises(InputError, match=message):
        as_matrix(path)


@pytest.mark.parametrize(
    "name", [*sorted(set(TEXT_SAMPLES) - {"tenx"}), "tenx/matrix.mtx", "samples.tsv", "labels.cls"]
)
@settings(max_examples=40)
@given(data=st.data())
def test_a_mangled_file_is_read_or_refused_but_never_crashes(name, data, tmp_path):
    if not (tmp_path / "tenx").exists():
        shutil.copytree(SAMPLES / "tenx", tmp_path / "tenx")
    content = (SAMPLES / name).read_bytes()
    for _ in range(data.draw(st.integers(1, 3))):
        start, length = (
            data.draw(st.integers(0, len(content))),
            data.draw(st.sampled_from([0, 1, 3, 20, 999])),
        )
        junk = data.draw(st.lists(st.sampled_from(b'\t\n\r ,;"#!0-.ex\0\xff'), max_size=3))
        content = content[:start] + bytes(junk) + content[start + length :]
    path = write(tmp_path, content, name)
    is_sheet = name in ("samples.tsv", "labels.cls")
    try:
        with warnings.catch_warnings(action="ignore", category=GosfWarning):
            matrix, sheet = open_study(*((SAMPLES / "salmon.tsv", path) if is_sheet else (path,)))
        for column in () if sheet is None else sheet.columns:
            assert sheet_column(sheet, column).index.is_unique
    except InputError as error:
        message = str(error)
    else:
        assert values_of(matrix).shape == (len(matrix.sample_ids), len(matrix.feature_ids))
        return
    assert str(path.parent) in message


MATRICES = arrays(
    np.float64,
    array_shapes(min_dims=2, max_dims=2, max_side=9),
    elements=st.floats(-1e30, 1e30),
    fill=st.just(0.0),
)


def labels(values):
    return [f"s{at}" for at in range(len(values))], [f"g{at}" for at in range(values.shape[1])]


@given(values=MATRICES, n_notes=st.integers(0, 2))
def test_gct_and_geo_tables_are_read_back_bit_for_bit(values, n_notes, tmp_path):
    samples, genes = labels(values)
    frame = pd.DataFrame(values.T, genes, samples)
    table = frame.to_csv(sep="\t", index_label="ID_REF")
    geo = f"!Series_title\tx\n!series_matrix_table_begin\n{table}!series_matrix_table_end\n"
    assert_holds(as_matrix(write(tmp_path, geo)), values, samples, genes)
    for at in range(n_notes):
        frame.insert(0, f"note{at}", 7)
    gct = f"#1.3\n{len(genes)}\t{len(samples)}\t{n_notes}\t0\n" + frame.to_csv(sep="\t", index_label="id")
    assert_holds(as_matrix(write(tmp_path, gct)), values, samples, genes)


@given(values=MATRICES, by_feature=st.booleans())
def test_what_scipy_writes_as_matrix_market_is_read_back(values, by_feature, tmp_path, little_memory):
    samples, genes = labels(values)
    entries = scipy.sparse.csr_array(values.T) if by_feature else scipy.sparse.csc_array(values.T)
    with gzip.open(tmp_path / "GSM1_matrix.mtx.gz", "wb") as file:
        scipy.io.mmwrite(file, entries, symmetry="general", precision=17)
    write(tmp_path, gzip.compress("\n".join(samples).encode()), "GSM1_barcodes.tsv.gz")
    write(tmp_path, "\n".join(genes), "GSM1_genes.tsv")
    assert_holds(as_matrix(tmp_path), values, samples, genes)


def test_a_folder_says_what_it_lacks(tmp_path):
    with pytest.raises(InputError, match="neither a Zarr store nor a 10x folder"):
        as_matrix(tmp_path)
    with pytest.raises(InputError, match=r"nothing\.tsv does not exist"):
        as_matrix(tmp_path / "nothing.tsv")
    shutil.copy(SAMPLES / "tenx/matrix.mtx", tmp_path)
    with pytest.raises(InputError, match=r"has no barcodes\.tsv"):
        as_matrix(tmp_path)


CELLS = np.random.default_rng(0).poisson(0.8, (23, 17)).astype(np.float32)
CELL_IDS, CELL_GENES = labels(CELLS)
CELL_SYMBOLS = [gene.upper() for gene in CELL_GENES]


def annotated(form):
    obs = pd.DataFrame({"cluster": pd.Categorical(list("012" * 8)[:23]), "depth": CELLS.sum(1)}, CELL_IDS)
    data = anndata.AnnData(form(CELLS), obs, pd.DataFrame({"gene_symbols": CELL_SYMBOLS}, CELL_GENES))
    data.layers["doubled"] = form(2 * CELLS)
    data.raw = data[:, :5].copy()
    return data


@pytest.mark.filterwarnings("ignore:Writing zarr v2")
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
@pytest.mark.parametrize("holder", ["memory", "h5ad", "backed", "zarr"])
def test_anndata_in_every_form(form, holder, tmp_path, little_memory):
    given = annotated(form)
    if holder == "zarr":
        given.write_zarr(given := tmp_path / "a.zarr")
    elif holder != "memory":
        given.write_h5ad(given := tmp_path / "a.h5ad")
        given = anndata.read_h5ad(given, backed="r") if holder == "backed" else given
    matrix = as_matrix(given)
    assert_reads_and_converts(matrix, tmp_path, CELLS, CELL_IDS, CELL_GENES, CELL_SYMBOLS)
    for sheet in (matrix.sheet, as_matrix(tmp_path / "converted.zarr").sheet):
        assert sheet_column(sheet, "cluster").tolist()[:4] == list("0120")
        assert sheet_column(sheet, "depth").tolist() == CELLS.sum(1).tolist()
    doubled = pickle.loads(pickle.dumps(open_matrix(given, layer="doubled")))
    np.testing.assert_array_equal(doubled, 2 * CELLS)
    np.testing.assert_array_equal(open_matrix(given, layer="raw"), CELLS[:, :5])
    with pytest.raises(InputError, match=r"no matrix 'counts'\. Choose one of 'X', 'raw', 'doubled'"):
        open_matrix(given, layer="counts")


def test_a_damaged_h5ad_is_refused(tmp_path):
    annotated(scipy.sparse.csr_matrix).write_h5ad(path := tmp_path / "a.h5ad")
    with pytest.raises(InputError, match="cut off"):
        as_matrix(write(tmp_path, path.read_bytes()[:5000], "cut.h5ad"))
    with h5py.File(path, "r+") as file:
        file["X/indices"][3] = 10**6
    with pytest.raises(InputError, match="index of its sparse matrix"):
        as_matrix(path).load()


def test_cell_rangers_hdf5(tmp_path):
    stored = scipy.sparse.csc_array(COUNTS.T)
    parts = {"data": stored.data, "indices": stored.indices, "indptr": stored.indptr, "shape": stored.shape}
    names = {"barcodes": SAMPLE_IDS, "features/id": GENES, "features/name": SYMBOLS}
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for key, values in (parts | {key: np.array(text, "S") for key, text in names.items()}).items():
            file[f"matrix/{key}"] = values
    assert_reads_and_converts(as_matrix(tmp_path / "a.h5"), tmp_path, COUNTS, SAMPLE_IDS, GENES, SYMBOLS)


def test_a_missing_extra_gives_its_install_command(tmp_path, monkeypatch):
    annotated(np.array).write_h5ad(tmp_path / "a.h5ad")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"pip install 'gosf_dist\[anndata\]'"):
        as_matrix(tmp_path / "a.h5ad")


def test_parquet_in_either_orientation(tmp_path, little_memory):
    path, frame = tmp_path / "a.parquet", pd.DataFrame(CELLS, CELL_IDS, CELL_GENES)
    frame.to_parquet(path, row_group_size=7)
    assert_reads_and_converts(as_matrix(path), tmp_path, CELLS, CELL_IDS, CELL_GENES)
    frame.T.to_parquet(path)
    assert_holds(as_matrix(path, sample_ids=CELL_IDS), CELLS, CELL_IDS, CELL_GENES)
    frame.T.assign(gene_name=CELL_SYMBOLS).reset_index(names="gene_id").to_parquet(path, row_group_size=5)
    assert_reads_and_converts(as_matrix(path), tmp_path, CELLS, CELL_IDS, CELL_GENES, CELL_SYMBOLS)


def test_parquet_with_nulls_repeated_names_and_numbers_as_text(tmp_path):
    path = tmp_path / "a.parquet"
    pa.parquet.write_table(pa.table([[7, 8], [1, None], [0.5, 2.0]], names=["sample_id", "g", "g"]), path)
    assert_holds(as_matrix(path), [[1, 0.5], [np.nan, 2]], ["7", "8"], ["g", "g#2"])
    pa.parquet.write_table(pa.table({"id": ["a", "b"], "g": [1, 2], "h": ["1.5", "2"]}), path)
    with pytest.raises(InputError, match="column 'h' holds numbers as text"):
        as_matrix(path)
    with pytest.raises(InputError, match="cannot be read as Parquet"):
        as_matrix(write(tmp_path, path.read_bytes()[:-20]))


def test_a_matrix_in_a_workbook(tmp_path):
    pd.DataFrame(VALUES.T, GENES, SAMPLE_IDS).to_excel(tmp_path / "a.xlsx")
    assert_holds(as_matrix(tmp_path / "a.xlsx"), VALUES, SAMPLE_IDS, GENES)


def test_plink_counts_allele_one(tmp_path, little_memory):
    counts = np.where(CELLS > 2, np.nan, CELLS)
    properties = {"iid": CELL_IDS, "sid": [".", *CELL_GENES[1:]], "pheno": ["2", "1", "-9", "0"] + ["1"] * 19}
    bed_reader.to_bed(
        tmp_path / "a.bed", counts, properties | {"chromosome": ["3"] * 17, "bp_position": range(5, 22)}
    )
    for name in ("a", "a.bed", "a.fam"):
        assert_holds(as_matrix(tmp_path / name), counts, CELL_IDS, ["3:5", *CELL_GENES[1:]])
    sheet = converted(as_matrix(tmp_path / "a"), tmp_path).sheet
    np.testing.assert_array_equal(sheet_column(sheet, "phenotype")[:4], [2, 1, np.nan, np.nan])
    write(tmp_path, (tmp_path / "a.bed").read_bytes()[:-1], "a.bed")
    with pytest.raises(InputError, match=r"23 samples and 17 variants take 105\. It is cut off"):
        as_matrix(tmp_path / "a.bed")


def test_vcf_zarr_counts_alleles_that_are_not_the_reference(tmp_path):
    group = zarr.open_group(
        tmp_path / "a.vcz", mode="w", zarr_format=2, attributes={"vcf_zarr_version": "0.4"}
    )
    calls = [[[0, 0], [0, 1], [2, 1]], [[1, -2], [-1, -1], [1, -1]]]
    stored = {
        "call_genotype": np.array(calls, np.int8),
        "call_dosage": np.array([[0.1, 1, 2], [1, np.nan, 1.5]]),
        "sample_id": np.array(["a", "b", "c"]),
        "variant_id": np.array(["rs1", "."]),
        "contig_id": np.array(["chr1", "chrX"]),
        "variant_contig": np.array([0, 1]),
        "variant_position": np.array([10, 155_000_001]),
    }
    for name, values in stored.items():
        group.create_array(name, data=values)
    expected = [[0, 1], [1, np.nan], [2, np.nan]]
    assert_reads_and_converts(
        as_matrix(tmp_path / "a.vcz"), tmp_path, expected, "abc", ["rs1", "chrX:155000001"]
    )
    np.testing.assert_array_equal(
        open_matrix(tmp_path / "a.vcz", layer="call_dosage"), stored["call_dosage"].T
    )
