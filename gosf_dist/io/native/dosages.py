"""Dosages from PLINK 2 and BGEN files, as (variants, samples) with NaN where missing."""

import itertools
import os
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from gosf_dist.arrays import Array, Indices

PGEN_MISSING = -9
OPEN_READERS = 32  # one for each chromosome

Opening = tuple[str, tuple[int, int], Array | None]
"""A .pgen file's path and shape; and how many alleles each variant has, unless all have two."""
_readers: dict[str, Any] = {}


def pgen_dosages(key: str | None, variants: Indices, opening: Opening | None) -> Array | None:
    """A reader is slow to open, so it is kept under `key`. None if there is neither such a one nor an `opening`."""
    reader = _readers.pop(key or "", None)
    if reader is None:
        if opening is None:
            return None
        path, shape, alleles = opening
        offsets = None if alleles is None else np.append(0, alleles).cumsum().astype(np.uintp)
        reader = import_module("pgenlib").PgenReader(os.fsencode(path), *shape, allele_idx_offsets=offsets)
    values = np.empty((len(variants), reader.get_raw_sample_ct()), np.float32)
    reader.read_dosages_list(variants.astype(np.uint32), values, allele_idx=0)
    if key is not None:
        _readers[key] = reader
        if len(_readers) > OPEN_READERS:
            del _readers[next(iter(_readers))]
    values[values == PGEN_MISSING] = np.nan
    return np.asarray(np.subtract(2, values, out=values))


def bgen_dosages(path: str) -> Array:
    """Of all the file's variants."""
    with import_module("bgen").BgenReader(path, delay_parsing=True) as reader:
        values = np.empty((reader.header.nvariants, reader.header.nsamples), np.float32)
        for row in values:
            row[:] = _first_allele(next(reader), may_fall_short=reader.header.layout == 1)
    return values


def _first_allele(variant: Any, may_fall_short: bool) -> Array:
    """Its expected share of a sample's alleles, times 2. A haploid call is thus 0 or 2, as in PLINK."""
    probabilities, ploidy, n_alleles = variant.probabilities, variant.ploidy, len(variant.alleles)
    if may_fall_short:  # in BGEN 1.1, what is left to 1 is the chance that the call failed
        totals = probabilities.sum(axis=1, keepdims=True)
        probabilities = probabilities / np.where(totals > 0, totals, np.nan)
    dosages = np.full(len(ploidy), np.nan, np.float32)
    for copies in range(max(1, int(ploidy.min())), int(ploidy.max()) + 1):
        samples = slice(None) if (ploidy == copies).all() else ploidy == copies
        weights = _weights(n_alleles, copies, variant.is_phased)
        dosages[samples] = probabilities[samples, : len(weights)] @ weights
    return dosages


@cache
def _weights(n_alleles: int, copies: int, phased: bool) -> Array:
    """What each stored probability adds to the dosage."""
    if phased:  # each haplotype has one for each allele
        counts = np.array([allele == 0 for _ in range(copies) for allele in range(n_alleles)], np.float32)
    else:
        counts = first_allele_counts(n_alleles, copies)
    return counts * np.float32(2 / copies)


@cache
def first_allele_counts(n_alleles: int, copies: int) -> Array:
    """For each genotype. BGEN and VCF both order them by their last allele first."""
    genotypes = itertools.combinations_with_replacement(range(n_alleles), copies)
    return np.array([each.count(0) for each in sorted(genotypes, key=lambda each: each[::-1])], np.float32)
