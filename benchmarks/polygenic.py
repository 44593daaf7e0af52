"""A trait of 1,000 causal variants: what is found, what it costs beside noise, and the path beside adelie's."""

import resource
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import mannwhitneyu

import gosf_dist as gd
from benchmarks.command import select
from benchmarks.genotypes import COVARIATES, plink_set, polygenic_set
from benchmarks.measuring import head, in_own_process, timed
from gosf_dist.solvers.genotypes import Genotypes

JOB = ("--covariates", ",".join(COVARIATES), "--memory-limit", "3GB", "--seed", 0)
BLOCK, LAMBDAS, DEPTH = 20, 60, 0.065  # the last lambda, as a share of the first, lies beyond the best


def _processor_seconds():
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def _genotypes(bed):
    n = len(bed.with_suffix(".fam").read_text().splitlines())
    return Genotypes(np.fromfile(bed, np.uint8, offset=3).reshape(-1, -(-n // 4)), n)


def _accuracy(model, new, people, outcome):
    """In new people, of the variants' part alone: R2 for the trait beyond its covariates, or the AUC."""
    values = (
        np.asarray(new[[int(name[1:]) for name in model.features]]) - model.feature_means.to_numpy()[:, None]
    )
    score, known = model.coefficients.to_numpy() @ np.nan_to_num(values), people["beyond"]
    if outcome == "trait":
        return f"{len(values):,} variants, R2 {1 - np.var(known - score) / np.var(known):.3f}"
    sides = score[people[outcome] == 2], score[people[outcome] == 1]
    auc = mannwhitneyu(*sides).statistic / len(sides[0]) / len(sides[1])
    return f"{len(values):,} variants, AUC {auc:.3f}, r2 {np.corrcoef(score, known)[0, 1] ** 2:.3f}"


def commands(options, outcomes=(("trait", "noise"), ("status", "no_status"))):
    bed, others, sheet, planted = polygenic_set(options)
    new = _genotypes(others)
    people = pd.read_csv(sheet, sep="\t")[-new.n_samples :]
    yield head("Run", "Seconds", "Processor seconds", "Noise runs", "MB", "Signals", "Real", "Model", "Lasso")
    for outcome, noise in outcomes:
        unit = None
        for name, *flags in ((noise,), (outcome,), (outcome, "--evaluate", 0.1)):
            before, run = _processor_seconds(), select(options, bed, sheet, name, *JOB, *flags)
            used, result = _processor_seconds() - before, gd.load(options.scratch / "out" / "result.gosf")
            unit, leads = unit or used, np.array([int(each[1:]) for each in result.signals["feature"]], int)
            real = f"{np.isin(leads // BLOCK, planted // BLOCK).mean():.1%}" if len(leads) else ""
            models = [
                _accuracy(model, new, people, outcome) if model is not None and model.features else ""
                for model in (result.model, result.lasso_model)
            ]
            figures = (
                f"{run.seconds:.0f} | {used:.0f} | {used / unit:.2f} | {run.client_mb:.0f} | {len(leads)}"
            )
            yield f"| {' '.join(map(str, [name, *flags]))} | {figures} | {real} | {' | '.join(models)} |"


def _our_path(bed, y, covariates):
    X = gd.open_matrix(bed)
    lambdas = float(
        gd.lasso_path(X, y, covariates=covariates, max_size=1)["lambda"][0]
    ) * DEPTH ** np.linspace(0, 1, LAMBDAS)
    gd.lasso_path(X[:, :2000], y, covariates=covariates, lambdas=lambdas[-2:])  # compiles
    seconds, path = timed(lambda: gd.lasso_path(X, y, covariates=covariates, lambdas=lambdas))
    last, beta = path.isel(step=-1), np.zeros(X.shape[1])
    beta[[int(name[1:]) for name in last["feature"].to_numpy()]] = last["coefficient"] * last["feature_sd"]
    level = last["intercept"].item() + last["covariate_coefficient"].to_numpy() @ covariates.T
    return seconds, lambdas, beta, level


def _breach(genotypes, y, lambda_, beta, level, is_centred):
    """The largest, as a share of lambda. `beta` is for variants of variance 1."""
    means, lengths = genotypes.means_and_lengths()
    sds, active = lengths / len(y) ** 0.5, np.flatnonzero(beta)

    def strips(features):
        for some in np.array_split(features, 1 + len(features) // 200):
            yield some, np.nan_to_num((np.asarray(genotypes[some]) - means[some, None]) / sds[some, None])

    eta = (
        level
        + sum(beta[some] @ strip for some, strip in strips(active))
        + (0 if is_centred else beta @ (means / sds))
    )
    residuals = y - (expit(eta) if len(set(y)) == 2 else eta)
    gradient = (
        np.concatenate([strip @ residuals for _, strip in strips(np.arange(len(beta)))]) / len(y) / lambda_
    )
    return np.where(beta, np.abs(gradient - np.sign(beta)), np.abs(gradient) - 1).max()


def beside_adelie(options, outcomes=("trait", "status")):
    """Ours includes reading and checking the .bed; adelie's leaves out writing its own file."""
    bed, _, sheet, _ = polygenic_set(options)
    genotypes = _genotypes(bed)
    table = pd.read_csv(sheet, sep="\t")[: genotypes.n_samples]
    covariates, folder = table[COVARIATES].to_numpy(), options.scratch
    yield head("Outcome", "Solver", "Seconds", "Variants at the last lambda", "Breach there")
    for outcome in outcomes:
        y = table[outcome].to_numpy(float) - (outcome == "status")
        (seconds, lambdas, beta, level), _ = in_own_process(_our_path, bed, y, covariates)
        found = {"gosf_dist": (seconds, beta, level, False)}
        if options.adelie:
            means, lengths = genotypes.means_and_lengths()
            np.savez(
                folder / "job.npz",
                y=y,
                lambdas=lambdas,
                covariates=covariates,
                means=means,
                sds=lengths / len(y) ** 0.5,
            )
            subprocess.check_call(
                [options.adelie, Path(__file__).with_name("adelie_genotypes.py"), bed, folder]
            )
            theirs = np.load(folder / "fit.npz")
            found["adelie"] = theirs["seconds"], theirs["beta"], theirs["level"], True
        for name, (seconds, *fit) in found.items():
            breach = _breach(genotypes, y, lambdas[-1], *fit)
            yield f"| {outcome} | {name} | {seconds:.1f} | {np.count_nonzero(fit[0]):,} | {breach:.0e} |"


def one_thread(options, n=200_000, p=100_000, outcomes=("trait", "status")):
    bed, sheet, _ = plink_set(options, n, p)
    yield head("Outcome", "Processor seconds", "Outside tasks, or in a task without a sibling")
    for outcome in outcomes:
        job = ["select", bed, "--samples", sheet, "--outcome", outcome, *JOB, "--max-size", 20, "--quiet"]
        command = [sys.executable, "-m", __name__, *job, "--out", options.scratch / f"alone-{time.time_ns()}"]
        total, alone = map(float, subprocess.check_output(list(map(str, command))).split())
        yield f"| {outcome} | {total:.0f} | {alone:.1f}, or {alone / total:.1%} |"


def _count_lone_seconds():
    """Run the command, and print its processor seconds, and those that no task with a sibling took."""
    from gosf_dist.cli import main
    from gosf_dist.engine.running import tasks

    plain, graph_of, stages = tasks._on_one_core, tasks.graph_of, []

    def timed_task(function, *arguments):
        start = time.thread_time()
        result = plain(function, *arguments)
        stages[-1][function].append(time.thread_time() - start)
        return result

    tasks._on_one_core = timed_task
    tasks.graph_of = lambda *arguments: stages.append(defaultdict(list)) or graph_of(*arguments)
    main(standalone_mode=False)
    shared = sum(sum(times) for stage in stages for times in stage.values() if len(times) > 1)
    print(time.process_time(), time.process_time() - shared)


if __name__ == "__main__":
    _count_lone_seconds()
