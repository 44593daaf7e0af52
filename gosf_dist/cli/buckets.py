"""`--out` in a bucket. The run works in a local folder, which is copied there when it is finished."""

import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

from gosf_dist.errors import InputError
from gosf_dist.io.files.faults import retried
from gosf_dist.io.files.locations import Location, is_url
from gosf_dist.io.files.ranges import REQUESTS_AT_ONCE

log = logging.getLogger("gosf_dist")

_SUMMARY, _CHECKPOINT = "summary.json", "checkpoint"


@contextmanager
def output_folder(out: Path | str) -> Iterator[Path]:
    """A local folder that stands for `out`. After a failure it stays, and the same command resumes from it."""
    if not is_url(out):
        yield Path(out)
        return
    bucket = Bucket(Location.of(out))
    bucket.check()
    # The current folder is one that batch jobs can write their logs to.
    root = Path.cwd() if os.access(".", os.W_OK) else Path(tempfile.gettempdir())
    folder = root / f"gosf-out-{hashlib.sha256(bucket.location.address.encode()).hexdigest()[:10]}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.is_symlink() or (hasattr(os, "getuid") and folder.stat().st_uid != os.getuid()):
        raise InputError(f"{folder} belongs to another user. Run the command in a folder of your own.")
    try:
        earlier = _download(bucket, folder)
        yield folder
        _upload(bucket, folder, earlier)
    except BaseException:
        if any(path.is_file() for path in folder.rglob("*")):
            log.warning("The work so far is in %s. Run the same command here to go on from it.", folder)
        else:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    shutil.rmtree(folder, ignore_errors=True)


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


def _download(bucket: Bucket, folder: Path) -> set[str]:
    """The checkpoint and the summary of an earlier run. Returns the names of that run's results."""
    from gosf_dist.report.outputs import summary_in

    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        absent = [name for name in bucket.names(_CHECKPOINT) if not (folder / name).exists()]
        list(pool.map(partial(bucket.get, folder), absent))
    if (bucket.location / _SUMMARY).is_file():
        bucket.get(folder, _SUMMARY)
    return {name for name in summary_in(folder).get("files") or () if Path(name).name == name}


def _upload(bucket: Bucket, folder: Path, earlier: set[str]) -> None:
    """The summary goes first and comes last, so that a folder with one is whole."""
    names = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
    bucket.remove(_SUMMARY)
    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        list(pool.map(partial(bucket.put, folder), sorted(names - {_SUMMARY})))
    for name in earlier - names:
        bucket.remove(name)
    bucket.put(folder, _SUMMARY)
