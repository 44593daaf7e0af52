"""The search between two sweeps: forward steps, LAMM and exchanges among one replicate's pool of columns.

All three work on one tableau, which holds the regression of every pooled column on the model's members.
A member enters or leaves by a rank-one update, and every possible move's gain can be read off.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gosf_dist.arrays import Array, Indices, Singles, aligned
from gosf_dist.solvers.compiled import inlined, inner, kernel
from gosf_dist.solvers.matrix import NONE

ZERO, ONE = np.float32(0), np.float32(1)
UNUSED = np.float32(-np.inf)  # the length of a row that holds no candidate
COLLINEAR = np.float32(4e-6)  # a squared length that float32 cannot tell from none
WORTHWHILE = np.float32(1e-4)  # an exchange must beat the member that it replaces by this share
FIRST_STEEPNESS, STEEPENING = np.float32(1), np.float32(1.5)
BLOCK = 8
REGISTER_WIDTH = 16  # rows are padded with zeros to whole vector registers


class Tableau(NamedTuple):
    columns: Singles  # (pooled, n): the members at the start, the candidates, and then the residual
    filled: Indices  # one number: the residual's row in `columns`
    features: Indices  # of each row
    spare: Singles  # the part of each row's squared length that lies in a dimension of its own
    members: Indices  # each member's row in `columns`
    inverse: Singles  # of the members' Gram matrix
    coefficients: Singles
    loadings: Singles  # (member, pooled): the coefficients of each column's regression on the members
    lengths: Singles  # each column's squared length after that regression
    products: Singles  # each column's product with the residual
    overlaps: Singles  # (member, pooled): products with the members at the start
    leaving: Indices  # the rows that the next move takes out of the model
    entering: Indices  # and those that it puts in
    vector: Singles  # scratch, of length n
    row: Singles  # scratch, one entry per pooled column


def empty_tableau(n_samples: int, pooled: int, capacity: int) -> Tableau:
    """For up to `pooled` columns, of which up to `capacity` are members."""
    n, width, members = (
        -(-length // REGISTER_WIDTH) * REGISTER_WIDTH for length in (n_samples, pooled + 1, capacity)
    )
    return Tableau(
        columns=aligned(width, n),
        filled=np.zeros(1, np.int64),
        features=np.zeros(width, np.int64),
        spare=aligned(width),
        members=np.zeros(members, np.int64),
        inverse=aligned(members, members),
        coefficients=aligned(members),
        loadings=aligned(members, width),
        lengths=aligned(width),
        products=aligned(width),
        overlaps=aligned(members, width),
        leaving=np.zeros(members, np.int64),
        entering=np.zeros(members, np.int64),
        vector=aligned(n),
        row=aligned(width),
    )


@dataclass(frozen=True)
class Pools:
    """The search as a kernel of `Matrix.gather_into`. `strides.py` has the reasons for its rules.

    A step is certain if it beats the best product outside the pool, the row's floor, by a margin. Up to `stride`
    others are taken while the pool offers `patience` times the share of the residual that it offered when fresh.
    """

    longest: int  # the most steps of any row
    capacity: int  # the largest model
    stride: int
    patience: float
    drift: float  # the squared margin, as a share of what has been explained since the sweep
    rounding: float  # and of what was left to explain then
    discounted: bool = False  # the columns may be shorter than 1

    def __call__(
        self,
        table: Singles,
        slots: Indices,
        features: Indices,
        coefficients: Singles,
        residuals: Singles,
        most: Indices,
        floors: Singles,
    ) -> tuple[Array, ...]:
        """Each step's members and coefficients, the number of steps, and the new residuals."""
        shape = (len(slots), self.longest + 1, self.capacity)
        results = (
            np.full(shape, NONE, np.int32),
            np.zeros(shape, np.float32),
            np.zeros(len(slots), np.int64),
            np.empty_like(residuals),
        )
        tableau = empty_tableau(table.shape[1], slots.shape[1], self.capacity)
        rules = self.stride, self.patience, self.drift, self.rounding, self.discounted
        search_pools(tableau, table, slots, features, coefficients, residuals, most, floors, *rules, *results)
        return results


