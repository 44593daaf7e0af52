"""The products of features with each other in a geometry, from their stored values."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf, dpstrf

from gosf_dist.arrays import CELLS_AT_ONCE, STRIP_SAMPLES, Array, Floats, Indices
from gosf_dist.solvers.centred import Centred
from gosf_dist.solvers.digits import Digits, Rounded, takes_digits
from gosf_dist.solvers.genotype_gram import genotype_gram
from gosf_dist.solvers.genotypes import Genotypes, Stored
from gosf_dist.solvers.standardise import COSTLY_WIDTH, centred, means_and_lengths
from gosf_dist.stats.geometry import INDEPENDENT, Geometry

# Subtracting the covariates' part from a Gram matrix is precise while this share of a squared length is left.
LEAST_SHARE = {np.float32: 0.1, np.float64: 1e-4}

BASIS_ROUGHNESS = 1e-4  # two rows of digits, mostly. A product's error is this over the root of n.

_digits: WeakKeyDictionary[Geometry, tuple[Digits, Digits]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Products:
    """Of transformed features at length 1. One that is constant, or that the covariates account for, is zero."""

    between: Floats
    with_vector: Floats
    means: Floats
    lengths: Floats  # once transformed, in the data's units


def products_of(
    values: Stored, geometry: Geometry, vector: Floats, dtype: type[np.floating], split: int | None = None
) -> Products:
    """Of all with all, or of the first `split` with the others; and of all with a projected vector."""
    if not len(values):
        return Products(np.zeros((0, 0)), *np.zeros((3, 0)))
    means, lengths = means_and_lengths(values)
    units = Centred(values, means, 1 / np.where(lengths > 0, lengths, np.inf))
    left, right = (slice(None), slice(None)) if split is None else (slice(split), slice(split, None))
    squares = None
    if geometry.flat_basis is not None:
        in_bytes = dtype is np.float32 and _takes_bytes(values) and not np.ptp(geometry.root_weights)
        sums = _sums_in_bytes if in_bytes else _sums
        between, along, with_vector, before = sums(units, geometry, vector, dtype, left, right)
        between -= along[left] @ along[right].T
        squares = before - np.vecdot(along, along)
        if (squares < np.maximum(LEAST_SHARE[dtype] * before, 1e-12 * (lengths > 0))).any():
            squares = None
    if squares is None:
        between, with_vector, squares = _transformed_first(units, geometry, vector, dtype, left, right)
    roots = np.sqrt(np.where(squares > INDEPENDENT**2, squares, 0))
    factors = 1 / np.where(roots > 0, roots, np.inf)
    between *= factors[right]
    between *= factors[left, None]
    return Products(between, with_vector * factors, means, lengths * roots)


def lengths_in(values: Stored, geometry: Geometry) -> Floats:
    """Of the columns once they are transformed, in the data's units."""
    return products_of(values, geometry, np.zeros(values.shape[1]), np.float64, split=0).lengths


def subset_fits(gram: Floats, subsets: list[Indices], rounding: float = 1e-12) -> Floats:
    """The squared length of a vector's projection on each subset. The vector has the last place in `gram`."""
    fits = np.zeros(len(subsets))
    for place, subset in enumerate(subsets):
        if len(subset):
            factor, failed = dpotrf(gram[np.ix_(subset, subset)].T, lower=1, overwrite_a=1, clean=0)
            if failed or factor.diagonal().min() ** 2 <= rounding:  # pivoting is several times slower
                factor, pivots, rank, _ = dpstrf(gram[np.ix_(subset, subset)], tol=rounding, lower=1)
                factor, subset = factor[:rank, :rank], subset[pivots[:rank] - 1]
            along = solve_triangular(factor, gram[-1, subset], lower=True, check_finite=False)
            fits[place] = along @ along
    return fits


