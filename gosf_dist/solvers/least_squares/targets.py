"""The vectors that a search fits, and their form when the samples are few: in full, with their residuals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from gosf_dist.arrays import Array, Floats, Indices, Singles
from gosf_dist.solvers.columns import stacked
from gosf_dist.solvers.compiled import kernel
from gosf_dist.solvers.least_squares.pool import Pools
from gosf_dist.solvers.least_squares.state import SearchState
from gosf_dist.solvers.matrix import NONE, LazyVectors, Matrix

CELLS_PER_SWEEP = 1 << 22  # a model of s features is s + 1 vectors, so few models share a sweep by gain


@dataclass(frozen=True, eq=False)
class VectorSource:
    """Vectors that can be made anywhere, and again. `make` takes some of their numbers, in rising order."""

    count: int
    make: Callable[[Indices], Floats]


class Targets(Protocol):
    """`rows` are the vectors' numbers. Each is scaled to length 1: float32's range is too small for just any."""

    def start(self, max_size: int) -> SearchState: ...

    def residuals(
        self, rows: Indices, members: Indices, coefficients: Singles, kept: Singles
    ) -> Array | LazyVectors:
        """Of these models, for a sweep. `kept` is what the state holds of them."""

    def exchanges(self, rows: Indices, members: Indices, keep: int) -> tuple[Array, ...]:
        """For each model, the features that gain most in place of a member; its coefficients; and its residual."""

    def search(self, pools: Pools, rows: Indices, features: Indices, *more: Array) -> tuple[Array, ...]:
        """The results of `pools`. The steps' exact fits and the vectors' lengths follow, if they come cheaply."""

    def measure(self, state: SearchState) -> None:
        """Raise `fits` to the squared length of each vector's projection on its models' fitted values.

        This is done in float64, and rounding in the coefficients can only lower it, to second order.
        """


def units(vectors: Floats) -> tuple[Floats, Floats]:
    """The vectors at length 1, and the lengths that they had."""
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    return vectors / np.where(lengths > 0, lengths, 1.0)[:, None], lengths


def regressions_of(gram: Floats, products: Floats, present: Array) -> Floats:
    """Each model in the form that `sweep.rank_by_gain` takes. Empty places have zeros in `gram`."""
    inverse = np.linalg.inv(gram + np.eye(gram.shape[1]) * np.where(present, 1e-12, 1.0)[:, None])
    return np.concatenate([inverse, (inverse @ products[:, :, None]).transpose(0, 2, 1)], axis=1)


class FullTargets:
    def __init__(self, matrix: Matrix, source: VectorSource) -> None:
        self.matrix = matrix
        self.vectors, self.lengths = units(source.make(np.arange(source.count)))

    def start(self, max_size: int) -> SearchState:
        return SearchState.empty(self.vectors.astype(np.float32), self.lengths, max_size)

    def residuals(self, rows: Indices, members: Indices, coefficients: Singles, kept: Singles) -> Array:
        return kept

    def exchanges(self, rows: Indices, members: Indices, keep: int) -> tuple[Array, ...]:
        matrix = self.matrix
        at_once = max(1, CELLS_PER_SWEEP // ((members.shape[1] + 1) * max(matrix.n_samples, 1024)))
        parts: list[tuple[Array, ...]] = []
        for start in range(0, len(members), at_once):
            some = slice(start, start + at_once)
            groups, regressions = matrix.gather_into(
                partial(_describe, matrix.discounted), members[some], self.vectors[rows[some]]
            )
            ranked = matrix.sweep(groups.reshape(-1, matrix.n_samples), keep, regressions)
            parts.append((ranked.features, regressions[:, -1].copy(), groups[:, -1].copy()))
        return stacked(parts)

    def search(self, pools: Pools, rows: Indices, features: Indices, *more: Array) -> tuple[Array, ...]:
        if self.matrix.discounted:
            # A feature that came twice would get two dimensions of its own, and so half of its ridge.
            order = np.argsort(features, axis=1, kind="stable")
            row, place = np.nonzero(np.diff(np.take_along_axis(features, order, 1), axis=1) == 0)
            features[row, order[row, place + 1]], pools = NONE, replace(pools, discounted=True)
        return self.matrix.gather_into(pools, features, *more)

    def measure(self, state: SearchState) -> None:
        size, member = np.tril_indices(state.max_size)
        features = np.ascontiguousarray(state.members[:, size + 1, member], dtype=np.int64)
        coefficients = np.ascontiguousarray(state.coefficients[:, size + 1, member])
        measure = partial(_measure, state.max_size, self.matrix.discounted)
        (fits,) = self.matrix.gather_into(measure, features, coefficients, self.vectors, dtype=np.float64)
        state.fits = np.maximum(state.fits, fits)


def _describe(
    discounted: bool, table: Singles, slots: Indices, features: Indices, vectors: Array
) -> tuple[Singles, Singles]:
    """Each model's columns and residual, and its regression."""
    columns = np.zeros((*slots.shape, table.shape[1]))
    columns[slots >= 0] = table[slots[slots >= 0]]
    gram, products = columns @ columns.transpose(0, 2, 1), (columns @ vectors[:, :, None])[:, :, 0]
    if discounted:
        np.einsum("gii->gi", gram)[:] = slots >= 0
    regressions = regressions_of(gram, products, slots >= 0)
    residuals = vectors[:, None] - regressions[:, -1:] @ columns
    return np.concatenate([columns, residuals], axis=1, dtype=np.float32), regressions.astype(np.float32)


def _measure(
    max_size: int,
    discounted: bool,
    table: Floats,
    slots: Indices,
    features: Indices,
    coefficients: Singles,
    vectors: Floats,
) -> tuple[Floats]:
    fits = np.empty((len(slots), max_size))
    spare = np.maximum(1 - np.vecdot(table, table), 0) if discounted else np.zeros(len(table))
    _project(table, spare, slots, coefficients, vectors, np.empty(vectors.shape[1]), fits)
    return (fits,)


@kernel
def _project(
    table: Floats,
    spare: Floats,
    slots: Indices,
    coefficients: Singles,
    vectors: Floats,
    fitted: Floats,
    fits: Floats,
) -> None:
    for r in range(len(slots)):
        for size in range(1, fits.shape[1] + 1):
            for i in range(len(fitted)):
                fitted[i] = 0.0
            product, length = 0.0, 0.0
            for entry in range(size * (size - 1) // 2, size * (size + 1) // 2):
                slot, coefficient = slots[r, entry], np.float64(coefficients[r, entry])
                length += coefficient * coefficient * spare[slot] if slot >= 0 else 0.0
                for i in range(len(fitted) if slot >= 0 else 0):
                    fitted[i] += coefficient * table[slot, i]
            for i in range(len(fitted)):
                product += fitted[i] * vectors[r, i]
                length += fitted[i] * fitted[i]
            fits[r, size - 1] = product * product / length if 0 < length < np.inf else 0.0
