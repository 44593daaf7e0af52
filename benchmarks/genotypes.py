"""Made-up PLINK sets of any size, written as packed bytes, with covariates and planted outcomes."""

from itertools import starmap

import numpy as np
import pandas as pd

from gosf_dist.solvers.genotypes import MISSING, Genotypes

COVARIATES = [f"c{k}" for k in range(10)]
PLANTED = 5


def _words(rng, count):
    return rng.bit_generator.random_raw(count)


def _bits(rng, count, share):
    """Words whose bits are set with about this probability, in steps of 1/64."""
    level, words = int(np.clip(round(64 * share), 1, 63)), np.zeros(count, np.uint64)
    for digit in range((level & -level).bit_length() - 1, 6):
        words = words | _words(rng, count) if level >> digit & 1 else words & _words(rng, count)
    return words


def variants(n, p, seed=0, missing=0.01, linked=False, block=None):
    """Rows of a .bed. If `linked`, they come in blocks of 10 to 150 whose neighbours correlate 0.88 to 0.995.

    With `block`, all blocks have that length, and neighbours correlate 0.88.
    """
    rng, count = np.random.default_rng(seed), -(-n // 32)
    low = np.uint64(0x5555555555555555)
    gaps = np.zeros(64 * count * 8, np.uint8)
    places = np.flatnonzero(rng.random(4 * len(gaps), np.float32) < missing)
    np.bitwise_or.at(gaps, places // 4, (3 << 2 * (places % 4)).astype(np.uint8))
    gaps, left = gaps.view(np.uint64), 0
    for _ in range(p):
        if not left:
            left = rng.integers(10, 150) if linked else 1
            frequency, halvings = rng.uniform(0.02, 0.5), rng.integers(3, 9)
            left, halvings = (block, 3) if block else (left, halvings)
            alleles = _bits(rng, count, frequency)  # two for each sample
        else:
            redrawn = np.bitwise_and.reduce([_words(rng, count) for _ in range(halvings)])
            alleles = alleles & ~redrawn | _bits(rng, count, frequency) & redrawn
        left -= 1
        first, second = alleles & low, alleles >> np.uint64(1) & low
        codes = (~(first | second) & low) | (~(first & second) & low) << np.uint64(1)
        gap = gaps[(start := rng.integers(len(gaps) - count)) : start + count]
        yield (codes & ~gap | gap & low * np.uint64(MISSING)).view(np.uint8)[: -(-n // 4)]


def genotypes(n, p, **options):
    return Genotypes(np.array(list(variants(n, p, **options))), n)


def write_set(bed, rows, people):
    """Returns the people's ids."""
    with open(bed, "wb") as file:
        file.write(b"\x6c\x1b\x01")
        p = sum(bool(file.write(row.data)) for row in rows)
    ids = [f"s{i}" for i in people]
    bed.with_suffix(".bim").write_text("".join(f"1\tv{j}\t0\t{j + 1}\tA\tG\n" for j in range(p)))
    bed.with_suffix(".fam").write_text("".join(f"{name}\t{name}\t0\t0\t0\t-9\n" for name in ids))
    return ids


def polygenic_set(options, n=30_000, p=40_000, new=5000, causal=1000, block=20):
    """Two .bed files, of the study and of new people; a sheet for both; and the causal variants.

    They explain half of `trait` beyond the covariates. `status` is its top three tenths, and `noise` has no cause.
    """
    bed = options.scratch / f"polygenic-{n}x{p}.bed"
    others, sheet = bed.with_stem(f"{bed.stem}-new"), bed.with_suffix(".tsv")
    rng = np.random.default_rng(1)
    planted = np.sort(rng.choice(p, causal, replace=False))
    if not sheet.exists():
        everyone = genotypes(n + new, p, block=block)
        ids = write_set(bed, everyone.of_samples(np.arange(n)).bits, range(n))
        ids += write_set(others, everyone.of_samples(np.arange(n, n + new)).bits, range(n, n + new))
        values = np.asarray(everyone[planted])
        values = np.nan_to_num((values - np.nanmean(values, 1)[:, None]) / np.nanstd(values, 1)[:, None])
        genetic = rng.normal(size=causal).astype(np.float32) @ values
        table = pd.DataFrame(
            rng.normal(size=(n + new, len(COVARIATES))), pd.Index(ids, name="IID"), COVARIATES
        )
        known = 0.2 * table.sum(axis=1)
        table["beyond"] = genetic / genetic.std() + rng.normal(size=n + new)
        table["trait"], table["noise"] = known + table["beyond"], known + rng.normal(size=n + new)
        for name, liability in {"status": table["trait"], "no_status": table["noise"]}.items():
            table[name] = np.where(liability > liability.quantile(0.7), 2, 1)
        table.to_csv(sheet, sep="\t", float_format="%.5f")
    return bed, others, sheet, planted


def plink_set(options, n, p, linked=False):
    """The .bed, a sheet with `trait`, `status` (a tenth are cases) and the covariates, and the planted ids."""
    bed = options.scratch / f"{'linked' if linked else 'genotypes'}-{n}x{p}.bed"
    sheet, planted = bed.with_suffix(".tsv"), [p * (2 * k + 1) // (2 * PLANTED) for k in range(PLANTED)]
    if not sheet.exists():
        rows = []

        def noted(j, row):
            rows.extend([row] * (j in planted))
            return row

        ids = write_set(bed, starmap(noted, enumerate(variants(n, p, linked=linked))), range(n))
        rng, values = np.random.default_rng(1), np.asarray(Genotypes(np.array(rows), n), np.float64)
        values = np.nan_to_num((values - np.nanmean(values, 1)[:, None]) / np.nanstd(values, 1)[:, None])
        table = pd.DataFrame(rng.normal(size=(n, len(COVARIATES))), pd.Index(ids, name="IID"), COVARIATES)
        # Each planted variant is 20 standard errors from no effect on the trait.
        table["trait"] = (
            20 / n**0.5 * values.sum(0) + 0.2 * table[COVARIATES].sum(axis=1) + rng.normal(size=n)
        )
        table["status"] = np.where(table["trait"] > table["trait"].quantile(0.9), 2, 1)
        table.to_csv(sheet, sep="\t", float_format="%.5f")
    return bed, sheet, [f"v{j}" for j in planted]
