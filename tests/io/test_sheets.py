import csv
import io
import logging

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from io_samples import AGES, SAMPLE_IDS, SAMPLES, STATUS, write

from gosf_dist import GosfWarning, InputError
from gosf_dist.io.feature_list import read_feature_list
from gosf_dist.io.ids import match_ids
from gosf_dist.io.sheets.read import read_sheet, sheet_column

CLEAN = (SAMPLES / "samples.tsv").read_text()
DOSES = [0.5, 1.25, np.nan, 2]


def assert_is_the_sample_sheet(sheet):
    assert list(sheet_column(sheet, "status").items()) == list(zip(SAMPLE_IDS, STATUS, strict=True))
    assert sheet_column(sheet, "age").tolist() == AGES
    np.testing.assert_array_equal(sheet_column(sheet, "dose"), DOSES)


SAME_AS_CLEAN = {
    "clean": CLEAN,
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "semicolons": CLEAN.replace("\t", ";").replace(".", ","),
    "titles": "Cohort 2, final\n\nDo not edit\t\t\t\n" + CLEAN,
    "title as wide as a short header": "Cohort 2, final, checked\n" + CLEAN.replace("\t", ","),
    "cBioPortal": "#Sample Identifier\tStatus\tAge\tDose\n#STRING\tSTRING\tNUMBER\tNUMBER\n#1\t1\t1\t1\n"
    + CLEAN,
    "caption": "Project:\tLiver\t\t\n" + CLEAN,
    "QIIME": "#SampleID" + CLEAN.removeprefix("sample_id"),
    "write.table": CLEAN.removeprefix("sample_id\t").replace("\t", " "),
    "write.csv": "".join(f'"{at or ""}"\t{line}\n' for at, line in enumerate(CLEAN.splitlines())),
    "empty rows and columns": "".join(f"\t{line}\t\t\n\n" for line in CLEAN.splitlines()),
    "case and spaces": CLEAN.replace("status", " STATUS ").replace("S04\tcase", " S04\t Case "),
    "a row given twice": CLEAN + CLEAN.splitlines()[1],
    "a row without an id": CLEAN + "\tcase\t1\t1\n",
    "line break in a name": CLEAN.replace("dose", '"do\nse"'),
    "other missing values": CLEAN.replace("NA", "[Not Available]"),
}


@pytest.mark.parametrize("sample_ids", [None, SAMPLE_IDS])
@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_a_sheet_as_people_save_it_gives_what_the_clean_one_gives(form, sample_ids, tmp_path):
    assert_is_the_sample_sheet(read_sheet(write(tmp_path, SAME_AS_CLEAN[form]), sample_ids=sample_ids))


def test_the_ids_are_found_in_any_column_but_not_in_one_that_matches_by_accident(tmp_path):
    path = write(tmp_path, ",score,mouse,group\n1,2,4,a\n2,2,3,b\n3,1,2,c\n4,9,1,d\n")
    groups = sheet_column(read_sheet(path, sample_ids=list("1234")), "group")
    assert groups.to_dict() == {"4": "a", "3": "b", "2": "c", "1": "d"}


@pytest.mark.parametrize("sample_ids", [None, ["b", "a", "c"]])
def test_a_sheet_without_a_header_keeps_its_first_sample(sample_ids, tmp_path):
    sheet = read_sheet(write(tmp_path, "a\tcase\nb\tcontrol\nc\tcase\n"), sample_ids=sample_ids)
    assert sheet_column(sheet, "column2").to_dict() == {"a": "case", "b": "control", "c": "case"}


def test_a_column_may_be_named_after_one_of_its_labels(tmp_path):
    sheet = read_sheet(write(tmp_path, "mouse\tcase\na\tcase\nb\tcontrol\n"), sample_ids=["a", "b"])
    assert sheet_column(sheet, "case").to_dict() == {"a": "case", "b": "control"}


@pytest.mark.parametrize(
    "content",
    [
        '"y"\n"a" 1.5\n"b" 2\n"c" 3\n',
        "y,\na,1.5\nb,2\nc,3",
        "Title\nBy us\nProject:,Liver\nmouse,y\na,1.5\nb,2\nc,3",
    ],
    ids=["write.table", "write.table saved by a spreadsheet", "titles"],
)
def test_a_sheet_of_one_column_keeps_its_name(content, tmp_path):
    sheet = read_sheet(write(tmp_path, content), sample_ids=list("abc"))
    assert sheet_column(sheet, "y").to_dict() == {"a": 1.5, "b": 2, "c": 3}


def test_a_workbook_is_read_from_the_page_that_has_the_samples(tmp_path):
    book = openpyxl.Workbook()
    for line in ("Read me", "first"):
        book.active.append([line, "notes"])
    page = book.create_sheet("cohort")
    for row in (["Cohort 2"], [], ["id", "age", "treated"], [7, 61, True], [12, 47.5, False]):
        page.append(row)
    page["A4"].number_format = page["A5"].number_format = "000"
    book.save(tmp_path / "sheet.xlsx")
    sheet = read_sheet(tmp_path / "sheet.xlsx", sample_ids=["007", "012"])
    assert sheet_column(sheet, "age").to_dict() == {"007": 61, "012": 47.5}
    assert sheet_column(sheet, "treated").tolist() == ["True", "False"]
    write(tmp_path, (tmp_path / "sheet.xlsx").read_bytes()[:900], "cut.xlsx")
    with pytest.raises(InputError, match=r"cut\.xlsx cannot be read"):
        read_sheet(tmp_path / "cut.xlsx")


