"""Where a scan's outcomes lie, from each kind of file."""

import gzip

import numpy as np
import pandas as pd
import pytest

import gosf_dist as gd

pytestmark = pytest.mark.filterwarnings("ignore::gosf_dist.GosfWarning")
RNG = np.random.default_rng(0)
PEOPLE = [f"s{k}" for k in range(40)]
X = pd.DataFrame(RNG.binomial(2, 0.4, (40, 30)), PEOPLE, [f"chr2:{1000 * (j + 1)}" for j in range(30)])
# One gene runs forward from 5,001 to 9,000, and one backward from 25,000 to 12,001.
Y = pd.DataFrame(
    {"ENSG00000000001.4": X["chr2:4000"], "ENSG00000000002.7": X["chr2:27000"]}
) + 0.1 * RNG.normal(size=(40, 2))
A, B = (name.partition(".")[0] for name in Y)
FILES = {
    "genes.gtf": f"""#!genome-build made-up
2\tx\tgene\t5001\t9000\t.\t+\t.\tgene_id "{A}"; gene_name "ONE";
2\tx\ttranscript\t7001\t9000\t.\t+\t.\tgene_id "{A}"; transcript_id "T1"; gene_name "ONE";
2\tx\tgene\t12001\t25000\t.\t-\t.\tgene_id "{B}.1"; gene_name "TWO";
2_alt\tx\tgene\t1\t13000\t.\t-\t.\tgene_id "{B}.1"; gene_name "TWO";""",
    "exons.gtf": f"""chr2\tx\texon\t8001\t9000\t.\t+\t.\tgene_id "{A}"; transcript_id "T1";
chr2\tx\texon\t5001\t6000\t.\t+\t.\tgene_id "{A}"; transcript_id "T1";
chr2\tx\texon\t12001\t13000\t.\t-\t.\tgene_id "{B}"; transcript_id "T2";
chr2\tx\texon\t24001\t25000\t.\t-\t.\tgene_id "{B}"; transcript_id "T3";""",
    "genes.gff3": f"""##gff-version 3
2\tx\tgene\t5001\t9000\t.\t+\t.\tID=gene:{A};Name=ONE
2\tx\tncRNA_gene\t12001\t25000\t.\t-\t.\tID=gene:{B};Name=TWO""",
    "genes.bed": f"track name=genes\nchr2\t5e+03\t9000\t{A}\t0\t+\nchr2\t12000\t25000\t{B}\t0\t-",
    "starts.txt": f"#chr\tstart\tend\tpid\tgid\tstrand\n2\t5000\t5001\t{A}\t.\t+\n2\t24999\t25000\t{B}\t.\t-",
    "biomart.csv": "Gene stable ID,Chromosome/scaffold name,Gene start (bp),Gene end (bp),Strand\n"
    f'{B},2,"12,001","25,000",-1\n{A},2,"5,001","9,000",1',
    "from-r.txt": f'"seqnames" "start" "end" "strand"\n"{A}" "Chr02" 5001 9000 "+"\n"{B}" "Chr02" 12001 2.5e+04 "-"',
    "reversed.tsv": f"id\tchr\tstart\tend\n{A}\t2\t5001\t9000\n{B}\t2\t25000\t12001",
}


def scan(Y=Y, **options):
    return gd.scan(X, Y, **{"window": "3kb", "replicates": 99, "rng": 0} | options)


@pytest.mark.parametrize("name", FILES)
def test_the_window_lies_around_the_transcription_start(name, tmp_path):
    (tmp_path / name).write_text(FILES[name])
    table = scan(outcome_positions=tmp_path / name).table
    assert table[["distance", "n_variants"]].to_numpy().tolist() == [[-1001, 6], [-2000, 7]]
    assert ("outcome_symbol" in table) == ("ONE" in FILES[name])


def test_an_expression_bed_brings_its_own_positions(tmp_path):
    places = pd.DataFrame(
        {
            "#Chr": "2",
            "start": [5000, 12000],
            "end": [9000, 25000],
            "pid": Y.columns,
            "gid": ".",
            "strand": ["+", "-"],
        }
    )
    path = tmp_path / "expression.bed.gz"
    path.write_bytes(gzip.compress(places.join(Y.T, on="pid").to_csv(sep="\t", index=False).encode()))
    assert scan(path).table["distance"].tolist() == [-1001, -2000]
    assert scan(outcome_positions=path).table["distance"].tolist() == [-1001, -2000]
    places.join(Y.T, on="pid").to_parquet(path := tmp_path / "expression.bed.parquet")
    assert scan(path).table["distance"].to_dict() == dict(zip(Y, [-1001, -2000], strict=True))


def test_without_a_strand_the_window_lies_around_the_whole_gene():
    places = pd.DataFrame({"chr": 2, "start": [3500, 12001], "end": [9000, 25000]}, Y.columns)
    table = scan(outcome_positions=places).table
    assert table[["distance", "n_variants"]].to_numpy().tolist() == [[0, 12], [2000, 19]]


def test_a_gene_with_one_end_unknown_has_no_position():
    places = pd.DataFrame({"chr": 2, "start": [5001, np.nan], "end": [9000, 25000], "strand": "+"}, Y.columns)
    assert scan(outcome_positions=places).table["note"].tolist() == ["", "no position"]


def test_a_name_with_two_places_is_not_guessed():
    places = pd.DataFrame({"gene": [A, B, B], "chr": 2, "tss": [5001, 25_000, 90_000_000]})
    assert scan(outcome_positions=places).table["note"].tolist() == ["", "several positions"]


@pytest.mark.parametrize("window", [3000, 3e3, "3000", "3,000", "3kb", "3 KB", "3k", "0.003Mb", "3000bp"])
def test_the_ways_to_write_a_window(window):
    places = pd.DataFrame({"chr": 2, "pos": [5001, 25000]}, Y.columns)
    assert scan(outcome_positions=places, window=window).settings["window"] == 3000


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "needs the outcomes' positions"),
        ({"window": "near"}, "such as 1000000, 1Mb or 500kb"),
        ({"window": -1}, "such as 1000000, 1Mb or 500kb"),
        ({"outcome_positions": "absent.gtf"}, "does not exist"),
        (
            {"outcome_positions": pd.DataFrame({"chr": 2, "pos": 5}, ["TP53"])},
            "none of the outcomes' ids.*'TP53'",
        ),
        ({"outcome_positions": pd.DataFrame({"where": 2}, [A])}, "gives no positions"),
        ({"outcome_positions": pd.DataFrame({"chr": 2, "pos": "2p11"}, [A])}, "'2p11' is no position"),
        (
            {"outcome_positions": pd.DataFrame({"chr": "II", "pos": 5}, [A])},
            "chromosomes 'II'.*variants on '2'",
        ),
    ],
)
def test_what_cannot_be_placed_is_explained(options, words):
    with pytest.raises(gd.InputError, match=words):
        scan(**options)


def test_a_window_needs_the_variants_positions():
    with pytest.raises(gd.InputError, match="needs the variants' positions"):
        gd.scan(X.to_numpy(), Y, window=1000)
