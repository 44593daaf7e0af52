"""The key-value stores under Zarr: folders, zip files and URLs."""

import asyncio
import json
import re
import zipfile
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from zarr.abc.store import RangeByteRequest, Store, SuffixByteRequest
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, WrapperStore, ZipStore

from gosf_dist.errors import InputError
from gosf_dist.io.files.faults import DeniedError, NoRangesError, retried, retried_async
from gosf_dist.io.files.locations import ZARR_KEYS, Location

Item = TypeVar("Item")
Found = TypeVar("Found")

_PICKLE = re.compile("pickle", re.IGNORECASE)
_CHUNK_KEY = re.compile(r"(^|[/.])\d+$")
_ABSENT = (FileNotFoundError, IsADirectoryError, NotADirectoryError, KeyError)  # the last is a zip's
QUESTIONS_AT_ONCE = 32


class _Guarded(WrapperStore[Store]):
    """A store whose passing failures are retried, and whose metadata cannot make Zarr run code."""

    def __init__(self, store: Store, where: str, every_chunk: bool) -> None:
        super().__init__(store)
        self.where, self._every_chunk = where, every_chunk
        protocol = store.fs.protocol if isinstance(store, FsspecStore) else ()
        self._is_web, self._is_remote_zip = "http" in protocol, "zip" in protocol

    def _with_store(self, store: Store) -> "_Guarded":
        return _Guarded(store, self.where, self._every_chunk)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        name = key.rpartition("/")[2]
        if name == ".zmetadata":
            return None
        value = await self._get(key, prototype, byte_range)
        if value is None:
            # Zarr would silently read a chunk that has gone as the fill value.
            if self._every_chunk and _CHUNK_KEY.search(key):
                raise FileNotFoundError(f"chunk {key} is missing")
            return None
        return prototype.buffer.from_bytes(_vetted(key, value.to_bytes())) if name in ZARR_KEYS else value

    async def _get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        try:
            value = await retried_async(lambda: self._store.get(key, prototype, byte_range), self.where)
        except _ABSENT:
            return None
        except DeniedError:
            # A bucket that may not be listed forbids each name that it lacks, and Zarr tries both versions' names.
            if self._is_web and key.rpartition("/")[2] in (*ZARR_KEYS, ".zattrs", ".zmetadata"):
                return None
            raise
        if value is not None and (
            (isinstance(byte_range, RangeByteRequest) and len(value) > byte_range.end - byte_range.start)
            or (isinstance(byte_range, SuffixByteRequest) and len(value) > byte_range.suffix)
        ):
            raise NoRangesError.at(self.where)
        return value

    async def size_of(self, key: str) -> int | None:
        """None if it is absent."""
        try:
            return await retried_async(lambda: self._store.getsize(key), self.where)
        except _ABSENT:
            return None

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in await (
            self._pages(prefix) if self._is_web else self._listed(self._store.list_prefix, prefix)
        ):
            yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        folder = f"{prefix.rstrip('/')}/".lstrip("/")
        if self._is_web:
            paths = [*await self._links(folder), *await self._consolidated(folder)]
        elif self._is_remote_zip:  # whose folders fsspec does not find by the paths that Zarr gives it
            paths = [key.removeprefix(folder) for key in await self._listed(self._store.list_prefix, folder)]
        else:
            paths = await self._listed(self._store.list_dir, prefix)
        for name in sorted({path.partition("/")[0] for path in paths} - {""}):
            yield name

    async def _listed(self, lister: Callable[[str], AsyncIterator[str]], prefix: str) -> list[str]:
        return await retried_async(lambda: all_keys(lister(prefix)), self.where)

    async def _links(self, prefix: str) -> list[str]:
        """What a web server's page for a folder names, if it has one."""
        store: Any = self._store
        folder = f"{store.path}/{prefix}"
        try:
            links = await retried_async(lambda: store.fs._ls(folder, detail=False), self.where)
        except (FileNotFoundError, DeniedError):
            return []
        return [link.removeprefix(folder) for link in links if link.startswith(folder) and "?" not in link]

    async def _pages(self, prefix: str) -> list[str]:
        """A web server lists a folder a request, and thousands never all succeed: each is retried alone."""
        names = await self._links(prefix)
        folders = [prefix + name for name in names if re.fullmatch(r"\w+/", name)]
        within = await each_of(self._pages, folders)
        return [prefix + name for name in names if name[-1:] != "/"] + [
            key for keys in within for key in keys
        ]

    async def _consolidated(self, prefix: str) -> list[str]:
        """Only names are taken from consolidated metadata. Each array is still asked for its own."""
        for key in ("zarr.json", ".zmetadata"):
            if (value := await self._get(key, default_buffer_prototype())) is not None:
                with suppress(ValueError, LookupError, TypeError):
                    document = json.loads(value.to_bytes())
                    paths = document.get("consolidated_metadata", document)["metadata"]
                    return [path.removeprefix(prefix) for path in paths if path.startswith(prefix)]
        return []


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
            stream = location.open()
            address, options = "zip://", {"fo": stream}
            root = _root_among(zipfile.ZipFile(stream).namelist(), location)
        elif "::" in address:
            options = {address.partition(":")[0]: options}
        # fsspec can report a failing server as a missing file, so the guard decides what is missing.
        settings: dict[str, Any] = {} if write else {"read_only": True, "allowed_exceptions": ()}
        store = retried(lambda: FsspecStore.from_url(address, storage_options=options, **settings), location)
    elif write or location.is_folder():
        store = LocalStore(location.address, read_only=not write)
    else:
        store = sync(ZipStore.open(location.address, mode="r"))
        root = _root_among(sync(all_keys(store.list())), location)
    return store if write else _Guarded(store, location.label, every_chunk), root


def _root_among(keys: list[str], archive: Location) -> str:
    roots = [folder for folder, _, name in (key.rpartition("/") for key in keys) if name in ZARR_KEYS]
    if not roots:
        raise InputError(f"{archive} holds no Zarr store. Unpack it and name the matrix inside.")
    return min(roots, key=len)


async def all_keys(keys: AsyncIterator[str]) -> list[str]:
    return [key async for key in keys]


async def each_of(ask: Callable[[Item], Awaitable[Found]], items: Sequence[Item]) -> list[Found]:
    """Many at once, since each waits for a server."""
    found: list[Found] = []
    for start in range(0, len(items), QUESTIONS_AT_ONCE):
        found += await asyncio.gather(*map(ask, items[start : start + QUESTIONS_AT_ONCE]))
    return found
