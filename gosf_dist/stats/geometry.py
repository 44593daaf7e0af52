"""The space in which features are compared with residuals."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gosf_dist.arrays import STRIP_CELLS, Array, Floats
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.relatedness import Whitening

INDEPENDENT = 1e-7  # share of a column's length that must remain for it to add a dimension
# Up to this many, strata are whitened and projected out exactly. More are centred before and after whitening.
WHITENED_STRATA = 200
FLAT_STRATA = 32  # up to this many are cheap to hold as one row each


@dataclass(frozen=True, eq=False)
class Geometry:
    """Samples are scaled by `root_weights` and whitened; then strata and covariates are projected out."""

    root_weights: Floats
    basis: Floats  # orthonormal rows that span the intercept and covariates, beyond `strata`
    strata: Labels | None = None
    whitening: Whitening | None = None

    @classmethod
    def of(
        cls,
        covariates: Floats,
        weights: Floats | None = None,
        strata: Labels | None = None,
        whitening: Whitening | None = None,
    ) -> "Geometry":
        n = covariates.shape[1]
        root = np.ones(n) if weights is None else np.sqrt(weights / weights.mean())
        levels = np.ones((1, n)) if strata is None else np.empty((0, n))
        if strata is not None and whitening is not None and strata.count <= WHITENED_STRATA:
            levels, strata = strata.indicators.toarray(), None
        bare = cls(root, np.empty((0, n)), strata, whitening)
        spanned = np.vstack([levels, covariates], dtype=np.float64)
        for rows in _strips(spanned):
            rows[:] = bare.transform(rows)
        return replace(bare, basis=_orthonormalised(spanned))

    @cached_property
    def is_plain(self) -> bool:
        """Whether features are only centred."""
        unstructured = self.strata is None and self.whitening is None
        return unstructured and len(self.basis) == 1 and not np.ptp(self.root_weights)

    @property
    def is_costly(self) -> bool:
        """Whether a vector takes about n squared operations."""
        return self.whitening is not None and self.whitening.kernel.is_dense

    def transform(self, columns: Floats) -> Floats:
        """From the samples' own values into this space."""
        return self.from_weighted(columns * self.root_weights)

    def from_weighted(self, vectors: Floats) -> Floats:
        if self.whitening is not None:
            vectors = self.whitening(self._within_strata(vectors))
        return self.project(vectors)

    def project(self, vectors: Floats) -> Floats:
        vectors = self._within_strata(vectors)
        # One product per vector: in a joint one, a vector's last bits would depend on its neighbours.
        within = vectors[..., None, :] @ self.basis.T @ self.basis
        return np.asarray(vectors - within[..., 0, :])

    def adjoint(self, vectors: Floats) -> Floats:
        """Vectors whose products with the samples' own values are those of `vectors` with the transformed."""
        vectors = self.project(vectors)
        if self.whitening is not None:
            vectors = self._within_strata(self.whitening(vectors))
        return vectors * self.root_weights

    def adjusted(self, columns: Floats) -> Floats:
        """The samples' own values, less a part that `transform` would remove: all of it, or else the strata's."""
        weighted = columns * self.root_weights
        if self.whitening is None:
            weighted = self.project(weighted)
        elif self.strata is None:
            weighted = self.whitening(self.from_weighted(weighted), 0.5)
        else:
            weighted = self._within_strata(weighted)
        # Where a sample has all but no weight, only rounding is left to be divided.
        return np.asarray(weighted / np.maximum(self.root_weights, 1e-12))

    @cached_property
    def flat_basis(self) -> Floats | None:
        """Orthonormal rows for all that is projected out, if they are few and nothing is whitened."""
        if self.whitening is not None or (self.strata is not None and self.strata.count > FLAT_STRATA):
            return None
        if self.strata is None:
            return self.basis
        return np.vstack([self.strata.indicators.toarray() * self._strata_axes, self.basis])

    @cached_property
    def _strata_axes(self) -> Floats:
        """One unit vector for each stratum. No two share a sample, so they fit in one row."""
        assert self.strata is not None
        return np.asarray(
            self.root_weights / np.sqrt(self.strata.sums(self.root_weights**2))[self.strata.codes]
        )

    def _within_strata(self, vectors: Floats) -> Floats:
        if self.strata is None:
            return vectors
        return np.asarray(
            vectors
            - self._strata_axes * self.strata.sums(vectors * self._strata_axes)[..., self.strata.codes]
        )

    def leverages(self) -> Floats:
        """How much of each sample is projected out."""
        own = np.einsum("ij,ij->j", self.basis, self.basis)
        return np.asarray(own if self.strata is None else own + self._strata_axes**2)

    def normalise(self, vectors: Floats) -> Floats:
        """Project, then scale each vector to a squared length of n."""
        projected = self.project(vectors)
        length = np.linalg.norm(projected, axis=-1, keepdims=True)
        # A permutation can fall wholly within the covariates, and rounding noise must not be blown up.
        lost = length <= INDEPENDENT * np.linalg.norm(vectors, axis=-1, keepdims=True)
        projected *= np.sqrt(vectors.shape[-1]) / np.where(lost, np.inf, length)
        return projected

    def parts(self, columns: Floats, out: Floats | None = None) -> Floats:
        """What each centred column adds to the covariates, as a share of its weighted length."""
        parts = np.multiply(columns, self.root_weights, out=out)
        for rows in [parts] if self.is_costly else _strips(parts):
            lengths = np.linalg.norm(rows, axis=1, keepdims=True)
            rows[:] = self.from_weighted(rows / np.where(lengths > 0, lengths, 1.0))
        return parts

    def span(self, columns: Floats, shrinkage: Array | None = None) -> Floats:
        """Orthonormal rows that span what the columns add to the covariates; with discounts, those rows' real part."""
        return orthonormal(discounted(self.parts(columns), shrinkage))[:, : columns.shape[1]]


