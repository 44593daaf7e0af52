"""Sheets joined to a matrix: each sample gets its own row, or the run stops."""

import warnings

import bed_reader
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from io_samples import SAMPLES, write

from gosf_dist import GosfWarning, InputError
from gosf_dist.cli.inputs import Inputs
from gosf_dist.io.ids import match_ids
from gosf_dist.io.sheets.read import read_sheet, sheet_column
from gosf_dist.options import DECLARED, Options
from gosf_dist.study.preparation import prepare

pytestmark = pytest.mark.filterwarnings("error::gosf_dist.GosfWarning")

N = 12
NUMBERS = np.arange(1, N + 1)
SHUFFLED = np.random.default_rng(0).permutation(NUMBERS)
OTHER = np.random.default_rng(1).permutation(NUMBERS)


def text(*rows, sep=" "):
    return "".join(sep.join(map(str, row)) + "\n" for row in rows)


def sheet_of(folder, columns, name="sheet.csv"):
    return write(folder, text(columns, *zip(*columns.values(), strict=True), sep=","), name)


def matrix_of(folder, ids, features=("g1", "g2", "g3")):
    rows = ([feature, *(np.arange(len(ids)) * at % 7 + 0.5)] for at, feature in enumerate(features, 1))
    return write(folder, text(["gene", *ids], *rows, sep="\t"), "matrix.tsv")


def bed_of(folder, families, people):
    counts = np.arange(len(people) * 2).reshape(-1, 2) % 3
    properties = {
        "fid": list(map(str, families)),
        "iid": list(map(str, people)),
        "pheno": list(map(str, range(10, 10 + len(people)))),
    }
    bed_reader.to_bed(folder / "g.bed", counts.astype(float), properties)
    return folder / "g.bed"


def study(matrix, *sheets, outcome="y", **flags):
    options = {name: flags.pop(name) for name in DECLARED if name in flags}
    arguments = Inputs((str(matrix),), tuple(map(str, sheets)), outcome=outcome, **flags).arguments(options)
    return prepare(arguments.pop("X"), arguments.pop("y"), Options(**arguments))


def outcomes(samples):
    return dict(zip(samples.matrix.sample_ids[samples.rows], samples.outcome.family.y.tolist(), strict=True))


def own(ids):
    """An outcome that gives away whose it is."""
    return {str(label): label + 0.5 for label in ids}


NAMED = ["sample", "patient_id", "Subject ID", "IID", "id", "mouse"]
NEUTRAL = ["code", "tube", "position"]
ROW_NUMBERS = ["", "X", "No", "#", "Unnamed: 0", "index", "row"]


@settings(max_examples=300)
@given(
    seed=st.integers(0, 2**32),
    true_name=st.sampled_from(NAMED + NEUTRAL),
    decoys=st.lists(st.sampled_from([*ROW_NUMBERS, *NEUTRAL, "family_id", "FID"]), max_size=3, unique=True),
    first=st.sampled_from([0, 1, 1, 1, 5]),
    spelling=st.sampled_from(["{}", "{}", "{:03}", "X{}"]),
    absent=st.integers(0, 3),
    extra=st.integers(0, 8),
)
def test_a_join_among_decoys_is_right_or_stops(
    seed, true_name, decoys, first, spelling, absent, extra, tmp_path
):
    rng = np.random.default_rng(seed)
    everyone = first + rng.permutation(N + extra)
    in_matrix, in_sheet = everyone[:N], rng.permutation(everyone[absent:])
    columns = {}
    for name in decoys:
        numbers = rng.integers(2) + np.arange(len(in_sheet))
        columns[name] = numbers if rng.random() < 0.5 else rng.permutation(numbers)
    columns |= {true_name: in_sheet, "y": in_sheet + 0.5}
    order = [list(columns)[at] for at in rng.permutation(len(columns))]
    # A header that starts with # is a comment.
    order = sorted(order, key=lambda name: name == "#")
    sheet = sheet_of(tmp_path, {name: columns[name] for name in order})
    matrix = matrix_of(tmp_path, [spelling.format(label) for label in in_matrix])
    expected = {spelling.format(label): label + 0.5 for label in in_matrix[absent:]}
    with warnings.catch_warnings(action="ignore", category=GosfWarning):
        try:
            found = outcomes(study(matrix, sheet))
        except InputError as error:
            found = str(error)
        if isinstance(found, str):
            assert true_name in NEUTRAL
            assert "--id-column" in found
            found = outcomes(study(matrix, sheet, id_column=(true_name,)))
    assert found == expected


