"""The project's Zarr store: chunked by feature, checksummed, and marked complete last."""

import math
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Array
from gosf_dist.errors import InputError
from gosf_dist.io.blocks.cells import Cells, check_dtype, check_shape, slices
from gosf_dist.io.blocks.scratch import feature_blocks
from gosf_dist.io.files.faults import FULL, check_room, retried, writing
from gosf_dist.io.files.locations import ZARR_KEYS, Location, PathLike, check_output_path
from gosf_dist.io.ids import LABELS_AT_ONCE, text_index
from gosf_dist.io.matrix.features import COLUMNS, compact_ids, joined_column
from gosf_dist.io.matrix.labelled import FEATURES_IN_ROWS, Axis, LabelledMatrix, StoredMatrix
from gosf_dist.io.zarr.cells import ZarrCells
from gosf_dist.io.zarr.chunks import ChunkedArray, checksum
from gosf_dist.io.zarr.encodings import DOSAGES, GENOTYPES, PLAIN, DoesNotFitError, Encoding

FORMAT_VERSION = 2
VERSION_KEY, COMPLETE_KEY, ARRAYS_KEY = "gosf_store_version", "gosf_complete", "gosf_arrays"

CHUNK_BYTES = 4 * 2**20
LONE_FEATURE_BYTES = 128 * 2**10
"""A feature this long is a chunk of its own, because single columns of tall matrices are fetched often."""
_ANOTHER_DISK = "write the store to another disk"

# spread(write, chunks, report) calls `write` on runs of the chunks, anywhere, and reports the share that is done.
Spread = Callable[[Callable[[range], None], range, Callable[[float], None]], None]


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
    spread: Spread | None = None,
    compactly: bool = True,
) -> Encoding:
    """Copy a matrix of any layout into a store, in bounded memory, and as compactly as its values allow.

    `progress` gets (done, total). `spread` shares the work where the matrix can be read by features.
    `if_full` is the advice for a disk without room.
    """
    check_output_path(path, [matrix.origin])
    cells, total = matrix.cells, matrix.shape[1]
    sample_ids = pd.RangeIndex(matrix.shape[0]) if matrix.sample_ids is None else matrix.sample_ids
    labels = sample_ids, matrix.features, matrix.sheet
    target = Location.of(path, storage_options)

    def report(share: float) -> None:
        if progress:
            progress(share * total, total)

    @cache
    def corner() -> Array:
        height = 4 if cells.remote_bytes else 200  # a file that is stored by sample sends whole rows
        return cells.block(slice(0, min(cells.n_samples, height)), slice(0, min(total, 200))).T

    def write(encoding: Encoding) -> None:
        if encoding.name != PLAIN and not cells.packed:
            # A corner rules out most matrices, before one that is stored by sample has been regrouped.
            encoding.encode(corner())
        with _writing(target, encoding, labels, overwrite, chunk_features, if_full) as chunks:
            if cells.packed or (spread and cells.tile_shape()[0] == cells.n_samples):
                (spread or _in_turn)(partial(chunks.copy, cells), range(chunks.count), report)
            else:
                chunks.write(map(encoding.encode, feature_blocks(cells, report)), range(chunks.count))
            cells.check_unchanged()

    *compact, plain = Encoding.choices(cells)
    for encoding in compact if compactly else ():
        with suppress(DoesNotFitError):
            write(encoding)
            return encoding
    write(plain)
    return plain


def _in_turn(write: Callable[[range], None], chunks: range, report: Callable[[float], None]) -> None:
    for index in chunks:
        write(range(index, index + 1))
        report((index + 1) / len(chunks))