def test_a_series_matrix_serves_as_a_sheet():
    sheet = read_sheet(SAMPLES / "series_matrix.txt")
    assert sheet_column(sheet, "status").to_dict() == dict(zip(SAMPLE_IDS, STATUS, strict=True))


def test_a_repeated_id_is_an_error_only_in_a_column_where_its_rows_differ(tmp_path):
    sheet = read_sheet(write(tmp_path, CLEAN + "S02\tcontrol\t47\tNA\n"))
    assert sheet_column(sheet, "age").tolist() == AGES
    np.testing.assert_array_equal(sheet_column(sheet, "dose"), DOSES)
    with pytest.raises(InputError, match=r"line 6: sample 'S02' .* 'control' here, 'case' before"):
        sheet_column(sheet, "status")


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        (CLEAN, "staus", "no column 'staus'. Did you mean 'status'"),
        (CLEAN, "sample id", "holds the sample ids"),
        (CLEAN.replace("dose", "AGE"), "Age", "any of the columns 'age', 'AGE'"),
        (CLEAN.replace("dose", "age"), "age", "two different columns called 'age'"),
        (CLEAN.replace("\t47", ""), "age", r"line 3 \('S02'\): the row is short"),
        (CLEAN.replace("47", "47\t3"), "age", r"line 3 \('S02'\): the row is long"),
        (CLEAN.replace("47", ">89"), "age", "line 3: sample 'S02' has '>89' in the column 'age'"),
        (CLEAN.replace("47", "#DIV/0!"), "age", "line 3: sample 'S02' has '#DIV/0!'"),
        (CLEAN.replace("47", "inf"), "age", "line 3: sample 'S02' has an infinite 'age'"),
        (CLEAN.replace("47", "1,047"), "age", "line 3: .* may have a decimal mark"),
        (CLEAN.splitlines()[0], "age", "no samples under it"),
        ("", "age", "is empty"),
    ],
)
def test_a_faulty_sheet_is_refused_with_the_place_and_the_cause(content, column, message, tmp_path):
    with pytest.raises(InputError, match=f"table.txt.*{message}"):
        sheet_column(read_sheet(write(tmp_path, content)), column)


@pytest.mark.parametrize(
    "labels",
    [["AA", "Aa", "aa"], ["+", "-", "+"], ["none", "drug", "none"], ["1", "2", "2", "1", "3b"]],
    ids=["genotypes", "signs", "no treatment", "stages"],
)
def test_labels_that_resemble_each_other_or_a_missing_value_stay_labels(labels):
    assert sheet_column(pd.DataFrame({"x": labels}), "x").tolist() == labels


def test_declared_categories_stay_labels_even_if_they_are_digits():
    assert sheet_column(pd.DataFrame({"x": pd.Categorical(list("012"))}), "x").tolist() == list("012")


@settings(max_examples=100)
@given(
    rows=st.dictionaries(
        st.from_regex(r"0[0-9]{1,4}|[A-Z]{2}[-. ]?[0-9]{1,3}", fullmatch=True),
        st.tuples(
            st.floats(allow_infinity=False, allow_nan=False),
            st.from_regex(r"x[a-z,;\"' ]{0,8}z", fullmatch=True).filter(lambda label: "  " not in label),
        ),
        min_size=2,
        max_size=6,
    ),
    delimiter=st.sampled_from("\t,;"),
    id_place=st.integers(0, 2),
)
def test_whatever_the_csv_module_writes_is_read_back(rows, delimiter, id_place, tmp_path):
    content = io.StringIO()
    for key, cells in [("sample", ("y", "group")), *rows.items()]:
        csv.writer(content, delimiter=delimiter).writerow([*cells[:id_place], key, *cells[id_place:]])
    sheet = read_sheet(write(tmp_path, content.getvalue()), sample_ids=list(rows))
    assert list(sheet.index) == list(rows)
    assert list(zip(sheet_column(sheet, "y"), sheet_column(sheet, "group"), strict=True)) == list(
        rows.values()
    )


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (["X1a", "TCGA.02.0001", "X007"], ["1a", "TCGA-02-0001", "007"]),
        (["01005", "0007", "12"], ["1005", "7", "12.0"]),
        (["X01005", "X0007", "b"], ["1005", "7", "B"]),
        (["bam/wt-1.sorted.bam", "bam/wt-2.bam", "c.CEL"], ["wt-1", "wt.2", "c"]),
    ],
)
def test_ids_that_r_or_a_spreadsheet_changed_are_matched_with_a_notice(ours, theirs, caplog):
    with caplog.at_level(logging.INFO, "gosf_dist"):
        assert match_ids(pd.Index(ours), pd.Index(theirs[::-1]), what="the sheet").tolist() == [2, 1, 0]
    assert "spelled differently" in caplog.text
    assert match_ids(pd.Index(theirs), pd.Index(ours), what="the sheet").tolist() == [0, 1, 2]


