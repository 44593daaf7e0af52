"""Reading a Zarr array so that damage is an error and never a number."""

import base64
import math
import os
import struct
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from gosf_dist.arrays import Array, Indices
from gosf_dist.errors import InputError, warn
from gosf_dist.io.blocks.rows import read_rows
from gosf_dist.io.files.faults import retried
from gosf_dist.io.files.limits import STORED_CHUNK
from gosf_dist.io.files.locations import Location, reading
from gosf_dist.io.matrix.packing import packing_in, unpacked

PLAIN_CODECS = [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}]


def checksum(values: Array) -> bytes:
    """What Zarr's crc32c codec appends to these contiguous values."""
    import google_crc32c

    return struct.pack("<I", google_crc32c.value(values.reshape(-1).view(np.uint8)))


def open_node(location: Location, name: str = "", *, every_chunk: bool = False) -> Any:
    """A Zarr group or array. Consolidated metadata goes stale, so it is not consulted."""
    import zarr
    import zarr.errors

    from gosf_dist.io.zarr.key_value import open_store

    with reading(location, "a Zarr store"):
        store, root = open_store(location, every_chunk=every_chunk)
        path = "/".join(filter(None, (root, name)))
        try:
            return zarr.open_array(store, path=path, mode="r")
        except (zarr.errors.NodeTypeValidationError, FileNotFoundError):
            return zarr.open_group(store, path=path, mode="r", use_consolidated=False)


