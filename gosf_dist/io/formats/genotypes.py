"""PLINK bed files and VCF Zarr stores, as allele counts."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Array
from gosf_dist.errors import InputError
from gosf_dist.io.blocks.cells import Cells, check_shape
from gosf_dist.io.ids import some, text_index
from gosf_dist.io.labelled import FEATURES_IN_ROWS, SAMPLES_IN_ROWS, Axis, StoredMatrix
from gosf_dist.io.locations import Location, reading, require
from gosf_dist.io.text.lines import read_lines
from gosf_dist.io.zarr.cells import ZarrCells
from gosf_dist.io.zarr.chunks import ChunkedArray

_MISSING_ALLELE, _PADDING = -1, -2


def read_plink(bed: Location) -> StoredMatrix:
    require("bed_reader", "plink", f"Reading {bed}")
    if not bed.is_local:
        raise InputError(
            f"{bed}: PLINK files are read from disk. Download the .bed, .bim and .fam files first."
        )
    with bed.open() as stream:
        mode = stream.read(3)[2:]
    if mode != b"\x01":
        raise InputError(f"{bed} is not a variant-major PLINK 1 file. Convert it with plink2 --make-bed.")
    stem = bed.name.rpartition(".")[0]
    names = ["family", "id", "father", "mother", "sex", "phenotype"]
    people = pd.DataFrame(list(_six_columns(bed.beside(f"{stem}.fam"))), columns=names, dtype=object)
    variants = [
        f"{chromosome}:{position}" if name == "." else name
        for chromosome, name, _, position, _, _ in _six_columns(bed.beside(f"{stem}.bim"))
    ]
    shape = (len(people), len(variants))
    check_shape(shape, str(bed))
    size, expected = os.path.getsize(bed.address), 3 + shape[1] * math.ceil(shape[0] / 4)
    if size != expected:
        raise InputError(
            f"{bed} has {size:,} bytes, but {shape[0]:,} samples and {shape[1]:,} variants take "
            f"{expected:,}. It is cut off, or its .bim and .fam files belong to another: copy all three "
            "again."
        )
    ids = people.pop("id")
    if not ids.is_unique:
        ids = people["family"] + "_" + ids
    # PLINK writes an unknown phenotype as -9, and also as 0 among controls (1) and cases (2).
    codes = pd.to_numeric(people["phenotype"], errors="coerce")
    is_status = codes.dropna().isin([-9, 0, 1, 2]).all() and (codes == 2).any()
    people.loc[codes.isin([-9, 0] if is_status else [-9]), "phenotype"] = ""
    people.loc[~people["sex"].isin(["1", "2"]), "sex"] = ""
    samples, features = Axis(text_index(ids), people), Axis(pd.Index(variants, dtype=object))
    return StoredMatrix(_BedCells(bed, shape), samples, features, SAMPLES_IN_ROWS, bed.label, settled=True)


def _six_columns(location: Location) -> Iterator[list[str]]:
    for number, line in read_lines(location):
        if len(fields := line.split()) == 6:
            yield fields
        elif fields:
            raise InputError(
                f"{location}, line {number}: {len(fields)} fields ({some(fields, 2)}) where PLINK writes 6. "
                "Correct the line, or copy the file again."
            )


class _BedCells(Cells):
    def __init__(self, location: Location, shape: tuple[int, int]) -> None:
        self._location, self.shape, self.dtype, self.grain = (
            location,
            shape,
            np.dtype(np.float32),
            (shape[0], 1),
        )

    def block(self, rows: slice, columns: slice) -> Array:
        from bed_reader import open_bed

        with (
            reading(self._location, "PLINK genotypes"),
            open_bed(Path(self._location.address), *self.shape, count_A1=True, num_threads=1) as bed,
        ):
            index = (np.arange(rows.start, rows.stop), np.arange(columns.start, columns.stop))
            return np.asarray(bed.read(index, dtype="float32"))


def read_vcf_zarr(location: Location, group: Any, layer: str | None) -> StoredMatrix:
    calls = {name: group[name] for name in sorted(group) if name.startswith("call_")}
    usable = [
        name
        for name, array in calls.items()
        if name == "call_genotype" or (array.ndim == 2 and array.dtype.kind == "f")
    ]
    name = layer or ("call_genotype" if "call_genotype" in usable else "call_dosage")
    if name not in usable:
        raise InputError(
            f"{location} has no genotypes or dosages {name!r}. With --layer it offers {some(usable, 20)}."
        )
    check_shape(calls[name].shape[:2], str(location))
    array = ChunkedArray(location, name)
    cells = _AlleleCounts(array) if name == "call_genotype" else ZarrCells(array, samples_first=True)

    def labels(key: str) -> Array:
        return ChunkedArray(location, key, lenient=True).read()

    ids = np.full(cells.shape[0], ".", dtype=object)
    if "variant_id" in group:
        ids = text_index(labels("variant_id")).to_numpy(copy=True)
    unnamed = np.flatnonzero((ids == ".") | (ids == ""))
    if len(unnamed):
        contigs = text_index(labels("contig_id") if "contig_id" in group else group.attrs["contigs"])
        contig = labels("variant_contig")[unnamed] if len(contigs) > 1 else np.zeros(len(unnamed), int)
        places = zip(contigs[contig.astype(int)], labels("variant_position")[unnamed].tolist(), strict=True)
        ids[unnamed] = [f"{chromosome}:{position:.0f}" for chromosome, position in places]
    variants, samples = Axis(pd.Index(ids, dtype=object)), Axis(text_index(labels("sample_id")))
    return StoredMatrix(cells, variants, samples, FEATURES_IN_ROWS, location.label, settled=True)


class _AlleleCounts(Cells):
    """How many of a call's alleles are not the reference. A call with any unknown allele is missing."""

    def __init__(self, calls: ChunkedArray) -> None:
        self._calls, self.shape, self.dtype, self.grain = (
            calls,
            calls.shape[:2],
            np.dtype(np.float32),
            calls.chunks[:2],
        )

    def block(self, rows: slice, columns: slice) -> Array:
        calls = self._calls.read(rows, columns)
        counts = np.zeros(calls.shape[:2], self.dtype)
        missing = calls[:, :, 0] == _PADDING
        for alleles in np.moveaxis(calls, 2, 0):
            counts += alleles > 0
            missing |= (alleles == _MISSING_ALLELE) | np.isnan(alleles)
        counts[missing] = np.nan
        return counts
