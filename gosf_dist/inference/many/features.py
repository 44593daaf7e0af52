"""The features that a scan names for each outcome."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gosf_dist.arrays import CELLS_AT_ONCE, Floats, Indices
from gosf_dist.inference.placed import PlacedData
from gosf_dist.solvers.matrix import NONE, Matrix
from gosf_dist.stats.geometry import Geometry
from gosf_dist.stats.rules import earning_members

MARKER_CANDIDATES, MARKER_CELLS = (
    256,
    1 << 22,
)  # among which a class's marker is sought; fewer if they are long


def pruned(
    placed: PlacedData, geometry: Geometry, vectors: Floats, models: list[Indices], prices: list[float]
) -> Iterator[Indices]:
    """A search can come upon two real features only after some idle ones, which then add nothing."""
    step = max(1, CELLS_AT_ONCE // (placed.samples.n_samples * max(map(len, models), default=1)))
    for start in range(0, len(models), step):
        some = slice(start, start + step)
        features = np.unique(np.concatenate(models[some]))
        parts = geometry.parts(placed.columns(features))
        for vector, model, price in zip(vectors[some], models[some], prices[some], strict=True):
            yield model[earning_members(parts[np.searchsorted(features, model)], vector, price)]


def markers(placed: PlacedData, geometry: Geometry, vectors: Floats) -> Iterator[tuple[int, float] | None]:
    """For each class, the feature that is most clearly raised in it, and its fit."""
    ranked = placed.placement.solve(partial(_best_features, vectors), placed.standardised_in(geometry))
    for vector, features in zip(vectors, ranked, strict=True):
        features = np.sort(features[features != NONE])
        parts = geometry.parts(placed.columns(features))
        products = parts @ vector / np.maximum(np.linalg.norm(parts, axis=1), 1e-12)
        raised = products.max(initial=0) > 0
        yield (int(features[products.argmax()]), float(products.max() ** 2)) if raised else None


def _best_features(vectors: Floats, matrix: Matrix) -> Indices:
    keep = min(MARKER_CANDIDATES, len(matrix.usable), max(16, MARKER_CELLS // matrix.n_samples))
    return matrix.sweep(vectors, keep).features
