"""The tables of particular programs: those that are read, and those that are refused by name."""

import csv
import io
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from dialect_files import LAYERS, WITH_SYMBOLS, WRITERS, depmap, metaboanalyst, olink, qtltools, tidy
from hypothesis import given, settings
from hypothesis import strategies as st
from io_samples import GENES, SAMPLE_IDS, SAMPLES, STATUS, SYMBOLS, VALUES, assert_holds, open_study, write

from gosf_dist import GosfWarning, InputError
from gosf_dist.io.annotation import annotated
from gosf_dist.io.ids import find_ids
from gosf_dist.io.open import as_matrix, open_matrix
from gosf_dist.io.sheets.columns import sheet_column, typed_cells

pytestmark = pytest.mark.filterwarnings("error::gosf_dist.GosfWarning")

SHEET = SAMPLES / "samples.tsv"
CELLS = VALUES.T.tolist()


def saved(folder, rows, name="table.txt", **style):
    content = io.StringIO()
    csv.writer(content, **{"delimiter": "\t"} | style).writerows(rows)
    return write(folder, content.getvalue(), name)


def ids(start, least):
    return st.lists(
        st.text("abXY019-_.é", min_size=1, max_size=5), min_size=least, max_size=6, unique=True
    ).map(lambda endings: [f"{start}7{ending}" for ending in endings])


