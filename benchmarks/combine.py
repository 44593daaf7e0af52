"""From an atlas of cells to one sample for each donor, in less memory than its sparse matrix takes."""

import numpy as np
import pandas as pd

from benchmarks.command import select
from benchmarks.measuring import head, timed

CELLS, GENES, SEEN, DONORS, AT_ONCE = 500_000, 20_000, 800, 50, 5000


def write_atlas(path):
    """Gene 0 is raised in the diseased donors' cells."""
    import anndata
    import h5py

    rng = np.random.default_rng(0)
    donor = rng.integers(DONORS, size=CELLS)
    obs = pd.DataFrame({"donor": donor, "disease": donor % 2}, [f"cell{index}" for index in range(CELLS)])
    var = pd.DataFrame(index=[f"gene{index}" for index in range(GENES)])
    anndata.AnnData(obs=obs, var=var).write_h5ad(path)
    with h5py.File(path, "a") as file:
        X = file.create_group("X")
        X.attrs.update({"encoding-type": "csr_matrix", "encoding-version": "0.1.0", "shape": (CELLS, GENES)})
        X["indptr"] = SEEN * np.arange(CELLS + 1)
        data, indices = (
            X.create_dataset(name, CELLS * SEEN, kind) for name, kind in (("data", "f4"), ("indices", "i4"))
        )
        for start in range(0, CELLS, AT_ONCE):
            genes = rng.integers(GENES // SEEN, size=(AT_ONCE, SEEN), dtype=np.int32) + np.arange(
                0, GENES, GENES // SEEN
            )
            counts = rng.integers(1, 5, genes.shape, np.int8) * (
                1 + (genes == 0) * (donor[start : start + AT_ONCE, None] % 2)
            )
            where = slice(start * SEEN, (start + AT_ONCE) * SEEN)
            data[where], indices[where] = counts.ravel().astype("f4"), genes.ravel().astype("i4")
    obs.rename_axis("cell").to_csv(path.with_suffix(".tsv"), sep="\t")


def read_through(path):
    with path.open("rb") as file:
        while file.read(1 << 24):
            pass


def atlas(options):
    path = options.scratch / "atlas.h5ad"
    if not path.with_suffix(".tsv").exists():
        write_atlas(path)
    run = select(
        options, path, path.with_suffix(".tsv"), "disease", "--combine", "donor", "--transform", "log-cpm"
    )
    reading = timed(lambda: read_through(path))[0]
    yield head(
        "Cells x genes", "File MB", "Peak MB", "Seconds", "Plain reads of the file", "Samples", "Selected"
    )
    yield (
        f"| {CELLS:,} x {GENES:,} | {path.stat().st_size / 1e6:,.0f} | {run.client_mb:.0f} | {run.seconds:.0f} | "
        f"{run.seconds / reading:.1f} | {run.summary['n_samples']} | {', '.join(run.summary['features'])} |"
    )
