"""A scan in windows: on a long genome, on a tenth of it, and beside QTLtools' permutation pass."""

import resource
import shutil
import subprocess

import numpy as np
import pandas as pd

import gosf_dist as gd
from benchmarks.command import measured
from benchmarks.genotypes import variants
from benchmarks.measuring import head
from gosf_dist.solvers.genotypes import Genotypes

N, COVARIATES, SPACING, VARIANTS_PER_GENE = 400, 50, 400, 125
PEER_GENES = (5, 45)  # their difference leaves out the start-up


def study(options, p, missing=0.0):
    """Linked variants on one chromosome. Four genes in ten follow a variant that explains 3% to 30% of them."""
    stem = options.scratch / f"eqtl-{p}-{missing}"
    bed, genes, sheet = (f"{stem}.{ending}" for ending in ("bed", "genes.bed", "covariates.txt"))
    rng, count, people = np.random.default_rng(0), p // VARIANTS_PER_GENE, [f"s{i}" for i in range(N)]
    places, planted = np.arange(count) * VARIANTS_PER_GENE + 60, rng.random(count) < 0.4
    if not (options.scratch / sheet).exists():
        bits = np.array(list(variants(N, p, missing=missing, linked=True)))
        with open(bed, "wb") as file:
            file.write(b"\x6c\x1b\x01" + bits.tobytes())
        with open(f"{stem}.bim", "w") as file:
            file.writelines(f"1\tv{j}\t0\t{SPACING * (j + 1)}\tA\tG\n" for j in range(p))
        with open(f"{stem}.fam", "w") as file:
            file.writelines(f"{name}\t{name}\t0\t0\t0\t-9\n" for name in people)
        causes = np.asarray(Genotypes(bits[places], N), np.float64)
        causes = np.nan_to_num(causes - np.nanmean(causes, axis=1, keepdims=True))
        causes /= np.maximum(causes.std(axis=1, keepdims=True), 0.1)
        covariates = rng.standard_normal((COVARIATES, N))
        values = rng.standard_normal((count, N)) + 0.1 * rng.standard_normal((count, COVARIATES)) @ covariates
        values += (planted * rng.uniform(0.18, 0.65, count))[:, None] * causes
        names = {"pid": [f"g{k}" for k in range(count)], "gid": ".", "strand": "+"}
        table = pd.DataFrame({"#chr": 1, "start": SPACING * places - 1, "end": SPACING * places} | names)
        table.join(pd.DataFrame(values, columns=people)).to_csv(
            genes, sep="\t", index=False, float_format="%.4f"
        )
        pd.DataFrame(covariates, columns=people).rename("c{}".format).to_csv(
            sheet, sep="\t", index_label="id"
        )
    return bed, genes, sheet, planted


def with_processor_time(function, *arguments, **settings):
    """Of the processes that it starts and waits for."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    result = function(*arguments, **settings)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, result


def qtltools_seconds_per_gene(options, bed, genes, sheet):
    if not all(map(shutil.which, ("QTLtools", "plink2", "bgzip", "tabix"))):
        return float("nan")
    stem, quiet = options.scratch / "peer", {"check": True, "capture_output": True}
    export = ["--from", "v0", "--to", "v15000", "--export", "vcf", "bgz", "id-paste=iid", "--out", stem]
    subprocess.run(["plink2", "--bfile", bed.removesuffix(".bed"), *export], **quiet)
    subprocess.run(["tabix", "-f", f"{stem}.vcf.gz"], **quiet)
    table, seconds = pd.read_csv(genes, sep="\t", nrows=100)[25:], []  # whose windows are whole
    for count in PEER_GENES:
        table[:count].to_csv(f"{stem}.bed", sep="\t", index=False)
        subprocess.run(["bgzip", "-f", f"{stem}.bed"], **quiet)
        subprocess.run(["tabix", "-f", f"{stem}.bed.gz"], **quiet)
        files = ["--vcf", f"{stem}.vcf.gz", "--bed", f"{stem}.bed.gz", "--cov", sheet, "--out", f"{stem}.txt"]
        command = ["QTLtools", "cis", *files, "--permute", "1000", "--normal"]
        seconds.append(with_processor_time(subprocess.run, command, **quiet)[0])
    return np.diff(seconds)[0] / np.diff(PEER_GENES)[0]


def genome(options):
    yield head(
        "Variants",
        "Genes",
        "Missing calls",
        "Seconds",
        "Processor seconds",
        "Peak MB",
        "Planted called",
        "Others called",
        "QTLtools, times ours",
    )
    per_gene = qtltools_seconds_per_gene(options, *study(options, 100_000)[:3])
    for p, missing in ((100_000, 0.0), (1_000_000, 0.0), (100_000, 0.01)):
        bed, genes, sheet, planted = study(options, p, missing)
        flags = "--samples", sheet, "--covariates", "all", "--window", "1Mb", "--memory-limit", "2GB"
        used, run = with_processor_time(measured, options, "scan", bed, "--outcomes", genes, *flags)
        called = gd.load(options.scratch / "out").table["beats_chance"].to_numpy()
        yield (
            f"| {p:,} | {len(planted):,} | {missing:.0%} | {run.seconds:.0f} | {used:.0f} | {run.client_mb:.0f} | "
            f"{called[planted].sum():,} of {planted.sum():,} | {called[~planted].sum():,} | "
            f"{per_gene * len(planted) / used:.0f} |"
        )
