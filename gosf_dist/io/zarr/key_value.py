"""The key-value stores under Zarr: folders, zip files and URLs."""

import itertools
import json
import math
import re
from collections.abc import AsyncIterator, Callable
from typing import Any

from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, WrapperStore, ZipStore

from gosf_dist.errors import InputError
from gosf_dist.io.files.faults import retried, retried_async
from gosf_dist.io.files.locations import ZARR_KEYS, Location

_PICKLE = re.compile("pickle", re.IGNORECASE)
_CHUNK_KEY = re.compile(r"(^|[/.])\d+$")
LISTINGS = 3


class _Guarded(WrapperStore[Store]):
    """A store whose passing failures are retried, and whose metadata cannot make Zarr run code."""

    def __init__(self, store: Store, where: str, every_chunk: bool) -> None:
        super().__init__(store)
        self._where, self._every_chunk = where, every_chunk

    def _with_store(self, store: Store) -> "_Guarded":
        return _Guarded(store, self._where, self._every_chunk)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        name = key.rpartition("/")[2]
        if name == ".zmetadata":
            return None
        try:
            value = await retried_async(lambda: self._store.get(key, prototype, byte_range), self._where)
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError, KeyError):  # the last is a zip's
            value = None
        if value is None:
            # Zarr would silently read a chunk that has gone as the fill value.
            if self._every_chunk and _CHUNK_KEY.search(key):
                raise FileNotFoundError(f"chunk {key} is missing")
            return None
        return prototype.buffer.from_bytes(_vetted(key, value.to_bytes())) if name in ZARR_KEYS else value

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        if isinstance(self._store, FsspecStore) and "http" in self._store.fs.protocol:
            return self._pages(self._store, prefix)
        return self._listed(self._store.list_prefix, prefix)

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        return self._listed(self._store.list_dir, prefix)

    async def _listed(self, lister: Callable[[str], AsyncIterator[str]], prefix: str) -> AsyncIterator[str]:
        for key in await retried_async(lambda: _all(lister(prefix)), self._where):
            yield key

    async def _pages(self, store: FsspecStore, prefix: str) -> AsyncIterator[str]:
        """A web server lists a folder a request, and thousands never all succeed: each is retried alone."""
        folder = f"{store.path}/{prefix}"
        try:
            links = await retried_async(lambda: store.fs._ls(folder, detail=False), self._where)
        except FileNotFoundError:
            return
        for name in (link.removeprefix(folder) for link in links):
            if re.fullmatch(r"\w+/", name):
                async for key in self._pages(store, prefix + name):
                    yield key
            else:
                yield prefix + name


def _vetted(key: str, content: bytes) -> bytes:
    """Metadata can name pickle as a codec, and Zarr would then run whatever a chunk holds."""
    metadata = json.loads(content)
    if _PICKLE.search(json.dumps([metadata.get(part) for part in ("compressor", "filters", "codecs")])):
        raise ValueError(f"{key} asks for pickle, which can run code and is never used")
    # Zarr believes a subgroup's copy of its members' metadata, even when told not to use such copies.
    metadata.pop("consolidated_metadata", None)
    return json.dumps(metadata).encode()


def open_store(location: Location, *, every_chunk: bool = False, write: bool = False) -> tuple[Store, str]:
    """The store, and the path of its root group: a zip file may hold the store's folder or its contents."""
    store: Store
    root = ""
    if not location.is_local:
        location.filesystem()
        address, options = location.address, location.options
        if location.name.endswith(".zip"):
            address, options = "zip://", {"fo": location.open()}
        elif "::" in address:
            options = {address.partition(":")[0]: options}
        # fsspec can report a failing server as a missing file, so the guard decides what is missing.
        settings: dict[str, Any] = {} if write else {"read_only": True, "allowed_exceptions": ()}
        store = retried(lambda: FsspecStore.from_url(address, storage_options=options, **settings), location)
    elif write or location.is_folder():
        store = LocalStore(location.address, read_only=not write)
    else:
        store = sync(ZipStore.open(location.address, mode="r"))
        parts = [key.rpartition("/") for key in sync(_all(store.list()))]
        roots = [folder for folder, _, name in parts if name in ZARR_KEYS]
        if not roots:
            raise InputError(f"{location} holds no Zarr store. Unpack it and name the matrix inside.")
        root = min(roots, key=len)
    return store if write else _Guarded(store, location.label, every_chunk), root


def absent_chunks(array: Any) -> tuple[int, int, str]:
    """How many of an array's chunks (or shards) are not stored, out of how many, and the first of them."""
    # A listing passes over a folder that fails or is forbidden in silence, where a read says what is wrong.
    for _ in range(LISTINGS):
        absent, total, example = _unlisted_chunks(array)
        if not absent or sync((array.store_path / example).get(default_buffer_prototype())) is None:
            return absent, total, example
    return 0, total, ""


def _unlisted_chunks(array: Any) -> tuple[int, int, str]:
    grid = [
        math.ceil(n / max(1, step)) for n, step in zip(array.shape, array.shards or array.chunks, strict=True)
    ]
    prefix = f"{array.path}/" if array.path else ""
    stored = {key.removeprefix(prefix) for key in sync(_all(array.store.list_prefix(prefix)))}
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


async def _all(keys: AsyncIterator[str]) -> list[str]:
    return [key async for key in keys]
