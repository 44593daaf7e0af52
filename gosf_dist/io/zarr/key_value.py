"""The key-value stores under Zarr: folders, zip files and URLs."""

import itertools
import json
import math
import re
from typing import Any

from zarr.abc.store import Store
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, WrapperStore, ZipStore

from gosf_dist.errors import InputError
from gosf_dist.io.locations import ZARR_KEYS, Location

_PICKLE = re.compile("pickle", re.IGNORECASE)
_CHUNK_KEY = re.compile(r"(^|[/.])\d+$")


class _NoPickles(WrapperStore[Store]):
    """An array's metadata can name pickle as its codec, and Zarr would then run whatever a chunk holds."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        value = await self._store.get(key, prototype, byte_range)
        if value is not None and key.rpartition("/")[2] in ("zarr.json", ".zarray"):
            metadata = json.loads(value.to_bytes())
            if _PICKLE.search(
                json.dumps([metadata.get(part) for part in ("compressor", "filters", "codecs")])
            ):
                raise ValueError(f"{key} asks for pickle, which can run code and is never used")
        return value


class _EveryChunk(_NoPickles):
    """Zarr would silently read a chunk that has gone as the fill value."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        value = await super().get(key, prototype, byte_range)
        if value is None and _CHUNK_KEY.search(key):
            raise FileNotFoundError(f"chunk {key} is missing")
        return value


def open_store(location: Location, *, every_chunk: bool = False, write: bool = False) -> tuple[Store, str]:
    """The store, and the path of its root group: a zip file may hold the store's folder or its contents."""
    store: Store
    root = ""
    if not location.is_local:
        location.filesystem()
        address = f"zip://::{location.address}" if location.name.endswith(".zip") else location.address
        options = (
            {location.address.partition(":")[0]: location.options} if "::" in address else location.options
        )
        store = FsspecStore.from_url(address, storage_options=options, read_only=not write)
    elif write or location.is_folder():
        store = LocalStore(location.address, read_only=not write)
    else:
        store = sync(ZipStore.open(location.address, mode="r"))
        parts = [key.rpartition("/") for key in sync(_keys(store, ""))]
        roots = [folder for folder, _, name in parts if name in ZARR_KEYS]
        if not roots:
            raise InputError(f"{location} holds no Zarr store. Unpack it and name the matrix inside.")
        root = min(roots, key=len)
    return store if write else _EveryChunk(store) if every_chunk else _NoPickles(store), root


def absent_chunks(array: Any) -> tuple[int, int, str]:
    """How many of an array's chunks (or shards) are not stored, out of how many, and the first of them."""
    grid = [
        math.ceil(n / max(1, step)) for n, step in zip(array.shape, array.shards or array.chunks, strict=True)
    ]
    prefix = f"{array.path}/" if array.path else ""
    stored = {key.removeprefix(prefix) for key in sync(_keys(array.store, prefix))}
    total = math.prod(grid)
    # Bounded by what is stored, since damaged metadata can claim any number of chunks.
    present = sum(_in_grid(key, grid) for key in stored)
    # A web server may list nothing at all. A chunk that must be there is then missed when it is read.
    if present >= total or stored.isdisjoint(ZARR_KEYS):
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


async def _keys(store: Store, prefix: str) -> list[str]:
    return [key async for key in store.list_prefix(prefix)]
