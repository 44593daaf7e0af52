"""Tall genotypes: the whole command beside PLINK, a run at biobank height, and the search among linkage."""

import shutil
import subprocess
from functools import partial

import dask
import numpy as np
import pandas as pd
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

import gosf_dist as gd
from benchmarks.command import select
from benchmarks.genotypes import COVARIATES, genotypes, plink_set
from benchmarks.measuring import head, timed, yardstick
from benchmarks.null_table import noise_for
from gosf_dist.solvers.digits import ROUGHNESS, Digits, Rounded
from gosf_dist.solvers.least_squares.search import best_models
from gosf_dist.solvers.resident import ResidentMatrix
from tests.oracles import exact_forward

REPLICATES, SIZES = 1000, 20
HEAD = head("Run", "Seconds", "Yardsticks", "Client MB", "Worker MB", "Planted found", "Others")


def product_seconds():
    """A yardstick for each cell, replicate and size."""
    return yardstick(2000, 20_000, 1000, 1) / (2000 * 20_000 * 1000)


def run(options, unit, n, p, outcome="trait", *flags, linked=False):
    bed, sheet, planted = plink_set(options, n, p, linked)
    job = ["--covariates", ",".join(COVARIATES), "--max-size", SIZES, "--memory-limit", "3GB", "--seed", 0]
    done = select(options, bed, sheet, outcome, *job, *flags)
    found = set(done.summary["features"])
    return (
        f"| {n:,} x {p:,}, {outcome}{', linked' * linked} | {done.seconds:.0f} | "
        f"{done.seconds / (unit * n * p * REPLICATES * SIZES):.3f} | {done.client_mb:.0f} | {done.worker_mb:.0f} | "
        f"{len(found & set(planted))} of {len(planted)} | {len(found - set(planted))} |"
    )


def beside_plink(options):
    n, p, unit = 50_000, 100_000, product_seconds()
    yield f"Yardstick: {unit * n * p * REPLICATES * SIZES:.0f} s\n"
    yield HEAD
    yield run(options, unit, n, p // 10)
    yield run(options, unit, n, p)
    yield run(options, unit, n, p, "status")
    yield run(options, unit, n, p, linked=True)
    yield from plink(options, n, p)


def plink(options, n, p):
    """Each is timed on two numbers of variants, and its time for all is extrapolated along that line."""
    bed, sheet, _ = plink_set(options, n, p)
    table = pd.read_csv(sheet, sep="\t")
    table.insert(0, "FID", table["IID"])
    table.to_csv(people := options.scratch / "people.tsv", sep="\t", index=False)
    common = [
        "--bfile",
        bed.with_suffix(""),
        "--pheno",
        people,
        "--pheno-name",
        "trait",
        "--threads",
        CPU_COUNT,
    ]
    peers = {
        "plink2": (["--covar", people, "--covar-name", *COVARIATES, "--glm", "hide-covar"], 10_000),
        "plink1.9": (["--allow-no-sex", "--assoc", f"mperm={REPLICATES}"], 2000),
    }
    for name, (flags, most) in peers.items():
        if not shutil.which(name):
            yield f"{name} is not installed"
            continue
        command = [
            name,
            *common,
            *flags,
            "--memory",
            3000,
            "--out",
            options.scratch / name,
            "--chr",
            1,
            "--to-bp",
        ]
        few, many = (
            timed(partial(subprocess.check_output, list(map(str, [*command, count]))))[0]
            for count in (most // 10, most)
        )
        whole = many + (many - few) / (0.9 * most) * (p - most)
        yield f"{name}: {few:.1f} s for {most // 10:,} variants and {many:.1f} s for {most:,}, so {whole:.0f} s for all"


def full_height(options, heights=(50_000, 500_000)):
    yield HEAD
    unit = product_seconds()
    for n in heights:
        yield run(options, unit, n, 100_000, "trait", "--workers", 2)


def ten_million(options, n=1000, p=10_000_000):
    """Where the table of features, and not the matrix, is what takes the memory."""
    bed, sheet, planted = plink_set(options, n, p)
    done = select(
        options, bed, sheet, "trait", "--covariates", "c0,c1", "--max-size", 2, "--memory-limit", "1.5GB"
    )
    found = len(set(done.summary["features"]) & set(planted))
    yield f"{n:,} x {p:,}: {done.seconds:.0f} s, {done.client_mb:.0f} MB, {found} planted among 2 features"


def quality(options):
    yield head("Samples x variants", "Linkage", "Screen", "Sweeps of the slowest", "Share, worst size from 2")
    for n, p, linked in [(10_000, 10_000, False), (10_000, 10_000, True), (1000, 20_000, True)]:
        X, noise = np.asarray(genotypes(n, p, missing=0, linked=linked)).T, noise_for(n, 100)
        found, exact = best_models(ResidentMatrix.of(X), noise, 30), exact_forward(X, noise, 30, np.float32)
        share = (found.fits.mean(axis=0) / exact.mean(axis=0))[1:].min()
        yield f"| {n:,} x {p:,} | {'yes' if linked else 'no'} | {found.screen} | {found.sweeps} | {share:.3f} |"


def many_outcomes(options):
    """Short genotypes and many vectors, as in a scan of every gene's expression."""
    n, p, vectors, sizes = 500, 200_000, 20_000, 5
    X, unit = gd.open_matrix(plink_set(options, n, p)[0]), yardstick(n, p, 1000, sizes) * vectors / 1000
    for layout in ("resident", "blockwise"):
        with dask.config.set({"gosf.layout": layout, "gosf.memory-limit": "3GB"}):
            seconds, _ = timed(lambda: gd.null_quantiles(X, replicates=vectors, max_size=sizes, rng=0))
        yield f"{layout}: {seconds:.0f} s, or {seconds / unit:.2f} yardsticks"


def kernel(options):
    yield head("One core, G operations a second", "Bytes", "Bytes, 1% missing", "float32")
    for n, p in ((500, 8192), (50_000, 512)):
        vectors, out, ones = noise_for(n, 1000), np.empty((1000, p), np.float32), np.ones(p)
        digits, singles = Digits.of([Rounded.of(vectors, ROUGHNESS)]), vectors.astype(np.float32, order="C")
        seconds = [
            timed(partial(digits.times, genotypes(n, p, missing=share), ones, ones, out), 3)[0]
            for share in (0, 0.01)
        ]
        with threadpool_limits(1):
            seconds.append(timed(partial(np.matmul, singles, np.ones((n, p), np.float32), out), 3)[0])
        yield f"| {n:,} samples | {' | '.join(f'{2 * n * p * 1000 / each / 1e9:.0f}' for each in seconds)} |"