def compile_search() -> None:
    """By a search among no replicates, which has the types of any other."""
    singles, indices = np.zeros((0, 1), np.float32), np.zeros((0, 1), np.int64)
    Pools(1, 1, 1, 0.0, 0.0, 0.0)(
        singles, indices, indices, singles, singles, np.zeros(0, np.int64), np.zeros(0, np.float32)
    )


@inlined
def _axpy(factor: np.float32, source: Singles, target: Singles) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@inner
def _copy(source: Singles, target: Singles) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inner
def _dot(left: Singles, right: Singles) -> np.float32:
    total = ZERO
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@inlined
def _multiply(t: Tableau, first: int, vector: Singles, out: Singles) -> None:
    """Eight columns' products with a vector. Eight sums at once keep the processor's pipeline full."""
    a = b = c = d = e = f = g = h = ZERO
    block = t.columns[first : first + BLOCK]
    for i in range(len(vector) if first <= t.filled[0] else 0):
        a += block[0, i] * vector[i]
        b += block[1, i] * vector[i]
        c += block[2, i] * vector[i]
        d += block[3, i] * vector[i]
        e += block[4, i] * vector[i]
        f += block[5, i] * vector[i]
        g += block[6, i] * vector[i]
        h += block[7, i] * vector[i]
    for k, product in enumerate((a, b, c, d, e, f, g, h)):
        out[first + k] = product


@inner
def _set_up(t: Tableau, size: int) -> None:
    """Regress all columns on the first `size`, by Gauss-Jordan elimination."""
    loadings, inverse, lengths, products, overlaps = t.loadings, t.inverse, t.lengths, t.products, t.overlaps
    pooled, last = len(t.row), t.filled[0]
    for first in range(0, pooled, BLOCK):
        _multiply(t, first, t.columns[last], products)
        for i in range(min(size, first + BLOCK)):
            _multiply(t, first, t.columns[i], overlaps[i])
    for i in range(size):
        for j in range(i):
            overlaps[i, j] = overlaps[j, i]
        overlaps[i, i] += t.spare[i]
        overlaps[i, last] -= t.coefficients[i] * t.spare[i]
        _copy(overlaps[i], loadings[i])
    for k in range(size):
        share = ONE / max(loadings[k, k], COLLINEAR)
        loadings[k, k] = ONE
        for j in range(pooled):
            loadings[k, j] *= share
        for i in range(size):
            if i != k:
                factor = loadings[i, k]
                loadings[i, k] = ZERO
                _axpy(-factor, loadings[k], loadings[i])
    # Elimination in place has left the inverse where the members' own loadings belong.
    for i in range(size):
        for j in range(size):
            inverse[i, j] = loadings[i, j]
            loadings[i, j] = ONE if i == j else ZERO
        for j in range(pooled):
            lengths[j] -= overlaps[i, j] * loadings[i, j]
        # The residual came with some rounding, and is not quite orthogonal to the members.
        t.coefficients[i] += loadings[i, last]
        _axpy(-overlaps[i, last], loadings[i], products)
    for i in range(size):
        lengths[i], products[i] = ZERO, ZERO


@inner
def _enter(t: Tableau, size: int, new: int) -> int:
    """Make a column a member, unless it turns out to be collinear. Returns the new size."""
    loadings, inverse, lengths, products = t.loadings, t.inverse, t.lengths, t.products
    part, row = t.vector, t.row
    _copy(t.columns[new], part)
    spare = t.spare[new]
    for i in range(size):
        _axpy(-loadings[i, new], t.columns[t.members[i]], part)
        spare += loadings[i, new] * loadings[i, new] * t.spare[t.members[i]]
    length = _dot(part, part) + spare
    if length < COLLINEAR:
        lengths[new] = ZERO
        return size
    for first in range(0, len(row), BLOCK):
        _multiply(t, first, part, row)
    for i in range(size):
        row[t.members[i]] = ZERO
    row[new] = length
    share = ONE / length
    product = products[new]
    for j in range(len(row)):
        loading = row[j] * share
        loadings[size, j] = loading
        lengths[j] -= loading * row[j]
        products[j] -= loading * product
    for i in range(size):
        inverse[size, i] = -loadings[i, new] * share
    for i in range(size):
        factor = loadings[i, new]
        _axpy(-factor, loadings[size], loadings[i])
        _axpy(-factor, inverse[size], inverse[i])
        inverse[i, size] = inverse[size, i]
        t.coefficients[i] -= factor * product * share
    inverse[size, size], t.coefficients[size], t.members[size] = share, product * share, new
    lengths[new], products[new] = ZERO, ZERO
    return size + 1


