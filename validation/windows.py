"""Scans in windows on real genotypes with simulated genes: level, false discoveries, signals, and QTLtools."""

import shutil
import subprocess
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

import gosf_dist as gd
from validation.common import Report, cached, columns, generator

ALPHA, MOST_SECONDS, COVARIATES = 0.05, 0.07, 10
MICE, SPACING = (
    400,
    10_000,
)  # the mice's markers come in order but without positions, so they are spread evenly
WINDOWS = {"mice": 1_000_000, "finemapping": 30_000}
# The genotypes, what is hard about the study, its genes, and how often it is made.
CASES = (
    ("mice", "nothing", 1000, 4),
    ("finemapping", "nothing", 400, 1),
    ("mice", "skewed genes, rare variants", 1000, 1),
    ("mice", "genes that are mostly zero, rare variants", 200, 1),
    ("mice", "genes with 25% gaps", 200, 1),
    ("mice", "10% missing calls", 1000, 1),
    ("mice", "calls missing in quiet samples", 1000, 1),
    ("mice", "heterozygotes lost where expression is low", 300, 4),
)


@cache
def real_genotypes(data: Path, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Calls with variants in rows, and their positions."""
    if name == "mice":
        calls = pd.read_csv(
            data / "mice/expression.tsv.gz", sep="\t", index_col=0, usecols=range(MICE + 1)
        ).to_numpy(float)
        return calls, SPACING * (1 + np.arange(len(calls)))
    centred = pd.read_csv(data / "finemapping/genotypes.tsv.gz", sep="\t", index_col=0).to_numpy()
    positions = pd.read_csv(data / "finemapping/variants.tsv", sep="\t")["pos"].to_numpy()
    return np.rint(centred - centred.min(axis=1, keepdims=True)), positions


def study(data: Path, name: str, hard: str, count: int, rng: np.random.Generator) -> dict:
    """Half of the genes have no variant, four in ten have one, and the rest two. Each explains 2% to 25%."""
    calls, positions = real_genotypes(data, name)
    calls, n = calls.copy(), calls.shape[1]
    common = np.ones(len(calls), bool)
    if "rare" in hard:
        common = rng.random(len(calls)) < 0.6
        calls[~common] = rng.random((np.sum(~common), n)) < rng.uniform(1, 4, (np.sum(~common), 1)) / n
    common &= calls.std(axis=1) > 0.2
    starts, covariates = np.sort(rng.choice(positions, count)), rng.standard_normal((n, COVARIATES))
    noise, quiet = rng.standard_normal((count, n)), np.arange(n) < 0.45 * n
    if "skewed" in hard:
        noise = np.exp(noise) / 1.3
    Y = (
        noise * np.where(quiet & ("quiet" in hard), 0.5, 1)
        + 0.3 * rng.standard_normal((count, COVARIATES)) @ covariates.T
    )
    causes = []
    for gene, number in enumerate(rng.choice(3, count, p=[0.5, 0.4, 0.1])):
        near = np.flatnonzero(common & (np.abs(positions - starts[gene]) <= WINDOWS[name]))
        causes.append(rng.choice(near, number, replace=False))
        for cause in causes[-1]:
            share = np.exp(rng.uniform(np.log(0.02), np.log(0.25)))
            Y[gene] += rng.choice([-1, 1]) * np.sqrt(share / (1 - share)) * calls[cause] / calls[cause].std()
    if "zero" in hard:
        Y = np.maximum(Y - np.quantile(Y, 0.9, axis=1, keepdims=True), 0)
    if "gaps" in hard:
        Y[rng.random(Y.shape) < 0.25] = np.nan
    if "10%" in hard:
        calls[rng.random(calls.shape) < 0.1] = np.nan
    if "quiet" in hard:
        calls[np.outer(rng.random(len(calls)) < 0.5, quiet) & (rng.random(calls.shape) < 0.9)] = np.nan
    if "heterozygotes" in hard:  # as when variants are called from the RNA itself
        for gene, variant in enumerate(np.searchsorted(positions, starts)):
            calls[variant, (calls[variant] == 1) & (Y[gene] < np.median(Y[gene]))] = np.nan
    return {
        "calls": calls,
        "positions": positions,
        "starts": starts,
        "Y": Y,
        "covariates": covariates,
        "causes": causes,
    }


def written(folder: Path, made: dict) -> list[Path]:
    """The three files that both programs read."""
    people = [f"s{i}" for i in range(made["Y"].shape[1])]
    words = np.array(["0/0", "0/1", "1/1", "./."])[np.nan_to_num(made["calls"], nan=3).astype(int)]
    head = '##fileformat=VCFv4.2\n##contig=<ID=1>\n##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">\n'
    lines = [["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *people]]
    lines += [
        ["1", str(at), f"v{j}", "A", "G", ".", ".", ".", "GT", *words[j].tolist()]
        for j, at in enumerate(made["positions"])
    ]
    (folder / "g.vcf").write_text(head + "".join("\t".join(line) + "\n" for line in lines))
    places = {"#chr": 1, "start": made["starts"] - 1, "end": made["starts"]}
    genes = pd.DataFrame(
        places | {"pid": [f"g{k}" for k in range(len(made["Y"]))], "gid": ".", "strand": "+"}
    )
    genes.join(pd.DataFrame(made["Y"], columns=people)).to_csv(
        folder / "e.bed", sep="\t", index=False, float_format="%.5f", na_rep="NA"
    )
    pd.DataFrame(made["covariates"].T, columns=people).rename("c{}".format).to_csv(
        folder / "c.txt", sep="\t", index_label="id"
    )
    return [folder / name for name in ("g.vcf", "e.bed", "c.txt")]


def qtltools_calls(vcf: Path, bed: Path, covariates: Path, window: int) -> np.ndarray:
    run = partial(subprocess.run, check=True, capture_output=True)
    for path in (vcf, bed):
        run(["bgzip", "-k", path])
        run(["tabix", f"{path}.gz"])
    files = [
        "--vcf",
        f"{vcf}.gz",
        "--bed",
        f"{bed}.gz",
        "--cov",
        covariates,
        "--out",
        out := vcf.with_name("peer.txt"),
    ]
    run(["QTLtools", "cis", *files, "--permute", "1000", "--normal", "--seed", "1", "--window", str(window)])
    p = pd.read_csv(out, sep=" ", header=None, index_col=0).iloc[:, -1].fillna(1)
    return false_discovery_control(p[[f"g{k}" for k in range(len(p))]]) <= ALPHA


def scans(data: Path, name: str, hard: str, count: int, runs: int, has_peer: bool) -> dict:
    records = []
    for index in range(runs):
        rng = generator(f"windows-{name}-{hard}", index)
        made = study(data, name, hard, count, rng)
        true = np.array([len(each) for each in made["causes"]])
        with tempfile.TemporaryDirectory() as folder:
            vcf, bed, covariates = written(Path(folder), made)
            found = gd.scan(
                vcf,
                bed,
                covariates=pd.read_csv(covariates, sep="\t", index_col=0),
                window=WINDOWS[name],
                rng=rng,
            )
            peer = qtltools_calls(vcf, bed, covariates, WINDOWS[name]) if has_peer else np.zeros(count, bool)
        called, signals = found.table["beats_chance"].to_numpy(), found.table["features"].map(len).to_numpy()
        stand_ins = found.signals.groupby("outcome")["stand_ins"].sum()
        single = np.flatnonzero(called & (true == 1))
        records.append(
            {
                "null": np.sum(true == 0),
                "alarms": np.sum(found.table["p_value"].to_numpy()[true == 0] <= ALPHA),
                "false": called[true == 0].sum() / max(called.sum(), 1),
                "found": called[true > 0].mean(),
                "peer found": peer[true > 0].mean(),
                "single": len(single),
                "seconds": np.sum(signals[single] > 1),
                "covered": sum(f"v{made['causes'][gene][0]}" in stand_ins[f"g{gene}"] for gene in single),
            }
        )
    return columns(records)


def run(folder: Path, data: Path) -> Report:
    report = Report("Scans in windows")
    for name, hard, count, runs in CASES:
        has_peer = hard == "nothing" and all(map(shutil.which, ("QTLtools", "bgzip", "tabix")))
        key = f"windows-{name}-{hard.replace(' ', '-')}-{runs}-{has_peer}"
        cell = cached(folder, key, partial(scans, data, name, hard, count, runs, has_peer))
        level, single = cell["alarms"].sum() / cell["null"].sum(), cell["single"].sum()
        seconds, found, peer = cell["seconds"].sum() / single, cell["found"].mean(), cell["peer found"].mean()
        calls = cell["found"].sum() * count / 2
        report.add(
            {
                "Genotypes": name,
                "Made hard by": hard,
                "Genes": f"{runs * count:,}",
                "Level": f"{level:.3f}",
                "False discoveries": f"{cell['false'].mean():.3f}",
                "Found (QTLtools)": f"{found:.3f}" + f" ({peer:.3f})" * has_peer,
                "A false second signal": f"{seconds:.3f}",
                "True variant among the stand-ins": f"{cell['covered'].sum() / single:.2f}",
            },
            {
                "level": level <= ALPHA + 2.33 * (ALPHA * (1 - ALPHA) / cell["null"].sum()) ** 0.5,
                "false discoveries": cell["false"].mean() <= ALPHA + 2.33 * (ALPHA / calls) ** 0.5,
                "power": found >= peer,
                "second signals": seconds <= MOST_SECONDS,
            },
        )
    return report
