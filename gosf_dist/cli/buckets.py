"""`--out` in a bucket. The run works in a local folder, which is copied there when it is finished."""

import hashlib
import logging
import os
import shutil
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

from gosf_dist.errors import InputError, warn
from gosf_dist.io.files.faults import retried
from gosf_dist.io.files.locations import Location
from gosf_dist.io.files.ranges import REQUESTS_AT_ONCE

log = logging.getLogger("gosf_dist")

LONGEST_UPLOAD_SECONDS = 3600
_SUMMARY, _CHECKPOINT, _WRITERS = "summary.json", "checkpoint", ".gosf-writing"


def working_root() -> Path:
    """The current folder is one that batch jobs can write their logs to."""
    return Path.cwd() if os.access(".", os.W_OK) else Path(tempfile.gettempdir())


@contextmanager
def standing_in(
    bucket: "Bucket", alone_in: Callable[[Path, object], AbstractContextManager[None]]
) -> Iterator[Path]:
    """A local folder for the bucket. After a failure it stays, and the same command resumes from it."""
    bucket.check()
    folder = working_root() / f"gosf-out-{_short_hash(bucket.location.address)}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.is_symlink() or (hasattr(os, "getuid") and folder.stat().st_uid != os.getuid()):
        raise InputError(f"{folder} belongs to another user. Run the command in a folder of your own.")
    with alone_in(folder, bucket.location):
        try:
            _download(bucket, folder)
            summary = bucket.read(_SUMMARY)
            yield folder
            with _only_writer(bucket, _short_hash(f"{socket.gethostname()}:{folder}")):
                if (latest := bucket.read(_SUMMARY)) not in (b"", summary):
                    warn(f"Another run wrote to {bucket.location} meanwhile. This one replaces its results.")
                _upload(bucket, folder, latest)
        except BaseException:
            if _files_in(folder):
                log.warning("The work so far is in %s. Run the same command here to go on from it.", folder)
            else:
                shutil.rmtree(folder, ignore_errors=True)
            raise
        shutil.rmtree(folder, ignore_errors=True)


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:10]


def _files_in(folder: Path) -> set[str]:
    """Without hidden ones, such as the lock."""
    paths = (path for path in folder.rglob("*") if path.is_file() and not path.name.startswith("."))
    return {path.relative_to(folder).as_posix() for path in paths}


@contextmanager
def _only_writer(bucket: "Bucket", run: str) -> Iterator[None]:
    """Buckets have no locks. Each run leaves a mark and then looks for others, so two never both go on."""
    mark = f"{_WRITERS}/{run}"
    bucket.write(mark, b"%d" % time.time())
    try:
        times = (bucket.read(name) for name in bucket.names(_WRITERS) if name != mark)
        if any(began.isdigit() and time.time() - int(began) < LONGEST_UPLOAD_SECONDS for began in times):
            raise InputError(
                f"Another run is writing to {bucket.location} now. Wait until it ends, or choose another --out. If it "
                f"was killed, remove the folder {_WRITERS} there."
            )
        yield
    finally:
        with suppress(OSError):
            bucket.write(mark, b"")  # for those who may not delete
            bucket.remove(mark)


class Bucket:
    """A folder in one. Files are named by their paths within it, and stream from and to the disk."""

    def __init__(self, location: Location) -> None:
        if location.is_web:
            raise InputError(f"{location} cannot be written to. Choose a local path, or one in a bucket.")
        self.location = location
        self._system, self._root = location.filesystem()

    def check(self) -> None:
        """So that no run ends by finding that it has nowhere to write."""
        probe = f".gosf-{uuid4().hex}"
        self.write(probe, b"")
        self.remove(probe)

    def names(self, folder: str) -> list[str]:
        self._system.invalidate_cache()
        paths = retried(partial(self._system.find, f"{self._root}/{folder}"), self.location)
        names = (path.removeprefix(f"{self._root}/") for path in paths)
        return [name for name in names if name.startswith(f"{folder}/") and ".." not in name.split("/")]

    def get(self, folder: Path, name: str) -> None:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        retried(partial(self._system.get_file, f"{self._root}/{name}", str(folder / name)), self.location)

    def read(self, name: str) -> bytes:
        """Empty if there is no such file."""
        self._system.invalidate_cache()
        with suppress(FileNotFoundError):
            if (self.location / name).is_file():
                return bytes(retried(partial(self._system.cat_file, f"{self._root}/{name}"), self.location))
        return b""

    def write(self, name: str, content: bytes) -> None:
        self._write(partial(self._system.pipe_file, f"{self._root}/{name}", content))

    def put(self, folder: Path, name: str) -> None:
        self._write(partial(self._system.put_file, str(folder / name), f"{self._root}/{name}"))

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError, PermissionError):  # some users may add files but not delete them
            retried(partial(self._system.rm_file, f"{self._root}/{name}"), self.location, "written")

    def _write(self, action: Callable[[], Any]) -> None:
        try:
            retried(action, self.location, "written")
        except (FileNotFoundError, NotImplementedError):
            raise InputError(
                f"{self.location} cannot be written: there is no such bucket. Check --out."
            ) from None


def _download(bucket: Bucket, folder: Path) -> None:
    """The checkpoint and the summary of an earlier run."""
    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        absent = [name for name in bucket.names(_CHECKPOINT) if not (folder / name).exists()]
        list(pool.map(partial(bucket.get, folder), absent))
    if (bucket.location / _SUMMARY).is_file():
        bucket.get(folder, _SUMMARY)


def _upload(bucket: Bucket, folder: Path, earlier_summary: bytes) -> None:
    """The summary goes first and comes last, so that a folder with one is whole."""
    from gosf_dist.report.outputs import parsed_summary

    names = _files_in(folder)
    earlier = {name for name in parsed_summary(earlier_summary).get("files") or () if Path(name).name == name}
    bucket.remove(_SUMMARY)
    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        list(pool.map(partial(bucket.put, folder), sorted(names - {_SUMMARY})))
    for name in earlier - names:
        bucket.remove(name)
    bucket.put(folder, _SUMMARY)
