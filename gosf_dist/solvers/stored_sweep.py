"""Sweeping values as they are stored. Weights, covariates, strata and whitening go onto the vectors.

A standardised column is `transform(x - mean) / length`, so its product with v is that of `x - mean` with
`adjoint(v)`, over a length that is found once.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from gosf_dist.arrays import STRIP_CELLS, STRIP_SAMPLES, Array, Floats, Indices, Mask, Singles
from gosf_dist.solvers import byte_products
from gosf_dist.solvers.centred import Centred
from gosf_dist.solvers.columns import Columns
from gosf_dist.solvers.digits import ROUGHNESS, Digits, Rounded, takes_digits
from gosf_dist.solvers.genotypes import Genotypes, Stored, as_genotypes
from gosf_dist.solvers.gram import along_the_basis
from gosf_dist.solvers.matrix import LazyVectors
from gosf_dist.solvers.standardise import COSTLY_WIDTH, centred, means_and_lengths
from gosf_dist.solvers.sweep import Screen
from gosf_dist.stats.geometry import INDEPENDENT, Geometry

# A feature is awkward if the covariates leave less than this share of its length, or the weights a tenth of that.
AWKWARD = 0.2
FEWEST_FOR_BYTES = 256  # samples, below which finishing a product costs more than rough bytes save
WORST_ROUGHNESS = 0.4  # for a feature that lies wholly in samples of little weight
MOST_MAGNIFICATION = 1e3  # beyond it, three rows of digits are worse than float32

Probe = Digits | list[Singles]  # the adjoints of a sweep's vectors, in parts


@dataclass(frozen=True, eq=False)
class Scales:
    """What is found once about each of a run of features."""

    means: Floats
    factors: Floats  # one over the length; 0 for a feature with none
    awkward: Mask  # products with the stored values would cancel, so the covariates are taken out first
    magnification: float  # the most that any feature enlarges an error in a vector's adjoint
    windows: dict[int, Singles] = field(default_factory=dict)  # Gram matrices, once a sweep has needed them

    @classmethod
    def joined(cls, parts: list["Scales"]) -> "Scales":
        arrays = ([getattr(part, name) for part in parts] for name in ("means", "factors", "awkward"))
        means, factors, awkward = map(np.concatenate, arrays)
        return cls(means, factors, awkward, max(part.magnification for part in parts))

    @classmethod
    def unused(cls, count: int) -> "Scales":
        return cls(np.zeros(count), np.zeros(count), np.zeros(count, bool), 1.0)

    def shrunk(self, shrinkage: Singles | None, features: Indices | slice) -> "Scales":
        return self if shrinkage is None else replace(self, factors=self.factors * shrinkage[features])

    def __getitem__(self, features: Any) -> "Scales":
        arrays = self.means[features], self.factors[features], self.awkward[features]
        return Scales(*arrays, self.magnification)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"windows": {}}

    def __sizeof__(self) -> int:
        return 17 * len(self.means)


class Scaler:
    """Finds the scales of one block after another."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry

    def __call__(self, values: Stored) -> Scales:
        geometry = self.geometry
        means, lengths = means_and_lengths(values)
        factors = 1 / np.where(lengths > 0, lengths, np.inf)
        if geometry.is_plain:
            return Scales(means, factors, np.zeros(len(means), bool), 1.0)
        shares = self._shares_in_bytes if self._takes_bytes(values) else self._shares
        weighted, left = shares(values, means, factors)
        awkward = (left < AWKWARD**2 * np.maximum(weighted, 0.01)) & (lengths > 0)
        stretches = 1 / np.sqrt(np.where(awkward | (lengths == 0), np.inf, left))
        factors *= stretches
        for some in _groups(np.flatnonzero(awkward), geometry):
            columns = _unit_columns(values[some], means[some], 1 / lengths[some])
            length = np.linalg.norm(geometry.transform(columns), axis=1)
            length[length <= INDEPENDENT] = np.inf
            factors[some] = 1 / (length * lengths[some])
            stretches[some] = np.linalg.norm(geometry.adjusted(columns), axis=1) / length
        return Scales(means, factors, awkward & (factors > 0), float(stretches.max(initial=1)))

    def _takes_bytes(self, values: Stored) -> bool:
        flat = self.geometry.flat_basis is not None
        return flat and isinstance(values, Genotypes) and takes_digits(values.n_samples)

    def _shares(self, values: Stored, means: Floats, factors: Floats) -> tuple[Floats, Floats]:
        """Of each centred feature's squared length: what is left once it is weighted, and once transformed."""
        geometry, (weighted, left) = self.geometry, np.empty((2, len(means)))
        for some in _groups(np.arange(len(means)), geometry):
            block = slice(some[0], some[-1] + 1)
            columns = _unit_columns(values[block], means[block], factors[block], geometry.root_weights)
            weighted[block] = np.vecdot(columns, columns)
            if geometry.flat_basis is None:
                columns = geometry.from_weighted(columns)
                left[block] = np.vecdot(columns, columns)
            else:
                left[block] = weighted[block] - np.sum((columns @ geometry.flat_basis.T) ** 2, axis=1)
        return weighted, left

    def _shares_in_bytes(self, values: Any, means: Floats, factors: Floats) -> tuple[Floats, Floats]:
        along, weighted = along_the_basis(Centred(values, means, factors), self.geometry)
        return weighted, weighted - np.vecdot(along, along)


