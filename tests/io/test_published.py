"""Files as other programs wrote them, with cell values that were checked by other readers."""

import numpy as np
import pytest
from io_samples import assert_holds, open_study, values_of

from gosf_dist import InputError
from gosf_dist.io.ids import match_ids
from gosf_dist.io.open import as_matrix, open_matrix
from gosf_dist.io.sheets.read import sheet_column
from gosf_dist.io.zarr.store import write_store

pytestmark = pytest.mark.filterwarnings("error::gosf_dist.GosfWarning")

INFERCNV = "r_write_table/oligodendroglioma_expression_downsampled.counts.matrix.gz"
FILES = {
    "10x_v3": ((1107, 507), "AAACCCAAGGAGAGTA-1", "ENSG00000160255", 3),
    "anndata_zarr/10x_pbmc68k_reduced.zarr.zip": ((700, 765), "AAAGCCTGGCTAAC-1", "HES4", np.float32(-0.326)),
    "featurecounts/WT__1_S1_feature.out": (
        (1, 198),
        "WT__1_S1/add_read_group/WT__1_S1.bam",
        "gene-LEPBI_RS00020",
        17,
    ),
    "featurecounts/all_features.out": (
        (6, 198),
        "WT__3_S3/add_read_group/WT__3_S3.bam",
        "gene-LEPBI_RS00020",
        11,
    ),
    "gct/Leukemia_hgu95av2.trim.gct": ((48, 9020), "AML_24", "ZZEF1", 3178.0),
    "gct/test_p100.gct": ((96, 96), "PM7-27493-001A01-3", "10011_DYRK_Y321_IYQY[+80]IQSR", 0.918157217057044),
    "geo/GSE19161_series_matrix.txt.gz": ((61, 658), "GSM475125", "45572_s_at", 9.269762039),
    **{
        f"h5ad/pbmc-small-x-{form}.h5ad": ((80, 20), "ATGCCAGAACGACT", "IGLL5", -0.1934951510503384)
        for form in ("csc", "csr", "dense")
    },
    "plink/LCT.bed": ((503, 607), "HG00096", "rs4988235", 2),
    INFERCNV: ((184, 10338), "MGH54_P2_C12", "A2M", 242.49),
    "salmon/salmon.merged.gene_counts.tsv": ((5, 125), "RAP1_UNINDUCED_REP1", "HRA1", 8.572),
    "fastqtl/phenotypes.bed.gz": ((373, 364), "HG00096", "ENSG00000237438.1", -0.380649691780917),
    "geo/GDS507.soft.gz": ((17, 22645), "GSM11815", "200000_s_at", 4254),
    "matrixeqtl/GE.txt": ((16, 10), "Sam_16", "Gene_10", 12.47),
    "vcf/sample.vcf.gz": ((3, 9), "NA00003", "rs6054257", 2),
    "vcf_zarr/chr22.vcz.zip": ((100, 100), "HG00101", "chr22:10510356", 2),
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.slow
def test_a_published_matrix_has_its_listed_shape_and_value_and_converts_unchanged(name, shared, tmp_path):
    shape, sample, feature, value = FILES[name]
    array = open_matrix(shared / "formats" / name)
    assert array.shape == shape
    assert array.sel(sample=sample, feature=feature).values == value
    matrix = as_matrix(array)
    write_store(matrix, tmp_path / "a.zarr")
    assert_holds(as_matrix(tmp_path / "a.zarr"), array.values, matrix.sample_ids, matrix.feature_ids)


def test_published_totals(shared):
    counts = values_of(as_matrix(shared / "formats/10x_v3"))
    assert (np.count_nonzero(counts), counts.sum()) == (23866, 41549)
    for name, missing in (
        ("plink/LCT.bed", 3),
        ("gct/test_p100.gct", 1),
        ("vcf_zarr/chr22.vcz.zip", 13616 // 2),
    ):
        assert np.isnan(values_of(as_matrix(shared / "formats" / name))).sum() == missing


@pytest.mark.parametrize(
    "names",
    [
        ("regenie/example.bed", "regenie/example.pgen"),
        ("regenie/example.bed", "regenie/example.bgen"),
        ("vcf_zarr/chr22.vcz.zip", "vcf/chr22.vcf.gz"),
    ],
)
def test_published_genotypes_agree_across_formats(names, shared):
    first, second = (as_matrix(shared / "formats" / name) for name in names)
    assert_holds(second, values_of(first), second.sample_ids, first.feature_ids)


@pytest.mark.parametrize(
    ("matrix", "layer", "sheet", "column", "first"),
    [
        ("regenie/example.bgen", None, "regenie/example_3chr.sample", "PHENO1", -0.426776),
        (
            "fastlmm/all_chr.maf0.001.N300",
            None,
            "fastlmm/all_chr.maf0.001.covariates.N300.txt",
            "column4",
            0.486851978,
        ),
        ("fastqtl/phenotypes.bed.gz", None, "fastqtl/covariates.txt.gz", "PC1", -0.0247),
        ("genomestudio/exampledata.samples.txt", "AVG_Beta", "genomestudio/samples.txt", "Gender", "M"),
    ],
)
def test_a_published_sheet_names_every_sample_of_its_matrix(matrix, layer, sheet, column, first, shared):
    opened, table = open_study(shared / "formats" / matrix, shared / "formats" / sheet, layer=layer)
    values = sheet_column(table, column).loc[opened.sample_ids]
    assert (values.iloc[0], values.isna().any()) == (first, False)


def test_a_sequencing_series_is_refused_for_having_no_rows(shared):
    with pytest.raises(InputError, match="no data rows"):
        as_matrix(shared / "formats/geo/GSE99709_series_matrix.txt.gz")


def test_published_sheets(shared):
    folder = shared / "formats"
    _, sheet = open_study(folder / "gct/Leukemia_hgu95av2.trim.gct", folder / "gct/Leukemia.cls")
    assert all(sample.startswith(label) for sample, label in sheet_column(sheet, "class").items())
    _, sheet = open_study(folder / "geo/GSE19161_series_matrix.txt.gz")
    assert sheet_column(sheet, "survival_in_months").tolist()[:3] == [66, 12, 55]
    assert set(sheet_column(sheet, "event indicator")) == {"censored", "event"}
    labels = folder / "r_write_table/oligodendroglioma_annotations_downsampled.txt"
    matrix, sheet = open_study(folder / INFERCNV, labels)
    assert sorted(match_ids(matrix.sample_ids, sheet.index, what="the sheet")) == list(range(184))
    assert sheet_column(sheet, "column2")["MGH54_P2_C12"] == "Microglia/Macrophage"