@inner
def _leave(t: Tableau, size: int, old: int) -> int:
    """Take out a member; the last one fills its place. Returns the new size."""
    loadings, inverse, lengths, products, last = t.loadings, t.inverse, t.lengths, t.products, size - 1
    share, coefficient = ONE / inverse[old, old], t.coefficients[old]
    for j in range(len(lengths)):
        lengths[j] += loadings[old, j] * loadings[old, j] * share
        products[j] += loadings[old, j] * coefficient * share
    for i in range(size):
        if i != old:
            factor = inverse[i, old] * share
            _axpy(-factor, loadings[old], loadings[i])
            _axpy(-factor, inverse[old], inverse[i])
            t.coefficients[i] -= factor * coefficient
    _copy(loadings[last], loadings[old])
    _copy(inverse[last], inverse[old])
    for i in range(size):
        inverse[i, old] = inverse[i, last]
    t.coefficients[old], t.members[old] = t.coefficients[last], t.members[last]
    return last


@inner
def _best_entrant(t: Tableau) -> tuple[int, np.float32]:
    """The column that forward selection would add, or -1, and its gain."""
    lengths, products, gains = t.lengths, t.products, t.row
    for j in range(len(gains)):
        # A duplicate of a member has no length left; its gain would be 0/0. Nor must rounding favour a near one.
        gains[j] = products[j] * products[j] / (lengths[j] + COLLINEAR) if lengths[j] > COLLINEAR else -ONE
    best, gain = -1, ZERO
    for j in range(len(gains)):
        if gains[j] > gain:
            best, gain = j, gains[j]
    return best, gain


@inner
def _lamm(t: Tableau, size: int) -> int:
    """One gradient step with hard thresholding. Returns how many members it would replace, and lists them.

    The members' gradient is zero, so the step only trades the smallest coefficients for the largest
    products. The step shortens until its quadratic, the paper's (2.10), lies above the loss, so by (2.9)
    the fit cannot get worse.
    """
    steepness, change = FIRST_STEEPNESS, t.vector
    smallest, tempted = np.float32(np.inf), np.int32(0)
    for i in range(size):
        smallest = min(smallest, abs(t.coefficients[i]))
    for j in range(len(t.row)):
        tempted = np.int32(
            tempted | ((abs(t.products[j]) > steepness * smallest) & (t.lengths[j] > COLLINEAR))
        )
    while tempted:
        swaps, moved, spare, floor, ceiling = 0, ZERO, ZERO, -ONE, np.float32(np.inf)
        while swaps < size:
            old, new, least, most = -1, -1, np.float32(np.inf), ZERO
            for i in range(size):
                if floor < abs(t.coefficients[i]) < least:
                    old, least = i, abs(t.coefficients[i])
            for j in range(len(t.row)):
                if most < abs(t.products[j]) < ceiling and t.lengths[j] > COLLINEAR:
                    new, most = j, abs(t.products[j])
            if most <= steepness * least:
                break
            if not swaps:
                for i in range(len(change)):
                    change[i] = ZERO
            _axpy(t.products[new] / steepness, t.columns[new], change)
            _axpy(-t.coefficients[old], t.columns[t.members[old]], change)
            moved += least * least + most * most / (steepness * steepness)
            spare += (
                least * least * t.spare[t.members[old]] + most * most / (steepness * steepness) * t.spare[new]
            )
            t.leaving[swaps], t.entering[swaps] = t.members[old], new
            swaps, floor, ceiling = swaps + 1, least, most
        if not swaps or not _dot(change, change) + spare > steepness * moved:
            return swaps
        steepness *= STEEPENING
    return 0


