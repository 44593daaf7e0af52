import bz2
import csv
import gzip
import io
import lzma
import pickle
import subprocess
import sys
import zipfile

import dask
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from io_samples import GENES, SAMPLE_IDS, SAMPLES, VALUES, assert_holds, open_study, values_of, write

from gosf_dist import GosfWarning, InputError
from gosf_dist.io.open import as_matrix, open_matrix

pytestmark = pytest.mark.filterwarnings("error::gosf_dist.GosfWarning")

CLEAN = (SAMPLES / "features-in-rows.tsv").read_text()
HEADER, *ROWS = CLEAN.splitlines()


def each_line(change, source=CLEAN):
    return "".join(change(line) + "\n" for line in source.splitlines())


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("matrix.tsv", content)
    return buffer.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda content: pa.compress(content, "zstd", asbytes=True),
    "zip": zipped,
}

SAME_AS_CLEAN = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{name: pack(CLEAN.encode()) for name, pack in PACKERS.items()},
    "gzipped utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "commas": CLEAN.replace("\t", ","),
    "commas and spaces": CLEAN.replace("\t", " , "),
    "aligned with spaces": CLEAN.replace("\t", "   "),
    "semicolons and decimal commas": CLEAN.replace("\t", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(".", ","),
    "quoted decimal commas": each_line(lambda line: '"' + line.replace(".", ",").replace("\t", '","') + '"'),
    "all quoted": each_line(lambda line: '"' + line.replace("\t", '"\t"') + '"'),
    "declared delimiter": "sep=;\n" + CLEAN.replace("\t", ";"),
    "titles": "Liver study, batch 2\nExported 2024-01-05\n\n" + CLEAN,
    "padded title": "Liver study\t\t\t\t\n\t\t\t\t\n" + CLEAN,
    "title with commas": "Liver, kidney, heart\n" + CLEAN.replace("\t", ","),
    "band of groups": "\tctl\tctl\tcase\tcase\n" + CLEAN,
    "comments": "# made by a script\n" + CLEAN.replace("G0002", "# a remark\nG0002") + "# the end\n",
    "commented header": "# from biom\n#OTU ID" + CLEAN.removeprefix("gene_id"),
    "second header": CLEAN.replace("G0001", "unit" + "\tTPM" * 4 + "\nG0001"),
    "empty rows": CLEAN.replace("G0002", "\n\t\t\t\t\nG0002") + "\n\n",
    "empty first column": each_line(lambda line: "\t" + line),
    "empty middle column": each_line(lambda line: line.replace("\t", "\t\t", 2)),
    "empty last columns": each_line(lambda line: line + "\t\t"),
    "delimiter after rows only": HEADER + "\n" + each_line(lambda line: line + "\t", "\n".join(ROWS)),
    "delimiter after header only": CLEAN.replace("S04", "S04\t"),
    "stray spaces": CLEAN.replace("\t", "\xa0\t "),
    "blank corner": CLEAN.removeprefix("gene_id"),
    "short header": CLEAN.removeprefix("gene_id\t"),
    "short header saved by a spreadsheet": CLEAN.removeprefix("gene_id\t").replace("S04", "S04\t"),
    "row numbers first": "".join(f"{at or ''}\t{line}\n" for at, line in enumerate(CLEAN.splitlines())),
    "ids last": each_line(lambda line: "\t".join([*line.split("\t")[1:], line.split("\t")[0]])),
    **{
        f"missing as {word!r}": CLEAN.replace("NA", word)
        for word in ("", "n/a", "NaN", "#N/A", "-", ".", " nA ")
    },
}


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_a_file_as_people_save_it_gives_what_the_clean_file_gives(form, tmp_path):
    assert_holds(as_matrix(write(tmp_path, SAME_AS_CLEAN[form])), VALUES, SAMPLE_IDS, GENES)