def write_blocks(
    path: PathLike,
    blocks: Iterable[Array],
    *,
    sample_ids: Any,
    feature_ids: Any,
    dtype: Any,
    overwrite: bool = False,
    chunk_features: int | None = None,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write consecutive (features, samples) blocks of any lengths, as they are. A `RangeIndex` stands for no ids."""
    encoding = Encoding(PLAIN, np.dtype(dtype).newbyteorder("<"), len(sample_ids))
    target, labels = Location.of(path, storage_options), (sample_ids, pd.DataFrame(index=feature_ids), None)
    with _writing(target, encoding, labels, overwrite, chunk_features, _ANOTHER_DISK) as chunks:
        chunks.write(blocks, range(chunks.count))


@dataclass(frozen=True)
class _Chunks:
    """Writes the chunks of a store that has been begun. Any process can, and writing one again does no harm."""

    location: Location
    encoding: Encoding
    n_features: int
    height: int
    if_full: str

    @property
    def count(self) -> int:
        return math.ceil(self.n_features / self.height)

    def features(self, chunks: range) -> range:
        return range(chunks.start * self.height, min(chunks.stop * self.height, self.n_features))

    def copy(self, cells: Cells, chunks: range) -> None:
        features = self.features(chunks)
        width = self.height if cells.packed else cells.tile_shape()[1]
        edges = [
            features.start,
            *range((features.start // width + 1) * width, features.stop, width),
            features.stop,
        ]
        self.write(
            (
                cells.take_bits(np.arange(*run)) if cells.packed else self.encoding.encode(cells.read(*run))
                for run in pairwise(edges)
            ),
            chunks,
        )

    def write(self, blocks: Iterable[Array], chunks: range) -> None:
        """`blocks` are encoded, and hold just the features of these chunks."""
        (system, root), encoding = self.location.filesystem(), self.encoding
        shape = len(self.features(chunks)), encoding.width
        with writing(self.location, self.if_full):
            for index, chunk in enumerate(
                _chunks(blocks, shape, self.height, encoding.stored_type), chunks.start
            ):
                folder = f"{root}/{encoding.name}/c/{index}"
                if self.location.is_local:
                    # Not its parents: a worker that cannot see the store, or outlives it, must not make another.
                    Path(folder).mkdir(exist_ok=True)
                retried(partial(_write_chunk, system, f"{folder}/0", chunk), self.location, "written")


@contextmanager
def _writing(
    target: Location,
    encoding: Encoding,
    labels: tuple[Any, pd.DataFrame, pd.DataFrame | None],
    overwrite: bool,
    chunk_features: int | None,
    if_full: str,
) -> Iterator[_Chunks]:
    """A store with all but its chunks. It is complete once the block has ended well."""
    import zarr
    from zarr.codecs import Crc32cCodec

    from gosf_dist.io.zarr.key_value import open_store

    sample_ids, features, sheet = labels
    shape, dtype = (len(features), encoding.width), encoding.stored_type
    check_shape((len(features), len(sample_ids)), "The matrix")
    check_dtype(encoding.dtype, "The matrix")
    if chunk_features is None:
        plain = encoding.name == PLAIN
        chunk_features = (
            default_chunk_features(shape[1], dtype.itemsize) if plain else max(1, CHUNK_BYTES // shape[1])
        )
    if chunk_features < 1:
        raise InputError(f"A chunk holds at least 1 feature, not {chunk_features}.")
    height = min(chunk_features, shape[0])

    if target.is_local:
        needed = math.ceil(shape[0] / height) * height * shape[1] * dtype.itemsize
        check_room(os.path.dirname(os.path.realpath(target.address)), needed, "The copy", if_full)

    with writing(target, if_full), _replacing(target, overwrite) as location:
        # A store takes the lowest version that can hold it, so that earlier releases read what they can.
        attributes = {VERSION_KEY: 1 if encoding.name == PLAIN else 2, COMPLETE_KEY: 0}
        group = zarr.create_group(open_store(location, write=True)[0], zarr_format=3, attributes=attributes)
        for name, ids in (("sample", sample_ids), ("feature", features.index)):
            if not isinstance(ids, pd.RangeIndex):
                _write_labels(group, name, [name], ids)
        for name, column in features.items():
            _write_labels(group, name, ["feature"], column.array)
        if sheet is not None and len(sheet.columns):
            _write_labels(group, "column", ["column"], sheet.columns)
            cells = [text_index(sheet[name]).to_numpy() for name in sheet.columns]
            kinds = [at for at, kind in enumerate(sheet.dtypes) if isinstance(kind, pd.CategoricalDtype)]
            _write_labels(group, "sheet", ["column", "sample"], np.stack(cells), categorical=kinds)
        group.create_array(
            encoding.name,
            shape=shape,
            chunks=(height, shape[1]),
            dtype=dtype,
            compressors=[Crc32cCodec()],
            fill_value=np.nan if dtype.kind == "f" else dtype.type(0),
            dimension_names=["feature", "byte" if encoding.name == GENOTYPES else "sample"],
            attributes=encoding.attributes
            | ({"coordinates": " ".join(features)} if features.shape[1] else {}),
        )
        arrays = sorted(group.array_keys())
        if location.is_local:
            Path(location.address, encoding.name, "c").mkdir()
        yield _Chunks(location, encoding, shape[0], height, if_full)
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
        chunks=(*[1] * (len(shape) - 1), min(shape[-1], LABELS_AT_ONCE)),
        dtype=float if name == "position" else str,
        compressors=[ZstdCodec(), Crc32cCodec()],
        dimension_names=dimensions,
        attributes=attributes,
        config={"write_empty_chunks": True},
        fill_value=np.nan if name == "position" else "",
    )
    for part in slices(shape[-1], LABELS_AT_ONCE):
        as_is = len(shape) == 2 or name == "position"
        array[..., part] = np.asarray(labels)[..., part] if as_is else text_index(labels[part]).to_numpy()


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


def _cells(location: Location, group: Any, present: set[str]) -> Cells:
    """Features by samples."""
    name = next((name for name in (GENOTYPES, DOSAGES) if name in present), PLAIN)
    array = ChunkedArray(location, name, every_chunk=True)
    if name == PLAIN:
        return ZarrCells(array, samples_first=True)
    from gosf_dist.io.zarr.compact import compact_cells

    told = group[name].attrs
    sizes = (int(told["samples"]), 0) if name == GENOTYPES else (array.shape[1], int(told["steps"]))
    return compact_cells(array, Encoding(name, np.dtype(told["values"]), *sizes)).transposed()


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

    def in_parts(name: str) -> Iterator[Any]:
        array = ChunkedArray(location, name, every_chunk=True)
        parts = (array.read(part) for part in slices(array.shape[0], LABELS_AT_ONCE))
        return parts if name == "position" else (part.astype(object) for part in parts)

    present = set(group.attrs[ARRAYS_KEY])
    features = compact_ids(in_parts("feature")) if "feature" in present else None
    samples = pd.Index(labels("sample"), dtype=object, copy=False) if "sample" in present else None
    notes = pd.DataFrame(
        {name: joined_column(name, in_parts(name)) for name in COLUMNS if name in present}, copy=False
    )
    sheet = pd.DataFrame()
    if "sheet" in present:
        sheet = pd.DataFrame(labels("sheet").T, columns=labels("column"), dtype=object)
        sheet = sheet.astype({sheet.columns[at]: "category" for at in group["sheet"].attrs["categorical"]})
    axes = Axis(features, notes, distinct=True), Axis(samples, sheet)
    return StoredMatrix(
        _cells(location, group, present), *axes, FEATURES_IN_ROWS, location.label, settled=True
    )
