"""The tail of each feature's score under a null model, in unrelated samples and in families."""

from dataclasses import dataclass

import numpy as np

from gosf_dist.arrays import Floats, Indices
from gosf_dist.solvers.genotypes import Stored
from gosf_dist.solvers.single.histograms import binned, centred_rows, histograms, in_strips
from gosf_dist.solvers.single.saddlepoint import Histograms, Residuals
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.multipliers import generator
from gosf_dist.stats.null_model import NullModel

CLASSES, FEWEST_IN_A_CLASS = 8, 100  # by null mean; a smaller class would show little of its tail
SUMS_DRAWN = 40_000  # of each kind in families, to see events as rare as the threshold's
RELATIVES = (1, 2, 3, 4, 6, 8, 12, 16, 32, 64, 256, 1024)  # the numbers of them whose sums are tabulated
NORMAL_KURTOSIS = 4.0  # below it, relatives' residuals do not pile up in a way that whitening leaves


@dataclass(frozen=True, eq=False)
class Tails:
    """Nothing in it changes when the residuals are permuted within their blocks, but for what covariates take out."""

    residuals: Floats  # on the features' own scale, with a mean square of 1
    weights: Floats
    classes: Labels
    by_class: Residuals
    spreads: Floats | None  # each residual's standard deviation, where it goes onto the features' values

    @classmethod
    def of(cls, null_model: NullModel, blocks: Indices) -> "Tails":
        residuals, sets = null_model.geometry.adjoint(null_model.target), Labels.of(blocks)
        residuals /= np.sqrt(np.mean(residuals**2))
        order = np.argsort(sets.sums(null_model.fit.eta) / sets.sizes, kind="stable")
        before = np.empty(sets.count)
        before[order] = (np.cumsum(sets.sizes[order]) - sets.sizes[order] / 2) / len(blocks)
        count = int(np.clip(len(blocks) // FEWEST_IN_A_CLASS, 1, CLASSES))
        classes = Labels.of((before * count).astype(np.int64)[sets.codes])
        root = null_model.geometry.root_weights
        # A few wide classes hold samples of very unlike variance.
        spreads = root if count < CLASSES and np.ptp(root) and root.min() > 0 else None
        alike = residuals if spreads is None else residuals / spreads
        by_class = Residuals.of([alike[classes.codes == code] for code in range(classes.count)])
        return cls(residuals, root**2, classes, by_class, spreads)

    def histograms(self, values: Stored) -> Histograms:
        return histograms(values, self.classes, self.weights, self.spreads)


@dataclass(frozen=True, eq=False)
class FamilyTails:
    """A rare outcome runs in families, and so does a rare variant. Each family is then one term of the sum.

    Its class is the number of relatives that the feature involves, and whether they differ from the mean in one
    direction. That class's residuals are the sums over as many relatives in any family.
    """

    families: Labels
    sizes: Indices
    by_class: Residuals

    @classmethod
    def of(cls, residuals: Floats, families: Labels | None) -> "FamilyTails | None":
        if families is None or families.sizes.max() < 2 or np.mean(residuals**4) < NORMAL_KURTOSIS:
            return None
        sizes = np.array([size for size in RELATIVES if (families.sizes // size).sum() >= 2])
        sums = _sums_of_relatives(residuals, families, sizes)
        return cls(families, sizes, Residuals.of([each / (each.std() or 1) for each in sums]))

    def histograms(self, values: Stored) -> Histograms:
        parts = []
        for strip in in_strips(values):
            rows = centred_rows(values[strip])
            rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
            squared = rows * rows
            sums, squares, fourths = (self.families.sums(each) for each in (rows, squared, squared * squared))
            involved = squares**2 / np.maximum(fourths, 1e-300)
            kind = np.searchsorted(np.sqrt(self.sizes[1:] * self.sizes[:-1]), involved)
            classes = 2 * kind + (2 * sums**2 > involved * squares)
            parts.append(binned(np.copysign(np.sqrt(squares), sums), classes, 2 * len(self.sizes)))
        return Histograms(
            np.concatenate([part.values for part in parts]), np.concatenate([part.counts for part in parts])
        )


def _sums_of_relatives(residuals: Floats, families: Labels, sizes: Indices) -> list[Floats]:
    """For each number of them: with random signs, and with one sign."""
    rng, order = generator(0, 0), np.argsort(families.codes, kind="stable")
    codes, sums = families.codes[order], list[Floats]()
    places = np.arange(len(codes)) - np.searchsorted(codes, codes)
    rounds = 1 + SUMS_DRAWN * int(min(sizes[-1], 12)) // len(codes)
    drawn = residuals[order][np.argsort(codes + rng.random((rounds, len(codes))), axis=1)]
    signed = np.where(rng.random(drawn.shape) < 0.5, drawn, -drawn)
    for size in sizes:
        whole = places < families.sizes[codes] // size * size
        needed = 1 + SUMS_DRAWN * size // whole.sum()
        sums += [each[:needed, whole].reshape(-1, size) @ np.ones(size) for each in (signed, drawn)]
    return sums