REFUSED = {
    "short row": (CLEAN.replace("\t4.5", ""), r"line 3 \('G0002'\): the row is short"),
    "short last row": (CLEAN[:-12], r"line 4 \('G0003'\): the row is short"),
    "long row": (CLEAN.replace("4.5", "4.5\t9"), r"line 3 \('G0002'\): field 6 holds '9'"),
    "text": (CLEAN.replace("2.75", "high"), "line 3: row 'G0002', column 'S02' holds 'high'"),
    "text in the first cell": (CLEAN.replace("5.25", "low"), "line 2: row 'G0001', column 'S01' holds 'low'"),
    "infinity": (CLEAN.replace("6.5", "-Inf"), "line 4: row 'G0003', column 'S02' .* infinite"),
    "overflow": (CLEAN.replace("6.5", "1e999"), "line 4: .* infinite"),
    "percentages": ("id\ta\tb\ng\t5%\t1\nh\t6%\t2\n", "line 2: .* '5%'"),
    "two decimal marks": (CLEAN.replace("6.5", "6,5"), "line 4: .* another decimal mark"),
    "comma in doubt": ("id\ta\tb\ng\t12\t1,234\nh\t5\t7\n", "line 2: .* '1,234' may have a decimal mark"),
    "point in doubt": ("id;a;b\ng;12;1.234\nh;5;7\n", "line 2: .* '1.234' may have a decimal mark"),
    "no header": ("\n".join(ROWS), "line 1: the first row holds values"),
    "a sample without a name": (CLEAN.replace("S02", ""), "line 2 .* no name for that column"),
    "the last sample without a name": (CLEAN.replace("\tS04", ""), "line 2 .* no name for that column"),
    "repeated sample": (CLEAN.replace("S02", "S01"), "more than one sample called 'S01'"),
    "header only": (HEADER, "no rows of data"),
    "empty": ("\n\n", "is empty"),
    "a sheet": ("id\tgroup\na\tcase\nb\tcontrol\n", "none of the columns .* holds numbers"),
    "a pickle": (pickle.dumps(VALUES), "is a Python pickle"),
    "a web page": ("<!DOCTYPE html>\n<p>404</p>", "is a web page"),
    "cut-off utf-16": (CLEAN.encode("utf-16")[:-1], "cut off"),
    **{f"cut-off {name}": (pack(CLEAN.encode())[:-9], "cut off") for name, pack in PACKERS.items()},
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_faulty_file_is_refused_with_its_name_and_the_cause(fault, tmp_path):
    content, message = REFUSED[fault]
    with pytest.raises(InputError, match=f"table.txt.*{message}"):
        as_matrix(write(tmp_path, content))


def test_a_fault_far_into_the_file_is_reported_with_its_own_line(tmp_path, little_memory):
    lines = ["id\ta\tb", *(f"g{at}\t{at}\t1.5" for at in range(2, 3000))]
    lines[2499] = "g2500\t1\toops"
    with pytest.raises(InputError, match="line 2500: row 'g2500', column 'b'"):
        as_matrix(write(tmp_path, "\n".join(lines)))


def test_a_sample_that_starts_with_words_is_not_taken_for_annotation(tmp_path):
    lines = ["id\ta\tb", *(f"g{at}\t{'low' if at < 1100 else 2}\t1" for at in range(2500))]
    with pytest.raises(InputError, match="column 'a' holds 'low'"):
        as_matrix(write(tmp_path, "\n".join(lines)))


def test_decimal_commas_that_start_late_are_read(tmp_path, little_memory):
    lines = ["id;a;b", *(f"g{at};{at};0" for at in range(200)), "last;1,5;1.234,5"]
    assert values_of(as_matrix(write(tmp_path, "\n".join(lines))))[:, -1].tolist() == [1.5, 1234.5]


def test_names_that_look_like_something_else_stay_names(tmp_path):
    names = ["NA", "SEPT7", "null", "007", "1e5", "#12", "5' UTR", 'a 5" end', "TRUE"]
    content = "id\t01005\tNA\t1e3x\n" + "".join(f"{name}\t{at}\t1\t2\n" for at, name in enumerate(names))
    expected = [range(len(names)), [1] * len(names), [2] * len(names)]
    assert_holds(as_matrix(write(tmp_path, content)), expected, ["01005", "NA", "1e3x"], names)


def test_repeated_and_blank_feature_ids_are_kept_and_told_apart(tmp_path):
    content = "id\ta\tb\nTP53\t1\t0\nTP53\t2\t0\n\t3\t0\nTP53#2\t4\t0\nTP53\t5\t0\n"
    expected = ["TP53", "TP53#3", "unnamed#3", "TP53#2", "TP53#4"]
    assert_holds(as_matrix(write(tmp_path, content)), [[1, 2, 3, 4, 5], [0] * 5], ["a", "b"], expected)


def test_a_first_column_of_values_is_not_mistaken_for_ids(tmp_path):
    matrix = as_matrix(write(tmp_path, "a,b,c\n1.5,2,3\n4.5,5,6\n"))
    assert_holds(matrix, [[1.5, 4.5], [2, 5], [3, 6]], "abc", [0, 1])
    matrix = as_matrix(write(tmp_path, "s1,s2,s3\n1,2,3\n4,5,6\n"))
    assert_holds(matrix, [[1, 4], [2, 5], [3, 6]], ["s1", "s2", "s3"], [0, 1])


def test_a_quoted_label_may_hold_the_delimiter_or_a_line_break(tmp_path):
    matrix = as_matrix(write(tmp_path, 'id,symbol,"a,1",b\n"g,1","two\nlines",1,2\nh,"x ""y""",3,4\n'))
    assert_holds(matrix, [[1, 3], [2, 4]], ["a,1", "b"], ["g,1", "h"])
    assert list(matrix.symbols) == ["two lines", 'x "y"']


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "Total\t6.25\t9.75\t9.375\t9.25\n", "'Total', holds totals"),
        (CLEAN.replace("G0003", f"{HEADER}\nG0003"), "line 4 .* left out"),
        (
            "\n".join(
                map("\t".join, zip(CLEAN.splitlines(), ["Total", "15.875", "8.25", "10.5"], strict=True))
            ),
            "'Total' holds totals",
        ),
        (each_line(lambda line: line + ("\tremark" if line == HEADER else "\tfine")), "'remark' holds text"),
    ],
)
def test_what_is_left_out_of_the_matrix_is_warned_of(content, message, tmp_path):
    with pytest.warns(GosfWarning, match=message):
        assert_holds(as_matrix(write(tmp_path, content)), VALUES, SAMPLE_IDS, GENES)


