"""Genotypes in each format, as plink2 and bcftools write them from one made-up cohort."""

import gzip
import pickle
import shutil
import struct
import subprocess
import sys

import bed_reader
import bgen
import numpy as np
import pandas as pd
import pytest
import zarr
from genotype_files import write_bed
from io_samples import assert_holds, open_study, values_of, write

import gosf_dist as gd
from gosf_dist import GosfWarning, InputError
from gosf_dist.io.files.locations import Location
from gosf_dist.io.open import as_matrix, open_matrix
from gosf_dist.io.sheets.people import read_oxford
from gosf_dist.io.sheets.read import sheet_column

N, P, ON_X = 60, 40, 8
RNG = np.random.default_rng(0)
PEOPLE, VARIANTS = [f"p{at}" for at in range(N)], [f"rs{at}" for at in range(P)]
MALE = np.arange(N) % 2 == 0
HAPLOID = MALE[:, None] & (np.arange(P) >= P - ON_X)
COUNTS = np.where(HAPLOID, 2.0 * RNG.binomial(1, 0.3, (N, P)), RNG.binomial(2, 0.3, (N, P)))
OUTCOME = pd.Series(COUNTS[:, 3] + COUNTS[:, -1] + 0.3 * RNG.normal(size=N), PEOPLE)
COUNTS[RNG.random((N, P)) < 0.02] = np.nan
HEADER = (
    "##fileformat=VCFv4.2\n##contig=<ID=1>\n##contig=<ID=2>\n##contig=<ID=X>\n"
    '##FORMAT=<ID=GT,Number=1,Type=String,Description="Calls">\n'
)
DOSAGES = '##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosages">\n'


