"""A made-up study with planted features, in memory or written to a store a tile at a time."""

import os
from collections.abc import Iterator

import fsspec
import numpy as np
import pandas as pd

from gosf_dist.arrays import Singles
from gosf_dist.engine.progress import advance
from gosf_dist.errors import InputError
from gosf_dist.stats.designs import DESIGNS, feature_tiles
from gosf_dist.stats.families import FAMILIES, usual_name
from gosf_dist.stats.multipliers import generator

__all__ = ["DESIGNS", "sheet_path", "simulate", "simulated"]

FEATURE_STREAM, PLANTING_STREAM, OUTCOME_STREAM = 0x51A1, 0x51A2, 0x51A3


class _Simulation:
    """The planted features add up to the linear predictor as `tiles` passes them; `sheet` comes after."""

    def __init__(
        self, n_samples: int, n_features: int, design: str, family: str, n_signals: int, seed: int
    ) -> None:
        family = usual_name(family)
        _check(n_samples, n_features, design, family, n_signals, seed)
        self.design, self.family, self.seed = design, FAMILIES[family], seed
        self.sample_ids = _numbered("sample", n_samples)
        self.feature_ids = _numbered("gene", n_features)
        # One in each stretch of the matrix, and clear of the next, so that they are not neighbours.
        stretch = n_features // max(n_signals, 1)
        within = generator(seed, PLANTING_STREAM).integers(max(stretch // 2, 1), size=n_signals)
        self.planted = stretch * np.arange(n_signals) + within
        self.signal = np.zeros(n_samples)

    @property
    def planted_ids(self) -> list[str]:
        return list(self.feature_ids[self.planted])

    def tiles(self) -> Iterator[Singles]:
        n, p = len(self.sample_ids), len(self.feature_ids)
        start = 0
        for tile in feature_tiles(self.design, n, p, generator(self.seed, FEATURE_STREAM)):
            stop = start + len(tile)
            for rank in range(*np.searchsorted(self.planted, [start, stop])):
                column = tile[self.planted[rank] - start].astype(np.float64)
                column = (column - column.mean()) / (column.std() or 1.0)
                # Correlated features with opposite effects would hide each other.
                self.signal += column if column @ self.signal >= 0 else -column
            yield tile
            advance("Simulating", stop, p)
            start = stop

    def sheet(self) -> pd.DataFrame:
        mean, deviation = self.family.planted_predictor
        eta = mean + deviation * self.signal / (self.signal.std() or 1.0)
        outcome = self.family.draw(eta, generator(self.seed, OUTCOME_STREAM))
        columns = ["outcome", "event"][: outcome.ndim]
        sheet = pd.DataFrame(outcome, index=self.sample_ids, columns=columns)
        return sheet.astype({columns[-1]: np.int64}) if self.family.whole_outcome else sheet


def simulated(
    n_samples: int,
    n_features: int,
    *,
    design: str = "genes",
    family: str = "logistic",
    n_signals: int = 5,
    seed: int = 0,
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Make up a study with planted features, in memory. `gosf simulate` writes the same one to a store.

    Parameters
    ----------
    n_samples : int
        The number of samples.
    n_features : int
        The number of features.
    design : {"genes", "independent", "ar-0.5", "ar-0.8", "long-memory"}, default "genes"
        How the features are correlated. All but the first are those of the paper's Section 5.
    family : str, default "logistic"
        The kind of outcome, as in `select`.
    n_signals : int, default 5
        The number of features that the outcome depends on.
    seed : int, default 0
        The same seed gives the same study.

    Returns
    -------
    X : pandas.DataFrame
        The matrix, with samples in rows.
    sheet : pandas.DataFrame
        The column `outcome`, and for survival `event`.
    planted : list of str
        The ids of the features that the outcome depends on.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
    >>> X.shape, list(sheet), len(planted)
    ((120, 300), ['outcome'], 2)
    """
    study = _Simulation(n_samples, n_features, design, family, n_signals, seed)
    values = np.vstack(list(study.tiles()))
    matrix = pd.DataFrame(values.T, index=study.sample_ids, columns=study.feature_ids, copy=False)
    return matrix, study.sheet(), study.planted_ids


def simulate(
    path: str | os.PathLike[str],
    *,
    n_samples: int,
    n_features: int,
    design: str = "genes",
    family: str = "logistic",
    n_signals: int = 5,
    seed: int = 0,
    overwrite: bool = False,
) -> list[str]:
    """Write a float32 store at `path` and its sample sheet beside it; return the planted features' ids."""
    from gosf_dist.io.zarr.store import write_blocks

    study = _Simulation(n_samples, n_features, design, family, n_signals, seed)
    files, sheet = fsspec.url_to_fs(sheet_path(path))
    if files.isdir(sheet) or (files.exists(sheet) and not overwrite):
        raise InputError(f"{sheet_path(path)} already exists. Choose another name, or pass --overwrite.")
    write_blocks(
        path,
        study.tiles(),
        sample_ids=study.sample_ids,
        feature_ids=study.feature_ids,
        dtype=np.dtype(np.float32),
        overwrite=overwrite,
    )
    files.pipe_file(sheet, study.sheet().to_csv(sep="\t", lineterminator="\n").encode())
    return study.planted_ids


def sheet_path(store: str | os.PathLike[str]) -> str:
    """Where the sample sheet of a simulated store goes: NAME.samples.tsv for NAME.zarr."""
    return os.fspath(store).rstrip("/").removesuffix(".zarr") + ".samples.tsv"


def _numbered(kind: str, count: int) -> pd.Index:
    width = len(str(count))
    names = [f"{kind}{number:0{width}}" for number in range(1, count + 1)]
    return pd.Index(names, name="sample" if kind == "sample" else "feature")


def _check(n_samples: int, n_features: int, design: str, family: str, n_signals: int, seed: int) -> None:
    for name, value, known in (("design", design, DESIGNS), ("family", family, FAMILIES)):
        if value not in known:
            raise InputError(f"Unknown {name} {value!r}. Choose one of {', '.join(known)}.")
    if n_samples < 2 or n_features < 1:
        raise InputError(
            f"Cannot simulate {n_samples} x {n_features}: ask for at least 2 samples and 1 feature."
        )
    if not 0 <= n_signals <= n_features:
        raise InputError(f"Cannot plant {n_signals} of {n_features} features. Choose from 0 to {n_features}.")
    if seed < 0:
        raise InputError(f"The seed is {seed}, but must be 0 or more.")
