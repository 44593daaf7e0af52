"""VCF and BCF files, as counts or dosages of the alleles other than the reference."""

import logging
import os
from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np

from gosf_dist.arrays import Array
from gosf_dist.errors import InputError
from gosf_dist.io.blocks import scratch
from gosf_dist.io.blocks.arrays import ArrayCells
from gosf_dist.io.blocks.cells import Cells, check_shape
from gosf_dist.io.files.locations import Location, reading, require
from gosf_dist.io.formats.genotypes import Variants
from gosf_dist.io.ids import some, text_index
from gosf_dist.io.matrix.labelled import SAMPLES_IN_ROWS, Axis, StoredMatrix

log = logging.getLogger("gosf_dist")

MISSING_ALLELE, PADDING = -1, -2
_NO_CALL = -1
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_LAYER_NAMES = {"call_genotype": "GT", "call_dosage": "DS", "call_ds": "DS"}  # as VCF Zarr has them


def read_vcf(location: Location, layer: str | None) -> StoredMatrix:
    """The file can only be read from its start, so its values are parsed once, into scratch space."""
    cyvcf2 = require("cyvcf2", "vcf", f"Reading {location}")
    with scratch.on_disk(location) as file:
        return _read(cyvcf2, file, layer)


def _read(cyvcf2: Any, location: Location, layer: str | None) -> StoredMatrix:
    _check_end(location)
    cyvcf2.cyvcf2.set_htslib_log_level(0)  # it writes straight to standard error
    with reading(location, "VCF"), closing(cyvcf2.VCF(location.address)) as file:
        samples = text_index(file.samples)
        if samples.empty:
            raise InputError(
                f"{location} lists variants but no samples. Use the file that has the genotypes."
            )
        decode, dtype = _FIELDS[_field(file, location, layer)]
        spool, variants = scratch.ScratchFile(), Variants()
        try:
            for record in file:
                if not record.CHROM:  # a blank line, whose alleles cyvcf2 would crash on
                    continue
                spool.append(decode(record, len(samples)))
                variants.add(record.ID, record.CHROM, record.POS, ",".join(record.ALT), record.REF)
        except (InputError, MemoryError, OSError):
            raise
        except Exception as error:  # cyvcf2 raises nothing more specific
            place = f"the record after {variants.last!r}" if variants else "the first record"
            raise InputError(
                f"{location}: {place} is not valid VCF for {len(samples):,} samples. Correct it, or copy the file "
                "again; `bcftools view` says what is wrong with it."
            ) from error
    check_shape((len(samples), len(variants)), str(location))
    cells: Cells = _Spooled(scratch.SpooledRows(spool, (len(variants), len(samples)), np.dtype(dtype)))
    if len(samples) * len(variants) * cells.dtype.itemsize <= scratch.MEMORY_BYTES:
        cells = ArrayCells(cells.whole())
    features = variants.axis()
    return StoredMatrix(cells, Axis(samples), features, SAMPLES_IN_ROWS, location.label, settled=True)


def _check_end(location: Location) -> None:
    """A blocked file that was cut between two blocks unpacks without any error."""
    with location.open() as stream:
        if stream.read(14)[12:] != b"BC":
            return
        stream.seek(max(0, os.path.getsize(location.address) - len(_BGZF_END)))
        if stream.read() != _BGZF_END:
            raise InputError(f"{location} is cut off: it lacks bgzip's end mark. Download or copy it again.")


def _field(file: Any, location: Location, layer: str | None) -> str:
    declared = {line["ID"] for line in file.header_iter() if line.type == "FORMAT"}
    offered = [name for name in _FIELDS if name in declared] or ([] if declared else ["GT"])
    if not offered:
        raise InputError(
            f"{location} has neither calls (GT) nor dosages (DS), only {some(sorted(declared), 10)}. Export it "
            "with one of them."
        )
    name = offered[0] if layer is None else _LAYER_NAMES.get(layer.lower(), layer.upper())
    if name not in offered:
        raise InputError(
            f"{location} has no genotypes or dosages {layer!r}. With --layer it offers {some(offered)}."
        )
    if layer is None and len(offered) > 1:
        log.info("%s: the dosages (DS) are read; --layer GT reads the calls.", location)
    return name


def other_alleles(calls: Array) -> Array:
    """How many alleles along the last axis are not the reference. A call with an unknown allele is missing."""
    counts = np.zeros(calls.shape[:-1], np.float32)
    missing = calls[..., 0] == PADDING
    for alleles in np.moveaxis(calls, -1, 0):
        counts += alleles > 0
        missing |= (alleles == MISSING_ALLELE) | np.isnan(alleles)
    counts[missing] = np.nan
    return counts


def _called(record: Any, n_samples: int) -> tuple[Array, Array]:
    """The counts, and the factor that makes a haploid call 0 or 2, as it is in PLINK."""
    if "GT" not in record.FORMAT:
        return np.full(n_samples, np.nan, np.float32), np.ones(n_samples, np.float32)
    calls = record.genotype.array()[:, :-1]  # the last column says whether a call is phased
    counts = other_alleles(calls)
    haploid = calls[:, 1] == PADDING if calls.shape[1] > 1 else np.ones(n_samples, bool)
    # A lone "." is also how many programs write a diploid call that is unknown.
    is_known = ~np.isnan(counts) | (record.CHROM.upper().removeprefix("CHR") in ("X", "Y", "M", "MT"))
    return counts, np.where(haploid & is_known, np.float32(2), np.float32(1))


def _calls(record: Any, n_samples: int) -> Array:
    counts, factor = _called(record, n_samples)
    return np.where(np.isnan(counts), _NO_CALL, counts * factor).astype(np.int8)


def _dosages(record: Any, n_samples: int) -> Array:
    counts, factor = _called(record, n_samples)
    if "DS" in record.FORMAT:
        dosages = summed_dosages(record.format("DS"))
        # PLINK leaves out a dosage that only repeats the call.
        counts = np.where(np.isnan(dosages), counts, dosages)
    return np.asarray(counts * factor, np.float32)


def summed_dosages(dosages: Array) -> Array:
    """Over the other alleles, which lie along the last axis and are padded with NaN."""
    known = ~np.isnan(dosages)
    return np.where(known[..., 0], dosages.sum(axis=-1, where=known), np.nan).astype(np.float32)


_FIELDS: dict[str, tuple[Callable[[Any, int], Array], type]] = {
    "DS": (_dosages, np.float32),
    "GT": (_calls, np.int8),
}


class _Spooled(Cells):
    def __init__(self, variants: Cells) -> None:
        self._variants, self.dtype = variants, np.dtype(np.float32)
        self.shape, self.grain = variants.shape[::-1], variants.grain[::-1]

    def block(self, rows: slice, columns: slice) -> Array:
        stored = self._variants.block(columns, rows).T
        return np.where(stored == _NO_CALL, np.float32("nan"), stored) if stored.dtype == np.int8 else stored
