"""Finding the chunks that a Zarr array lacks, which Zarr would read as its fill value without a word."""

import itertools
import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from zarr.abc.store import RangeByteRequest, SuffixByteRequest
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync

from gosf_dist.errors import warn
from gosf_dist.io.files.faults import NoRangesError
from gosf_dist.io.files.locations import ZARR_KEYS
from gosf_dist.io.zarr.key_value import all_keys, each_of

LISTINGS = 3
MOST_PROBES = 20_000  # chunks that are asked for one by one, where nothing is listed
SAMPLED_CHUNKS = 16  # chunks whose sizes stand for all


def absent_chunks(array: Any) -> tuple[int, int, str]:
    """How many of an array's chunks (or shards) are not stored, out of how many, and the first of them."""
    # A listing passes over a folder that fails or is forbidden in silence, where a read says what is wrong.
    for _ in range(LISTINGS):
        absent, total, example = _unlisted_chunks(array)
        if not absent or sync((array.store_path / example).get(default_buffer_prototype())) is None:
            return absent, total, example
    return 0, total, ""


def absent_within_shards(array: Any) -> tuple[int, int, str]:
    """The same for the chunks inside the shards, all of which are stored. Each shard's index tells."""
    codec = array.metadata.codecs[0] if array.shards else None
    if not hasattr(codec, "index_codecs"):
        return 0, 0, ""
    assert codec is not None
    inner, grid = np.array(array.shards) // array.chunks, np.array(_grid(array.shape, array.chunks))
    entries = 2 * int(inner.prod())  # an offset and a length for each chunk; then the checksums
    length = 8 * entries + 4 * (len(codec.index_codecs) - 1)
    at_end = codec.to_dict()["configuration"]["index_location"] == "end"

    async def gaps(shard: tuple[int, ...]) -> int:
        path, prototype = (
            array.store_path / array.metadata.encode_chunk_key(shard),
            default_buffer_prototype(),
        )
        try:
            content = await path.get(
                prototype, SuffixByteRequest(length) if at_end else RangeByteRequest(0, length)
            )
        except NoRangesError:
            content = await path.get(prototype)
        if content is None:
            return 0
        index = np.frombuffer(content.to_bytes()[-length if at_end else 0 :], np.int64, entries)
        inside = tuple(map(slice, grid - shard * inner))  # a shard at the edge has room beyond the array
        return int((index[::2].reshape(inner)[inside] == -1).sum())

    shards = list(np.ndindex(*_grid(array.shape, array.shards)))
    counts = sync(each_of(gaps, shards))
    example = next((shard for shard, count in zip(shards, counts, strict=True) if count), shards[0])
    return sum(counts), int(grid.prod()), f"one in the shard {array.metadata.encode_chunk_key(example)}"


def stored_bytes(array: Any) -> int:
    """An estimate from the sizes of a few chunks, which may be compressed."""
    grid = _grid(array.shape, array.shards or array.chunks)
    total = math.prod(grid)
    places = np.unique(((np.arange(SAMPLED_CHUNKS) + 0.5) * total / SAMPLED_CHUNKS).astype(np.int64))
    sizes = _sizes(array, zip(*(side.tolist() for side in np.unravel_index(places, grid)), strict=True))
    return int(total * np.mean([size or 0 for size in sizes.values()]))


def _sizes(array: Any, chunks: Iterable[tuple[int, ...]]) -> dict[str, int | None]:
    keys = [array.metadata.encode_chunk_key(chunk) for chunk in chunks]
    sizes = sync(each_of(array.store.size_of, [(array.store_path / key).path for key in keys]))
    return dict(zip(keys, sizes, strict=True))


def _grid(shape: tuple[int, ...], chunks: tuple[int, ...]) -> list[int]:
    return [math.ceil(n / max(1, step)) for n, step in zip(shape, chunks, strict=True)]


def _unlisted_chunks(array: Any) -> tuple[int, int, str]:
    grid = _grid(array.shape, array.shards or array.chunks)
    prefix = f"{array.path}/" if array.path else ""
    stored = {key.removeprefix(prefix) for key in sync(all_keys(array.store.list_prefix(prefix)))}
    total = math.prod(grid)
    if stored.isdisjoint(ZARR_KEYS):  # a web server that lists nothing
        if total > MOST_PROBES:
            warn(
                f"{array.store.where}: the server does not list its folders, and the array has too many chunks to "
                f"ask for each. A chunk that is absent is read as {array.fill_value or 0}."
            )
            return 0, total, ""
        stored = {key for key, size in _sizes(array, np.ndindex(*grid)).items() if size is not None}
    # Bounded by what is stored, since damaged metadata can claim any number of chunks.
    present = sum(_in_grid(key, grid) for key in stored)
    if present >= total:
        return 0, total, ""
    corner = itertools.product(*(range(min(n, present + 1)) for n in grid))
    return (
        total - present,
        total,
        next(k for k in map(array.metadata.encode_chunk_key, corner) if k not in stored),
    )


def _in_grid(key: str, grid: list[int]) -> bool:
    parts = re.split(r"[/.]", key)
    parts = parts[1:] if parts[0] == "c" else parts
    return len(parts) == len(grid) and all(
        part.isdecimal() and int(part) < n for part, n in zip(parts, grid, strict=True)
    )
