"""What is known of each feature, from the file through the store to the tables of a result."""

import json

import numpy as np
import pandas as pd
import pytest
from commands import gosf
from genotype_files import write_bed
from hypothesis import given
from hypothesis import strategies as st

import gosf_dist as gd
from gosf_dist.io import ids as id_module
from gosf_dist.io.formats import genotypes
from gosf_dist.io.matrix.features import compact_ids
from gosf_dist.io.open import as_matrix

RNG = np.random.default_rng(0)
G = RNG.binomial(2, 0.3, (120, 12))
VARIANTS = pd.DataFrame(
    {
        "chromosome": ["1"] * 7 + ["X"] * 5,
        "position": 1000 * np.arange(1, 13),
        "effect_allele": ["A", "C", "G", "T", "TCCAGT", "A"] * 2,
        "other_allele": ["G", "T", "A", "C", "T", "ACG"] * 2,
    },
    [f"rs{j}" for j in range(12)],
)


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(genotypes, "LABELS_AT_ONCE", 5)
    people = write_bed("g", G, VARIANTS)
    y = G[:, 4] + RNG.normal(0, 0.5, 120)
    pd.DataFrame({"y": y, "noise": RNG.normal(size=120)}, people).to_csv(
        "s.tsv", sep="\t", index_label="sample"
    )
    return ["--samples", "s.tsv", "--max-size", 2, "--replicates", 99, "--out", "out"]


def coordinates(source):
    array = gd.open_matrix(source)
    return {name: array[name].to_numpy().tolist() for name in VARIANTS}


def test_a_store_and_an_array_keep_the_places_and_alleles(study):
    gosf("convert", "g.bed", "g.zarr")
    for source in ("g.bed", "g.zarr", gd.open_matrix("g.zarr")):
        assert coordinates(source) == VARIANTS.to_dict("list")


def test_several_files_keep_theirs(study):
    write_bed("chr1", G[:, :7], VARIANTS[:7])
    write_bed("chrX", G[:, 7:], VARIANTS[7:])
    assert coordinates("chr*.bed") == VARIANTS.to_dict("list")


def test_every_table_of_variants_says_which_allele_is_counted(study):
    said = gosf("select", "g.bed", "--outcome", "y", *study).output
    assert said.count("rs4      TCCAGT") == 2
    expected = {"chromosome": 1, "position": 5000, "effect_allele": "TCCAGT", "other_allele": "T"}
    for name in ("signals", "selected", "passing_alone"):
        assert (
            pd.read_csv(f"out/{name}.tsv", sep="\t", index_col=0).loc["rs4", list(expected)].to_dict()
            == expected
        )
    with open("out/summary.json") as file:
        assert json.load(file)["signals"][0]["effect_allele"] == "TCCAGT"
    result = gd.load("out")
    assert result.model.feature_table.loc["rs4", "effect_allele"] == "TCCAGT"
    assert result.lasso["effect_allele"].sel(feature="rs4") == "TCCAGT"
    gosf("scan", "g.bed", "--outcomes", "y,noise", *study)
    assert pd.read_csv("out/scan.tsv", sep="\t", index_col=0).loc["y", list(expected)].to_dict() == expected


def test_the_table_takes_some_thirty_bytes_a_variant(tmp_path):
    count = 20_000
    variants = pd.concat([VARIANTS] * (count // 12)).set_axis(
        [f"rs{10**7 + j}" for j in range(count // 12 * 12)]
    )
    write_bed(tmp_path / "g", np.zeros((4, len(variants))), variants)
    assert as_matrix(tmp_path / "g.bed").features.memory_usage(deep=True).sum() < 32 * count


@given(st.lists(st.sampled_from(["a", "b", "", "a#2", "b#3", "c"]), min_size=1, max_size=12), st.booleans())
def test_repeated_ids_are_told_apart_in_any_run(labels, compact):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(id_module, "LABELS_AT_ONCE", 5)
        found = id_module.told_apart(
            compact_ids([labels]) if compact else pd.Index(labels, dtype=object)
        ).tolist()
    assert len(set(found)) == len(labels)
    for at, (label, name) in enumerate(zip(labels, found, strict=True)):
        assert (
            name == label if label and label not in labels[:at] else name.startswith(f"{label or 'unnamed'}#")
        )
