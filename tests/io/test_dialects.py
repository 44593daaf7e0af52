"""Tables in which some rows or columns are not data."""

import logging

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
from io_samples import (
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
from gosf_dist.io.annotation import annotated
from gosf_dist.io.open import as_matrix, open_matrix
from gosf_dist.io.sheets.read import read_sheet, sheet_column
from gosf_dist.io.zarr.store import write_blocks

pytestmark = pytest.mark.filterwarnings("error::gosf_dist.GosfWarning")

SHEET = SAMPLES / "samples.tsv"
TABLE = pd.DataFrame(COUNTS.T, pd.Index(GENES, name="gene"), SAMPLE_IDS)


def text(*rows):
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "counters",
    [
        ["__no_feature", "__ambiguous", "__too_low_aQual", "__not_aligned", "__alignment_not_unique"],
        ["no_feature", "ambiguous", "too_low_aQual"],
        ["X__no_feature"],
        ["N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"],
    ],
)
@pytest.mark.parametrize("place", [0, 1, 3])
def test_counters_are_set_aside_in_every_kind_of_input(counters, place, tmp_path, little_memory, caplog):
    table = pd.concat([TABLE[:place], pd.DataFrame(999, counters, SAMPLE_IDS), TABLE[place:]])
    table.to_csv(tmp_path / "a.csv")
    table.T.to_parquet(tmp_path / "a.parquet")
    sparse = pd.DataFrame.sparse.from_spmatrix(scipy.sparse.csc_array(table.T), SAMPLE_IDS, table.index)
    for given in (
        tmp_path / "a.csv",
        tmp_path / "a.parquet",
        table.T,
        sparse,
        xr.DataArray(table.T).chunk(2),
    ):
        with caplog.at_level(logging.INFO, "gosf_dist"):
            assert_holds(as_matrix(given), COUNTS, SAMPLE_IDS, GENES)
        assert f"counters: {counters[0]!r}" in caplog.text
        np.testing.assert_array_equal(open_matrix(given), COUNTS)


def test_a_store_with_counters_opens_whole_but_is_analysed_without_them(tmp_path):
    names = [GENES[0], "__no_feature", GENES[2]]
    write_blocks(tmp_path / "a.zarr", [COUNTS.T], sample_ids=SAMPLE_IDS, feature_ids=names, dtype=int)
    assert list(open_matrix(tmp_path / "a.zarr")["feature"]) == names
    matrix = as_matrix(tmp_path / "a.zarr")
    assert_holds(matrix, COUNTS[:, ::2], SAMPLE_IDS, GENES[::2])
    np.testing.assert_array_equal(matrix.cells.take(np.array([1])), COUNTS.T[2:])


def test_a_feature_that_only_has_such_a_name_is_kept():
    names = ["ambiguous", "SEX", "MAT"]
    assert list(as_matrix(pd.DataFrame(COUNTS, SAMPLE_IDS, names)).feature_ids) == names


@pytest.mark.parametrize("name", ["plink.raw", "phenotypes.bed", "data-set.soft"])
def test_each_documented_dialect_is_read_with_and_without_a_sheet(name):
    for matrix in (as_matrix(SAMPLES / name), open_study(SAMPLES / name, SHEET)[0]):
        assert_holds(matrix, VALUES, SAMPLE_IDS, GENES)


@pytest.mark.parametrize(
    "heading",
    [
        ["#Chr", "start", "end", "TargetID"],
        ["chrom", "Start", "End", "gene_id"],
        ["#Chr", "start", "end", "pid", "gid", "strand"],
    ],
)
def test_a_qtl_bed_keeps_its_gene_ids(heading, tmp_path):
    rows = [
        [22, at, at + 1, gene, 7, "+"][: len(heading)] + list(COUNTS[:, at]) for at, gene in enumerate(GENES)
    ]
    assert_holds(as_matrix(write(tmp_path, text(heading + SAMPLE_IDS, *rows))), COUNTS, SAMPLE_IDS, GENES)


def test_a_table_of_people_is_known_by_iid_or_by_the_pair(tmp_path):
    rows = [[at + 1, "aabb"[at], at % 2, *COUNTS[at]] for at in range(4)]
    matrix = as_matrix(write(tmp_path, text(["", "FID", "IID", *GENES], *rows)))
    assert_holds(matrix, COUNTS, ["a_0", "a_1", "b_0", "b_1"], GENES)


