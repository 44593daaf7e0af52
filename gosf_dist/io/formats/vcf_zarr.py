"""VCF Zarr stores, as counts or dosages of the alleles other than the reference."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Array
from gosf_dist.errors import InputError
from gosf_dist.io.blocks.cells import Cells, check_shape
from gosf_dist.io.files.locations import Location
from gosf_dist.io.ids import as_text, some, text_index
from gosf_dist.io.matrix.labelled import FEATURES_IN_ROWS, Axis, StoredMatrix
from gosf_dist.io.native.vcf_records import other_alleles, summed_dosages
from gosf_dist.io.zarr.cells import ZarrCells
from gosf_dist.io.zarr.chunks import ChunkedArray

_USUAL = ("call_genotype", "call_dosage", "call_DS")
_BY_ALLELE = {"call_genotype": other_alleles, "call_DS": summed_dosages}


def read_vcf_zarr(location: Location, group: Any, layer: str | None) -> StoredMatrix:
    calls = {name: group[name] for name in sorted(group) if name.startswith("call_")}
    usable = [
        name
        for name, array in calls.items()
        if name in _BY_ALLELE or (array.ndim == 2 and array.dtype.kind == "f")
    ]
    name = layer or next((name for name in _USUAL if name in usable), _USUAL[0])
    name = {"GT": "call_genotype", "DS": "call_DS"}.get(name, name)
    if name not in usable:
        raise InputError(
            f"{location} has no genotypes or dosages {name!r}. With --layer it offers {some(usable, 20)}."
        )
    check_shape(calls[name].shape[:2], str(location))
    array = ChunkedArray(location, name)
    cells = (
        _OverAlleles(array, _BY_ALLELE[name]).transposed()
        if calls[name].ndim == 3
        else ZarrCells(array, samples_first=True)
    )

    def labels(key: str) -> Array:
        return ChunkedArray(location, key, lenient=True).read()

    ids = np.full(cells.shape[0], ".", dtype=object)
    if "variant_id" in group:
        ids = text_index(labels("variant_id")).to_numpy(copy=True)
    unnamed = np.flatnonzero((ids == ".") | (ids == ""))
    notes = pd.DataFrame()
    if len(unnamed) or {"variant_contig", "variant_position"} <= set(group):
        contigs = text_index(labels("contig_id") if "contig_id" in group else group.attrs["contigs"])
        contig = labels("variant_contig") if len(contigs) > 1 else np.zeros(len(ids), int)
        notes = pd.DataFrame(
            {"chromosome": contigs[contig.astype(int)], "position": labels("variant_position")}
        )
        ids[unnamed] = [
            f"{chromosome}:{position:.0f}" for chromosome, position in notes.iloc[unnamed].to_numpy()
        ]
    if "variant_allele" in group:
        alleles = [
            [each for each in map(as_text, row) if each not in ("", ".")] or [""]
            for row in labels("variant_allele")
        ]
        notes = notes.assign(
            effect_allele=[",".join(row[1:]) for row in alleles], other_allele=[row[0] for row in alleles]
        )
    variants, samples = Axis(pd.Index(ids, dtype=object), notes), Axis(text_index(labels("sample_id")))
    return StoredMatrix(cells, variants, samples, FEATURES_IN_ROWS, location.label, settled=True)


class _OverAlleles(Cells):
    """Samples by variants, from an array of variants, samples and alleles."""

    portable = True

    def __init__(self, array: ChunkedArray, combine: Callable[[Array], Array]) -> None:
        self._array, self._combine, self.dtype = array, combine, np.dtype(np.float32)
        self.shape, self.grain = array.shape[1::-1], array.chunks[1::-1]

    @property
    def remote_bytes(self) -> int:
        return self._array.remote_bytes

    def block(self, rows: slice, columns: slice) -> Array:
        return self._combine(self._array.read(columns, rows)).T
