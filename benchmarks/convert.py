"""Time and peak memory of `gosf convert` on a large text matrix and a large CSR .h5ad.

    python benchmarks/convert.py               # 2 GB of text, 100,000 x 20,000 cells; needs 12 GB of disk
    python benchmarks/convert.py --size 0.05   # a twentieth of the rows of each

Exits with status 1 if a store differs from its input or, at full size, a limit is missed.
"""

import argparse
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

MEMORY_LIMIT = 1.5e9
LEAST_SPEED = 0.5
TEXT_BYTES, TEXT_SAMPLES, DISTINCT_ROWS = 2e9, 1000, 997
CELLS, GENES, BAND, DENSITY = 100_000, 20_000, 1000, 0.05

PYARROW = """
import sys, time, pyarrow.csv
start = time.perf_counter()
pyarrow.csv.read_csv(sys.argv[1], parse_options=pyarrow.csv.ParseOptions(delimiter="\\t"))
print(time.perf_counter() - start)
"""


def text_rows():
    """Log expression to four decimals. The file repeats these rows, because formatting 2 GB is slow."""
    return np.random.default_rng(0).normal(8, 2, (DISTINCT_ROWS, TEXT_SAMPLES)).round(4)


def write_text(path, size):
    rows = ["\t".join(map(repr, row)) for row in text_rows().tolist()]
    with path.open("w") as file:
        file.write("gene_id\t" + "\t".join(f"S{at}" for at in range(TEXT_SAMPLES)) + "\n")
        for at in range(round(size * TEXT_BYTES / np.mean([len(row) for row in rows]))):
            file.write(f"G{at}\t{rows[at % DISTINCT_ROWS]}\n")


def text_matches(store):
    from gosf_dist.io.open import as_matrix

    source, rows = as_matrix(store).cells, text_rows()
    starts = range(0, source.n_features, DISTINCT_ROWS)
    return all(
        np.array_equal(source.read(at, at + len(rows)), rows[: source.n_features - at]) for at in starts
    )


def cell_band():
    import scipy.sparse

    rng = np.random.default_rng(0)
    counts = (rng.random((BAND, GENES)) < DENSITY) * rng.integers(1, 20, (BAND, GENES))
    return scipy.sparse.csr_matrix(counts.astype(np.float32))


def write_h5ad(path, size):
    import anndata
    import scipy.sparse

    bands = [cell_band()] * max(1, round(size * CELLS / BAND))
    anndata.AnnData(scipy.sparse.vstack(bands, format="csr")).write_h5ad(path)


def h5ad_matches(store):
    from gosf_dist.io.open import as_matrix

    source, band = as_matrix(store).cells, cell_band().T.toarray()
    return all(
        (source.read(at, at + 100).reshape(100, -1, BAND) == band[at : at + 100, None]).all()
        for at in range(0, GENES, 100)
    )


def elsewhere(function, *arguments):
    """Run in another process: a child's peak memory starts from its parent's, so this one stays small."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def convert(path, store):
    """Seconds and peak resident bytes of the whole command."""
    command = [sys.executable, "-c", "from gosf_dist.cli import main; main()", "convert", path, store]
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"gosf convert failed on {path.name}")
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def measure(path, write, matches, size):
    store = path.with_suffix(".zarr")
    elsewhere(write, path, size)
    os.sync()
    speed = None
    if path.suffix == ".tsv":
        alone = float(subprocess.check_output([sys.executable, "-c", PYARROW, path]))
    seconds, peak = convert(path, store)
    line = (
        f"{path.name}: {path.stat().st_size / 1e9:.2f} GB in {seconds:.1f} s, peak memory {peak / 1e9:.2f} GB"
    )
    if path.suffix == ".tsv":
        speed = alone / seconds
        line += f"; pyarrow alone {alone:.1f} s, so {speed:.2f} of its speed"
    same = elsewhere(matches, store)
    print(f"{line}; {'every value matches' if same else 'THE STORE DIFFERS'}; load {os.getloadavg()[0]:.1f}")
    shutil.rmtree(store)
    path.unlink()
    return same and (size < 1 or (peak <= MEMORY_LIMIT and (speed is None or speed >= LEAST_SPEED)))


def main():
    jobs = {"tsv": (write_text, text_matches), "h5ad": (write_h5ad, h5ad_matches)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--size", type=float, default=1.0, help="share of the full size")
    parser.add_argument("--only", choices=jobs, help="run one of the two")
    parser.add_argument("--folder", help="where the files go (default: the temporary folder)")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        kinds = [options.only] if options.only else jobs
        passed = [measure(Path(folder, f"matrix.{kind}"), *jobs[kind], options.size) for kind in kinds]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
