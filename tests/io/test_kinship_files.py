"""Kinships as PLINK, KING, SAIGE and others write them."""

import gzip

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
import scipy.sparse
from commands import gosf
from hypothesis import given, settings
from hypothesis import strategies as st
from io_samples import SAMPLES, write

from gosf_dist import InputError
from gosf_dist.io import kinship
from gosf_dist.study.kinship import kinship_among

N = 6
PEOPLE = [f"p{at}" for at in range(N)]


def read(given, people=PEOPLE):
    found = kinship_among(given, pd.Index(people), len(people), np.arange(len(people)))[0]
    return found.toarray() if scipy.sparse.issparse(found) else found


def pairs(header, line, factor, square, wanted=lambda i, j: True):
    listed = ((i, j) for i, j in zip(*np.triu_indices(N, 1), strict=True) if wanted(i, j))
    return header + "".join(line.format(PEOPLE[i], PEOPLE[j], square[i, j] / factor) for i, j in listed)


def genome(folder, square):
    return write(
        folder, pairs("  FID1  IID1 FID2 IID2 RT  PI_HAT PHE\n", "  0  {}  0 {} UN  {} -1\n", 1, square)
    )


def pc_relate(folder, square):
    return write(folder, pairs('"ID1","ID2","kin","k0"\n', '"{}","{}",{},1\n', 2, square))


def vcftools(folder, square):
    return write(folder, pairs("INDV1\tINDV2\tRELATEDNESS_PHI\n", "{}\t{}\t{}\n", 2, square))


def king(folder, square):
    within = pairs("FID\tID1\tID2\tKinship\n", "f\t{}\t{}\t{}\n", 2, square, lambda i, j: j < 3)
    rest = pairs("FID1\tID1\tFID2\tID2\tKinship\n", "f\t{}\tf\t{}\t{}\n", 2, square, lambda i, j: j >= 3)
    return [write(folder, within, "a.kin"), write(folder, rest, "a.kin0")]


def saige(folder, square):
    scipy.io.mmwrite(folder / "a.mtx", scipy.sparse.coo_array(square), symmetry="symmetric")
    write(folder, "\n".join(PEOPLE), "a.mtx.sampleIDs.txt")
    return folder / "a.mtx"


def packed_square(folder, square):
    write(folder, "#IID\n" + "\n".join(PEOPLE), "a.rel.id")
    content = "".join("\t".join(map(str, row)) + "\n" for row in square).encode()
    return write(folder, pa.compress(content, "zstd", asbytes=True), "a.rel.zst")


def packed_sparse(folder, square):
    write(folder, "".join(f"0 {name}\n" for name in PEOPLE), "a.grm.id")
    content = "".join(f"{i} {j} {square[i, j]}\n" for i, j in np.argwhere(np.tril(square)))
    return write(folder, gzip.compress(content.encode()), "a.grm.sp.gz")


@pytest.mark.parametrize("writer", [genome, pc_relate, vcftools, king, saige, packed_square, packed_sparse])
@settings(max_examples=4)
@given(seed=st.integers(0, 2**16), order=st.permutations(range(N)))
def test_each_kind_of_file_gives_each_pair_its_own_value(writer, seed, order, tmp_path, monkeypatch):
    monkeypatch.setattr(kinship, "PAIRS_AT_ONCE", 9)
    upper = np.triu(np.random.default_rng(seed).choice([0, 0, 0.125, 0.25, 0.5], (N, N)), 1)
    square = upper + upper.T + np.eye(N)
    np.testing.assert_array_equal(
        read(writer(tmp_path, square), [PEOPLE[at] for at in order]), square[np.ix_(order, order)]
    )


def test_what_cannot_be_added_or_named_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.mtx is not a list of pairs"):
        read([genome(tmp_path, np.eye(N)), saige(tmp_path, np.eye(N))])
    (tmp_path / "a.mtx.sampleIDs.txt").unlink()
    with pytest.raises(InputError, match="kinship without ids"):
        read(tmp_path / "a.mtx")
    with pytest.raises(InputError, match=r"A kinship is a square table.*PI_HAT"):
        read(SAMPLES / "features-in-rows.tsv")


def test_the_command_reads_every_kinship_and_tells_of_other_repeated_flags(tmp_path):
    study = [
        SAMPLES / "features-in-rows.tsv",
        "--samples",
        SAMPLES / "samples.tsv",
        "--outcome",
        "x",
        "--outcome",
        "age",
        *("--out", tmp_path / "out"),
    ]
    said = gosf(
        "select",
        *study,
        "--kinship",
        tmp_path / "first.kin",
        "--kinship",
        genome(tmp_path, np.eye(N)),
        status=2,
    ).stderr
    assert "first.kin does not exist" in said
    assert "--outcome is given 2 times" in said


def test_published_kinships_agree_with_a_plain_reading(shared):
    table = pd.read_csv(path := shared / "formats/plinkqc/data.genome", sep=r"\s+")
    people = pd.Index(pd.unique(table[["IID1", "IID2"]].to_numpy().ravel()))
    found = read(path, people)[people.get_indexer(table["IID1"]), people.get_indexer(table["IID2"])]
    np.testing.assert_allclose(found, table["PI_HAT"].where(table["PI_HAT"] > 2**-4.5, 0))
    (path,) = (shared / "formats/saige").glob("*.mtx")
    people = path.with_name(f"{path.name}.sampleIDs.txt").read_text().split()
    np.testing.assert_array_equal(read(path, people[::-1]), scipy.io.mmread(path).toarray()[::-1, ::-1])
