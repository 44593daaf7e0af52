"""Zarr stores that xarray or another program wrote."""

from typing import Any

import pandas as pd

from gosf_dist.errors import InputError
from gosf_dist.io.blocks.cells import check_dtype, check_shape
from gosf_dist.io.files.locations import Location, reading
from gosf_dist.io.ids import some, text_index
from gosf_dist.io.matrix.labelled import SAMPLES_IN_ROWS, Axis, StoredMatrix, orientation_of, refuse_layer
from gosf_dist.io.zarr.cells import ZarrCells
from gosf_dist.io.zarr.chunks import ChunkedArray, open_node
from gosf_dist.io.zarr.store import VERSION_KEY, read_store


def read_zarr(location: Location, layer: str | None) -> StoredMatrix:
    node = open_node(location)
    if hasattr(node, "shape"):
        refuse_layer(location, layer)
        return _stored(location, "", node, {})
    with reading(location, "a Zarr store"):
        if VERSION_KEY in node.attrs:
            refuse_layer(location, None if layer == "X" else layer)
            return read_store(location, node)
        if "vcf_zarr_version" in node.attrs or any(
            f"call_{name}" in node for name in ("genotype", "dosage", "DS")
        ):
            from gosf_dist.io.formats.vcf_zarr import read_vcf_zarr

            return read_vcf_zarr(location, node, layer)
        if node.attrs.get("encoding-type") == "anndata" or (
            "obs" in node and not hasattr(node["obs"], "shape")
        ):
            from gosf_dist.io.formats.annotated import read_anndata_zarr

            return read_anndata_zarr(location, node, layer)
        arrays = dict(sorted(node.arrays()))
        matrices = [name for name, array in arrays.items() if array.ndim == 2 and array.dtype.kind in "biuf"]
        name = layer or ("X" if "X" in matrices else matrices[0] if len(matrices) == 1 else None)
        if not matrices:
            raise InputError(
                f"{location} holds no two-dimensional array of numbers, only {some(sorted(node), 10)}."
            )
        if name is None or name not in matrices:
            problem = f"has no matrix {layer!r}" if layer else "holds several matrices"
            raise InputError(f"{location} {problem}. Choose one of {some(matrices, 20)} with --layer.")
        return _stored(location, name, arrays[name], arrays)


def _dimensions(array: Any) -> tuple[Any, ...]:
    return tuple(getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS", ()))


def _stored(location: Location, name: str, array: Any, arrays: dict[str, Any]) -> StoredMatrix:
    check_shape(array.shape, str(location))
    check_dtype(array.dtype, str(location))
    dimensions = _dimensions(array) or (None, None)
    axes = []
    for dimension in dimensions:
        along = {
            key: _read_labels(location, key, other)
            for key, other in arrays.items()
            if dimension is not None and _dimensions(other) == (dimension,) and other.dtype.kind in "biufUSOT"
        }
        stem = str(dimension).removesuffix("s")
        key = next((key for key in (dimension, f"{dimension}_id", f"{stem}_id") if key in along), None)
        ids = None if key is None else text_index(along.pop(key))
        axes.append(Axis(ids, pd.DataFrame(along)))
    named = orientation_of(dimensions)
    cells = ZarrCells(ChunkedArray(location, name), samples_first=True)
    return StoredMatrix(
        cells, axes[0], axes[1], named or SAMPLES_IN_ROWS, location.label, settled=named is not None
    )


def _read_labels(location: Location, name: str, array: Any) -> Any:
    values = ChunkedArray(location, name, lenient=True).read()
    if array.attrs.get("dtype") == "bool":
        return values.astype(bool)
    return values if values.dtype.kind in "biuf" else text_index(values).to_numpy()