def test_row_numbers_give_way_to_numbered_samples_or_are_warned_of(tmp_path):
    rows = [[at + 1, 4 - at, *COUNTS[at]] for at in range(4)]
    path = write(tmp_path, text(["", "patient_id", *GENES], *rows))
    assert_holds(as_matrix(path, sample_ids=list("1234")), COUNTS, "4321", GENES)
    path = write(tmp_path, text(["", *GENES], *([row[0], *row[2:]] for row in rows)))
    with pytest.warns(GosfWarning, match="looks like row numbers"):
        as_matrix(path, sample_ids=list("1234"))


def by_sample(*patterns):
    return [pattern.format(sample) for sample in SAMPLE_IDS for pattern in patterns]


def measured(at):
    return [value for count in COUNTS[:, at] for value in (count + 100, count)]


MEASURED = {
    "LFQ intensity": text(
        [
            "Protein IDs",
            "Peptide counts (all)",
            "Gene names",
            "Intensity",
            *by_sample("Intensity {}", "LFQ intensity {}"),
            "Reverse",
            "id",
        ],
        *([gene, "6;2", SYMBOLS[at], 9, *measured(at), "", at] for at, gene in enumerate(GENES)),
        ["REV__P1", "1", "", 9, *measured(0), "+", 3],
    ),
    "AVG_Beta": "[Header]\nGSGX Version\t1.9\n[Sample Methylation Profile]\n"
    + text(
        ["TargetID", "ProbeID", *by_sample("{}.Detection Pval", "{}.AVG_Beta"), "SYMBOL", "CHROMOSOME"],
        *([gene, at, *measured(at), SYMBOLS[at], "1X2"[at]] for at, gene in enumerate(GENES)),
    ),
    "read_count": text(
        ["Hybridization REF", *by_sample("{}", "{}")],
        ["miRNA_ID", *["reads_per_million", "read_count"] * 4],
        *([gene, *measured(at)] for at, gene in enumerate(GENES)),
    ),
}


@pytest.mark.parametrize("measure", MEASURED)
def test_the_layer_picks_a_measure_and_an_error_lists_them(measure, tmp_path):
    path = write(tmp_path, MEASURED[measure])
    matrix, _ = open_study(path, SHEET, layer=measure.lower())
    assert_holds(matrix, COUNTS, SAMPLE_IDS, GENES)
    assert measure == "read_count" or list(matrix.symbols) == SYMBOLS
    for layer in (None, "other"):
        with pytest.raises(InputError, match=f"Choose one of '[^']*', '{measure}' with --layer"):
            open_study(path, SHEET, layer=layer)


def test_a_sheet_that_names_whole_columns_has_chosen_the_measure(tmp_path):
    named = by_sample("{}.AVG_Beta")
    sheet = write(tmp_path, text(["sample", "status"], *zip(named, STATUS, strict=True)), "sheet.tsv")
    matrix, _ = open_study(write(tmp_path, MEASURED["AVG_Beta"]), sheet)
    np.testing.assert_array_equal(values_of(matrix)[matrix.sample_ids.get_indexer(named)], COUNTS)


def test_firehoses_methylation_table_has_only_one_measure(tmp_path):
    described = ["Beta_value", "Gene_Symbol", "Chromosome", "Genomic_Coordinate"]
    rows = [
        [gene, *(cell for count in COUNTS[:, at] for cell in (count, SYMBOLS[at], 1, 99))]
        for at, gene in enumerate(GENES)
    ]
    content = text(
        ["Hybridization REF", *by_sample(*["{}"] * 4)], ["Composite Element REF", *described * 4], *rows
    )
    matrix = as_matrix(write(tmp_path, content))
    assert_holds(matrix, COUNTS, SAMPLE_IDS, GENES)
    assert list(matrix.symbols) == SYMBOLS


@pytest.mark.parametrize("extra", [["Detection Pval"] * 2, ["flag"] * 2, ["peptides", "arm"]])
def test_unusable_columns_that_the_sheet_does_not_name_are_set_aside(extra, tmp_path, little_memory):
    rows = [
        [f"g{at}", "6;2" if at == 5 else 1, *range(at, at + 4), "X" if at == 1100 else 2]
        for at in range(1200)
    ]
    content = text(["id", extra[0], *SAMPLE_IDS, extra[1]], *rows)
    expected = np.arange(4)[:, None] + np.arange(1200)
    assert_holds(
        open_study(write(tmp_path, content), SHEET)[0], expected, SAMPLE_IDS, [row[0] for row in rows]
    )
    with pytest.raises(InputError, match="row 'g7', column 'S01' holds 'low'"):
        open_study(write(tmp_path, content.replace("g7\t1\t7", "g7\t1\tlow")), SHEET)


