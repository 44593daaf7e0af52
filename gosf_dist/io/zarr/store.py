"""The project's Zarr store: chunked by feature, checksummed, and marked complete last."""

import math
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Array
from gosf_dist.errors import InputError
from gosf_dist.io.blocks.cells import check_dtype, check_shape
from gosf_dist.io.blocks.scratch import feature_blocks
from gosf_dist.io.faults import FULL, check_room, retried, writing
from gosf_dist.io.ids import text_index
from gosf_dist.io.labelled import FEATURES_IN_ROWS, Axis, LabelledMatrix, StoredMatrix
from gosf_dist.io.locations import ZARR_KEYS, Location, PathLike, check_output_path
from gosf_dist.io.zarr.cells import ZarrCells
from gosf_dist.io.zarr.chunks import ChunkedArray, checksum

FORMAT_VERSION = 1
VERSION_KEY, COMPLETE_KEY, ARRAYS_KEY = "gosf_store_version", "gosf_complete", "gosf_arrays"

CHUNK_BYTES = 4 * 2**20
LONE_FEATURE_BYTES = 128 * 2**10
"""A feature this long is a chunk of its own, because single columns of tall matrices are fetched often."""
_LABELS_PER_CHUNK = 2**17
_ANOTHER_DISK = "write the store to another disk"


def default_chunk_features(n_samples: int, itemsize: int) -> int:
    feature_bytes = n_samples * itemsize
    return 1 if feature_bytes >= LONE_FEATURE_BYTES else CHUNK_BYTES // feature_bytes


def write_store(
    matrix: LabelledMatrix,
    path: PathLike,
    *,
    overwrite: bool = False,
    chunk_features: int | None = None,
    progress: Callable[[float, float], None] | None = None,
    storage_options: dict[str, Any] | None = None,
    if_full: str = _ANOTHER_DISK,
) -> None:
    """Copy a matrix of any layout into a store, in bounded memory. `progress` gets (done, total)."""
    check_output_path(path, [matrix.origin])
    total = matrix.shape[1]

    def blocks() -> Iterator[Array]:
        yield from feature_blocks(
            matrix.cells, lambda share: progress(share * total, total) if progress else None
        )
        matrix.cells.check_unchanged()

    write_blocks(
        path,
        blocks(),
        sample_ids=pd.RangeIndex(matrix.shape[0]) if matrix.sample_ids is None else matrix.sample_ids,
        feature_ids=matrix.feature_ids,
        dtype=matrix.dtype,
        overwrite=overwrite,
        chunk_features=chunk_features,
        symbols=matrix.symbols,
        sheet=matrix.sheet,
        storage_options=storage_options,
        if_full=if_full,
    )


def write_blocks(
    path: PathLike,
    blocks: Iterable[Array],
    *,
    sample_ids: Any,
    feature_ids: Any,
    dtype: Any,
    overwrite: bool = False,
    chunk_features: int | None = None,
    symbols: Array | None = None,
    sheet: pd.DataFrame | None = None,
    storage_options: dict[str, Any] | None = None,
    if_full: str = _ANOTHER_DISK,
) -> None:
    """Write consecutive (features, samples) blocks of any lengths. A `RangeIndex` stands for no ids.

    `if_full` is the advice for a disk without room.
    """
    import zarr
    from zarr.codecs import Crc32cCodec

    from gosf_dist.io.zarr.key_value import open_store

    shape, dtype = (len(feature_ids), len(sample_ids)), np.dtype(dtype).newbyteorder("<")
    check_shape(shape, "The matrix")
    check_dtype(dtype, "The matrix")
    if chunk_features is None:
        chunk_features = default_chunk_features(shape[1], dtype.itemsize)
    if chunk_features < 1:
        raise InputError(f"A chunk holds at least 1 feature, not {chunk_features}.")
    height = min(chunk_features, shape[0])

    target = Location.of(path, storage_options)
    if target.is_local:
        needed = math.ceil(shape[0] / height) * height * shape[1] * dtype.itemsize
        check_room(os.path.dirname(os.path.realpath(target.address)), needed, "The copy", if_full)

    with writing(target, if_full), _replacing(target, overwrite) as location:
        attributes = {VERSION_KEY: FORMAT_VERSION, COMPLETE_KEY: 0}
        group = zarr.create_group(open_store(location, write=True)[0], zarr_format=3, attributes=attributes)
        for name, ids in (("sample", sample_ids), ("feature", feature_ids)):
            if not isinstance(ids, pd.RangeIndex):
                _write_labels(group, name, [name], ids)
        if symbols is not None:
            _write_labels(group, "symbol", ["feature"], symbols)
        if sheet is not None and len(sheet.columns):
            _write_labels(group, "column", ["column"], sheet.columns)
            cells = [text_index(sheet[name]).to_numpy() for name in sheet.columns]
            labels = [at for at, kind in enumerate(sheet.dtypes) if isinstance(kind, pd.CategoricalDtype)]
            _write_labels(group, "sheet", ["column", "sample"], np.stack(cells), categorical=labels)
        group.create_array(
            "X",
            shape=shape,
            chunks=(height, shape[1]),
            dtype=dtype,
            compressors=[Crc32cCodec()],
            fill_value=np.nan if dtype.kind == "f" else dtype.type(0),
            dimension_names=["feature", "sample"],
            attributes={} if symbols is None else {"coordinates": "symbol"},
        )
        arrays = sorted(group.array_keys())
        system, root = location.filesystem()
        for index, chunk in enumerate(_chunks(blocks, shape, height, dtype)):
            if location.is_local:
                os.makedirs(f"{root}/X/c/{index}")
            retried(partial(_write_chunk, system, f"{root}/X/c/{index}/0", chunk), target, "written")
        group.update_attributes({ARRAYS_KEY: arrays, COMPLETE_KEY: 1})