def test_a_changed_id_that_could_be_either_of_two_is_not_matched():
    ours, theirs = (
        pd.Index(["a.1", "007", "07", "k", "b.1", "b-1"]),
        pd.Index(["a-1", "a 1", "7", "k", "b-1"]),
    )
    assert match_ids(ours, theirs, what="the sheet").tolist() == [-1, -1, -1, 3, -1, 4]


def test_no_shared_ids_shows_some_of_each_side():
    with pytest.raises(InputError, match=r"matrix has 'a', 'b'; the sheet has '1', '2', '3', '4', \.\.\."):
        match_ids(pd.Index(["a", "b"]), pd.Index(range(1, 9)), what="the sheet")
    with pytest.raises(InputError, match="repeated in y: 'a'"):
        match_ids(pd.Index(["a", "b"]), pd.Index(["a", "a"]), what="y")


@given(
    st.lists(st.text("Xx0 1.-a", min_size=1, max_size=4).filter(lambda s: s == s.strip()), unique=True),
    st.randoms(),
)
def test_mending_never_pairs_a_row_twice_nor_undoes_an_exact_match(labels, random):
    ours, theirs = (["k", *random.sample(labels, len(labels) * 2 // 3)] for _ in range(2))
    positions = match_ids(pd.Index(ours), pd.Index(theirs), what="y").tolist()
    paired = [at for at in positions if at >= 0]
    assert len(paired) == len(set(paired))
    assert all(
        theirs.index(label) == at for label, at in zip(ours, positions, strict=True) if label in theirs
    )


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ((SAMPLES / "features.txt").read_text(), ["G0001", "G0003"]),
        ("\ufeff# mine\r\n NA \r\n\r\nHLA A\r\nNA\r\n", ["NA", "HLA A"]),
        ("a, b, c\n", ["a", "b", "c"]),
        ("feature\tsymbol\tcoefficient\n'-x\tA\t0.5\nb\tB\t1\n", ["-x", "b"]),
        ('"","x"\n"1","a"\n"2","b"\n', ["a", "b"]),
        ("a|1\nb|2\n", ["a|1", "b|2"]),
    ],
)
def test_feature_lists(content, expected, tmp_path):
    assert read_feature_list(write(tmp_path, content)) == expected


def test_a_list_with_only_a_header_is_refused(tmp_path):
    with pytest.raises(InputError, match="lists no features"):
        read_feature_list(write(tmp_path, "feature\tsymbol\tcoefficient\n"))


@pytest.mark.parametrize(
    ("content", "column", "expected"),
    [
        ((SAMPLES / "labels.cls").read_text(), "class", STATUS),
        ("4 2 1\n#control case\ncontrol case\ncontrol CASE\n", "class", STATUS),
        ("4 2 1\n# control case\nN T N T\n", "class", STATUS),
        ("#numeric\n#age\n61 47 55 72\n#dose\n1 2 3 4\n", "age", AGES),
    ],
)
def test_cls_labels_follow_the_order_of_the_matrix(content, column, expected, tmp_path):
    sheet = read_sheet(write(tmp_path, content, "a.cls"), sample_ids=SAMPLE_IDS)
    assert list(sheet_column(sheet, column).items()) == list(zip(SAMPLE_IDS, expected, strict=True))


def test_cls_files_that_are_in_doubt_or_do_not_fit(tmp_path):
    with pytest.warns(GosfWarning, match="label 0 is read as 'case'"):
        sheet = read_sheet(
            write(tmp_path, "4 2 1\n# case control\n1 0 1 0\n", "a.cls"), sample_ids=SAMPLE_IDS
        )
    assert sheet["class"].tolist() == STATUS
    with pytest.raises(InputError, match="4 labels, but the matrix has 3 samples"):
        read_sheet(SAMPLES / "labels.cls", sample_ids=SAMPLE_IDS[:3])
    for content, message in [
        ("4 2 1\n# a b\n0 1 0\n", "announces 4 samples"),
        ("3 2 1\n# a b\na b c", "do not fit"),
    ]:
        with pytest.raises(InputError, match=message):
            read_sheet(write(tmp_path, content, "a.cls"), sample_ids=SAMPLE_IDS)


@pytest.mark.parametrize("negative", ["({})", "{}-"])
def test_negatives_in_a_bookkeepers_spelling_do_not_turn_measurements_into_labels(negative, tmp_path):
    cells = ["0.25", *(negative.format(value) for value in (0.5, 1.25, 2.5)), "1.5"]
    (tmp_path / "a.tsv").write_text("id\tpc1\n" + "".join(f"s{i}\t{cell}\n" for i, cell in enumerate(cells)))
    with pytest.raises(InputError, match=r"line 3: .* which otherwise holds numbers"):
        sheet_column(read_sheet(tmp_path / "a.tsv"), "pc1")
