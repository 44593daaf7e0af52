"""Inputs that run, but may not be what was meant. Each is read rightly, or gets a warning that the result keeps."""

import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest
from commands import gosf

import gosf_dist as gd
from gosf_dist import GosfWarning, InputError
from gosf_dist.io.annotation import annotated
from gosf_dist.io.open import as_matrix
from gosf_dist.options import Options
from gosf_dist.study.preparation import prepare

pytestmark = pytest.mark.filterwarnings("error::gosf_dist.GosfWarning")

N = 60
RNG = np.random.default_rng(0)
IDS = [f"S{at}" for at in range(N)]
GENES = [f"ENSG{at:011}" for at in range(20)]
X = pd.DataFrame(RNG.normal(1, size=(N, 20)), IDS, GENES)
Y = (2 * X.iloc[:, 3] + RNG.normal(size=N)).rename("y")
TIME = pd.Series(RNG.integers(30, 3000, N), IDS, name="days")
EVENT = pd.Series(np.arange(N) % 3 == 0, IDS, name="event").astype(int)
CODES = pd.Series(np.arange(N) % 5 + 1, IDS)
FEW = {"replicates": 39, "max_size": 2, "rng": 0}


def prepared(y, matrix=X, **options):
    return prepare(matrix, y, Options(**options))


def labelled(case, control):
    return EVENT.map({1: case, 0: control})


def survival(event):
    return pd.concat([TIME, event], axis=1)


ROWS, NUMBERED = X.reset_index(drop=True), Y.reset_index(drop=True)
FROM_ONE = X.set_axis(pd.Index(range(1, N + 1), name="patient"))

