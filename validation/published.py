"""Real matrices, from the folder that `--data` names."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd


@cache
def matrix(data: Path, name: str) -> np.ndarray:
    """Samples in rows, with any gaps filled and without constant features."""
    (path,) = [
        path for kind in ("genotypes", "expression") if (path := data / name / f"{kind}.tsv.gz").exists()
    ][:1]
    frame = pd.read_csv(path, sep="\t", index_col=0).T
    values = frame.fillna(frame.mean()).to_numpy(np.float32)
    return values[:, np.ptp(values, axis=0) > 0]


@cache
def sheet(data: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(data / name / "samples.tsv", sep="\t", index_col=0)


def part(data: Path, name: str, n: int, p: int, rng: np.random.Generator) -> np.ndarray:
    """At most n samples and p features, standardised."""
    values = matrix(data, name)
    rows, columns = (
        np.sort(rng.permutation(length)[:most]) for length, most in zip(values.shape, (n, p), strict=True)
    )
    values = values[rows][:, columns].astype(np.float64)
    values = values[:, np.ptp(values, axis=0) > 0]
    return (values - values.mean(axis=0)) / values.std(axis=0)
