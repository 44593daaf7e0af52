"""Tables of weights, as people and the PGS Catalog write them."""

import gzip

import numpy as np
import pandas as pd
import pytest
from genotype_files import write_bed

import gosf_dist as gd
from gosf_dist.io.weights.read import read_weights

RNG = np.random.default_rng(0)
G = RNG.binomial(2, 0.4, (101, 5)).astype(float)
G[:9, 0] = np.nan
FILLED = np.where(np.isnan(G), np.nanmean(G, axis=0), G)
Y = G[:, 1] + RNG.normal(size=101)


def written(tmp_path, text):
    (path := tmp_path / "weights.txt").write_text(text)
    return path


@pytest.mark.parametrize(
    "text",
    [
        "gene\tweight\nHR\t0.5\nESR1\t-2\n",
        "Table S2. The weight of each gene\n\nGene symbol;Coefficient\nHR;0,5\nESR1;\u22122\n",
        '"","s1"\n"(Intercept)",3\n"HR",0.5\n"TP53",0\n"ESR1",-2\n',
        '"beta" "se"\n"HR" 0.5 0.1\n"ESR1" -2 0.3\n',
        '"","gene","coef"\n"1","HR",0.5\n"2","ESR1",-2\n',
        "gene,weight\nHR,0.5\nESR1,-2\nTotal,-1.5\n",
        "# weight of genes\nHR 0.5\nESR1 -2\n",
        f"name,hazard ratio,p\nHR,{np.exp(0.5)},0.01\nESR1,{np.exp(-2)},0.2\n",
    ],
)
def test_a_signature_is_read_however_it_is_laid_out(text, tmp_path):
    assert read_weights(written(tmp_path, text)).table["weight"].to_dict() == pytest.approx(
        {"HR": 0.5, "ESR1": -2}
    )


def test_numbers_beyond_the_end_of_the_header_are_not_taken_for_weights(tmp_path):
    with pytest.raises(gd.InputError, match="not clear which column holds the weights"):
        read_weights(written(tmp_path, "gene,note\nA,x,0.4\nB,y,-0.3,z\n"))


def test_a_lone_column_of_numbers_is_taken_and_named(tmp_path):
    with pytest.warns(gd.GosfWarning, match="'correlation' is taken for the weights"):
        table = read_weights(
            written(tmp_path, "probe,symbol,correlation,pvalue\n1_at,NA,0.4,0.1\n2_at,B,-0.3,0.2\n")
        ).table
    assert table[["symbol", "weight"]].to_dict("index") == {
        "1_at": {"symbol": "", "weight": 0.4},
        "2_at": {"symbol": "B", "weight": -0.3},
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "gene\tweight\nA\t1\nB\tup\nC\t\nD\tinf\n",
            "3 of the weights are not numbers: 'up' in line 3, '' in line 4",
        ),
        ("gene\tOR\nA\t-1\n", "not positive ratios"),
        ("gene\nA\nB\n", "holds no weights.*gosf assess"),
        ("gene\ta\tb\nA\t1.5\t2.5\n", "not clear which column.*'a', 'b'"),
        ("gene\tweight\n", "no rows of weights"),
        ("gene\tweight\nA\t0\n", "other than 0"),
        ("", "holds no weights"),
    ],
)
def test_a_table_that_gives_no_score_is_refused(text, message, tmp_path):
    with pytest.raises(gd.InputError, match=message):
        read_weights(written(tmp_path, text))


def scored(tmp_path, text, **options):
    write_bed(tmp_path / "g", G)  # rs0 to rs4, at 1000 to 5000; A is counted, and G is the other
    (path := tmp_path / "PGS1.txt.gz").write_bytes(gzip.compress(text.replace("|", "\t").encode()))
    return gd.validate(path, tmp_path / "g.bed", Y, replicates=39, **options)


def test_a_scoring_file_is_applied_per_allele(tmp_path):
    result = scored(
        tmp_path,
        "###PGS CATALOG SCORING FILE\n#genome_build=GRCh37\n#weight_type=beta\n"
        "chr_name|chr_position|effect_allele|other_allele|effect_weight|is_dominant|is_recessive\n"
        "1|1000|G|A|0.5|False|False\n1.0|2000.0|T|C|2|False|False\n1|3000|G|A|0.3|True|False\n"
        "1|4000|A||-0.7|False|True\n2|5000|A|G|0.5|False|False\n",
    )
    expected = 0.5 * (2 - FILLED[:, 0]) + 2 * G[:, 1] + 0.3 * (G[:, 2] < 2) - 0.7 * (G[:, 3] == 2)
    np.testing.assert_allclose(result.scores, expected)
    assert (result.overlap, result.rescaled, result.random_lists) == (pytest.approx(3.5 / 4), False, None)
    assert result.matching["features"][
        ["position", "absent", "turned", "other strand", "filled in"]
    ].tolist() == [4, 1, 2, 1, 1]


@pytest.mark.parametrize("places", ["1|77|1|2000", "1|2000|1|77"])
def test_of_a_harmonised_files_two_builds_the_one_that_matches_is_used(places, tmp_path):
    header = "chr_name|chr_position|hm_chr|hm_pos|effect_allele|effect_weight|hm_inferOtherAllele\n"
    np.testing.assert_allclose(scored(tmp_path, f"{header}{places}|G|1.5|A\n").scores, 1.5 * (2 - G[:, 1]))


def test_a_build_that_matches_nothing_is_named(tmp_path):
    text = "#genome_build=GRCh38\nchr_name|chr_position|effect_allele|effect_weight\n1|12|A|1\n1|15|G|2\n"
    with pytest.raises(gd.InputError, match=r"lacks 2 of the model's 2 .*'1:15', '1:12'.*for GRCh38. Lift"):
        scored(tmp_path, text)


def test_weights_without_alleles_are_doubted_on_genotypes(tmp_path):
    write_bed(tmp_path / "g", G)
    with pytest.warns(gd.GosfWarning, match="do not name the alleles"):
        result = gd.validate(pd.Series({"rs1": 2.0}), tmp_path / "g.bed", Y, replicates=39)
    np.testing.assert_allclose(result.scores, 2 * G[:, 1])
