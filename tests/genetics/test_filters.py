"""include, exclude, min_maf and max_missing: an analysis is then that of the features that remain."""

import json

import dask
import numpy as np
import pandas as pd
import pytest
from commands import gosf
from genotype_files import write_bed

import gosf_dist as gd
from validation.genetic_studies import common_variants

pytestmark = pytest.mark.filterwarnings("ignore::gosf_dist.GosfWarning")
FEW = {"max_size": 2, "replicates": 39, "rng": 0}
RNG = np.random.default_rng(0)
G = common_variants(RNG, 100, 12)
G[:, 1], G[:, 2] = np.arange(100) < 2, 2 - (np.arange(100) < 1)  # frequencies of 0.01 and 0.995
G[:10, 3], G[:11, 4], G[:60, 5] = np.nan, np.nan, np.nan
Y = np.nan_to_num(G[:, 7]) + RNG.normal(size=100)
IDS = [f"rs{j}" for j in range(12)]


@pytest.fixture(scope="module")
def bed(tmp_path_factory):
    stem = tmp_path_factory.mktemp("filters") / "g"
    known = {"chromosome": ["1"] * 6 + ["6"] * 4 + ["23"] * 2, "position": 1_000_000 * np.arange(1, 13)}
    people = write_bed(stem, G, pd.DataFrame(known | {"effect_allele": "A", "other_allele": "G"}, IDS))
    pd.DataFrame({"IID": people, "y": Y}).to_csv(f"{stem}.tsv", sep="\t", index=False)
    return stem.with_suffix(".bed")


def kept(bed, **filters):
    return [IDS.index(name) for name in gd.select(bed, Y, **filters, **FEW).associations["feature"]]


@pytest.mark.parametrize(
    ("include", "expected"),
    [
        (["rs0", "rs7"], [0, 7]),
        ("rs0,rs7", [0, 7]),
        ("6", [6, 7, 8, 9]),
        (6, [6, 7, 8, 9]),
        ("chrX", [10, 11]),
        ("6:8000000-9000000", [7, 8]),
        ("chr6:8,000,000-9,000,000", [7, 8]),
        ("6:7.5-9Mb", [7, 8]),
        (["rs0", "6:8000000"], [0, 7]),
        (pd.Index(["rs9", "rs0"]), [0, 9]),
    ],
)
def test_the_ways_to_name_features(bed, include, expected):
    assert kept(bed, include=include) == expected
    assert kept(bed, exclude=include) == [j for j in range(12) if j not in [*expected, 5]]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("ids.txt", "rs7\nrs8\n"),
        ("ids.txt", "\ufeffrs7\r\nrs8\r\n\r\n"),
        ("regions.txt", "6:8000000-9000000\n"),
        ("ranges.txt", "6 8000000 9000000 name\n"),
        ("ranges.csv", 'Loci\n"gene","chr","start","end"\n"A","6",8e+06,"9,000,000"\n'),
        ("with-places.tsv", "CHR\tSNP\tBP\n6\trs7\t8000000\n6\trs8\t9000000\n"),
        ("regions.bed", "chr6\t7000000\t9000000\n"),  # whose start is not part of the region
    ],
)
def test_a_file_of_them(bed, name, text, tmp_path):
    (tmp_path / name).write_bytes(text.encode())
    assert kept(bed, include=tmp_path / name) == kept(bed, include=str(tmp_path / name)) == [7, 8]


@pytest.mark.parametrize(
    "text", ["6 8000000 9000000\n1 NA 2000000\n", "6\t8000000\n6\t9000000\n", "6 rs7 0 8000000 A G\n"]
)
def test_a_table_of_places_never_stands_for_whole_chromosomes(bed, text, tmp_path):
    (tmp_path / "places.txt").write_text(text)
    with pytest.raises(gd.InputError, match="looks like a table of regions, but one line is"):
        gd.select(bed, Y, exclude=tmp_path / "places.txt", **FEW)


