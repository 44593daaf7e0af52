"""`gosf scan` beside the yardstick, QTLtools' permutation pass, and a loop over `select`."""

import shutil
import subprocess

import numpy as np
import pandas as pd

import gosf_dist as gd
from benchmarks.command import measured
from benchmarks.genotypes import genotypes, plink_set
from benchmarks.measuring import head, timed, yardstick

N, P, OUTCOMES, SIZES = 500, 200_000, 20_000, 5
PEER_VARIANTS, PEER_OUTCOMES = 10_000, (100, 1100)


def outcomes():
    """The first tenth follow a variant each, which explains 5% to 20% of them."""
    rng, planted = np.random.default_rng(0), OUTCOMES // 10
    causes = np.asarray(genotypes(N, planted), np.float64)
    causes = np.nan_to_num((causes - np.nanmean(causes, 1)[:, None]) / np.nanstd(causes, 1)[:, None])
    values = rng.standard_normal((OUTCOMES, N))
    values[:planted] += rng.uniform(0.23, 0.5, (planted, 1)) * causes
    return pd.DataFrame(values, [f"y{k}" for k in range(OUTCOMES)], [f"s{i}" for i in range(N)])


def qtltools_seconds(options, bed, table):
    """For one permutation of all outcomes, from two small runs whose difference leaves out the parsing."""
    if not all(map(shutil.which, ("QTLtools", "plink2", "bgzip", "tabix"))):
        return float("nan")
    stem, quiet = options.scratch / "peer", {"check": True, "capture_output": True}
    export = [
        "--from",
        "v0",
        "--to",
        f"v{PEER_VARIANTS - 1}",
        "--export",
        "vcf",
        "bgz",
        "id-paste=iid",
        "--out",
        stem,
    ]
    subprocess.run(["plink2", "--bfile", bed.with_suffix(""), *export], **quiet)
    subprocess.run(["tabix", "-f", f"{stem}.vcf.gz"], **quiet)
    seconds = []
    for count in PEER_OUTCOMES:
        some = table[-count:]
        places = pd.DataFrame(
            {"#chr": 2, "start": 0, "end": 1, "pid": some.index, "gid": ".", "strand": "+"}, some.index
        )
        places.join(some).to_csv(f"{stem}.bed", sep="\t", index=False, float_format="%.4f")
        subprocess.run(["bgzip", "-f", f"{stem}.bed"], **quiet)
        subprocess.run(["tabix", "-f", f"{stem}.bed.gz"], **quiet)
        command = [
            "QTLtools",
            "trans",
            "--vcf",
            f"{stem}.vcf.gz",
            "--bed",
            f"{stem}.bed.gz",
            "--permute",
            "--normal",
            "--out",
            stem,
        ]
        seconds.append(timed(lambda command=command: subprocess.run(command, **quiet))[0])
    return np.diff(seconds)[0] / np.diff(PEER_OUTCOMES)[0] * OUTCOMES * P / PEER_VARIANTS


def eqtl(options):
    bed, path, table = plink_set(options, N, P)[0], options.scratch / "outcomes.tsv", outcomes()
    table.to_csv(path, sep="\t", float_format="%.4f")
    run = measured(options, "scan", bed, "--outcomes", path, "--memory-limit", "3GB")
    found = gd.load(options.scratch / "out").table
    called, replicates = found["beats_chance"].to_numpy(), int(found["replicates"].max())
    unit = yardstick(N, P, 1000, SIZES) * (OUTCOMES + replicates) / 1000
    peer = qtltools_seconds(options, bed, table)
    yield head(
        "Replicates",
        "Seconds",
        "Yardsticks",
        "Peak MB",
        "Planted called",
        "Others called",
        "QTLtools, times ours",
    )
    yield (
        f"| {replicates:,} | {run.seconds:.0f} | {run.seconds / unit:.2f} | {run.client_mb:.0f} | "
        f"{called[: OUTCOMES // 10].sum():,} | {called[OUTCOMES // 10 :].sum():,} | {peer / run.seconds:.0f} |"
    )


def yeast(options):
    if not options.data:
        return
    markers, genes = (options.data / "yeast" / f"{name}.tsv.gz" for name in ("genotypes", "expression"))
    run = measured(options, "scan", markers, "--outcomes", genes)
    X, Y = (pd.read_csv(path, sep="\t", index_col=0).T for path in (markers, genes))
    times = [
        timed(lambda gene=gene: gd.select(X, Y[gene], max_size=SIZES, rng=0))[0] for gene in Y.columns[::300]
    ]
    loop = np.mean(times[1:]) * Y.shape[1]
    yield head("`gosf scan`, seconds", "A loop over `select` at 5 sizes, extrapolated", "Ratio")
    yield f"| {run.seconds:.1f} | {loop:.0f} | 1 / {loop / run.seconds:.0f} |"