def test_a_faulty_feature_is_refused_although_the_sheet_does_not_name_it(tmp_path):
    content = (SAMPLES / "samples-in-rows.csv").read_text().replace("6.5", "high")
    with pytest.raises(InputError, match="column 'G0003' holds 'high'"):
        open_study(write(tmp_path, content), SHEET)


def test_a_soft_data_set_brings_its_subsets_and_other_soft_files_are_told_apart(tmp_path):
    matrix = as_matrix(SAMPLES / "data-set.soft")
    assert list(matrix.symbols) == SYMBOLS
    for sheet in (matrix.sheet, read_sheet(SAMPLES / "data-set.soft")):
        assert sheet_column(sheet, "disease state").to_dict() == dict(zip(SAMPLE_IDS, STATUS, strict=True))
    content = (SAMPLES / "data-set.soft").read_text()
    with pytest.raises(InputError, match="is cut off"):
        as_matrix(write(tmp_path, content[: content.index("G0003")]))
    with pytest.raises(InputError, match=r"SOFT file of the series GSE1, .* series matrix"):
        as_matrix(write(tmp_path, "^DATABASE = GeoMiame\n^SERIES = GSE1\n!Series_title = A study\n"))


def test_a_short_row_inside_a_file_is_not_blamed_on_the_copy(tmp_path):
    with pytest.raises(InputError, match=r"the row is short.* with #\.$"):
        as_matrix(write(tmp_path, (SAMPLES / "features-in-rows.tsv").read_text().replace("\t4.5", "")))


def test_a_workbooks_notes_are_passed_over_and_the_layer_picks_a_worksheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Read me"
    for row in (["Exported on", "Monday"], ["Samples", 4], ["Genes", 3]):
        book.active.append(row)
    for title, factor in (("Counts", 1), ("Doubled", 2)):
        page = book.create_sheet(title)
        for row in (
            ["gene", *SAMPLE_IDS],
            *([gene, *(factor * COUNTS[:, at]).tolist()] for at, gene in enumerate(GENES)),
        ):
            page.append(row)
    book["Doubled"].append(["G0004", 1, 2, 3, 4])
    book.save(path := tmp_path / "a.xlsx")
    assert_holds(as_matrix(path), COUNTS, SAMPLE_IDS, GENES)
    np.testing.assert_array_equal(open_matrix(path, layer="doubled")[:, :3], 2 * COUNTS)
    book["Counts"]["B3"] = "high"
    book.save(path)
    with pytest.raises(InputError, match="worksheet 'Counts', line 3"):
        as_matrix(path)


def test_a_qtl_bed_whose_header_lacks_gid_and_strand_is_read(tmp_path):
    def bed(strand):
        rows = ([22, at, at + 1, gene, 7, strand, *VALUES[:, at]] for at, gene in enumerate(GENES))
        return write(tmp_path, text(["#chr", "start", "end", "id", *SAMPLE_IDS], *rows))

    assert_holds(as_matrix(bed("-")), VALUES, SAMPLE_IDS, GENES)
    with pytest.raises(InputError, match="the header has 8 fields, but the rows have 10"):
        as_matrix(bed(0.25))


def test_a_gtf_without_gene_name_gives_stringties_symbols_or_says_that_it_has_none(tmp_path):
    def gtf(key):
        notes = (
            f'gene_id "{gene}"; transcript_id "t{gene}"; {key} "{name}";'
            for gene, name in zip(GENES, SYMBOLS, strict=True)
        )
        return write(
            tmp_path, text(*([1, "StringTie", "transcript", 1, 9, ".", "+", ".", each] for each in notes))
        )

    assert list(annotated(as_matrix(TABLE.T), gtf("ref_gene_name")).symbols) == SYMBOLS
    with pytest.warns(GosfWarning, match="has the matrix's feature ids, but no symbols"):
        assert annotated(as_matrix(TABLE.T), gtf("cov")).symbols is None
