"""The sweep itself: take the features' products with vectors, a tile at a time, and keep the best."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gosf_dist.arrays import Array, Indices, Singles
from gosf_dist.solvers import prefilter
from gosf_dist.solvers.compiled import inner, kernel
from gosf_dist.solvers.linkage import keep_local_gains, windows
from gosf_dist.solvers.matrix import NONE, Ranked, Ranking

TILE_FEATURES = 16_384
TILE_CELLS = 1 << 22  # of the product, which is screened while it is still in the processor's cache
LEADERS = 16
INTERLEAVED = 16
MAGNITUDE = 0x7FFFFFFF  # without the sign bit, floats order as their bits do, and integers vectorise better
LEAST_LENGTH = 1e-5  # of a feature's squared length after projection, for float32 to judge its gain
_NO_ROWS = np.empty((0, 0), np.float32)


class Screen:
    """A sweep under way. `add` takes the features block by block, in their order."""

    def __init__(self, ranking: Ranking) -> None:
        self.ranking = ranking
        rows = ranking.count if ranking.regressions is None else len(ranking.regressions)
        width = ranking.keep if ranking.members is None else LEADERS
        self.features = np.full((rows, width), NONE, np.int64)
        self.bits = np.full((rows, width), -1, np.int32)
        self.squares = np.zeros(rows) if ranking.squares else None
        shape = (rows, 0 if ranking.members is None else ranking.keep)
        self.local = Ranked(np.full(shape, NONE, np.int64), np.full(shape, -1, np.float32))
        self.buffer = np.empty(0, np.float32)

    def add(
        self,
        features: Indices,
        multiply: Callable[[slice, Singles], object],
        gram: Callable[[slice], Singles],
    ) -> None:
        """`multiply` fills in the products with a tile of these features, and `gram` gives a window's own."""
        count, regressions, members = self.ranking.count, self.ranking.regressions, self.ranking.members
        widest = max(256, min(TILE_FEATURES, TILE_CELLS // count // (1 if regressions is None else 8)))
        for tile in _tiles(len(features), widest) if members is None else windows(features):
            width = tile.stop - tile.start
            if len(self.buffer) < count * width:
                self.buffer = np.empty(count * (width + 1), np.float32)
            products = self.buffer[: count * width].reshape(count, -1)
            multiply(tile, products)
            if members is not None and self.ranking.discounted:
                # A member's product with the residual is cancelled by that in its own dimension.
                row, member = np.nonzero(np.isin(members, features[tile]))
                products[row, np.searchsorted(features[tile], members[row, member])] = 0
            if self.squares is not None:
                self.squares += np.vecdot(products, products)
            scores = products if regressions is None else rank_by_gain(products, regressions)
            _keep_largest(scores.view(np.int32), features[tile], self.bits, self.features, _NO_ROWS, _NO_ROWS)
            if members is not None:
                local = self.local
                keep_local_gains(products, gram(tile), features[tile], members, local.scores, local.features)

    def add_prefiltered(
        self, features: Indices, parts: list[Singles], columns_of: Callable[[slice], Singles]
    ) -> None:
        """The vectors come in `parts`, and `columns_of` gives a tile of these features."""
        for tile in _tiles(len(features), min(TILE_FEATURES, TILE_CELLS // parts[0].shape[1])):
            columns, done = columns_of(tile), 0
            for vectors, bounds in prefilter.bounds(parts, columns):
                rows, done = slice(done, done + len(vectors)), done + len(vectors)
                best = self.bits[rows], self.features[rows]
                _keep_largest(bounds.view(np.int32), features[tile], *best, vectors, columns)

    def result(self) -> Ranked:
        scores = np.where(self.bits < 0, np.float32(-1), self.bits.view(np.float32))
        if self.ranking.members is None:
            return Ranked(self.features, scores, self.squares)
        return replace(self.local, squares=self.squares, leaders=Ranked(self.features, scores))


def _tiles(width: int, widest: int) -> list[slice]:
    pieces = -(-width // widest)
    return [slice(width * piece // pieces, width * (piece + 1) // pieces) for piece in range(pieces)]


def rank_by_gain(products: Singles, regressions: Singles) -> Singles:
    """Each feature's gain from its best exchange with a member of each model, or 0 if there is none.

    A model of s features comes as s + 1 vectors, its columns and then its residual, and as an (s + 1, s)
    array: the inverse of its Gram matrix, and then its coefficients.
    """
    grouped = products.reshape(len(regressions), regressions.shape[1], -1)
    overlaps = grouped[:, :-1]
    loadings = regressions[:, :-1] @ overlaps
    lengths = 1 - np.einsum("gij,gij->gj", overlaps, loadings)
    gains = np.zeros_like(lengths)
    _exchange_gains(grouped, loadings, lengths, regressions, gains)
    return np.asarray(gains)


@kernel
def _exchange_gains(
    grouped: Singles, loadings: Singles, lengths: Singles, regressions: Singles, gains: Singles
) -> None:
    size = loadings.shape[1]
    for g in range(len(regressions)):
        products, length, best = grouped[g, size], lengths[g], gains[g]
        for i in range(size):
            share, coefficient, loading = (
                np.float32(1) / regressions[g, i, i],
                regressions[g, size, i],
                loadings[g, i],
            )
            for j in range(len(best)):
                product = products[j] + loading[j] * share * coefficient
                left = length[j] + loading[j] * loading[j] * share
                gain = product * product / left - coefficient * coefficient * share
                best[j] = gain if (gain > best[j]) & (left > np.float32(LEAST_LENGTH)) else best[j]


@inner
def _cut(values: Array, count: int, least: int, most: int) -> np.int64:
    """A bound that `least` to `most` of the first `count` values reach; more only if they tie at it."""
    lowest, highest = np.int32(MAGNITUDE), np.int32(0)
    for i in range(count):
        lowest, highest = min(lowest, values[i]), max(highest, values[i])
    low, high = np.int64(lowest), np.int64(highest) + 1
    while count > most and high - low > 1:
        middle, reached = np.int32((low + high) // 2), np.int32(0)
        for i in range(count):
            reached = np.int32(reached + (values[i] >= middle))
        if reached < least:
            high = np.int64(middle)
        else:
            low = np.int64(middle)
            if reached <= most:
                break
    return low


@inner
def _candidates(
    row: Array,
    maxima: Array,
    least: np.int64,
    below: np.int64,
    hits: Array,
    values: Array,
    found: Indices,
    count: int,
) -> int:
    """Add the cells from `least` up to `below` to the first `count` of `values`, and their places to `found`."""
    groups, hit = len(maxima), 0
    for g in range(groups):
        hits[hit] = g
        hit += maxima[g] >= least
    for lane in range(INTERLEAVED):
        for h in range(hit):
            j = np.uint64(lane * groups + hits[h])
            values[count], found[count] = row[j] & MAGNITUDE, j
            count += (least <= values[count]) & (values[count] < below)
    for rest in range(INTERLEAVED * groups, len(row)):
        values[count], found[count] = row[rest] & MAGNITUDE, rest
        count += (least <= values[count]) & (values[count] < below)
    return count


@inner
def _make_exact(vector: Singles, columns: Singles, found: Indices, values: Singles) -> None:
    """Four at a time, so that their columns come from memory together."""
    last = len(found) - 1
    for k in range(0, len(found), 4):
        second, third, fourth = min(k + 1, last), min(k + 2, last), min(k + 3, last)
        one, two = columns[found[k]], columns[found[second]]
        three, four = columns[found[third]], columns[found[fourth]]
        a = b = c = d = np.float32(0)
        for i in range(len(vector)):
            a += vector[i] * one[i]
            b += vector[i] * two[i]
            c += vector[i] * three[i]
            d += vector[i] * four[i]
        values[k], values[second], values[third], values[fourth] = abs(a), abs(b), abs(c), abs(d)


@kernel
def _keep_largest(
    scores: Array, features: Indices, best: Array, best_features: Indices, vectors: Singles, columns: Singles
) -> None:
    """Merge each row's largest magnitudes into `best`, without sorting.

    The maxima of interleaved groups give a bound that few cells reach, and name the groups that hold them.
    With `columns`, the scores are upper bounds on their products with the `vectors`, and the products are kept.
    """
    width, keep = len(features), best.shape[1]
    groups = width // INTERLEAVED
    maxima, hits = np.empty(groups, np.int32), np.empty(groups + 1, np.int32)
    values, found = np.empty(width + keep + 1, np.int32), np.empty(width + keep + 1, np.int64)
    products = values.view(np.float32)
    for r in range(len(scores)):
        row, floor = scores[r, :width], np.int64(MAGNITUDE)
        for k in range(keep):
            values[k], found[k] = best[r, k], best_features[r, k]
            floor = min(floor, np.int64(best[r, k]) + 1)
        for g in range(groups):
            maxima[g] = 0
        for lane in range(INTERLEAVED):
            part = row[lane * groups : (lane + 1) * groups]
            for g in range(groups):
                maxima[g] = max(maxima[g], np.int32(part[g] & MAGNITUDE))
        # Few groups give a loose bound, which is dear where each cell that reaches it costs a product.
        sample = row if len(columns) and groups < 2 * keep else maxima
        least = (
            max(floor, _cut(sample, len(sample), keep, keep + keep // 8)) if len(sample) >= keep else floor
        )
        count, below, cut = keep + 0, np.int64(MAGNITUDE) + 1, np.int64(0)
        while least < below:
            first, count = count, _candidates(row, maxima, least, below, hits, values, found, count)
            if len(columns):
                _make_exact(vectors[r], columns, found[first:count], products[first:count])
            cut = _cut(values, count, keep, keep)
            # A product is below its bound, so cells that were passed over may now reach the cut.
            least, below = max(cut, floor) if len(columns) else least, least

        ties, kept = keep + 0, 0
        for i in range(count):
            ties -= values[i] > cut
        for i in range(count):
            if values[i] > cut or (values[i] == cut and ties > 0):
                ties -= values[i] == cut
                best[r, kept], best_features[r, kept] = (
                    values[i],
                    found[i] if i < keep else features[found[i]],
                )
                kept += 1