def roughness_for(magnification: float, n_samples: int, rough: bool) -> float | None:
    """How far vectors may be moved by rounding them for a sweep of genotypes; None if they stay float32."""
    if not takes_digits(n_samples) or magnification > MOST_MAGNIFICATION:
        return None
    return min(ROUGHNESS, WORST_ROUGHNESS / magnification) if rough else 0.0


def probe_parts(vectors: Array | LazyVectors, columns: Columns, roughness: float | None) -> list[Any]:
    """The vectors' adjoints, made a few at a time."""
    geometry = columns.geometry
    parts: list[Any] = []
    for group in _groups(np.arange(len(vectors)), geometry):
        some = slice(group[0], group[-1] + 1)
        adjoints = geometry.adjoint(np.asarray(made(vectors, columns, some), np.float64))
        parts.append(adjoints.astype(np.float32) if roughness is None else Rounded.of(adjoints, roughness))
    if roughness is not None:
        return parts
    # Thin products are slow, and joining all the parts at once would take twice their memory.
    joined: list[Singles] = []
    at_once = max(1, 256 // len(parts[0]))
    while parts:
        joined.append(np.concatenate(parts[:at_once]))
        del parts[:at_once]
    return joined


def made(vectors: Array | LazyVectors, columns: Columns, some: slice = slice(None)) -> Array:
    if isinstance(vectors, LazyVectors):
        return vectors.visitor(columns, vectors.features[some], *(row[some] for row in vectors.rows))[0]
    return vectors[some]


def probe_of(*shares: list[Any]) -> Probe:
    parts = [part for share in shares for part in share]
    return Digits.of(parts) if isinstance(parts[0], Rounded) else parts


def sweep_block(
    screen: Screen,
    probe: Probe,
    values: Stored,
    features: Indices,
    scales: Scales,
    geometry: Geometry,
    gram: Callable[[slice], Singles],
) -> None:
    """`values` and `scales` are those of the `features`, and `gram` is as for `Screen.add`."""
    if screen.ranking.prefiltered and not isinstance(probe, Digits) and byte_products.available():
        screen.add_prefiltered(features, probe, lambda tile: _columns(values[tile], scales[tile], geometry))
        return
    stored = as_genotypes(values) if isinstance(probe, Digits) else values
    screen.add(features, lambda tile, out: _multiply(probe, stored[tile], scales[tile], geometry, out), gram)


def _columns(values: Stored, scales: Scales, geometry: Geometry) -> Singles:
    """Those whose products with the adjoints are wanted."""
    columns = centred(values, slice(0, values.shape[1]), scales.means, scales.factors, None, np.float32)
    awkward = np.flatnonzero(scales.awkward)
    columns[awkward] = _adjusted(values, awkward, scales, geometry)
    return columns


def _adjusted(values: Stored, some: Indices, scales: Scales, geometry: Geometry) -> Singles:
    columns = np.empty((len(some), values.shape[1]), np.float32)
    for part in _groups(np.arange(len(some)), geometry):
        own = some[part]
        columns[part] = geometry.adjusted(_unit_columns(values[own], scales.means[own], scales.factors[own]))
    return columns


def _multiply(probe: Probe, values: Stored, scales: Scales, geometry: Geometry, out: Singles) -> None:
    if isinstance(probe, Digits) and isinstance(values, Genotypes) and byte_products.available():
        probe.times(values, scales.means, scales.factors, out)
    else:
        strip = partial(
            centred, values, means=scales.means, factors=scales.factors, weights=None, dtype=np.float32
        )
        _multiply_floats(probe, strip, values.shape[1], out)
    awkward = np.flatnonzero(scales.awkward)
    for some in _groups(awkward, geometry, 16 * STRIP_CELLS):
        columns = _adjusted(values, some, scales, geometry)
        products = np.empty((len(out), len(some)), np.float32)
        _multiply_floats(probe, partial(_samples_of, columns), values.shape[1], products)
        out[:, some] = products


def _samples_of(columns: Singles, samples: slice) -> Singles:
    return columns[:, samples]


def _multiply_floats(probe: Probe, strip_of: Callable[[slice], Array], n: int, out: Singles) -> None:
    for start in range(0, n, STRIP_SAMPLES):
        some, first = slice(start, min(start + STRIP_SAMPLES, n)), 0
        columns = strip_of(some).T
        for part in [probe.strip(start, some.stop)] if isinstance(probe, Digits) else probe:
            vectors = part if isinstance(probe, Digits) else part[:, some]
            rows, first = out[first : first + len(part)], first + len(part)
            if start:
                rows += vectors @ columns
            else:
                np.matmul(vectors, columns, out=rows)


def _unit_columns(values: Stored, means: Floats, factors: Floats, weights: Floats | None = None) -> Floats:
    return centred(values, slice(0, values.shape[1]), means, factors, weights, np.float64)


def _groups(items: Indices, geometry: Geometry, cells: int = STRIP_CELLS) -> list[Indices]:
    """As many at a time as make a few megabytes of columns."""
    width = max(COSTLY_WIDTH if geometry.is_costly else 1, cells // len(geometry.root_weights))
    return [items[start : start + width] for start in range(0, len(items), width)]
