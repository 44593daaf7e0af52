"""The command with its input and its output in buckets."""

import json
import os
import time

import fsspec
import numpy as np
import pandas as pd
import pytest
import s3fs
from commands import gosf
from genotype_files import write_bed

import gosf_dist as gd
from gosf_dist.report.summary import FORMAT

COUNTS = np.random.default_rng(0).binomial(2, 0.3, (60, 30))
JOB = ["--outcome", "y", "--max-size", 2, "--replicates", 39]


@pytest.fixture
def bucket(s3, tmp_path, monkeypatch):
    """It holds three chromosomes and a sheet, as the current folder does."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setitem(fsspec.config.conf, "s3", s3)
    monkeypatch.chdir(tmp_path)
    for at, chromosome in enumerate((1, 2, 10)):
        notes = {
            "chromosome": chromosome,
            "position": range(1, 11),
            "effect_allele": "A",
            "other_allele": "G",
        }
        variants = pd.DataFrame(notes, [f"rs{10 * at + j}" for j in range(10)])
        people = write_bed(f"chr{chromosome}", COUNTS[:, 10 * at : 10 * at + 10], variants)
    outcome = COUNTS[:, 25] + np.random.default_rng(1).normal(size=60) / 4
    pd.DataFrame({"sample": people, "y": outcome}).to_csv("sheet.csv", index=False)
    files = s3fs.S3FileSystem(**s3, use_listings_cache=False)
    for path in tmp_path.iterdir():
        files.pipe(f"bucket/{path.name}", path.read_bytes(), ACL="public-read")
    return files


@pytest.mark.slow
def test_a_run_from_bucket_to_bucket_gives_the_local_files_and_can_be_extended(bucket, tmp_path, monkeypatch):
    gosf("select", "chr*.bed", "--samples", "sheet.csv", *JOB, "--out", "local")
    inputs = ["s3://bucket/chr*.bed", "--samples", "s3://bucket/sheet.csv", *JOB]
    gosf("select", *inputs, "--out", "s3://bucket/out")
    for name in ("selected.tsv", "path.tsv", "quantiles.tsv"):
        assert bucket.cat(f"bucket/out/{name}") == (tmp_path / "local" / name).read_bytes()
    assert gd.load("s3://bucket/out").features[0] == "rs25"
    assert not list(tmp_path.glob("gosf-out-*"))
    for result, out in (("local", "p.tsv"), ("s3://bucket/out", "s3://bucket/p.tsv")):
        gosf("predict", result, "s3://bucket/chr*.bed", "--out", out)
    assert bucket.cat("bucket/p.tsv") == (tmp_path / "p.tsv").read_bytes()

    gosf("select", *inputs, "--replicates", 59, "--out", "s3://bucket/out")
    assert sorted(path.rpartition("/")[2] for path in bucket.glob("bucket/out/checkpoint/*/batch-*"))[
        -1
    ].startswith("batch-39-")
    gosf("quantiles", "s3://bucket/chr1.bed", *JOB[2:], "--out", "s3://bucket/out")
    assert not bucket.exists("bucket/out/selected.tsv")


def test_an_upload_that_fails_leaves_no_summary_and_loses_no_work(bucket, tmp_path, monkeypatch):
    command, put = (
        ["quantiles", "chr1.bed", *JOB[2:], "--out", "s3://bucket/out"],
        s3fs.S3FileSystem._put_file,
    )
    gosf(*command)

    async def failing(self, local, remote, **options):
        if remote.endswith("quantiles.tsv"):
            raise PermissionError("Access Denied")
        await put(self, local, remote, **options)

    with monkeypatch.context() as patch:
        patch.setattr(s3fs.S3FileSystem, "_put_file", failing)
        patch.setitem(fsspec.config.conf, "s3", fsspec.config.conf["s3"] | {"skip_instance_cache": True})
        said = gosf(*command, status=1).stderr
    (kept,) = tmp_path.glob("gosf-out-*")
    assert kept.name in said
    assert (kept / "quantiles.tsv").exists()
    assert not bucket.exists("bucket/out/summary.json")
    gosf(*command)
    assert "quantiles.tsv" in json.loads(bucket.cat("bucket/out/summary.json"))["files"]


def test_a_bucket_that_does_not_exist_is_refused_before_the_input_is_read(bucket):
    said = gosf("quantiles", "absent.tsv", "--out", "s3://other/out", status=2).stderr
    assert "s3://other/out cannot be written: there is no such bucket" in said


def test_a_public_bucket_needs_the_flag_and_no_credentials(bucket, s3, monkeypatch):
    monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": s3["endpoint_url"]})
    said = gosf("convert", "s3://bucket/chr2.bed", "a.zarr", status=1).stderr
    assert "s3://bucket/chr2.bed cannot be read" in said
    assert "--anonymous" in said
    gosf("convert", "s3://bucket/chr2.bed", "a.zarr", "--anonymous")
    np.testing.assert_array_equal(gd.open_matrix("a.zarr"), COUNTS[:, 10:20])
    assert "Fetched:" in gosf("quantiles", "s3://bucket/chr2.bed", "--anonymous", "--dry-run").stdout


def test_runs_on_two_machines_do_not_mix_their_files_in_a_bucket(bucket, monkeypatch):
    command = ["select", "chr1.bed", "--samples", "sheet.csv", *JOB, "--out", "s3://bucket/out"]
    bucket.pipe("bucket/out/.gosf-writing/other", b"%d" % time.time())
    assert "Another run is writing" in gosf(*command, status=2).stderr
    assert bucket.find("bucket/out") == ["bucket/out/.gosf-writing/other"]

    def overtaken(**arguments):
        other = {"format": FORMAT, "files": ["scan.tsv"]}
        bucket.pipe({"bucket/out/summary.json": json.dumps(other).encode(), "bucket/out/scan.tsv": b"x"})
        bucket.rm("bucket/out/.gosf-writing/other")
        return select(**arguments)

    select = gd.select
    monkeypatch.setattr(gd, "select", overtaken)
    assert "Another run wrote" in gosf(*command).stderr
    assert not bucket.exists("bucket/out/scan.tsv")
    assert gd.load("s3://bucket/out").data.outcome == "y"