@inner
def _best_exchange(t: Tableau, size: int) -> int:
    """List the exchange that gains most. Returns 1, or 0 at a local optimum."""
    loadings, lengths, products = t.loadings, t.lengths, t.products
    best = ZERO
    for i in range(size):
        share = ONE / t.inverse[i, i]
        lever = t.coefficients[i] * share
        worth = t.coefficients[i] * lever
        bar, better = worth + max(best, worth * WORTHWHILE), np.int32(0)
        for j in range(len(lengths)):
            product = products[j] + loadings[i, j] * lever
            length = lengths[j] + loadings[i, j] * loadings[i, j] * share + COLLINEAR
            better = np.int32(better | ((product * product > bar * length) & (length > 4 * COLLINEAR)))
        for j in range(len(lengths) if better else 0):
            product = products[j] + loadings[i, j] * lever
            length = lengths[j] + loadings[i, j] * loadings[i, j] * share + COLLINEAR
            if product * product > bar * length and length > 4 * COLLINEAR and j != t.members[i]:
                bar = product * product / length
                t.leaving[0], t.entering[0], best = t.members[i], j, bar - worth
    return int(best > 0)


@inner
def _settle(t: Tableau, size: int, target: int) -> int:
    """Step forward to the target size; then LAMM and exchanges, until neither finds a better model."""
    waiting = 0
    moves = 4 * target  # in exact arithmetic no move repeats; rounding must not make them cycle
    while True:
        while size < target:
            new = t.entering[waiting - 1] if waiting else _best_entrant(t)[0]
            if new < 0:
                break
            size, waiting = _enter(t, size, new), max(waiting - 1, 0)
        waiting = (_lamm(t, size) or _best_exchange(t, size)) if moves else 0
        if not waiting:
            return size
        moves -= 1
        for swap in range(waiting):
            place = 0
            while t.members[place] != t.leaving[swap]:
                place += 1
            size = _leave(t, size, place)


@inner
def _load(
    t: Tableau, table: Singles, slots: Indices, features: Indices, coefficients: Singles, residual: Singles
) -> int:
    """Fill the tableau with one replicate's pool. Returns the size of its model."""
    size, filled = np.int64(0), np.int64(0)
    for j in range(len(slots)):
        if slots[j] >= 0:
            t.features[filled] = features[j]
            _copy(table[slots[j]], t.columns[filled])
            filled += 1
            if j < len(coefficients):
                t.members[size], t.coefficients[size] = size, coefficients[j]
                size += 1
    _copy(residual, t.columns[filled])
    for j in range(len(t.lengths)):
        t.lengths[j] = ONE if j < filled else UNUSED
    t.filled[0] = filled
    return int(size)


@kernel
def search_pools(
    t: Tableau,
    table: Singles,
    slots: Indices,
    features: Indices,
    coefficients: Singles,
    residuals: Singles,
    most: Indices,
    floors: Singles,
    stride: int,
    patience: float,
    drift: float,
    rounding: float,
    discounted: bool,
    found: Array,
    found_coefficients: Singles,
    steps: Indices,
    new_residuals: Singles,
) -> None:
    """Improve each replicate's model within its pool, then grow it by up to `most` features.

    A row of `features` starts with the model's members, padded to the width of `coefficients`, and goes on
    with the candidates. `found[r, k]` receives the model after k steps. `Pools` says how long they go on.
    """
    for r in range(len(slots)):
        residual = new_residuals[r]
        _copy(residuals[r], residual)
        size = _load(t, table, slots[r], features[r], coefficients[r], residual)
        unexplained, fresh = _dot(residual, residual), ZERO
        for j in range(t.filled[0] if discounted else 0):
            t.spare[j] = max(ONE - _dot(t.columns[j], t.columns[j]), ZERO)
        for i in range(size):
            unexplained += t.coefficients[i] * t.coefficients[i] * t.spare[i]
        swept = unexplained
        for i in range(size):
            _axpy(t.coefficients[i], t.columns[i], residual)
        _set_up(t, size)
        for step in range(most[r] + 1):
            if step:
                gain = _best_entrant(t)[1]
                fresh = max(fresh, gain / unexplained)
                margin = np.sqrt(drift * (swept - unexplained) + rounding * swept)
                certain = not floors[r] or np.sqrt(gain) > floors[r] + margin
                if step > 1 and not certain and (step > stride or gain < patience * fresh * unexplained):
                    break
                unexplained -= gain
            size = _settle(t, size, size + (step > 0))
            for i in range(size):
                found[r, step, i], found_coefficients[r, step, i] = (
                    t.features[t.members[i]],
                    t.coefficients[i],
                )
            steps[r] = step
        for i in range(size):
            _axpy(-t.coefficients[i], t.columns[t.members[i]], residual)
