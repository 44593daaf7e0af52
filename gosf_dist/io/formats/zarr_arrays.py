"""Zarr stores that xarray or another program wrote."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pandas as pd

from gosf_dist.errors import InputError, warn
from gosf_dist.io.blocks.cells import check_dtype, check_shape
from gosf_dist.io.files.locations import ZARR_KEYS, Location, reading
from gosf_dist.io.ids import text_index
from gosf_dist.io.matrix.labelled import (
    SAMPLES_IN_ROWS,
    Axis,
    StoredMatrix,
    chosen_matrix,
    id_names,
    orientation_of,
    refuse_layer,
)
from gosf_dist.io.matrix.packing import unpacked
from gosf_dist.io.zarr.cells import ZarrCells
from gosf_dist.io.zarr.chunks import ChunkedArray, open_node
from gosf_dist.io.zarr.store import VERSION_KEY, read_store


def read_zarr(location: Location, layer: str | None) -> StoredMatrix:
    node = open_node(location)
    with reading(location, "a Zarr store"):
        if hasattr(node, "shape"):
            refuse_layer(location, layer)
            return _stored(location, "", node, {})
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
        arrays = _arrays(location, node, layer)
        name = chosen_matrix(location, arrays, layer)
        return _stored(location, name, arrays[name], arrays)


def _arrays(location: Location, group: Any, layer: str | None) -> dict[str, Any]:
    """By their paths. The groups within are opened only if the matrix may be there."""
    arrays = dict(sorted(group.arrays()))
    if not any(array.ndim == 2 and layer in (None, name) for name, array in arrays.items()):
        arrays = {
            name: node for name, node in sorted(group.members(max_depth=None)) if hasattr(node, "shape")
        }
    if arrays or not location.is_web:
        return arrays
    if not hasattr(array := group.get(layer or "X"), "shape"):
        raise InputError(
            f"{location}: the server does not list its folders, and the store has no consolidated metadata. "
            "Name the matrix with --layer, or write the store with consolidated=True."
        )
    return {layer or "X": array}


def _dimensions(array: Any) -> tuple[Any, ...]:
    return tuple(getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS", ()))


def _lies_along(array: Any, dimension: Any) -> bool:
    return hasattr(array, "shape") and _dimensions(array) == (dimension,) and array.dtype.kind in "biufUSOTM"


def _stored(location: Location, name: str, array: Any, arrays: dict[str, Any]) -> StoredMatrix:
    check_shape(array.shape, str(location))
    check_dtype(array.dtype, str(location))
    dimensions = _dimensions(array) or (None, None)
    rows, columns = (
        Axis() if dimension is None else _axis(location, name, dimension, length, arrays)
        for dimension, length in zip(dimensions, array.shape, strict=True)
    )
    named, values = orientation_of(dimensions), ChunkedArray(location, name)
    if values.keeps_zeros:
        warn(
            f"{values} has the fill value 0, which xarray would read as missing. It is also Zarr's default, so "
            "zeros are read as zeros. If they are missing, give the array the attribute missing_value=0."
        )
    cells = ZarrCells(values, samples_first=True)
    return StoredMatrix(
        cells, rows, columns, named or SAMPLES_IN_ROWS, location.label, settled=named is not None
    )


def _axis(location: Location, matrix: str, dimension: str, length: int, arrays: dict[str, Any]) -> Axis:
    ids, id_path = _ids(location, matrix, dimension, length)
    notes = {}
    for path, array in arrays.items():
        group, _, name = path.rpartition("/")
        if path == id_path or group != matrix.rpartition("/")[0] or not _lies_along(array, dimension):
            continue
        if array.shape == (length,):
            notes[name] = _read_labels(location, path, array)
        else:
            warn(
                f"{location}: {name!r} has {array.shape[0]:,} values, but the matrix has {length:,} along "
                f"{dimension!r}, so it is left out. If it is needed, write it again in full."
            )
    return Axis(ids, pd.DataFrame(notes))


def _ids(location: Location, matrix: str, dimension: str, length: int) -> tuple[pd.Index | None, str | None]:
    """From the matrix's own group, else from the nearest one around it, as in xarray's DataTree."""
    for store, group in _groups_around(location, matrix):
        is_own = bool(matrix) and store is location and group == matrix.rpartition("/")[0]
        for path in (f"{group}/{name}".lstrip("/") for name in id_names(dimension)):
            array = open_node(store).get(path)
            if _lies_along(array, dimension) and (is_own or array.shape == (length,)):
                values = _read_labels(store, path, array)
                if " since " in str(array.attrs.get("units")):
                    times = {key: array.attrs[key] for key in ("units", "calendar") if key in array.attrs}
                    values = pd.Index(unpacked(values, times))
                return text_index(values), path if store is location else None
    return None, None


def _groups_around(location: Location, path: str) -> Iterator[tuple[Location, str]]:
    while path:
        path = path.rpartition("/")[0]
        yield location, path
    with suppress(PermissionError):  # only the store itself need be open to the user
        while (outer := location.parent) and any((outer / key).is_file() for key in ZARR_KEYS):
            yield (location := outer), ""


def _read_labels(location: Location, name: str, array: Any) -> Any:
    values = ChunkedArray(location, name, lenient=True).read()
    if array.attrs.get("dtype") == "bool":
        return values.astype(bool)
    return values if values.dtype.kind in "biuf" else text_index(values).to_numpy()