# The call that is warned of, the warning, and the change that settles it.
DOUBTS = {
    **{
        name: ({"y": survival(EVENT.rename(name))}, "If 1 means censored, give --case 0", {"case": 0})
        for name in ("censored", "CNSR", "isCensored", "os_cens")
    },
    "censored in words": (
        {"y": survival(labelled("Yes", "No").rename("Censor"))},
        "--case No",
        {"case": "No"},
    ),
    "no times of the living": (
        {"y": pd.concat([TIME.where(EVENT == 1), labelled("Dead", "Alive")], axis=1)},
        "All 40 samples with the status 'Alive' lack a time",
        {"y": survival(labelled("Dead", "Alive"))},
    ),
    "time without event": (
        {
            "y": TIME,
            "matrix": gd.open_matrix(X).assign_coords(vital_status=("sample", labelled("Dead", "Alive"))),
        },
        "give --event 'vital_status'",
        {"family": "gaussian"},
    ),
    **{
        control: ({"y": labelled(case, control)}, f"--case '{case}'", {"case": case})
        for case, control in [("Primary Tumor", "Solid Tissue Normal"), ("KO", "WT"), ("drug", "vehicle")]
    },
    "categories": ({"y": CODES.astype(str).astype("category")}, "codes for 5 classes", {"case": "2"}),
    "clusters": ({"y": CODES.rename("Subtype")}, "codes for 5 classes", {"family": "gaussian"}),
    "batches": (
        {"y": Y, "covariates": CODES.rename("seq_batch")},
        "--categorical seq_batch",
        {"covariates": CODES.rename("seq_batch").astype("category")},
    ),
    "one-hot": ({"y": pd.get_dummies(labelled("b", "a"))}, "read as two classes", {"family": "binomial"}),
    "one-hot as cox": ({"y": np.eye(2)[EVENT], "family": "cox"}, "two classes", {"family": "logistic"}),
    "-9": (
        {"y": (EVENT + 1).mask(CODES == 1, -9)},
        "is -9 for 12 samples",
        {"y": (EVENT + 1).mask(CODES == 1)},
    ),
    "sparse covariate": (
        {"y": Y, "covariates": pd.DataFrame({"age": TIME, "dose": X.iloc[:, 0].where(CODES == 1)})},
        "leave only 12 of 60 samples: there is no 'dose' for 48",
        {"covariates": TIME},
    ),
    "words among numbers": (
        {"y": Y, "covariates": TIME.astype(str).mask(CODES == 1, ">89")},
        r"numbers and text \('>89'\)",
        {"covariates": TIME},
    ),
    "sorted outcome": (
        {"y": NUMBERED.sort_values(), "matrix": ROWS},
        "sort_index.. on the outcome",
        {"y": NUMBERED},
    ),
    "sorted matrix": (
        {"y": NUMBERED, "matrix": ROWS.sort_values(GENES[0])},
        "sort_index.. on the matrix",
        {"y": NUMBERED.sort_values()},
    ),
    "sorted part": (
        {"y": NUMBERED[::2].sort_values(), "matrix": ROWS[::2].reset_index(drop=True)},
        "sort_index.. on the outcome",
        {"y": NUMBERED[::2]},
    ),
    "sorted covariate": (
        {"y": Y.to_numpy(), "matrix": ROWS, "covariates": ROWS[GENES[0]].sort_values()},
        "sort_index.. on the covariates",
        {"covariates": ROWS[GENES[0]]},
    ),
    **{
        f"row numbers as ids, {form}": (
            {"y": y, "matrix": FROM_ONE},
            "taken for sample ids",
            {"y": Y.set_axis(FROM_ONE.index)},
        )
        for form, y in {"sorted": NUMBERED.sort_values(), "filtered": NUMBERED[CODES.to_numpy() > 1]}.items()
    },
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_doubt_is_warned_of_and_kept_until_it_is_settled(doubt):
    call, message, remedy = DOUBTS[doubt]
    with pytest.warns(GosfWarning, match=message) as caught:
        samples = prepared(**call)
    assert samples.cautions == [str(warning.message) for warning in caught]
    assert prepared(**call | remedy).cautions == []


@pytest.mark.parametrize(
    "call",
    [
        {"y": survival(labelled("event", "censored").rename("censoring"))},
        {"y": pd.concat([TIME.where(CODES > 1), EVENT], axis=1)},
        {"y": labelled("tumour", "non-tumour")},
        {"y": CODES.rename("grade"), "covariates": (CODES**2).rename("age")},
        {"y": CODES.astype(pd.CategoricalDtype(ordered=True))},
        {"y": NUMBERED[::2].sort_values(), "matrix": ROWS.iloc[::2].sort_values(GENES[0])},
        {"y": NUMBERED.to_numpy(), "matrix": ROWS.sort_values(GENES[0])},
        {
            "y": Y.set_axis(range(1001, 1001 + N)).iloc[np.arange(50)],
            "matrix": X.set_axis(map(str, range(1001, 1001 + N))),
        },
    ],
)
def test_what_only_resembles_a_doubt_passes_in_silence(call):
    assert prepared(**call).cautions == []


@pytest.mark.parametrize(
    "labels",
    [("1:Recurred/Progressed", "0:DiseaseFree"), ("1:DEAD WITH TUMOR", "0:ALIVE OR DEAD TUMOR FREE")],
)
def test_cbioportals_prefix_decides(labels):
    assert prepared(survival(labelled(*labels))).outcome.family.y[:, 1].tolist() == EVENT.tolist()
    assert prepared(labelled(*labels)).outcome.family.y.tolist() == EVENT.tolist()
    assert prepared(labelled(*labels), case=0).outcome.family.y.tolist() == (1 - EVENT).tolist()


def test_two_one_hot_columns_are_the_classes_that_they_name():
    outcome = prepared(pd.get_dummies(labelled("case", "control")), family="binomial").outcome
    assert (outcome.family.name, outcome.case, outcome.family.y.tolist()) == (
        "logistic",
        "case",
        EVENT.tolist(),
    )


def test_placeholders_are_missing_in_python_as_in_the_command():
    weight = Y.round(1).astype(str).mask(CODES == 1, "[Not Available]").rename("weight")
    samples = prepared(labelled("a", "b").mask(CODES == 2, "[Discrepancy]"), covariates=weight)
    assert samples.joining.dropped == {"no_outcome": 12, "no_covariate": 12}
    assert samples.covariates.values.tolist() == [Y.round(1)[CODES > 2].tolist()]
    assert prepared(Y, covariates=CODES.astype(str).rename("batch")).covariates.levels == {
        "batch": list("12345")
    }


@pytest.mark.parametrize(
    "header", ["sample-id,days,site\n#q2:types,numeric,categorical", "ID_2,days,site\n0,C,D"]
)
def test_a_line_of_types_that_pandas_read_is_not_a_sample(header):
    rows = "".join(
        f"{sample},{code * 28},{1 + event}\n" for sample, code, event in zip(IDS, CODES, EVENT, strict=True)
    )
    samples = prepared(Y, covariates=pd.read_csv(io.StringIO(f"{header}\n{rows}"), index_col=0))
    assert samples.covariates.levels == {"days": None, "site": ["1", "2"]}


def test_covariates_with_samples_in_columns_are_transposed():
    assert prepared(Y, covariates=TIME.to_frame().T.iloc[:, ::-1]).covariates.values.tolist() == [
        TIME.tolist()
    ]


def test_a_covariate_that_empties_the_study_is_named():
    with pytest.raises(InputError, match="there is no 'efficacy' for 60"):
        prepared(Y, covariates=pd.DataFrame({"age": TIME, "efficacy": np.nan}))


def test_glmnets_alpha_is_told_from_the_level():
    with pytest.warns(GosfWarning, match="not glmnet's alpha|more than 2 signals"):
        result = gd.select(X, Y, penalty="elastic-net", alpha=0.5, **FEW)
    assert any("glmnet" in message for message in result.warnings)
    with pytest.raises(InputError, match="not glmnet's alpha"):
        gd.select(X, Y, alpha=1, **FEW)


def test_ensembl_ids_match_without_their_version():
    versioned = X.rename(columns=lambda gene: f"{gene}.7")
    assert gd.assess(versioned, Y, [GENES[3], f"{GENES[4]}.2"], replicates=39).features == list(
        versioned.columns[3:5]
    )
    result = gd.select(versioned, Y, **FEW)
    assert result.features
    pd.testing.assert_series_equal(result.predict(X), result.predict(versioned))


def test_features_that_share_an_id_are_not_swapped_in_silence():
    twins = X.rename(columns={GENES[1]: "TP53", GENES[3]: "TP53"})
    result = gd.select(twins, Y, **FEW)
    assert result.features == ["TP53#2"]
    expected = result.intercept + result.coefficients.iloc[0] * X[GENES[3]]
    np.testing.assert_allclose(result.predict(twins.iloc[:, ::-1]), expected)
    with pytest.warns(GosfWarning, match="'TP53#2' share their id"):
        np.testing.assert_allclose(result.predict(twins[:9]), expected[:9])
    first = gd.select(twins.iloc[:, ::-1], Y, **FEW)
    with pytest.warns(GosfWarning, match="'TP53' share their id"):
        first.predict(twins.iloc[:, :2])


SYMBOLS = [f"GENE{at}" for at in range(20)]
PAIRS = list(zip(GENES, SYMBOLS, strict=True))[::-1]
ANNOTATIONS = {
    "gtf": "#!genome-build x\n"
    + "".join(
        f'1\tx\t{kind}\t1\t9\t.\t+\t.\tgene_id "{gene}.3"; gene_type "x"; gene_name "{symbol}";\n'
        for gene, symbol in PAIRS
        for kind in ("gene", "exon")
    ),
    "gff3": "##gff-version 3\n"
    + "".join(f"1\tx\tgene\t1\t9\t.\t-\t.\tID=gene:{gene};Name={symbol}\n" for gene, symbol in PAIRS),
    "biomart": "Gene type,Gene name,Gene stable ID\n" + "".join(f"coding,{b},{a}\n" for a, b in PAIRS),
    "two bare columns": "".join(f"{gene}\t{symbol}\n" for gene, symbol in PAIRS),
    "10x": "".join(f"{gene}\t{symbol}\tGene Expression\n" for gene, symbol in PAIRS),
    "write.table": "symbol length\n" + "".join(f"{gene} {symbol} 9\n" for gene, symbol in PAIRS),
    "platform": "^Annotation\n#ID = x\n!platform_table_begin\nID\tGene title\tGene symbol\n"
    + "".join(f"{gene}\ta gene\t{symbol}\n" for gene, symbol in PAIRS),
    "dict": dict(PAIRS),
    "series": pd.Series(dict(PAIRS)),
    "frame": pd.DataFrame({"gene_name": SYMBOLS, "type": "coding"}, GENES),
}


@pytest.mark.parametrize("form", ANNOTATIONS)
def test_each_form_of_annotation_gives_the_symbols(form, tmp_path):
    annotation = ANNOTATIONS[form]
    if isinstance(annotation, str):
        (tmp_path / "genes.gz").write_bytes(gzip.compress(annotation.encode()))
        annotation = tmp_path / "genes.gz"
    assert list(annotated(as_matrix(X.assign(other=1.0)), annotation).symbols) == [*SYMBOLS, ""]


def test_an_annotation_that_does_not_fit_is_refused():
    with pytest.raises(InputError, match="none of the matrix's feature ids"):
        prepared(Y, annotation={"7157": "TP53"})
    with pytest.raises(InputError, match="Call it 'symbol'"):
        prepared(Y, annotation=pd.DataFrame({"a": SYMBOLS, "b": "coding"}, GENES))


def test_the_command_reports_symbols_the_id_column_and_the_warnings_of_reading(tmp_path):
    table = X.set_axis(range(1, N + 1)).T.rename_axis("gene")
    table[:10].to_csv(tmp_path / "part1.csv")
    table[10:].assign(remark="fine").to_csv(tmp_path / "part2.csv")
    pd.DataFrame({"patient": range(1, N + 1), "y": (Y > 2).to_numpy()})[::-1].to_csv(tmp_path / "sheet.csv")
    (tmp_path / "genes.gtf").write_text(ANNOTATIONS["gtf"])
    (tmp_path / "list.txt").write_text("GENE3\n")
    flags = [
        tmp_path / "part1.csv",
        tmp_path / "part2.csv",
        "--samples",
        tmp_path / "sheet.csv",
        "--outcome",
        "y",
    ]
    flags += ["--family", "binomial", "--annotation", tmp_path / "genes.gtf", "--replicates", 39]
    for command in (["select", "--max-size", 1], ["assess", "--features", tmp_path / "list.txt"]):
        shown = gosf(*command, *flags, "--out", out := tmp_path / command[0]).stdout
        summary = json.loads((out / "summary.json").read_text())
        assert [(row["feature"], row["symbol"]) for row in summary["feature_details"]] == [
            (GENES[3], "GENE3")
        ]
        assert (summary["id_column"], summary["n_features"], summary["outcome"]["family"]) == (
            "patient",
            20,
            "logistic",
        )
        assert sum("'remark' holds text" in message for message in summary["warnings"]) == 1
        assert all(
            "by id, in the column patient" in page for page in (shown, (out / "report.html").read_text())
        )