@pytest.mark.parametrize("writer", WRITERS)
@settings(max_examples=8)
@given(
    samples=ids("P", 3),
    genes=ids("g", 2),
    seed=st.integers(0, 2**16),
    marks=st.sampled_from(["\t.", "\t,", ",.", ";,"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    missing=st.sampled_from(["NA", "", "NaN"]),
)
def test_each_programs_table_is_read_back_bit_for_bit(
    writer, samples, genes, seed, marks, quoting, missing, tmp_path
):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(len(genes), len(samples))) * 10.0 ** rng.integers(-6, 9)
    values[rng.integers(len(genes)), rng.integers(len(samples))] = np.nan
    cells = [
        [missing if np.isnan(x) else repr(x).replace(".", marks[1]) for x in row] for row in values.tolist()
    ]
    path = saved(tmp_path, writer(samples, genes, cells), delimiter=marks[0], quoting=quoting)
    matrix = as_matrix(path, sample_ids=samples[::-1], layer=LAYERS.get(writer))
    assert_holds(matrix, values.T, samples, genes)
    assert writer not in WITH_SYMBOLS or list(matrix.symbols) == [f"S{gene}" for gene in genes]


@pytest.mark.parametrize(
    "name", ["long.tsv", "olink.csv", "dia-nn.tsv", "fragpipe.tsv", "metaboanalyst.csv", "depmap.csv"]
)
def test_the_documented_samples_are_read(name):
    layer = "maxlfq intensity" if name == "fragpipe.tsv" else None
    assert_holds(open_study(SAMPLES / name, SHEET, layer=layer)[0], VALUES, SAMPLE_IDS, GENES)


@pytest.mark.parametrize("writer", [writer for writer in WRITERS if writer is not qtltools])
def test_the_order_of_the_columns_does_not_matter(writer, tmp_path):
    rows = [row[::-1] for row in writer(SAMPLE_IDS, GENES, CELLS)]
    with pytest.warns(GosfWarning, match="holds text") if writer is depmap else nullcontext():
        found = open_matrix(saved(tmp_path, rows), sample_ids=SAMPLE_IDS, layer=LAYERS.get(writer))
    assert found.shape == VALUES.shape
    np.testing.assert_array_equal(found.sel(sample=SAMPLE_IDS, feature=GENES), VALUES)


def test_an_older_fragpipe_table_is_named_by_its_proteins_and_not_its_group_numbers(tmp_path):
    measures = [
        f"{sample} Razor {measure}" for measure in ("Ion Count", "Intensity") for sample in SAMPLE_IDS
    ]
    header = ["Protein Group", "SubGroup", "Protein", "Gene Names", "Top Peptide Probability", *measures]
    rows = [
        [2, part, gene, symbol, 0.999, *[1] * len(row), *row]
        for part, gene, symbol, row in zip("abcdefgh", GENES, SYMBOLS, CELLS, strict=False)
    ]
    matrix = as_matrix(saved(tmp_path, [header, *rows]), layer="Razor Intensity")
    assert_holds(matrix, VALUES, SAMPLE_IDS, GENES)
    assert list(matrix.symbols) == list(SYMBOLS)


def test_a_long_table_brings_its_sheet_and_is_read_from_parquet_too(tmp_path, monkeypatch):
    monkeypatch.setattr("gosf_dist.io.formats.long_table.ROWS_AT_ONCE", 5)
    table = pd.read_csv(SAMPLES / "long.tsv", sep="\t").rename(columns={"expression": "first"})
    table = table.assign(
        status=table["sample"].map(dict(zip(SAMPLE_IDS, STATUS, strict=True))), second=2 * table["first"]
    )
    table.to_csv(tmp_path / "a.csv")
    table.to_parquet(tmp_path / "a.parquet")
    for path in (tmp_path / "a.csv", tmp_path / "a.parquet"):
        with pytest.raises(InputError, match="Choose one of 'first', 'second' with --layer"):
            as_matrix(path)
        matrix = as_matrix(path, layer="second")
        assert_holds(matrix, 2 * VALUES, SAMPLE_IDS, GENES)
        assert matrix.sheet.to_dict("list") == {"status": STATUS}


def test_two_values_for_one_pair_are_refused_unless_the_sample_is_not_needed(tmp_path):
    rows = olink(SAMPLE_IDS, GENES, CELLS)
    again = [[name, *rows[1][1:-1], value] for name in ("bridge", "S02") for value in (8, 9)]
    assert_holds(open_study(saved(tmp_path, rows + again[:2]), SHEET)[0], VALUES, SAMPLE_IDS, GENES)
    with pytest.raises(InputError, match="sample 'S02' has more than one 'NPX' for 'G0001'"):
        open_study(saved(tmp_path, rows + again), SHEET)


def test_a_long_table_of_counts_without_its_zeros_is_warned_of(tmp_path):
    with pytest.warns(GosfWarning, match="no row for 1 pairs"):
        as_matrix(saved(tmp_path, tidy(SAMPLE_IDS, GENES, [[1, 2, 3, 4]] * 3)[:-1]))


def test_a_wide_table_with_a_column_called_gene_is_not_taken_for_a_long_one(tmp_path):
    rows = [[sample, "KRAS" if at else "TP53", *VALUES[at]] for at, sample in enumerate(SAMPLE_IDS)]
    assert_holds(
        open_study(saved(tmp_path, [["sample", "gene", *GENES], *rows]), SHEET)[0], VALUES, SAMPLE_IDS, GENES
    )


def test_a_wide_table_whose_ids_and_names_repeat_is_not_taken_for_a_long_one(tmp_path):
    rows = [[f"P{at // 3}", f"site{at % 3}", *range(at, at + 4)] for at in range(9)]
    assert open_study(saved(tmp_path, [["id", "name", *SAMPLE_IDS], *rows]), SHEET)[0].shape == (4, 9)


@pytest.mark.parametrize("classes", [(0, 1), ("control", "case")])
def test_metaboanalysts_labels_are_the_sheet_whichever_way_the_table_lies(classes, tmp_path):
    rows = metaboanalyst(SAMPLE_IDS, GENES, CELLS, classes)
    for table in (rows, zip(*rows, strict=True)):
        matrix = as_matrix(saved(tmp_path, table), sample_ids=SAMPLE_IDS)
        assert_holds(matrix, VALUES, SAMPLE_IDS, GENES)
        assert sheet_column(matrix.sheet, "Label").tolist() == [*classes] * 2


def test_another_row_of_words_under_the_header_becomes_labels_with_a_warning(tmp_path):
    rows = metaboanalyst(SAMPLE_IDS, GENES, CELLS)
    rows[1] = ["status", *STATUS]
    with pytest.warns(GosfWarning, match="the row 'status' is read as labels"):
        assert as_matrix(saved(tmp_path, rows)).sheet["status"].tolist() == STATUS


@pytest.mark.parametrize("form", ["{} ({})", "{}|{}"])
def test_an_id_that_holds_a_symbol_gives_it_and_matches_an_annotation(form):
    matrix = as_matrix(
        pd.DataFrame(VALUES, SAMPLE_IDS, [form.format(name, 70 + at) for at, name in enumerate(SYMBOLS)])
    )
    assert list(matrix.symbols) == SYMBOLS
    table = pd.DataFrame({"symbol": ["NEW"], "name": ["renamed"], "entrez_id": [71]})
    assert list(annotated(matrix, table).symbols) == ["ALFA", "NEW", "CHARLIE"]


@pytest.mark.parametrize(
    "form", ["/runs/{}.raw", "D:\\runs\\{}.d", "{}.raw.dia", "{}.mzML", "{}_Grn.idat", "out/{}/quant.sf"]
)
def test_samples_that_are_named_after_their_files_are_found(form):
    assert list(find_ids(pd.Index(map(form.format, SAMPLE_IDS)), pd.Index(SAMPLE_IDS[::-1]))) == [3, 2, 1, 0]


@pytest.mark.parametrize("headings", [["Sentrix_ID", "Sentrix_Position"], ["Slide", "Array"]])
def test_an_illumina_sheet_is_joined_on_chip_and_position(headings, tmp_path):
    arrays = [(2001 + at // 2, f"R0{at % 2 + 1}C01") for at in range(4)]
    names = [f"{chip}_{place}" for chip, place in arrays]
    matrix = saved(
        tmp_path, [["probe", *names[::-1]], *([gene, *row] for gene, row in zip(GENES, CELLS, strict=True))]
    )
    rows = [
        [sample, *array, status] for sample, array, status in zip(SAMPLE_IDS, arrays, STATUS, strict=True)
    ]
    start = [
        ["[Header]"],
        ["Investigator Name", "a", "b", "c"],
        ["[Data]"],
        ["Sample_Name", *headings, "status"],
    ]
    sheet = open_study(matrix, saved(tmp_path, start + rows, "sheet.csv", delimiter=","))[1]
    assert sheet_column(sheet, "status").to_dict() == dict(zip(names, STATUS, strict=True))


def test_a_sheet_with_samples_in_columns_is_turned_however_few_it_shares(tmp_path):
    names = ["S03", *(f"T{at}" for at in range(30)), "S01"]
    sheet = saved(tmp_path, [["id", *names], ["PC1", *range(32)], ["PC2", *range(32)]])
    assert sheet_column(open_study(SAMPLES / "features-in-rows.tsv", sheet)[1], "PC1")[
        ["S01", "S03"]
    ].tolist() == [31, 0]


def test_labels_that_differ_in_a_closing_period_or_a_hyphen_are_one():
    cells = ["South", "South", "South.", "non smoker", "non smoker", "Non-smoker", "ER-", "ER", "F-1", "F_1"]
    assert list(typed_cells(pd.Series(cells))) == ["South"] * 3 + ["non smoker"] * 3 + cells[6:]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("!Checksum\t1f\n^HEADER\n!Version\t1.2\n^COL_DATA\n", "ADAT"),
        ('{"id": null, "format": "Biological Observation Matrix 1.0.0", "rows": []}', "BIOM"),
        ('{\n  "a": [1, 2]\n}', "JSON"),
        ("1 SNP1 rs1 100 A G 1 0 0 0.1 0.9 0\n", "Oxford"),
        ("F1 p1 0 0 1 -9 A G 0 0 C C\nF1 p2 0 0 1 -9 A A T T C C\n", r"PLINK's \.ped"),
        ("1 rs1 0 100 A G G G A A\n", r"\.tped"),
        (
            "#version 2.4\nHugo_Symbol\tNCBI_Build\tVariant_Classification\tTumor_Sample_Barcode\nA\t37\tSilent\tS1\n",
            "MAF",
        ),
        ("ID\tchrom\tloc.start\tloc.end\tnum.mark\tseg.mean\nS1\t1\t5\t9\t3\t0.1\n", "SEG"),
        ("[Header]\nNum SNPs\t2\n[Data]\nSNP Name\tSample ID\tAllele1 - Top\nrs1\tS1\tA\n", "final report"),
        ("MTD\tmzTab-version\t1.0\n", "mzTab"),
        ("@read1\n" + "ACGT" * 9 + "\n+\n", "reads"),
    ],
)
def test_a_format_that_is_not_read_is_refused_by_name(content, name, tmp_path):
    with pytest.raises(
        InputError, match=f"is [^,]*{name}.*cannot be read as a matrix. (Convert|Export|Make|Count)"
    ):
        as_matrix(write(tmp_path, content))
