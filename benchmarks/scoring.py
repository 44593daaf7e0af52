"""Scoring a biobank's .bed with a long model: the whole command `gosf predict` beside `plink2 --score`."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
from dask.system import CPU_COUNT

import gosf_dist as gd
from benchmarks.genotypes import plink_set
from benchmarks.measuring import head, in_own_process, timed
from gosf_dist.report.tables.model_files import model_files

PEOPLE, VARIANTS, WEIGHTED = 100_000, 10_000, 3000


def long_model(bed, folder):
    """A saved result whose model has made-up weights, and its model.tsv. Half of them are for the other allele."""
    rng = np.random.default_rng(0)
    X, sheet, _ = gd.simulated(60, 10, family="gaussian", n_signals=1)
    result = gd.select(X, sheet["outcome"], max_size=2, replicates=19, rng=0)
    alleles = ["effect_allele", "other_allele"]
    table = (
        gd.open_matrix(bed)
        .feature.to_dataframe()[["chromosome", "position", *alleles]]
        .sample(WEIGHTED, random_state=0)
    )
    table = table.astype(dict.fromkeys(["chromosome", *alleles], object))
    table.loc[table.index[::2], alleles] = table[alleles[::-1]][::2].to_numpy()
    # plink2 fills a gap with the cohort's own mean, so that is made the model's.
    columns = gd.open_matrix(bed).sel(feature=table.index.to_numpy())
    means = pd.Series(columns.mean("sample", dtype=float).to_numpy(), table.index)
    means[::2] = 2 - means[::2]
    weights = pd.Series(rng.normal(size=WEIGHTED), table.index)
    model = replace(
        result.model,
        coefficients=weights,
        intercept=0.0,
        feature_means=means,
        feature_sds=means**0,
        feature_table=table,
    )
    (result := replace(result, model=model)).save(folder / "long.gosf")
    (folder / "long.tsv").write_text(model_files(result)["model.tsv"])


def predict(*arguments):
    """Seconds of the first run, which loads the package, and of the best later one."""
    from gosf_dist.cli import main

    def run():
        main(["predict", *map(str, arguments), "--quiet"], standalone_mode=False)

    return timed(run)[0], timed(run, 3)[0]


def beside_plink(options):
    bed, folder = plink_set(options, PEOPLE, VARIANTS)[0], options.scratch
    if not (folder / "long.tsv").exists():
        long_model(bed, folder)
    (first, ours), peak = in_own_process(predict, folder / "long.gosf", bed, "--out", folder / "ours.tsv")
    yield head("Program", "Seconds", "Notes")
    yield f"| gosf predict | {ours:.2f} | {first:.2f} s on its first run in a process; {peak:.0f} MB |"
    if not shutil.which("plink2"):
        yield "plink2 is not installed."
        return
    flags = ["--bfile", bed.with_suffix(""), "--score", folder / "long.tsv", "header", "cols=+scoresums"]
    line = ["plink2", *map(str, [*flags, "--threads", CPU_COUNT, "--out", folder / "theirs"])]
    theirs, _ = timed(lambda: subprocess.run(line, check=True, capture_output=True), 3)
    scores = pd.read_csv(folder / "theirs.sscore", sep="\t")["SCORE1_SUM"]
    apart = (pd.read_csv(folder / "ours.tsv", sep="\t")["prediction"] - scores).abs().max() / scores.std()
    yield f"| plink2 --score | {theirs:.2f} | ours takes {ours / theirs:.2f} of that; {apart:.1g} SD apart |"