def discounted(parts: Floats, shrinkage: Array | None) -> Floats:
    """The rows at these lengths, each with a further coordinate of its own that makes its length 1."""
    if shrinkage is None:
        return parts
    lengths, roots = np.linalg.norm(parts, axis=1), shrinkage.astype(np.float64)
    factors = roots / np.where(lengths > INDEPENDENT, lengths, np.inf)
    return np.hstack([parts * factors[:, None], np.diag(np.sqrt(1 - roots**2))])


def _strips(vectors: Floats, axis: int = 0) -> list[Floats]:
    """Views that are small enough to copy."""
    return np.array_split(vectors, max(1, min(vectors.shape[axis], -(-vectors.size // STRIP_CELLS))), axis)


def triangle_of(*rows: Floats) -> Floats:
    """The R of a QR factorisation of all these rows as columns, with no copy of them all."""
    triangle = np.empty((0, sum(map(len, rows))))
    count = len(_strips(rows[0], axis=1)) if _are_long(rows[0]) else 1
    for parts in zip(*(np.array_split(some, count, axis=1) for some in rows), strict=True):
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, np.vstack(parts).T]), "r"))
    return triangle


def _are_long(rows: Floats) -> bool:
    return 4 * len(rows) ** 2 <= STRIP_CELLS < rows.size


def _orthonormalised(rows: Floats) -> Floats:
    """The Q of a QR factorisation. Long rows are overwritten strip by strip, since LAPACK would copy them often."""
    if not _are_long(rows):
        return np.ascontiguousarray(np.linalg.qr(rows.T)[0].T)
    parts, triangles = _strips(rows, axis=1), []
    for part in parts:
        q, r = np.linalg.qr(part.T)
        part[:] = q.T
        triangles.append(r)
    for part, mixture in zip(parts, np.split(np.linalg.qr(np.vstack(triangles))[0], len(parts)), strict=True):
        part[:] = mixture.T @ part
    return rows


def orthonormal(vectors: Floats) -> Floats:
    if not vectors.size:
        return vectors[:0]
    if _are_long(vectors):
        basis = _orthonormalised(vectors.copy())
        return np.asarray(orthonormal(vectors @ basis.T) @ basis)
    _, singular, rows = np.linalg.svd(vectors, full_matrices=False)
    return np.asarray(rows[singular > INDEPENDENT])
