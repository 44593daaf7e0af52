"""The folders of scratch copies: private, and removed by their run or else by a later one."""

import json
import logging
import os
import shutil
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

import psutil
from filelock import FileLock

from gosf_dist.io.blocks.scratch import ELSEWHERE
from gosf_dist.io.files.faults import writing
from gosf_dist.io.files.locations import Location

log = logging.getLogger("gosf_dist")

PREFIX, LOCK, OWNER = "gosf-scratch-", "in-use", "owner.json"


@contextmanager
def scratch_folder(root: Location) -> Iterator[Location]:
    folder = Location.of(f"{root.address.rstrip('/')}/{PREFIX}{uuid4().hex}")
    with ExitStack() as stack:
        stack.callback(_remove, folder)
        if root.is_local:
            _clear_abandoned(Path(root.address))
            path = Path(folder.address)
            with writing(root, ELSEWHERE):
                path.mkdir(mode=0o700, parents=True)
            with suppress(OSError, NotImplementedError):  # some cluster file systems have no locks
                stack.enter_context(FileLock(path / LOCK, timeout=0))
                (path / OWNER).write_text(json.dumps({"machine": _machine(), "process": os.getpid()}))
        yield folder


def _remove(folder: Location) -> None:
    with suppress(Exception):  # the error that ended the run matters more
        system, path = folder.filesystem()
        system.rm(path, recursive=True)


def _clear_abandoned(root: Path) -> None:
    """A killed run leaves its copy behind. A lock may hold on one node only, so only that node can tell."""
    for folder in root.glob(f"{PREFIX}*"):
        with suppress(OSError, NotImplementedError, ValueError, LookupError, TypeError):
            if hasattr(os, "getuid") and folder.lstat().st_uid != os.getuid():
                continue
            owner = json.loads((folder / OWNER).read_text()) if (folder / OWNER).exists() else None
            if owner is None or owner["machine"] != _machine():
                log.info("%s is another run's scratch copy. If that run has ended, delete it.", folder)
            elif not _is_alive(owner["process"]):
                # The lock speaks for a run in another container, whose process is not seen from here.
                with FileLock(folder / LOCK, timeout=0):
                    shutil.rmtree(folder, ignore_errors=True)


def _machine() -> str:
    """Nodes can share a name, but not the id of their kernel's start."""
    boot = Path("/proc/sys/kernel/random/boot_id")
    return f"{socket.gethostname()} {boot.read_text().strip() if boot.exists() else ''}"


def _is_alive(process: int) -> bool:
    try:
        return bool(psutil.Process(process).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return bool(psutil.pid_exists(process))
