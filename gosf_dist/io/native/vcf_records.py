"""The records of a VCF or BCF file, as counts or dosages of the alleles other than the reference."""

from collections.abc import Callable
from contextlib import closing, suppress
from importlib import import_module
from typing import Any

import numpy as np

from gosf_dist.arrays import Array, Mask
from gosf_dist.io.native.dosages import first_allele_counts

MISSING_ALLELE, PADDING = -1, -2
NO_CALL = -1
CALLS = "GT"
PROBABILITY_SLACK = 1.01  # above this, genotype probabilities are on the Phred scale
_PARTLY_HAPLOID = ("X", "Y", "M", "MT", "23", "24", "26")

Described = tuple[str | None, str, int, str, str]  # what `Variants.add` takes


def decode_records(
    path: str, count: int, fields: list[str], with_reference: bool
) -> tuple[Array, list[Described]]:
    """The first `count` records' values, and their variants. Those end before a record that is not valid.

    Each sample takes the first of the dosage `fields` that it has, else its call. Without any, calls come as int8.
    `with_reference` says that DS begins with the dosage of the reference.
    """
    cyvcf2 = import_module("cyvcf2")
    described: list[Described] = []
    with closing(cyvcf2.VCF(path)) as file:
        values = np.empty((count, len(file.samples)), np.float32 if fields else np.int8)
        for row in values:
            variant = None
            with suppress(Exception):  # cyvcf2 raises nothing more specific
                record = next(file)
                found = _values(record, len(row), fields, with_reference)
                row[:] = found if fields else np.where(np.isnan(found), NO_CALL, found)
                variant = record.ID, record.CHROM, record.POS, ",".join(record.ALT), record.REF
            if variant is None:
                break
            described.append(variant)
    return values, described


def _values(record: Any, n_samples: int, fields: list[str], with_reference: bool) -> Array:
    """A haploid sample has 0 to 2, as it does in PLINK."""
    present = record.FORMAT
    values, haploid = _called(record, n_samples)
    n_others = max(1, len(record.ALT))
    if CALLS not in present and "HDS" in present and _may_be_haploid(record):
        haploid = _known(_numbers(record, "HDS")) == n_others
    for field in reversed([field for field in fields if field in present]):
        numbers = _numbers(record, field)
        if field == "DS" and with_reference and numbers.shape[1] > 1:
            numbers = numbers[:, 1:]
        dosages = DOSAGE_FIELDS[field](numbers, n_others, haploid)
        # PLINK leaves out a dosage that only repeats the call.
        values = np.where(np.isnan(dosages), values, dosages)
    return values


def _called(record: Any, n_samples: int) -> tuple[Array, Mask]:
    if CALLS not in record.FORMAT:
        return np.full(n_samples, np.nan, np.float32), np.zeros(n_samples, bool)
    calls = record.genotype.array()[:, :-1]  # the last column says whether a call is phased
    counts = other_alleles(calls)
    haploid = calls[:, 1] == PADDING if calls.shape[1] > 1 else np.ones(n_samples, bool)
    if not _may_be_haploid(
        record
    ):  # a lone "." is also how many programs write a diploid call that is unknown
        haploid &= ~np.isnan(counts)
    return _doubled(counts, haploid), haploid


def _may_be_haploid(record: Any) -> bool:
    return record.CHROM.upper().removeprefix("CHR") in _PARTLY_HAPLOID


def _doubled(values: Array, haploid: Mask) -> Array:
    return np.where(haploid, 2 * values, values)


def _numbers(record: Any, field: str) -> Array:
    """A row for each sample, with NaN where a value is missing or there is none, whatever type is declared."""
    stored: Array = record.format(field)
    if stored.dtype.kind == "i":
        return np.where(stored < 0, np.nan, stored).astype(np.float32)
    if stored.dtype.kind == "f":
        return stored
    rows = [cell.split(",") for cell in stored.astype(str)]
    numbers = np.full((len(rows), max(map(len, rows))), np.nan, np.float32)
    for out, row in zip(numbers, rows, strict=True):
        out[: len(row)] = [np.nan if cell in ("", ".") else float(cell) for cell in row]
    return numbers


def _known(numbers: Array) -> Array:
    return np.asarray(np.count_nonzero(~np.isnan(numbers), axis=1))


def other_alleles(calls: Array) -> Array:
    """How many alleles along the last axis are not the reference. A call with an unknown allele is missing."""
    counts = np.zeros(calls.shape[:-1], np.float32)
    missing = calls[..., 0] == PADDING
    for alleles in np.moveaxis(calls, -1, 0):
        counts += alleles > 0
        missing |= (alleles == MISSING_ALLELE) | np.isnan(alleles)
    counts[missing] = np.nan
    return counts


def summed_dosages(dosages: Array) -> Array:
    """Over the other alleles, which lie along the last axis and are padded with NaN."""
    known = ~np.isnan(dosages)
    return np.where(known[..., 0], dosages.sum(axis=-1, where=known), np.nan).astype(np.float32)


def _from_alleles(dosages: Array, n_others: int, haploid: Mask) -> Array:
    return _doubled(summed_dosages(dosages), haploid)


def _from_haplotypes(dosages: Array, n_others: int, haploid: Mask) -> Array:
    is_single = _known(dosages) <= n_others
    return np.where(is_single & ~haploid, np.nan, _doubled(summed_dosages(dosages), is_single))


def _from_probabilities(chances: Array, n_others: int, haploid: Mask) -> Array:
    if (chances > PROBABILITY_SLACK).any():
        chances = 10 ** (-chances / 10)
    dosages, known = np.full(len(chances), np.nan, np.float32), _known(chances)
    for copies in (1, 2):
        reference = first_allele_counts(n_others + 1, copies)
        if (samples := known == len(reference)).any():
            own = chances[samples, : len(reference)]
            totals = own.sum(axis=1)
            dosages[samples] = own @ (2 - 2 / copies * reference) / np.where(totals > 0, totals, np.nan)
    return dosages


DOSAGE_FIELDS: dict[str, Callable[[Array, int, Mask], Array]] = {
    "DS": _from_alleles,
    "HDS": _from_haplotypes,
    "GP": _from_probabilities,
}
"""In the order in which they are preferred."""
