"""The whole `gosf select`, as a user runs it: on small matrices, and on ones beyond the workers' memory."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

import gosf_dist as gd
from benchmarks.measuring import PAPER, store, yardstick
from gosf_dist.api.simulation import sheet_path
from gosf_dist.io.open import as_matrix


@dataclass
class Run:
    seconds: float
    client_mb: float
    worker_mb: float
    lost_workers: int
    summary: dict


def select(options, matrix, sheet, outcome, *flags, **environment):
    return measured(
        options, "select", matrix, "--samples", sheet, "--outcome", outcome, *flags, **environment
    )


def measured(options, *arguments, **environment):
    """Memory is each process's high-water mark, as the kernel keeps it."""
    out = options.scratch / "out"
    shutil.rmtree(out, ignore_errors=True)
    arguments = (*arguments, "--out", out)
    peaks = {}
    with tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = psutil.Popen(
            [sys.executable, "-m", "gosf_dist", *map(str, arguments)],
            stdout=subprocess.DEVNULL,
            stderr=errors,
            env=os.environ | environment,
        )
        while process.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                for pid in (process.pid, *(child.pid for child in process.children(recursive=True))):
                    peaks[pid] = (
                        int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
                        * 1024
                        / 1e6
                    )
            with suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
                process.wait(0.2)
        seconds = time.perf_counter() - start
        errors.seek(0)
        log = errors.read()
    if not (out / "summary.json").exists():
        raise RuntimeError(log)
    summary = json.loads((out / "summary.json").read_text())
    return Run(
        seconds, peaks.pop(process.pid), max(peaks.values(), default=0), log.count("has gone"), summary
    )


def whole_command(options):
    yield "| `gosf select`, report included | Seconds | Peak MB |\n|---|---|---|"
    if options.data:
        golub = (
            options.data / "golub" / "expression.tsv.gz",
            options.data / "golub" / "samples.tsv",
            "ALL.AML",
        )
        with tempfile.TemporaryDirectory() as empty:
            # An empty cache is not enough: it would be filled from the kernels beside the source.
            package, compiled = Path(gd.__file__).parent, shutil.ignore_patterns("__pycache__")
            shutil.copytree(package, Path(empty, package.name), ignore=compiled)
            caches = {"PYTHONPATH": empty, "PYTHONSAFEPATH": "1", "MPLCONFIGDIR": empty}
            for name in ("first use", "compiled", "compiled, again"):
                run = select(options, *golub, **caches)
                yield f"| golub, {name} | {run.seconds:.1f} | {run.client_mb:.0f} |"
    path = store(options, PAPER["n"], PAPER["p"])[0]
    run = select(options, path, sheet_path(path), "outcome", "--replicates", 2000, "--max-size", 40)
    yield f"| the paper's job | {run.seconds:.1f} | {run.client_mb:.0f} |"


HEAD = (
    "| Matrix | Limit | Seconds | Yardsticks | Client MB | Worker MB | Workers lost | Planted found | Others |\n"
    "|---|---|---|---|---|---|---|---|---|"
)


def _beyond_memory(options, path, sheet, planted, memory, **environment):
    run = select(
        options,
        path,
        sheet,
        "outcome",
        "--max-size",
        10,
        "--workers",
        2,
        "--memory-limit",
        memory,
        **environment,
    )
    n, p = run.summary["n_samples"], run.summary["n_features"]
    found = set(run.summary["features"])
    unit = yardstick(min(n, 1000), p, 1000, 10) * max(1, n / 1000)
    return run.seconds, (
        f"| {n:,} x {p:,} | {memory} | {run.seconds:.0f} | {run.seconds / unit:.2f} | {run.client_mb:.0f} | "
        f"{run.worker_mb:.0f} | {run.lost_workers} | {len(found & set(planted))} of {len(planted)} | "
        f"{len(found - set(planted))} |"
    )


def wide(options):
    yield HEAD
    seconds = []
    for p in (200_000, 2_000_000):
        path, _, planted = store(options, 1000, p)
        taken, row = _beyond_memory(options, path, sheet_path(path), planted, "1GB")
        seconds.append(taken)
        yield row
    yield f"\nTen times the features: {seconds[1] / seconds[0]:.1f} times the time"


def rechunked(options, path, chunks):
    """The same matrix as xarray would store it, samples in rows."""
    import xarray as xr
    import zarr

    copy = path.with_name(f"{path.stem}-{chunks[0]}x{chunks[1]}.zarr")
    if not copy.exists():
        matrix, partial = as_matrix(path), copy.with_suffix(".partial")
        ids = {
            "sample": np.asarray(matrix.sample_ids, object),
            "feature": np.asarray(matrix.feature_ids, object),
        }
        xr.Dataset(coords=ids).to_zarr(partial, mode="w", consolidated=False)
        array = zarr.open_group(partial).create_array(
            "X", shape=matrix.shape, chunks=chunks, dtype="f4", compressors=None, dimension_names=list(ids)
        )
        for top in range(0, matrix.shape[0], 10_000):
            rows = slice(top, min(top + 10_000, matrix.shape[0]))
            for left in range(0, matrix.shape[1], 100_000):
                columns = slice(left, min(left + 100_000, matrix.shape[1]))
                parts = [
                    matrix.cells.read(start, min(start + 1000, columns.stop))[:, rows].copy()
                    for start in range(left, columns.stop, 1000)
                ]
                array[rows, columns] = np.concatenate(parts).T
        partial.rename(copy)
    return copy


def tall(options):
    path, _, planted = store(options, 50_000, 20_000)
    yield HEAD
    yield _beyond_memory(
        options, rechunked(options, path, (500, 20_000)), sheet_path(path), planted, "1.5GB"
    )[1]
