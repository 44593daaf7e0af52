"""The disk on which a worker keeps its part of a remote matrix."""

import os
import shutil
import socket
import tempfile
from pathlib import Path

import dask.config
import psutil
from dask.utils import parse_bytes

from gosf_dist.errors import InputError

FREE_SHARE = 0.5  # of a disk's free space, unless the user sets a limit


def cache_setting() -> str | None:
    folder = dask.config.get("gosf.cache", None)
    if folder and "://" in str(folder):
        raise InputError("The setting gosf.cache is a folder on each worker's own disk, not a URL.")
    return str(folder) if folder else None


def cache_folder(setting: str | None) -> str:
    """On this machine. Many systems hold /tmp in memory, where it would count against a job's limit."""
    if setting:
        return os.path.abspath(os.path.expanduser(os.path.expandvars(setting)))
    usual = tempfile.gettempdir()
    return "/var/tmp" if _is_memory(usual) and os.access("/var/tmp", os.W_OK) else usual


def free_disk(setting: str | None) -> tuple[str, int]:
    """This machine's name, and the free bytes where its cache would be."""
    folder = Path(cache_folder(setting))
    existing = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    usable = os.access(existing, os.W_OK) and (setting or not _is_memory(str(existing)))
    return socket.gethostname(), shutil.disk_usage(existing).free if usable else 0


def cache_room(free: float, sharers: int) -> float:
    """The bytes that each of the workers which share a disk may fill."""
    if (setting := dask.config.get("gosf.cache-limit", None)) is None:
        return FREE_SHARE * free / sharers
    try:
        return max(0, min(parse_bytes(setting), free / sharers))
    except ValueError:
        raise InputError(f"The cache limit {setting!r} is not a size. Write it like 50GB.") from None


def _is_memory(folder: str) -> bool:
    path = Path(folder).resolve()
    mounts = {each.mountpoint: each.fstype for each in psutil.disk_partitions(all=True)}
    return next((mounts[str(part)] for part in (path, *path.parents) if str(part) in mounts), "") == "tmpfs"
