"""Genotype files at a URL give what they give from disk, and only the wanted variants are fetched."""

import pickle
import shutil
import subprocess
import traceback

import bgen
import numpy as np
import pytest
from genotype_files import write_bed
from web import serving

import gosf_dist as gd
from gosf_dist.io.open import as_matrix

N, P = 600, 1500


def plink(*arguments, cwd):
    if shutil.which("plink2") is None:
        pytest.skip("needs plink2 to write the files")
    command = ["plink2", *map(str, arguments), "--memory", "640", "--threads", "1"]
    subprocess.run(command, cwd=cwd, check=True, capture_output=True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Neighbours are nearly equal, so that a .pgen stores many as differences."""
    folder, rng = tmp_path_factory.mktemp("site"), np.random.default_rng(0)
    counts = np.repeat(rng.binomial(2, 0.3, (N, P // 3)), 3, axis=1).astype(float)
    counts[rng.random(counts.shape) < 0.005] = np.nan
    write_bed(folder / "a", counts)
    for name, *flags in (
        ("linked", "--make-pgen"),
        ("fixed", "--make-pgen", "format=2"),
        ("v11", "--export", "bgen-1.1"),
        ("v13", "--export", "bgen-1.3", "bits=8"),
        ("calls", "--export", "vcf", "bgz"),
    ):
        plink("--bfile", "a", *flags, "--out", name, cwd=folder)
    assert (folder / "linked.pgen").stat().st_size < (folder / "a.bed").stat().st_size / 2
    plink("--dummy", 9, 70_000, 0.1, "dosage-freq=0.3", "--make-pgen", "--out", "long", cwd=folder)
    with bgen.BgenWriter(folder / "indexed.bgen", N, samples=[f"p{at}" for at in range(N)]) as writer:
        for at in range(P):
            alleles = ["A", "C", "T"] if at == 5 else ["A", "C"]
            chances = rng.dirichlet(np.ones(6 if at == 5 else 3), N)
            writer.add_variant(f"v{at}", "." if at == 9 else f"rs{at}", "1", at + 1, alleles, chances)
    return folder


@pytest.mark.parametrize(
    "name",
    [
        "a.bed",
        "linked.pgen",
        "fixed.pgen",
        "long.pgen",
        "v11.bgen",
        "v13.bgen",
        "indexed.bgen",
        "calls.vcf.gz",
    ],
)
def test_a_signed_url_gives_the_files_values_and_variants(name, site):
    local, sent = as_matrix(site / name), []
    expected, wanted = local.cells.whole(), np.array([2, 4, 5, 700, local.shape[1] - 1])
    with serving(site, sent=sent) as address:
        remote = as_matrix(f"{address}/{name}?signature=a.b/c")
        assert remote.features.equals(local.features)
        assert remote.sample_ids.equals(local.sample_ids)
        np.testing.assert_array_equal(remote.cells.whole(), expected)
        sent.clear()
        np.testing.assert_array_equal(
            pickle.loads(pickle.dumps(remote.cells)).take(wanted), expected.T[wanted]
        )
    assert sum(size for _, size in sent) < (site / name).stat().st_size / 20


def test_an_index_spares_reading_a_bgen_file_and_must_be_its_own(site, tmp_path):
    with serving(site, sent=(sent := [])) as address:
        as_matrix(f"{address}/indexed.bgen")
    assert (
        sum(size for path, size in sent if path.endswith(".bgen"))
        < (site / "indexed.bgen").stat().st_size / 2
    )
    shutil.copy(site / "v13.bgen", tmp_path)
    shutil.copy(site / "indexed.bgen.bgi", tmp_path / "v13.bgen.bgi")
    with serving(tmp_path) as address, pytest.raises(gd.InputError, match="index of another file"):
        as_matrix(f"{address}/v13.bgen")


@pytest.mark.parametrize("name", ["a.bed", "linked.pgen", "indexed.bgen", "calls.vcf.gz"])
def test_a_remote_file_that_is_cut_off_is_refused(name, site, tmp_path):
    for path in site.glob(f"{name.partition('.')[0]}.*"):
        (tmp_path / path.name).write_bytes(path.read_bytes()[: -9 if path.name == name else None])
    with serving(tmp_path) as address, pytest.raises(gd.InputError, match=f"{address}/{name}.*cut off"):
        as_matrix(f"{address}/{name}")


@pytest.mark.parametrize(
    ("name", "server", "cause"),
    [
        ("a.bed", {"ranges": False}, "does not answer requests for ranges"),
        ("absent.bed", {}, "does not exist"),
        ("a.bed", {"fault": lambda *request: 403}, "credentials are missing"),
    ],
)
def test_a_failure_names_the_url_without_its_secrets(name, server, cause, site):
    with serving(site, **server) as address:
        url = f"{address.replace('//', '//me:hidden@')}/{name}?signature=hidden"
        with pytest.raises((gd.InputError, OSError), match=f"{address}/{name} .*{cause}") as failure:
            as_matrix(url)
    assert "hidden" not in "".join(traceback.format_exception(failure.value))


def test_a_file_that_is_read_in_order_needs_no_ranges(site, monkeypatch):
    monkeypatch.setattr("gosf_dist.io.files.streams.LONGEST_READ_BYTES", 20_000)
    with serving(site, ranges=False) as address:
        remote = as_matrix(f"{address}/calls.vcf.gz")
    np.testing.assert_array_equal(remote.cells.whole(), as_matrix(site / "calls.vcf.gz").cells.whole())
