"""The products of centred genotypes with each other, by the byte kernel: one side's calls serve as its digits."""

import numpy as np

from gosf_dist.arrays import Array, Floats
from gosf_dist.solvers.byte_products import LANES, LARGEST_DIGIT, byte_products
from gosf_dist.solvers.compiled import kernel
from gosf_dist.solvers.digits import COUNTS
from gosf_dist.solvers.genotypes import CODES, MISSING, Genotypes
from gosf_dist.solvers.single.histograms import gaps_in

TRIANGLE_ROWS = 3 * LANES  # features that are multiplied with all the earlier ones at once
NEGLIGIBLE_DOUBT = 1e-5  # in a correlation, and reached only if two features lack the very same calls
_PER_ALLELE = LARGEST_DIGIT // 2
# For each byte of genotypes: its four digits, and a one for each missing call.
_BYTES = (
    np.array([_PER_ALLELE * np.array(COUNTS)[CODES], CODES == MISSING], np.uint8).view("<u4")[..., 0].copy()
)


class _AsDigits:
    """A missing call has its feature's mean, rounded to a digit."""

    def __init__(self, genotypes: Genotypes) -> None:
        self.genotypes, self.means, counts = genotypes, genotypes.means_and_lengths()[0], genotypes.counts()
        fills, self.gaps = np.rint(_PER_ALLELE * self.means).astype(np.uint32), counts[:, MISSING]
        self.roundings = fills / _PER_ALLELE - self.means
        self.doubts = (
            np.abs(self.roundings) * np.sqrt(self.gaps) / np.maximum(genotypes.means_and_lengths()[1], 0.5)
        )
        self.totals = counts @ COUNTS + fills / _PER_ALLELE * self.gaps
        self.panels = np.zeros((-(-len(genotypes) // LANES), genotypes.bits.shape[1], LANES), np.uint32)
        _lay_out(genotypes.rows, _BYTES, fills, self.panels)
        self.panels[:, -1] &= np.uint32(2 ** (32 - 8 * (-genotypes.n_samples % 4)) - 1)

    def over(self, rows: Genotypes, called: int | None = None) -> list[Floats]:
        """For each of the `rows` and each of these: its sum times their calls, and its sum over their gaps."""
        found = byte_products(rows, COUNTS, self.panels, called=called)
        lanes = (each.transpose(1, 0, 2).reshape(each.shape[1], -1) for each in found)
        return [each[: len(rows), : len(self.means)] / _PER_ALLELE for each in lanes]


def genotype_gram(left: Genotypes, right: Genotypes | None = None) -> Floats:
    """Without `right`, of the left ones with each other. A gap counts as 0."""
    own, other = (digits := _AsDigits(left)), digits if right is None else _AsDigits(right)
    if right is None:
        strips = [slice(start, start + TRIANGLE_ROWS) for start in range(0, len(left), TRIANGLE_ROWS)]
        sums, gaps = map(
            np.vstack, zip(*(own.over(left[some], some.stop // LANES) for some in strips), strict=True)
        )
        their_gaps = gaps
    else:
        sums, gaps = other.over(left)
        their_gaps = own.over(right, 0)[1] if other.gaps.any() else np.zeros(sums.shape[::-1])
    gram = sums + own.means[:, None] * (gaps - other.totals)
    # The rounding of the other side's fills is taken out again, by this side's centred sums over those gaps.
    gram -= other.roundings * (their_gaps.T - np.outer(own.means, other.gaps))
    # That left the product of two roundings wherever both calls are missing. It matters for rare variants alone.
    rows, columns = (
        np.flatnonzero(one.doubts * two.doubts.max() > NEGLIGIBLE_DOUBT)
        for one, two in ((own, other), (other, own))
    )
    if len(rows):
        both = (gaps_in(own.genotypes[rows]) @ gaps_in(other.genotypes[columns]).T).toarray()
        gram[np.ix_(rows, columns)] += both * np.outer(own.roundings[rows], other.roundings[columns])
    if right is not None:
        return np.asarray(gram)
    gram = np.tril(gram, -1)
    return np.asarray(gram + gram.T + np.diag(left.means_and_lengths()[1] ** 2))


@kernel
def _lay_out(bits: Array, words: Array, fills: Array, panels: Array) -> None:
    for start in range(0, bits.shape[1], 256):  # so many quads of a panel stay in the first-level cache
        for j in range(len(bits)):
            row, out, lane, fill = bits[j, start:], panels[j // LANES, start:], np.uint64(j % LANES), fills[j]
            for i in range(min(256, len(row))):
                out[i, lane] = words[0, row[i]] + fill * words[1, row[i]]