def test_the_limits_are_inclusive_and_count_the_minor_allele(bed):
    assert set(range(12)) - set(kept(bed, min_maf=0.01)) == {2, 5}
    assert set(range(12)) - set(kept(bed, max_missing=0.1)) == {4, 5}
    assert kept(bed, max_missing=0.6) == list(range(12))


def test_the_frequency_is_that_among_the_analysed_samples(bed):
    y = np.where(np.arange(100) == 0, np.nan, Y)
    assert "rs1" not in set(gd.select(bed, y, min_maf=0.01, **FEW).associations["feature"])


@pytest.mark.parametrize("layout", ["resident", "blockwise", "streamed"])
def test_every_analysis_is_that_of_the_features_that_remain(bed, layout):
    filters, left = {"exclude": "X", "min_maf": 0.05, "max_missing": 0.1}, G[:, [0, 3, 6, 7, 8, 9]]
    left = pd.DataFrame(left, columns=[IDS[j] for j in (0, 3, 6, 7, 8, 9)])
    calls = [
        lambda X, **more: gd.select(X, Y, **more, **FEW).null["draws"],
        lambda X, **more: gd.assess(X, Y, ["rs7"], replicates=39, rng=0, **more).null["draws"],
        lambda X, **more: gd.null_quantiles(X, **more, **FEW)["draws"],
        lambda X, **more: gd.scan(X, Y[:, None], **more, **FEW).table[["p_value", "lead_r2"]],
    ]
    for call in calls:
        with dask.config.set({"gosf.layout": layout}):
            np.testing.assert_allclose(call(bed, **filters), call(left), rtol=1e-5)


def test_an_excluded_copy_does_not_take_its_twin_along():
    X = pd.DataFrame({"first": G[:, 7], "second": G[:, 7], "other": G[:, 0]})
    result = gd.select(X, 3 * G[:, 7] + Y, exclude="first", **FEW)
    assert (result.signals["stand_ins"].tolist(), result.duplicates) == ([["second"]], {})


def test_the_summary_says_what_was_left_out_and_why(bed, tmp_path):
    flags = "--outcome y --include 1 --include 6 --exclude rs0,rs9 --min-maf 0.05 --max-missing 0.1 --replicates 19"
    said = gosf("select", bed, "--samples", bed.with_suffix(".tsv"), *flags.split(), "--out", tmp_path).output
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["dropped"]["features"] == {
        "not_included": 2,
        "in_exclude": 2,
        "too_many_missing": 2,
        "rare": 2,
    }
    assert summary["n_features"] == 4
    assert "below --min-maf" in " ".join(said.split())


@pytest.mark.parametrize(
    ("filters", "message"),
    [
        ({"exclude": "6:9000000-100"}, "'6:9000000-100' ends before"),
        ({"exclude": "6:25M-"}, "'6:25M-' is neither"),
        ({"include": "chr6:abc-def"}, "'chr6:abc-def' is neither"),
        ({"include": "7:1-100"}, "No feature is left by include '7:1-100'"),
        ({"include": "rs1", "min_maf": 0.2}, "include 'rs1' and min_maf 0.2"),
        ({"min_maf": 5}, "share from 0 to 0.5"),
        ({"include": "absent.txt"}, "absent.txt does not exist"),
        ({"include": np.arange(12) < 3}, "not masks"),
    ],
)
def test_a_wrong_filter_is_quoted(bed, filters, message):
    with pytest.raises(gd.InputError, match=message):
        gd.select(bed, Y, **filters, **FEW)


def test_other_data_has_no_allele_frequency_and_no_regions():
    X = pd.DataFrame(np.random.default_rng(0).random((100, 12)), columns=IDS)
    with pytest.raises(gd.InputError, match="min_maf is for genotypes"):
        gd.select(X, Y, min_maf=0.01, **FEW)
    with pytest.raises(gd.InputError, match="has no positions"):
        gd.select(X, Y, exclude="6:1-100", **FEW)


def test_an_entry_that_matches_nothing_is_named(bed):
    with pytest.warns(gd.GosfWarning, match="1 entries of exclude match no feature: 'rs99'"):
        gd.select(bed, Y, exclude=["rs1", "rs99"], **FEW)