class ChunkedArray:
    """One array of a store, unpacked as xarray unpacks it."""

    def __init__(
        self, location: Location, name: str, *, every_chunk: bool = False, lenient: bool = False
    ) -> None:
        """With `every_chunk` any absent chunk is damage; with `lenient` none is more than a warning."""
        self.location, self.name = location, name
        array = open_node(location, name)
        self.shape: Any = array.shape
        self.chunks: Any = tuple(max(1, min(pair)) for pair in zip(array.chunks, array.shape, strict=True))
        self.dtype: np.dtype[Any] = array.dtype
        STORED_CHUNK.check_bytes(math.prod(array.chunks) * self.dtype.itemsize, f"{self}, in each chunk,")
        if self.dtype.kind in "iuf":
            self.dtype = self.dtype.newbyteorder("=")
        self._packing, self.keeps_zeros = _packing(array)
        fills_with_nan = False
        if self.dtype.kind in "iuf":
            fill = self._unpacked(np.full(1, array.fill_value or 0, self.dtype))
            self.dtype, fills_with_nan = fill.dtype, bool(np.isnan(fill[0]))
        self._every_chunk = bool(every_chunk or (fills_with_nan and not lenient))
        as_stored = self._every_chunk and location.is_local and not self._packing
        self.is_plain = as_stored and _is_plain(array, location / name)
        self._check_chunks(array)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_array"}

    def __str__(self) -> str:
        return f"{self.location}: array '{self.name}'" if self.name else str(self.location)

    @cached_property
    def _array(self) -> Any:
        return open_node(self.location, self.name, every_chunk=self._every_chunk)

    def read(self, *selection: slice) -> Array:
        with reading(self, "Zarr data"):
            if self.is_plain:
                return retried(lambda: self._read_plain(*selection), self)
            stored = np.asarray(self._array[selection or ...])
            return self._unpacked(stored).astype(self.dtype, copy=False)

    def _unpacked(self, stored: Array) -> Array:
        return unpacked(stored, self._packing) if self._packing else stored

    @cached_property
    def remote_bytes(self) -> int:
        from gosf_dist.io.zarr.absent import stored_bytes

        if self.location.is_local:
            return 0
        with reading(self, "Zarr data"):
            return max(1, stored_bytes(self._array))

    def peek(self, rows: Indices) -> Array:
        """These sorted rows of a plain array. The rest of their chunks is not read, so no checksum is compared."""
        values, height = np.empty((len(rows), self.shape[1]), self.dtype), self.chunks[0]
        edges = [0, *(np.flatnonzero(np.diff(rows // height)) + 1).tolist(), len(rows)]
        with reading(self, "Zarr data"):
            for start, stop in pairwise(edges) if len(rows) else ():
                path = self._chunk_file(int(rows[start]) // height)
                retried(partial(read_rows, path, 0, rows[start:stop] % height, values[start:stop]), self)
        return values

    def _chunk_file(self, index: int) -> str:
        return os.path.join(self.location.address, self.name, "c", str(index), "0")

    def _read_plain(self, rows: slice, columns: slice) -> Array:
        """Whole uncompressed chunks go from the file straight into the result, with no copy."""
        height, width = self.chunks
        values = np.empty((max(0, rows.stop - rows.start), columns.stop - columns.start), self.dtype)
        for index in range(rows.start // height, math.ceil(rows.stop / height)):
            top = max(rows.start, index * height)
            part = values[top - rows.start : (index + 1) * height - rows.start]
            chunk = part if part.shape == (height, width) else np.empty((height, width), self.dtype)
            with open(self._chunk_file(index), "rb") as file:
                if file.readinto(chunk.data) != chunk.nbytes or file.read(5) != checksum(chunk):
                    raise InputError(
                        f"{self}: chunk c/{index}/0 fails its checksum, so the store is damaged. "
                        "Copy or convert it again."
                    )
            if chunk is not part:
                part[:] = chunk[top - index * height :][: len(part), columns]
        return values

    def _check_chunks(self, array: Any) -> None:
        from gosf_dist.io.zarr.absent import absent_chunks, absent_within_shards

        absent = 0
        with reading(self, "Zarr data"):
            # A web server takes a request for each chunk, and one that must be there is missed when it is read.
            if not (self._every_chunk and self.location.is_web):
                absent, total, example = absent_chunks(array)
            is_damage = bool(absent and self._every_chunk)
            if not absent:
                absent, total, example = absent_within_shards(array)
        if not absent:
            return
        finding = f"{self} lacks {absent:,} of its {total:,} chunks (such as {example})"
        if is_damage:
            raise InputError(
                f"{finding}, so the store is incomplete. Copy or write it again; if those chunks hold only "
                "missing values, write it with write_empty_chunks=True."
            )
        warn(
            f"{finding}, which are read as {array.fill_value or 0}. Zarr leaves out chunks that hold only "
            "that value, but an incomplete copy looks the same."
        )


def _packing(array: Any) -> tuple[dict[str, Any], bool]:
    """The attributes by which xarray would unpack it, and whether its zeros are data here but not there."""
    if array.dtype.kind not in "iuf":
        return {}, False
    attributes, keeps_zeros = dict(array.attrs), False
    code = attributes.get("_FillValue")
    if isinstance(code, str) and len(code) == 12:  # xarray's spelling of a double in Zarr 3
        attributes["_FillValue"] = struct.unpack("<d", base64.b64decode(code))[0]
    # In Zarr 2 xarray keeps the code as the fill value. But 0 is also Zarr's default, and plain zeros are data.
    if array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attributes and array.fill_value is not None:
        keeps_zeros = array.fill_value == 0 and not packing_in(attributes)
        if not keeps_zeros and (array.fill_value or not attributes.keys() & {"_FillValue", "missing_value"}):
            attributes["_FillValue"] = array.fill_value
    return packing_in(attributes), bool(keeps_zeros)


def _is_plain(array: Any, folder: Location) -> bool:
    """Whether the array is laid out as the project's own store is."""
    if array.metadata.zarr_format != 3 or array.ndim != 2 or not folder.is_folder() or not np.little_endian:
        return False
    codecs = [codec.to_dict() for codec in array.metadata.codecs]
    return bool(
        codecs in (PLAIN_CODECS, [{"name": "bytes"}, PLAIN_CODECS[1]])
        and array.dtype.kind in "biuf"
        and array.chunks[0] <= array.shape[0]
        and array.chunks[1] == array.shape[1]
        and array.metadata.encode_chunk_key((1, 0)) == "c/1/0"
    )