def _write_chunk(system: Any, path: str, chunk: Array) -> None:
    """Zarr's own pipeline would copy it several times."""
    with system.open(path, "wb") as file:
        file.write(chunk.reshape(-1).view(np.uint8).data)
        file.write(checksum(chunk))


def _write_labels(group: Any, name: str, dimensions: list[str], labels: Any, **attributes: Any) -> None:
    from zarr.codecs import Crc32cCodec, ZstdCodec

    shape = labels.shape if len(dimensions) == 2 else (len(labels),)
    array = group.create_array(
        name,
        shape=shape,
        chunks=(*[1] * (len(shape) - 1), min(shape[-1], _LABELS_PER_CHUNK)),
        dtype=str,
        compressors=[ZstdCodec(), Crc32cCodec()],
        dimension_names=dimensions,
        attributes=attributes,
        config={"write_empty_chunks": True},
    )
    array[...] = labels if len(shape) == 2 else text_index(labels).to_numpy()


def _chunks(blocks: Iterable[Array], shape: tuple[int, int], height: int, dtype: Any) -> Iterator[Array]:
    """The blocks cut into contiguous chunks. The last is padded, as Zarr requires."""
    buffer = np.empty((height, shape[1]), dtype)
    written = 0
    for block in blocks:
        if block.shape[1:] != shape[1:] or written + len(block) > shape[0]:
            raise ValueError(f"A block of shape {block.shape} does not fit at feature {written} of {shape}.")
        while len(block):
            filled = written % height
            piece, block = block[: height - filled], block[height - filled :]
            written += len(piece)
            if len(piece) == height and piece.flags.c_contiguous and piece.dtype == dtype:
                yield piece
                continue
            buffer[filled : filled + len(piece)] = piece
            if written % height == 0:
                yield buffer
    if written != shape[0]:
        raise ValueError(f"The blocks hold {written} features, but there are {shape[0]} ids.")
    if written % height:
        buffer[written % height :] = 0
        yield buffer


def check_store_path(path: PathLike | Location, *, overwrite: bool) -> None:
    """Refuse to replace a store unasked, and anything other than a store at all."""
    location = Location.of(path)
    if not location.exists():
        return
    names = location.names() if location.is_folder() else None
    if names == []:
        return
    if names is None or not set(ZARR_KEYS).intersection(names):
        raise InputError(
            f"{location} exists and is not a Zarr store, so it is not replaced. Choose another path."
        )
    if not overwrite:
        raise InputError(f"{location} already exists. Replace it with --overwrite, or choose another path.")


@contextmanager
def _replacing(target: Location, overwrite: bool) -> Iterator[Location]:
    """Where to write. On a disk, the old store stays until the new one is whole."""
    check_store_path(target, overwrite=overwrite)
    if not target.is_local:
        system, root = target.filesystem()
        if target.exists():
            # The mark goes first, so that a store that is half removed does not look complete.
            if (target / "zarr.json").exists():
                system.rm(f"{root}/zarr.json")
            system.invalidate_cache()
            if target.exists():
                system.rm(root, recursive=True)
        yield target
        system.invalidate_cache()
        return
    final = os.path.realpath(target.address)
    parent, name = os.path.split(final)
    try:
        os.makedirs(parent, exist_ok=True)
        work = tempfile.mkdtemp(prefix=f"{name}.partial-", dir=parent)
    except OSError as error:
        if error.errno in FULL:
            raise
        raise InputError(f"{target} cannot be written: {error.strerror}. Choose another path.") from error
    try:
        yield Location(target.label, os.path.join(work, "new"))
        check_store_path(target, overwrite=overwrite)
        if os.path.exists(final):
            os.rename(final, os.path.join(work, "old"))
        os.rename(os.path.join(work, "new"), final)
    finally:
        shutil.rmtree(work, ignore_errors=True)


def read_store(location: Location, group: Any) -> StoredMatrix:
    version = group.attrs[VERSION_KEY]
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{location} is a store of format version {version}, but this release reads up to version "
            f"{FORMAT_VERSION}. Upgrade: pip install --upgrade gosf_dist"
        )
    if not group.attrs.get(COMPLETE_KEY):
        raise InputError(
            f"{location} is incomplete: writing it was interrupted. Write it again with --overwrite."
        )

    def labels(name: str) -> Any:
        return ChunkedArray(location, name, every_chunk=True).read().astype(object)

    present = set(group.attrs[ARRAYS_KEY])
    features, samples = (
        pd.Index(labels(name), dtype=object, copy=False) if name in present else None
        for name in ("feature", "sample")
    )
    symbols = pd.DataFrame({"symbol": labels("symbol")} if "symbol" in present else {})
    sheet = pd.DataFrame()
    if "sheet" in present:
        sheet = pd.DataFrame(labels("sheet").T, columns=labels("column"), dtype=object)
        sheet = sheet.astype({sheet.columns[at]: "category" for at in group["sheet"].attrs["categorical"]})
    cells = ZarrCells(ChunkedArray(location, "X", every_chunk=True), samples_first=True)
    return StoredMatrix(
        cells,
        Axis(features, symbols, distinct=True),
        Axis(samples, sheet),
        FEATURES_IN_ROWS,
        location.label,
        settled=True,
    )