def test_a_sample_or_feature_that_is_only_called_total_is_kept(tmp_path):
    matrix = as_matrix(write(tmp_path, CLEAN.replace("S04", "Total").replace("G0003", "SUM")))
    assert_holds(matrix, VALUES, [*SAMPLE_IDS[:3], "Total"], [*GENES[:2], "SUM"])


@pytest.mark.parametrize("corner", ["", "spectrum,"])
def test_wavelengths_are_a_header_although_they_are_fractions(corner, tmp_path):
    waves = [f"{900 + at}.5" for at in range(8)]
    content = corner + ",".join(waves) + "\na" + ",1" * 8 + "\nb" + ",2" * 8
    assert_holds(as_matrix(write(tmp_path, content), sample_ids=["a", "b"]), [[1] * 8, [2] * 8], "ab", waves)


def test_a_windows_code_page_is_read_and_the_guess_is_shown(tmp_path):
    path = write(tmp_path, CLEAN.replace("S01", "Müller\u20131"), encoding="cp1252")
    with pytest.warns(GosfWarning, match="Windows-1252, which gives 'Müller"):
        assert as_matrix(path).sample_ids[0] == "Müller\u20131"


def test_the_sheet_settles_the_orientation_and_the_option_overrides_it():
    path = SAMPLES / "samples-in-rows.csv"
    assert_holds(open_study(path, SAMPLES / "samples.tsv")[0], VALUES, SAMPLE_IDS, GENES)
    assert_holds(as_matrix(path, sample_ids=["s02", "s03"]), VALUES, SAMPLE_IDS, GENES)
    assert_holds(open_study(path, orientation="samples-in-rows")[0], VALUES, SAMPLE_IDS, GENES)
    turned = open_matrix(path, sample_ids=SAMPLE_IDS, orientation="features-in-rows")
    assert list(turned["sample"]) == GENES
    with pytest.warns(GosfWarning, match="features-in-rows, as is usual for its format.* headed 'sample_id'"):
        assert_holds(as_matrix(path), VALUES.T, GENES, SAMPLE_IDS)
    with pytest.raises(InputError, match="not 'wide'"):
        open_matrix(path, orientation="wide")


