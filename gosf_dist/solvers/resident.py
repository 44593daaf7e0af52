"""A matrix that is held whole in one process's memory."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gosf_dist.arrays import STRIP_CELLS, Array, Floats, Indices, Singles
from gosf_dist.solvers.columns import Columns
from gosf_dist.solvers.genotypes import Genotypes, Stored, as_genotypes, joined
from gosf_dist.solvers.linkage import WINDOW
from gosf_dist.solvers.matrix import NONE, Kernel, LazyVectors, Matrix, Ranked, Ranking, Visitor
from gosf_dist.solvers.stored_sweep import (
    FEWEST_FOR_BYTES,
    Scaler,
    Scales,
    made,
    probe_of,
    probe_parts,
    roughness_for,
    sweep_block,
)
from gosf_dist.solvers.sweep import Screen
from gosf_dist.stats.geometry import Geometry


class ResidentMatrix(Matrix):
    """`values` returns the stored values of sorted features, feature-major; `usable` lists those to sweep."""

    def __init__(
        self,
        values: Callable[[Indices], Stored],
        n_features: int,
        usable: Indices,
        geometry: Geometry,
        genotypes: bool = False,
        shrinkage: Singles | None = None,
    ) -> None:
        self.values = values
        self.n_samples = len(geometry.root_weights)
        self.n_features = n_features
        self._usable, self.n_usable = usable, len(usable)
        self.geometry = geometry
        self.genotypes = genotypes
        self.shrinkage, self.discounted = shrinkage, shrinkage is not None
        self.columns = Columns(values, geometry, shrinkage).standardised(usable, np.float32)
        self.slots = np.full(n_features + 1, NONE)  # the spare entry sends NONE to NONE
        self.slots[usable] = np.arange(len(usable))
        self._windows: dict[int, Singles] = {}

    @classmethod
    def of(
        cls, X: Array, geometry: Geometry | None = None, shrinkage: Singles | None = None
    ) -> "ResidentMatrix":
        """All features of an array with samples in rows."""
        (n, p), packed = X.shape, Genotypes.of(X.T)
        geometry = geometry or Geometry.of(np.empty((0, n)))
        values = (X.T if packed is None else packed).__getitem__
        return cls(values, p, np.arange(p), geometry, packed is not None, shrinkage)

    @property
    def usable(self) -> Indices:
        return self._usable

    def __sizeof__(self) -> int:
        return self.columns.nbytes

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_windows": {}}

    def _rank(self, vectors: Array | LazyVectors, ranking: Ranking, rough: bool) -> Ranked:
        if not (rough and self.genotypes and self.n_samples >= FEWEST_FOR_BYTES):
            return self._in_floats(vectors, ranking)
        packed, scales = self._packed
        if (roughness := roughness_for(scales.magnification, self.n_samples, rough=True)) is None:
            return self._in_floats(vectors, ranking)
        screen, probe = Screen(ranking), probe_of(probe_parts(vectors, self._source, roughness))
        sweep_block(screen, probe, packed, self.usable, scales, self.geometry, self._gram)
        return screen.result()

    def gather(self, features: Indices) -> Floats:
        distinct, slots = np.unique(features, return_inverse=True)
        return Columns(self.values, self.geometry, self.shrinkage).standardised(distinct, np.float64)[slots]

    def gather_into(
        self, kernel: Kernel, features: Indices, *rows: Array, dtype: type[np.floating] = np.float32
    ) -> tuple[Array, ...]:
        if dtype is np.float32:
            return kernel(self.columns, self.slots[features], features, *rows)
        return self._source.run(kernel, dtype, features, *rows)

    def visit(self, visitor: Visitor, features: Indices, *rows: Array) -> tuple[Array, ...]:
        return visitor(self._source, features, *rows)

    @property
    def _source(self) -> Columns:
        return Columns(
            self.values, self.geometry, self.shrinkage, lambda features: self.columns[self.slots[features]]
        )

    @cached_property
    def _packed(self) -> tuple[Genotypes, Scales]:
        scaler, parts = Scaler(self.geometry), []
        width = max(WINDOW, STRIP_CELLS // self.n_samples)
        for start in range(0, len(self.usable), width):
            parts.append(as_genotypes(self.values(self.usable[start : start + width])))
        return joined(parts), Scales.joined([scaler(part) for part in parts]).shrunk(
            self.shrinkage, self.usable
        )

    def _in_floats(self, vectors: Array | LazyVectors, ranking: Ranking) -> Ranked:
        screen = Screen(ranking)
        singles = np.ascontiguousarray(made(vectors, self._source), dtype=np.float32)
        if ranking.prefiltered:
            screen.add_prefiltered(self.usable, [singles], self.columns.__getitem__)
        else:
            screen.add(
                self.usable, lambda tile, out: np.matmul(singles, self.columns[tile].T, out=out), self._gram
            )
        return screen.result()

    def _gram(self, window: slice) -> Singles:
        """Kept where that takes little memory beside the columns."""
        if (gram := self._windows.get(window.start)) is None:
            gram = self.columns[window] @ self.columns[window].T
            if self.discounted:
                np.fill_diagonal(gram, 1)
            if self.n_samples >= 4 * WINDOW:
                self._windows[window.start] = gram
        return gram