def along_the_basis(
    units: Centred, geometry: Geometry, vector: Floats | None = None
) -> tuple[Floats, Floats]:
    """Weighted genotypes' products with the flat basis and then any vector; and with themselves."""
    values, root, basis = units.values, geometry.root_weights, geometry.flat_basis
    assert isinstance(values, Genotypes)
    assert basis is not None
    if geometry not in _digits:
        rows = [Rounded.of(row[None] * root, BASIS_ROUGHNESS) for row in basis]
        _digits[geometry] = Digits.of(rows), Digits.of([Rounded.of(root[None] ** 2, 0.0)])
    digits, of_weights = _digits[geometry]
    if vector is not None:
        digits = digits.with_rows(Rounded.of(vector[None] * root, 0.0))
    along = np.empty((len(digits), len(values)), np.float32)
    digits.times(values, units.means, units.factors, along)
    squares = (values.means_and_lengths()[1] * units.factors) ** 2
    if np.ptp(root):
        levels = ((np.arange(3)[:, None] - units.means) * units.factors) ** 2
        squares = (of_weights.sums_by_level(values) * levels).sum(axis=0)
    return along.T.astype(np.float64), squares


def _takes_bytes(values: Stored) -> bool:
    return (
        isinstance(values, Genotypes) and values.n_samples >= STRIP_SAMPLES and takes_digits(values.n_samples)
    )


def _sums(
    units: Centred, geometry: Geometry, vector: Floats, dtype: type[np.floating], left: slice, right: slice
) -> tuple[Floats, Floats, Floats, Floats]:
    """Before the covariates are taken out: with each other, the basis, the vector and themselves."""
    (count, n), basis = units.values.shape, geometry.flat_basis
    assert basis is not None
    between = np.zeros((len(range(count)[left]), len(range(count)[right])))
    along, squares = np.zeros((count, len(basis) + 1)), np.zeros(count)
    step = min(STRIP_SAMPLES, 4 * max(128, CELLS_AT_ONCE // 4 // count))
    for start in range(0, n, step):
        some = slice(start, min(start + step, n))
        strip = centred(units.values, some, units.means, units.factors, geometry.root_weights[some], dtype)
        between += strip @ strip.T if left == right else strip[left] @ strip[right].T
        along += strip @ np.vstack([basis[:, some], vector[some]], dtype=dtype).T
        if left != right:
            squares += np.vecdot(strip, strip)
    return between, along[:, :-1], along[:, -1], between.diagonal().copy() if left == right else squares


def _sums_in_bytes(
    units: Centred, geometry: Geometry, vector: Floats, dtype: type[np.floating], left: slice, right: slice
) -> tuple[Floats, Floats, Floats, Floats]:
    """The same for unweighted genotypes."""
    values, factors = units.values, units.factors
    assert isinstance(values, Genotypes)
    along, squares = along_the_basis(units, geometry, vector)
    if left == right:
        between = genotype_gram(values)
    else:
        between = genotype_gram(values[left], values[right]) if left.stop else np.zeros((0, len(values)))
    between *= np.outer(factors[left], factors[right])
    return between, along[:, :-1], along[:, -1], squares


def _transformed_first(
    units: Centred, geometry: Geometry, vector: Floats, dtype: type[np.floating], left: slice, right: slice
) -> tuple[Floats, Floats, Floats]:
    """The right side is transformed a group at a time, and then carried back to meet the left as it is stored."""
    count, n = units.values.shape
    width = max(COSTLY_WIDTH if geometry.is_costly else 1, CELLS_AT_ONCE // 4 // n)
    whole = left == right and count * n * np.dtype(dtype).itemsize <= max(32 * CELLS_AT_ONCE, 1280 * n)
    kept, between = np.empty((count * whole, n), dtype), list[Array]()
    stored = Centred(units.values[left], units.means[left], units.factors[left])
    with_vector, squares, first = np.empty(count), np.empty(count), right.start or 0
    starts = [*range(0, first, width), *range(first, count, width), count]
    for some in map(slice, starts, starts[1:]):
        columns = geometry.transform(
            centred(units.values[some], slice(0, n), units.means[some], units.factors[some], None, np.float64)
        )
        with_vector[some], squares[some] = columns @ vector, np.vecdot(columns, columns)
        if whole:
            kept[some] = columns
        elif some.start >= first and not len(stored.means):
            between.append(np.empty((0, len(columns))))
        elif some.start >= first:
            between.append(stored.times(np.ascontiguousarray(geometry.adjoint(columns).T)))
    return np.asarray(kept @ kept.T if whole else np.hstack(between), np.float64), with_vector, squares