@pytest.mark.parametrize("decoy", ["No", "", "run_order", "family_id"])
def test_a_column_named_as_an_id_wins_without_a_word(decoy, tmp_path):
    sheet = sheet_of(tmp_path, {decoy: NUMBERS, "patient_id": SHUFFLED, "y": SHUFFLED + 0.5})
    samples = study(matrix_of(tmp_path, NUMBERS), sheet)
    assert (outcomes(samples), samples.joining.id_column) == (own(NUMBERS), "patient_id")


@pytest.mark.parametrize("names", [("sample_id", "patient_id"), ("tube", "code"), ("", "code")])
def test_two_columns_that_their_names_do_not_rank_stop_the_run(names, tmp_path):
    sheet = sheet_of(tmp_path, {names[0]: OTHER, names[1]: SHUFFLED, "y": SHUFFLED + 0.5})
    matrix = matrix_of(tmp_path, NUMBERS)
    with pytest.raises(InputError, match=f"'{names[1]}' each fit .* --id-column"):
        study(matrix, sheet)
    assert outcomes(study(matrix, sheet, id_column=(names[1].upper(),))) == own(NUMBERS)
    with pytest.raises(InputError, match=r"--id-column: .* no column 'nothing'"):
        study(matrix, sheet, id_column=("nothing",))