def vcf(people, records, header=HEADER):
    """Each record is CHROM, POS, ID, ALT, FORMAT and then the samples' cells."""
    lines = [["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *people]]
    lines += [[*record[:3], "A", record[3], ".", ".", ".", *record[4:]] for record in records]
    return header + "".join("\t".join(map(str, line)) + "\n" for line in lines)


def call(count, haploid):
    if np.isnan(count):
        return "." if haploid else "./."
    return str(int(count) // 2) if haploid else ["0/0", "0/1", "1/1"][int(count)]


def run(program, *arguments, cwd):
    if shutil.which(program) is None:
        pytest.skip(f"needs {program} to write the files")
    limits = ["--memory", "640", "--threads", "1"] if program == "plink2" else []
    subprocess.run([program, *arguments, *limits], cwd=cwd, check=True, capture_output=True)


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    chromosomes = ["1"] * 16 + ["2"] * (P - 16 - ON_X) + ["X"] * ON_X
    records = [
        [chromosomes[at], 5_000_000 + at, name, "G", "GT", *map(call, COUNTS[:, at], HAPLOID[:, at])]
        for at, name in enumerate(VARIANTS)
    ]
    write(folder, vcf(PEOPLE, records), "source.vcf")
    rows = (f"f{at // 3} {name} {2 - MALE[at]} {OUTCOME[name]}\n" for at, name in enumerate(PEOPLE))
    write(folder, "#FID IID SEX trait\n" + "".join(rows), "people.txt")
    run("plink2", "--vcf", "source.vcf", "--const-fid", "0", "--make-pgen", "--out", "bare", cwd=folder)
    source = ["--pgen", "bare.pgen", "--pvar", "bare.pvar", "--psam", "people.txt"]
    for name, *flags in (
        ("a", "--make-bed"),
        ("b", "--make-pgen", "vzs"),
        ("c", "--export", "bgen-1.2"),
        ("c11", "--export", "bgen-1.1"),
        ("c13", "--export", "bgen-1.3", "bits=8"),
        ("d", "--export", "vcf", "bgz", "id-paste=iid"),
        ("e", "--export", "A"),
        ("f", "--export", "A-transpose"),
        *((f"chr{number}", "--chr", number, "--make-pgen") for number in "12X"),
    ):
        run("plink2", *source, *flags, "--out", name, cwd=folder)
    run("bcftools", "view", "-Ob", "-o", "d.bcf", "d.vcf.gz", cwd=folder)
    return folder


FILES = [
    "a.bed",
    "b.pgen",
    "b",
    "b.psam",
    "c.bgen",
    "c11.bgen",
    "c13.bgen",
    "source.vcf",
    "d.vcf.gz",
    "d.bcf",
    "chr*",
]


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_cohorts_counts_with_haploid_calls_as_0_or_2(name, cohort, little_memory):
    matrix = as_matrix(cohort / name)
    assert_holds(matrix, COUNTS, PEOPLE, VARIANTS)
    np.testing.assert_array_equal(matrix.cells.block(slice(7, 20), slice(10, 35)), COUNTS[7:20, 10:35])
    assert matrix.features[["effect_allele", "other_allele"]].to_numpy().tolist() == [["G", "A"]] * P
    assert matrix.features["position"].tolist() == list(range(5_000_000, 5_000_000 + P))
    assert matrix.cells.portable != ("cf" in name)
    cells = pickle.loads(pickle.dumps(matrix.cells)) if matrix.cells.portable else matrix.cells
    np.testing.assert_array_equal(cells.take(np.array([0, 17, 39])), COUNTS.T[[0, 17, 39]])


def test_a_blank_line_in_a_vcf_is_no_variant(tmp_path):
    write(tmp_path, vcf(["a", "b"], [["1", 5, "rs1", "G", "GT", "0/1", "1/1"]]) + "\n", "a.vcf")
    assert_holds(as_matrix(tmp_path / "a.vcf"), [[1], [2]], ["a", "b"], ["rs1"])


def test_a_vcf_that_an_editor_saved_is_read_or_refused_for_its_real_fault(tmp_path):
    text = vcf(["a", "b"], [["1", 5, "rs1", "G", "GT", "0/1", "1/1"]])
    assert_holds(
        as_matrix(write(tmp_path, text.encode("utf-8-sig"), "a.vcf")), [[1], [2]], ["a", "b"], ["rs1"]
    )
    faults = {
        "UTF-16": text.encode("utf-16"),
        "line ends of an old Mac": text.replace("\n", "\r").encode(),
        "zero byte": text.replace("\ta\t", "\ta\0\t").encode(),
    }
    for cause, content in faults.items():
        with pytest.raises(InputError, match=cause):
            as_matrix(write(tmp_path, content, "a.vcf"))


def test_each_format_gives_the_same_verdict_and_features(cohort):
    results = []
    for name in ("a.bed", "b.pgen", "c.bgen", "d.vcf.gz", "chr*.pgen", "f.traw"):
        matrix, sheet = open_study(cohort / name, cohort / "people.txt")
        results.append(gd.select(matrix, sheet_column(sheet, "trait"), replicates=99, max_size=3, rng=0))
    assert {"rs3", "rs39"} <= set(results[0].features)
    assert all((each.features, each.p_value) == (results[0].features, results[0].p_value) for each in results)


def test_plinks_text_exports_count_the_allele_that_they_name(cohort):
    raw = as_matrix(cohort / "e.raw")
    assert_holds(raw, 2 - COUNTS, PEOPLE, [f"{name}_A" for name in VARIANTS])
    np.testing.assert_allclose(sheet_column(raw.sheet, "PHENOTYPE"), OUTCOME, rtol=1e-5)
    frame = as_matrix(pd.read_csv(cohort / "e.raw", sep="\t"))
    assert_holds(frame, 2 - COUNTS, PEOPLE, raw.feature_ids)
    pairs = [f"f{at // 3}_{name}" for at, name in enumerate(PEOPLE)]
    assert_holds(as_matrix(cohort / "f.traw"), 2 - COUNTS, pairs, VARIANTS)
    for matrix in (raw, frame, as_matrix(cohort / "f.traw")):
        assert set(matrix.features["effect_allele"]) == {"A"}


@pytest.mark.parametrize("name", ["b.pgen", "c.bgen"])
def test_the_list_of_people_is_the_files_own_sheet(name, cohort):
    sheet = as_matrix(cohort / name).sheet
    np.testing.assert_allclose(sheet_column(sheet, "trait"), OUTCOME, rtol=1e-5)
    assert sheet["sex"].tolist() == ["1", "2"] * (N // 2)


def test_a_bgen_file_without_ids_takes_them_from_the_sample_file_that_is_given(cohort, tmp_path):
    shutil.copy(cohort / "c11.bgen", tmp_path / "imputed.bgen")
    assert as_matrix(tmp_path / "imputed.bgen").sample_ids is None
    assert_holds(open_study(tmp_path / "imputed.bgen", cohort / "c11.sample")[0], COUNTS, PEOPLE, VARIANTS)


def test_a_bgen_files_own_ids_go_before_a_sample_file_in_another_order(cohort, tmp_path):
    shutil.copy(cohort / "c.bgen", tmp_path)
    header, types, *rows = (cohort / "c.sample").read_text().splitlines()
    write(tmp_path, "\n".join([header, types, *rows[::-1]]), "c.sample")
    with pytest.warns(GosfWarning, match="does not list the samples as"):
        assert as_matrix(tmp_path / "c.bgen").sample_ids[4] == "f1_p4"


@pytest.mark.parametrize("name", ["b.pgen", "c.bgen", "d.vcf.gz", "d.bcf", "source.vcf"])
def test_a_file_that_ends_early_is_refused_when_it_is_opened(name, cohort, tmp_path):
    for file in cohort.glob(name.partition(".")[0] + ".*"):
        shutil.copy(file, tmp_path)
    write(tmp_path, (cohort / name).read_bytes()[:-28], name)
    with pytest.raises(InputError, match=f"{name}.*(cut off|not valid VCF)"):
        as_matrix(tmp_path / name)


def test_companions_that_are_absent_or_belong_to_another_file_are_named(cohort, tmp_path):
    for name in ("chr1.pgen", "chr1.psam"):
        shutil.copy(cohort / name, tmp_path)
    with pytest.raises(InputError, match=r"chr1\.pvar does not exist"):
        as_matrix(tmp_path / "chr1.pgen")
    shutil.copy(cohort / "chrX.pvar", tmp_path / "chr1.pvar")
    with pytest.raises(
        InputError, match="holds 60 samples and 16 variants, but the files beside it list 60 and 8"
    ):
        as_matrix(tmp_path / "chr1.pgen")


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [("b.pgen", "pgenlib", "pgen"), ("c.bgen", "bgen", "bgen"), ("d.bcf", "cyvcf2", "vcf")],
)
def test_a_missing_reader_gives_its_install_command(name, module, extra, cohort, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'gosf_dist\[{extra}\]'"):
        as_matrix(cohort / name)


IMPUTED = [
    ["1", 10, "r1", "G", "GT:DS", "0/0:0.125", "./.:0.5", "1|1"],
    ["1", 20, ".", "G", "GT", "./1", "0|1", "0/0"],
    ["X", 5_000_000, "r3", "G", "GT:DS", "1:0.875", "0/1:1.25", "./.:."],
]
IMPUTED_DOSAGES = [[0.125, np.nan, 1.75], [0.5, 1, 1.25], [2, 0, np.nan]]


def test_a_vcf_gives_its_dosages_unless_the_calls_are_asked_for(tmp_path):
    path = write(tmp_path, gzip.compress(vcf("abc", IMPUTED, HEADER + DOSAGES).encode()), "a.vcf.gz")
    assert_holds(as_matrix(path), IMPUTED_DOSAGES, "abc", ["r1", "1:20", "r3"])
    np.testing.assert_array_equal(
        open_matrix(path, layer="GT"), [[0, np.nan, 2], [np.nan, 1, 1], [2, 0, np.nan]]
    )
    with pytest.raises(InputError, match="With --layer it offers 'DS', 'GT'"):
        open_matrix(path, layer="GP")
    with pytest.raises(InputError, match="no samples"):
        as_matrix(write(tmp_path, vcf([], []).replace("\tFORMAT", ""), "sites.vcf"))


def declared(name, number=".", kind="Float", text=""):
    return f'##FORMAT=<ID={name},Number={number},Type={kind},Description="{text}">\n'


@pytest.mark.parametrize(
    ("header", "chromosome", "others", "keys", "cells", "expected"),
    [
        (declared("HDS", 2), 1, "G", "GT:HDS", "0|0:0.125,0.25 0|1:. .|.:0.5,.", [0.375, 1, np.nan]),
        (declared("HDS"), "X", "G", "HDS", "0.25 0.25,1 .", [0.5, 1.25, np.nan]),
        (declared("HDS") + DOSAGES, "chrX", "G", "DS:HDS", "0.25:0.25 1.25:0.25,1 .", [0.5, 1.25, np.nan]),
        (
            declared("GP", "G"),
            "X",
            "G",
            "GT:GP",
            "0/0:0.5,0.25,0.25 0:0.75,0.25 ./.:0,0,0",
            [0.75, 0.5, np.nan],
        ),
        (declared("GP", "G"), 1, "G,T", "GP", "0,0,0,1,0,0 0.5,0,0,0,0.5,0 0.25,0,0.25,0,0,0", [1, 1, 1]),
        (declared("GP", "G"), 1, "G", "GP", "0,90,90 3,3,90 99,99,0", [0, 0.5, 2]),
        (
            declared("GP", text="Phred-scaled"),
            1,
            "G",
            "GT:GP",
            "0/0:0,9,9 0/1:3,0,9 ./.:0,0,0",
            [0, 1, np.nan],
        ),
        ("", 1, "G", "GT:DS", "0/0:0.25 0/1 ./.:.", [0.25, 1, np.nan]),
        (declared("DS", 1, "Integer"), 1, "G", "DS", "1 . 2", [1, np.nan, 2]),
        (declared("DS", 1, "String"), 1, "G", "DS", "0.5 . 2", [0.5, np.nan, 2]),
        (declared("DS", "R"), 1, "G", "DS", "1.5,0.5 . 0,2", [0.5, np.nan, 2]),
        (DOSAGES, 23, "G", "GT:DS", "1:1 .:0.625 ./.:0.625", [2, 1.25, 0.625]),
        (DOSAGES, 1, "G", "GT:DS", "0/1:1 .:0.625 ./.:0.625", [1, 0.625, 0.625]),
    ],
)
def test_each_way_of_writing_a_dosage_gives_its_value(
    header, chromosome, others, keys, cells, expected, tmp_path
):
    header = f"{HEADER}##contig=<ID=23>\n##contig=<ID=chrX>\n{header}"
    paths = [
        write(tmp_path, vcf("abc", [[chromosome, 5, "r", others, keys, *cells.split()]], header), "a.vcf")
    ]
    if shutil.which("bcftools") and all(f"ID={key}," in header for key in keys.split(":")):
        run("bcftools", "view", "-Ob", "-o", "a.bcf", "a.vcf", cwd=tmp_path)
        paths.append(tmp_path / "a.bcf")
    for path in paths:
        np.testing.assert_allclose(values_of(as_matrix(path))[:, 0], expected, atol=1e-6)


def test_a_vcf_is_read_in_runs_with_phase_marks_windows_line_ends_and_lines_in_errors(tmp_path, monkeypatch):
    monkeypatch.setattr("gosf_dist.io.formats.vcf.RUN_RECORDS", 2)
    records = [[1, at + 1, f"r{at}", "G", "GT", f"|0|{at % 2}", "/1/1"] for at in range(7)]
    content = vcf("ab", records, HEADER.replace("4.2", "4.4")).replace("\n", "\r\n\r\n")
    expected = [np.arange(7) % 2, [2] * 7]
    assert_holds(as_matrix(write(tmp_path, content, "a.vcf")), expected, "ab", [each[2] for each in records])
    for damaged in (["GT", "0/1"], ["GT", "0/1", "x"]):
        with pytest.raises(InputError, match="line 12 is not valid VCF for 2 samples"):
            as_matrix(
                write(
                    tmp_path,
                    vcf("ab", [*records[:5], [1, 9, "r", "G", *damaged]], HEADER.replace("4.2", "4.4")),
                )
            )
    late = [[1, 5, "r", "G", "GT", "0/0", "0/1"]] * 2 + [[1, 9, "s", "G", "GT:DS", "0/0:0.2", "0/1:1"]]
    with pytest.warns(GosfWarning, match=r"later records have dosages \(DS\)"):
        as_matrix(write(tmp_path, vcf("ab", late)))


def test_bgen_1_1_probabilities_that_fall_short_of_one_are_scaled_as_plink_does(tmp_path):
    chances = np.array([[1, 0, 0], [0.5, 0, 0], [0, 0.25, 0.25], [0, 0, 0]])
    names = b"".join(struct.pack("<H", 1) + name for name in (b"v", b"v", b"1"))
    variant = struct.pack("<I", 4) + names + struct.pack("<IIcIc", 5, 1, b"A", 1, b"C")
    content = (
        struct.pack("<4I4sI", 20, 20, 1, 4, b"bgen", 4) + variant + (chances * 2**15).astype("<u2").tobytes()
    )
    np.testing.assert_array_equal(
        values_of(as_matrix(write(tmp_path, content, "a.bgen")))[:, 0], [2, 2, 0.5, np.nan]
    )


@pytest.mark.parametrize(
    ("kind", "written", "expected"),
    [("B", "0 1 1", "0 1 1"), ("D", "male female male", "male female male"), ("D", "0 1 2", " 1 2")],
)
def test_an_oxford_files_sex_is_kept(kind, written, expected, tmp_path):
    rows = "".join(f"p{at} p{at} 0 {sex}\n" for at, sex in enumerate(written.split()))
    people = read_oxford(Location.of(write(tmp_path, f"ID_1 ID_2 missing sex\n0 0 0 {kind}\n{rows}")))
    assert people.notes["sex"].tolist() == expected.split(" ")


@pytest.mark.parametrize("n", [6, 7, 8])
def test_a_fam_that_lost_a_line_is_refused_although_the_size_fits(n, tmp_path):
    people = write_bed(tmp_path / "a", COUNTS[:n])
    assert list(as_matrix(tmp_path / "a.bed").sample_ids) == people
    write(tmp_path, (tmp_path / "a.fam").read_text().partition("\n")[2], "a.fam")
    with pytest.raises(InputError, match=rf"more samples than the {n - 1} that .*a\.fam lists"):
        as_matrix(tmp_path / "a.bed")


def test_a_fam_that_gained_a_line_is_warned_of(tmp_path):
    write_bed(tmp_path / "a", COUNTS[:6])
    write(tmp_path, "FID IID PAT MAT SEX PHENOTYPE\n" + (tmp_path / "a.fam").read_text(), "a.fam")
    with pytest.warns(GosfWarning, match="a line was added to the .fam"):
        as_matrix(tmp_path / "a.bed")


def test_a_fam_with_more_phenotypes_and_a_bim_without_centimorgans_are_read(tmp_path):
    write_bed(tmp_path / "a", COUNTS[:2, :1])
    write(tmp_path, "a a 0 0 1 0.5 7 -9\nb b 0 0 2 1.5 8 3\n", "a.fam")
    write(tmp_path, "1 v 10 A C\n", "a.bim")
    matrix = as_matrix(tmp_path / "a.bed")
    assert matrix.sheet[["phenotype", "phenotype2", "phenotype3"]].to_numpy().tolist() == [
        ["0.5", "7", ""],
        ["1.5", "8", "3"],
    ]
    assert matrix.features.loc["v"].tolist() == ["1", 10, "A", "C"]


def test_dosages_are_the_same_in_pgen_bgen_and_vcf(tmp_path):
    write(tmp_path, vcf("abc", IMPUTED, HEADER + DOSAGES), "a.vcf")
    write(tmp_path, "#IID SEX\na 1\nb 2\nc 2\n", "people.txt")
    source = ["--vcf", "a.vcf", "dosage=DS", "--vcf-half-call", "missing", "--psam", "people.txt"]
    run("plink2", *source, "--make-pgen", "--out", "b", cwd=tmp_path)
    run("plink2", "--pfile", "b", "--export", "bgen-1.2", "--out", "b", cwd=tmp_path)
    run("plink2", "--pfile", "b", "--export", "vcf", "vcf-dosage=DS", "--out", "b", cwd=tmp_path)
    for name in ("b.pgen", "b.bgen", "b.vcf"):
        np.testing.assert_allclose(values_of(as_matrix(tmp_path / name)), IMPUTED_DOSAGES, atol=1e-3)


def test_a_site_with_several_alleles_counts_all_but_the_reference(tmp_path):
    records = [
        ["1", 5, "r1", "G,T", "GT", "0/2", "1/2", "0/0"],
        ["1", 6, "r2", "G", "GT", "0/1", "0/0", "1/1"],
    ]
    write(tmp_path, vcf("abc", records), "a.vcf")
    run("plink2", "--vcf", "a.vcf", "--make-pgen", "--out", "a", cwd=tmp_path)
    for name in ("a.vcf", "a.pgen"):
        assert_holds(as_matrix(tmp_path / name), [[1, 1], [2, 0], [0, 2]], "abc", ["r1", "r2"])


def test_bgen_counts_the_first_allele_whether_phased_or_not(tmp_path):
    with bgen.BgenWriter(tmp_path / "a.bgen", 2, ["a", "b"]) as file:
        # The genotypes are AA, AC, CC, AG, CG, GG.
        file.add_variant(
            "v1", ".", "1", 5, list("ACG"), np.array([[0.0, 0, 0, 1, 0, 0], [0.2, 0, 0.8, 0, 0, 0]])
        )
        file.add_variant(
            "v2", "rs2", "1", 6, list("AC"), np.array([[1.0, 0, 1, 0], [0, 1, 0.6, 0.4]]), phased=True
        )
    matrix = as_matrix(tmp_path / "a.bgen")
    assert list(matrix.feature_ids) == ["v1", "rs2"]
    np.testing.assert_allclose(values_of(matrix), [[1, 2], [0.4, 0.6]], atol=1e-6)
    with bgen.BgenWriter(tmp_path / "b.bgen", 2, ["a", "b"]) as file:
        file.add_variant("v1", ".", "1", 5, list("AC"), np.eye(3)[:2])
    shutil.copy(tmp_path / "b.bgen.bgi", tmp_path / "a.bgen.bgi")
    with pytest.raises(InputError, match="the index of another file"):
        as_matrix(tmp_path / "a.bgen")


@pytest.mark.parametrize(
    "stored", [[[0.25, np.nan]], [[[0.125, 0.125], [np.nan, np.nan]]], [[[0.25, np.nan], [np.nan] * 2]]]
)
def test_vcf_zarrs_dosages_are_summed_over_the_other_alleles(stored, tmp_path):
    group = zarr.open_group(tmp_path / "a.vcz", mode="w", zarr_format=2)
    for name, values in {"call_DS": stored, "sample_id": ["a", "b"], "variant_id": ["rs1"]}.items():
        group.create_array(name, data=np.array(values))
    assert_holds(as_matrix(tmp_path / "a.vcz"), [[0.25], [np.nan]], "ab", ["rs1"])


def test_several_files_are_lined_up_by_id_and_in_the_order_of_their_numbers(tmp_path):
    def part(name, rows, columns):
        properties = {"iid": np.array(PEOPLE)[rows], "sid": VARIANTS[columns]}
        bed_reader.to_bed(tmp_path / name, COUNTS[rows, columns], properties)

    part("chr2.bed", np.arange(N), slice(0, 25))
    part("chr10.bed", np.arange(N)[::-1], slice(25, P))
    matrix = as_matrix(tmp_path / "chr*.bed")
    assert_holds(matrix, COUNTS, PEOPLE, VARIANTS)
    assert [cells.n_features for cells in matrix.cells.parts] == [25, 15]
    np.testing.assert_array_equal(matrix.cells.take(np.array([24, 25])), COUNTS.T[24:26])
    listed = [tmp_path / name for name in ("chr2.bed", "chr2.fam", "chr10")]
    np.testing.assert_array_equal(open_matrix(listed), COUNTS)
    part("chr11.bed", np.arange(1, N), slice(0, 3))
    with pytest.raises(InputError, match=r"chr2\.bed has 1 samples \('p0'\) that .*chr11\.bed lacks"):
        as_matrix(tmp_path / "chr*.bed")
    with pytest.raises(InputError, match="matches no file"):
        as_matrix(tmp_path / "chr*.pgen")
