"""Usage: PYTHON adelie_genotypes.py BED FOLDER. Reads job.npz, and writes the last fit and the seconds to fit.npz."""

import os
import sys
import time
from pathlib import Path

import adelie
import numpy as np

bed, folder, threads = Path(sys.argv[1]), Path(sys.argv[2]), os.cpu_count()
job = np.load(folder / "job.npz")
y, covariates = job["y"], np.asfortranarray(job["covariates"])
store = adelie.io.snp_unphased(str(bed.with_suffix(".snpdat")))
if not bed.with_suffix(".snpdat").exists():
    calls = np.array([2, -9, 1, 0], np.int8)[(np.arange(256)[:, None] >> np.arange(0, 8, 2)) & 3]
    rows = calls[np.fromfile(bed, np.uint8, offset=3)].reshape(len(job["means"]), -1)
    store.write(np.asfortranarray(rows[:, : len(y)].T), n_threads=threads)
    del rows

start = time.perf_counter()
store.read()
variants = adelie.matrix.snp_unphased(store, n_threads=threads)
parts = [
    adelie.matrix.dense(covariates, n_threads=threads),
    adelie.matrix.standardize(variants, job["means"], job["sds"], n_threads=threads),
]
state = adelie.grpnet(
    adelie.matrix.concatenate(parts, axis=1, n_threads=threads),
    adelie.glm.binomial(y) if len(set(y)) == 2 else adelie.glm.gaussian(y),
    penalty=np.append(np.zeros(covariates.shape[1]), np.ones(len(job["means"]))),
    lmda_path=job["lambdas"],
    early_exit=False,
    progress_bar=False,
    n_threads=threads,
)
seconds = time.perf_counter() - start
known, beta = np.split(state.betas[-1].toarray()[0], [covariates.shape[1]])
np.savez(folder / "fit.npz", seconds=seconds, beta=beta, level=state.intercepts[-1] + covariates @ known)