def test_patients_with_several_samples_and_numbered_genes_are_no_rivals(tmp_path):
    sheet = sheet_of(tmp_path, {"patient": (OTHER + 1) // 2, "sample": SHUFFLED, "y": SHUFFLED + 0.5})
    assert outcomes(study(matrix_of(tmp_path, NUMBERS), sheet)) == own(NUMBERS)
    names = [f"s{number}" for number in NUMBERS]
    sheet = sheet_of(tmp_path, {"rank": OTHER, "tube": names, "y": NUMBERS + 0.5})
    assert study(matrix_of(tmp_path, names, range(1, 40)), sheet).joining.id_column == "tube"


def test_row_numbers_that_are_all_there_is_are_used_with_a_warning_that_is_kept(tmp_path):
    sheet = sheet_of(tmp_path, {"": NUMBERS, "patient": [f"P{at}" for at in SHUFFLED], "y": NUMBERS + 0.5})
    with pytest.warns(GosfWarning, match="'column1', which looks like row numbers") as caught:
        samples = study(matrix_of(tmp_path, NUMBERS), sheet)
    assert (outcomes(samples), samples.cautions) == (own(NUMBERS), [str(caught[0].message)])
    assert study(matrix_of(tmp_path, NUMBERS), sheet, id_column=("column1",)).cautions == []


EVERYONE = np.random.default_rng(2).permutation(20) + 1
PEDIGREES = {
    "numbered families": (np.arange(1, 21), EVERYONE),
    "no families": ([0] * 20, EVERYONE),
    "one population": (["POP1"] * 20, EVERYONE),
    "ids twice": (EVERYONE, EVERYONE),
    "ids within families": (np.arange(20) // 2 + 1, [1, 2] * 10),
    "ids that recur among those not genotyped": (list("abcdefghijklmnopqrst"), [*range(12), *range(8)]),
}


@pytest.mark.parametrize("pedigree", PEDIGREES)
@pytest.mark.parametrize("header", ["FID IID y", "#FID\tIID\ty", "ID_1 ID_2 y\n0 0 P", None])
def test_a_phenotype_file_is_joined_on_fid_and_iid_with_minus_9_as_missing(pedigree, header, tmp_path):
    families, people = PEDIGREES[pedigree]
    values = [-9, *range(101, 120)]
    rows = list(zip(families, people, values, strict=True))[::-1]
    content = text(*rows, sep="\t" if header and "\t" in header else " ")
    sheet = write(tmp_path, f"{header}\n{content}" if header else content, "g.pheno")
    samples = study(bed_of(tmp_path, families[:N], people[:N]), sheet, outcome="y" if header else "column3")
    assert (samples.rows.tolist(), samples.outcome.family.y.tolist()) == (list(range(1, N)), values[1:N])
    assert (samples.joining.dropped, samples.joining.not_in_matrix) == ({"no_outcome": 1}, 8)
    if header and "IID" in header:
        for y in (frame := pd.read_csv(sheet, sep=r"\s+"), frame.set_index(list(frame.columns[:2]))["y"]):
            assert outcomes(prepare(tmp_path / "g.bed", y, Options())) == outcomes(samples)


def test_people_of_another_family_are_other_people_unless_no_family_agrees(tmp_path):
    bed = bed_of(tmp_path, [f"f{at}" for at in NUMBERS], NUMBERS)
    rows = [["FID", "IID", "y"], *([f"f{at}", at, at + 0.5] for at in NUMBERS)]
    sheet = write(tmp_path, text(*rows).replace("f3 ", "f99 "))
    with pytest.warns(GosfWarning, match=r"1 samples \('3'\) have another FID"):
        assert outcomes(study(bed, sheet)) == own(NUMBERS[NUMBERS != 3])
    assert outcomes(study(bed, sheet, id_column=("IID",))) == own(NUMBERS)
    with pytest.warns(GosfWarning, match="joined on IID alone"):
        assert outcomes(study(bed, write(tmp_path, text(*rows).replace("f", "g")))) == own(NUMBERS)


def test_a_matrix_that_is_labelled_by_another_column_of_a_phenotype_file_is_joined_on_that(tmp_path):
    names = [f"s{at}" for at in NUMBERS]
    for columns in ({"FID": names, "IID": [1] * N}, {"FID": OTHER, "IID": [*OTHER[1:], "s1"], "chip": names}):
        samples = study(matrix_of(tmp_path, names), sheet_of(tmp_path, columns | {"y": NUMBERS + 0.5}))
        assert samples.outcome.family.y.tolist() == (NUMBERS + 0.5).tolist()


@pytest.mark.parametrize("code", ["-9.0", "-9,0", "\u22129"])
def test_minus_9_is_missing_as_a_spreadsheet_saves_it(code, tmp_path):
    sheet = read_sheet(write(tmp_path, f"FID;IID;y\nf;a;{code}\nf;b;3\n"), sample_ids=["a", "b"])
    np.testing.assert_array_equal(sheet_column(sheet, "y"), [np.nan, 3])


def test_0_among_1_and_2_is_unknown_in_an_outcome_but_a_value_in_a_covariate(tmp_path):
    rows = zip(NUMBERS, NUMBERS, [0, -9] + [1, 2] * 5, [0, 1, 2] * 4, strict=True)
    files = bed_of(tmp_path, NUMBERS, NUMBERS), write(tmp_path, text(["FID", "IID", "y", "copies"], *rows))
    with pytest.warns(GosfWarning, match="--family gaussian keeps them"):
        samples = study(*files, covariates=("copies",))
    assert (samples.n_samples, samples.outcome.family.name, samples.outcome.case) == (10, "logistic", "2")
    assert study(*files, family="gaussian").n_samples == 11


def test_phenotypes_and_covariates_come_from_two_files_and_the_fam(tmp_path):
    bed = bed_of(tmp_path, [0] * N, NUMBERS)
    phenotypes = write(tmp_path, text(*([0, at, at + 0.5] for at in SHUFFLED)), "p.txt")
    covariates = write(tmp_path, text(*([0, at, -9 if at == 1 else at**2] for at in OTHER)), "c.txt")
    with pytest.raises(InputError, match=r"as p\.txt:column3 or c\.txt:column3"):
        study(bed, phenotypes, covariates, outcome="column3")
    samples = study(bed, phenotypes, covariates, outcome="p.txt:column3", covariates=("c.txt:column3",))
    assert outcomes(samples) == own(NUMBERS[1:])
    assert samples.covariates.values.tolist() == [(NUMBERS[1:] ** 2).tolist()]
    with pytest.warns(GosfWarning, match="p.txt is not used"):
        samples = study(bed, phenotypes, outcome="phenotype")
    assert list(outcomes(samples).values()) == list(range(10, 22))


def test_two_sheets_may_spell_and_name_their_ids_differently(tmp_path):
    first = sheet_of(tmp_path, {"sample": [f"S-{at}" for at in SHUFFLED], "y": SHUFFLED + 0.5}, "a.csv")
    columns = {
        "subject": [f"s.{at}" for at in OTHER],
        "age": OTHER**2,
        "tissue": np.where(OTHER > 2, "liver", "gut"),
    }
    files = matrix_of(tmp_path, [f"S-{at}" for at in NUMBERS]), first, sheet_of(tmp_path, columns, "b.csv")
    samples = study(*files, covariates=("age",), where=("tissue=liver",))
    assert samples.outcome.family.y.tolist() == (NUMBERS[2:] + 0.5).tolist()
    assert samples.covariates.values.tolist() == [(NUMBERS[2:] ** 2).tolist()]
    assert samples.joining.id_column == "sample, subject"
    with pytest.raises(InputError, match=r"has no column 'ages'\. Did you mean 'age'"):
        study(*files, covariates=("ages",))


def test_where_holds_when_a_row_is_listed_twice(tmp_path):
    ids = np.append(NUMBERS, 5)
    sheet = sheet_of(tmp_path, {"sample": ids, "y": ids + 0.5, "late": ids > 4})
    assert outcomes(study(matrix_of(tmp_path, NUMBERS), sheet, where=("late=True",))) == own(NUMBERS[4:])


@pytest.mark.parametrize(
    "header",
    [
        "sample-id\tdays\tsite\n#q2:types\tnumeric\tcategorical",
        "#SampleID\tdays\tsite\n#q2:types\tnumeric\tcategorical",
        "ID_1\tdays\tsite\n0\tC\tD",
        "bcr_patient_barcode\tdays\tsite\nbcr_patient_barcode\tdays_to\ttissue_site\nCDE_ID:2003301\tCDE_ID:\tCDE_ID:",
    ],
)
def test_a_line_of_types_is_not_a_sample(header, tmp_path):
    sheet = read_sheet(write(tmp_path, f"{header}\na\t0\t1\nb\t84\t2\n"), sample_ids=["a", "b"])
    assert sheet_column(sheet, "days").to_dict() == {"a": 0, "b": 84}
    assert sheet_column(sheet, "site").tolist() == ([1, 2] if "CDE" in header else ["1", "2"])


@pytest.mark.parametrize("corner", [["id"], ["Hybridization REF"], [""], []])
@pytest.mark.parametrize("prefix", ["S", ""])
def test_a_sheet_with_samples_in_columns_is_transposed(corner, prefix, tmp_path):
    ids = [f"{prefix}{at}" for at in SHUFFLED]
    sheet = write(tmp_path, text([*corner, *ids], ["sex", *SHUFFLED % 2], ["y", *SHUFFLED + 0.5], sep="\t"))
    expected = {f"{prefix}{at}": at + 0.5 for at in NUMBERS}
    assert outcomes(study(matrix_of(tmp_path, expected), sheet)) == expected


def test_a_sheet_with_columns_named_after_genes_is_not_transposed(tmp_path):
    sheet = write(tmp_path, "sample,G0001,G0002\nS01,1.5,2\nS02,2.5,1\nS03,3.5,2\nS04,4.5,1\n")
    assert study(SAMPLES / "features-in-rows.tsv", sheet, outcome="G0001").outcome.family.y.tolist() == [
        1.5,
        2.5,
        3.5,
        4.5,
    ]


@pytest.mark.parametrize("longer", ["TCGA-A1-{}-01", "TCGA.A1.{}.01A", "tcga-a1-{}-01a-11r-a12p-07"])
def test_tcga_barcodes_of_different_length_are_joined(longer):
    patients = ["A0SB", "A0SD", "0001"]
    short, long = (
        pd.Index([form.format(patient) for patient in patients]) for form in ("TCGA-A1-{}", longer)
    )
    assert match_ids(long, short[::-1], what="the sheet").tolist() == [2, 1, 0]
    assert match_ids(short, long[::-1], what="the sheet").tolist() == [2, 1, 0]


def test_tcga_barcodes_are_joined_only_one_to_one_and_never_across_tissues():
    samples = pd.Index(["TCGA-A1-0001-01A", "TCGA-A1-0001-11A", "TCGA-A1-0002-01A", "TCGA-A1-0003-11A"])
    with pytest.warns(GosfWarning, match="2 of the matrix's TCGA barcodes .* left out"):
        found = match_ids(samples, pd.Index(["TCGA-A1-0001", "TCGA-A1-0002", "TCGA-A1-0003-01"]), what="y")
    assert found.tolist() == [-1, -1, 1, -1]
    assert match_ids(samples, pd.Index(["TCGA-A1-0001-11", "TCGA-A1-0001-01"]), what="y").tolist() == [
        1,
        0,
        -1,
        -1,
    ]
    with pytest.raises(InputError, match="cannot be paired one to one"):
        match_ids(samples, pd.Index(["TCGA-A1-0001"]), what="y")


def test_the_family_is_dropped_from_ids_only_if_it_says_nothing_in_all_of_them():
    assert match_ids(pd.Index(["0_a", "b_b"]), pd.Index(["b", "a"]), what="y").tolist() == [1, 0]
    assert match_ids(pd.Index(["1_1", "1_2", "k"]), pd.Index(["1", "2", "k"]), what="y").tolist() == [
        -1,
        -1,
        2,
    ]