def numbered(n_rows, n_columns):
    rows = (f"{row}," + ",".join(["0.5"] * n_columns) for row in range(1, n_rows + 1))
    return "\n".join(["id," + ",".join(map(str, range(1, n_columns + 1))), *rows])


def test_numbered_samples_are_told_from_numbered_genes_or_refused(tmp_path):
    ids = [str(at) for at in range(1, 7)]
    assert as_matrix(write(tmp_path, numbered(40, 6)), sample_ids=ids).shape == (6, 40)
    with pytest.warns(GosfWarning, match="along both axes"):
        assert as_matrix(write(tmp_path, numbered(6, 40)), sample_ids=ids).shape == (6, 40)
    with pytest.raises(InputError, match=r"both its rows and its columns.*--orientation"):
        as_matrix(write(tmp_path, numbered(6, 7)), sample_ids=ids)


def test_text_columns_of_a_table_of_samples_become_its_sheet(tmp_path):
    path = write(tmp_path, "id,status,g,h\na,case,1,2\nb,control,3,4\n")
    matrix, sheet = open_study(path, orientation="samples-in-rows")
    assert_holds(matrix, [[1, 2], [3, 4]], "ab", "gh")
    assert sheet["status"].to_dict() == {"a": "case", "b": "control"}


def test_text_beyond_memory_goes_to_the_scratch_folder_and_leaves_nothing(tmp_path, little_memory):
    with dask.config.set({"gosf.scratch": str(tmp_path / "scratch")}):
        matrix = as_matrix(write(tmp_path, numbered(40, 6)))
    assert not matrix.cells.portable
    np.testing.assert_array_equal(values_of(matrix), np.full((6, 40), 0.5))
    assert list((tmp_path / "scratch").iterdir()) == []


def test_plain_text_is_read_without_the_heavy_libraries():
    script = (
        "import sys; from gosf_dist.io.open import open_with_sheets; open_with_sheets(sys.argv[1], sys.argv[2:]); "
        "print(*{'dask', 'xarray', 'zarr', 'scipy', 'anndata', 'h5py', 'openpyxl'} & set(sys.modules))"
    )
    paths = [SAMPLES / "features-in-rows.tsv", SAMPLES / "samples.tsv"]
    assert subprocess.check_output([sys.executable, "-c", script, *paths], text=True).strip() == ""


LABELS = st.from_regex(r"[A-Z][A-Za-z0-9 ,;'\"/é_.-]{0,6}_[0-9]", fullmatch=True)
NUMBERS = st.floats(allow_infinity=False) | st.integers(-(10**6), 10**6).map(float)


@st.composite
def tables(draw):
    samples = draw(st.lists(LABELS, min_size=2, max_size=5, unique=True))
    genes = draw(st.lists(LABELS, min_size=2, max_size=8, unique=True))
    values = np.array([[draw(NUMBERS) for _ in samples] for _ in genes])
    # One cell shows the decimal mark beyond doubt, and shows that the last column is in use.
    values[0, -1] = 0.25
    return samples, genes, values


@settings(max_examples=80)
@given(
    table=tables(),
    marks=st.sampled_from(["\t.", "\t,", ",.", ";,", ";.", ",,"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    corner=st.sampled_from([["gene"], [""], []]),
    missing=st.sampled_from(["NA", "", "nan", "NULL"]),
)
def test_whatever_the_csv_module_writes_is_read_back_bit_for_bit(
    table, marks, quoting, ending, encoding, corner, missing, tmp_path
):
    samples, genes, values = table
    content = io.StringIO()
    writer = csv.writer(content, delimiter=marks[0], quoting=quoting, lineterminator=ending)
    writer.writerow(corner + samples)
    for gene, row in zip(genes, values.tolist(), strict=True):
        writer.writerow([gene, *(missing if np.isnan(x) else repr(x).replace(".", marks[1]) for x in row)])
    assert_holds(as_matrix(write(tmp_path, content.getvalue(), encoding=encoding)), values.T, samples, genes)
