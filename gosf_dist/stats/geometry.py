"""The space in which features are compared with residuals."""

from dataclasses import dataclass

import numpy as np

from gosf_dist.arrays import Floats

INDEPENDENT = 1e-7  # share of a column's length that must remain for it to add a dimension


@dataclass(frozen=True, eq=False)
class Geometry:
    """The space that fits are measured in: samples scaled by `root_weights`, then `basis` projected out."""

    root_weights: Floats
    basis: Floats  # orthonormal rows that span the weighted intercept and covariates

    @classmethod
    def of(cls, covariates: Floats, weights: Floats | None = None) -> "Geometry":
        n = covariates.shape[1]
        root = np.ones(n) if weights is None else np.sqrt(weights / weights.mean())
        spanned = np.vstack([np.ones(n), covariates]) * root
        return cls(root, np.ascontiguousarray(np.linalg.qr(spanned.T)[0].T))

    def project(self, vectors: Floats) -> Floats:
        # One product per vector: in a joint one, a vector's last bits would depend on its neighbours.
        within = vectors[..., None, :] @ self.basis.T @ self.basis
        return np.asarray(vectors - within[..., 0, :])

    def normalise(self, vectors: Floats) -> Floats:
        """Project, then scale each vector to a squared length of n."""
        projected = self.project(vectors)
        length = np.linalg.norm(projected, axis=-1, keepdims=True)
        # A permutation can fall wholly within the covariates, and rounding noise must not be blown up.
        lost = length <= INDEPENDENT * np.linalg.norm(vectors, axis=-1, keepdims=True)
        projected *= np.sqrt(vectors.shape[-1]) / np.where(lost, np.inf, length)
        return projected

    def parts(self, columns: Floats) -> Floats:
        """What each centred column adds to the covariates, as a share of its weighted length."""
        weighted = columns * self.root_weights
        lengths = np.linalg.norm(weighted, axis=1, keepdims=True)
        return self.project(weighted / np.where(lengths > 0, lengths, 1.0))

    def span(self, columns: Floats) -> Floats:
        """Orthonormal rows that span what the columns add to the covariates."""
        return orthonormal(self.parts(columns))


def orthonormal(vectors: Floats) -> Floats:
    if not vectors.size:
        return vectors[:0]
    _, singular, rows = np.linalg.svd(vectors, full_matrices=False)
    return np.asarray(rows[singular > INDEPENDENT])
