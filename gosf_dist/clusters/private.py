"""Keeping a cluster's files and pages from the other users of its machines."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask

from gosf_dist.errors import warn

PREFIX = "gosf-run-"
# Dask's HTTP servers cannot be turned off and ask for no key. Their pages show logs, and one is a proxy.
NO_PAGES: dict[str, list[str]] = {f"distributed.{role}.http.routes": [] for role in ("scheduler", "worker")}
NO_WORKER_PAGES = {"DASK_DISTRIBUTED__WORKER__HTTP__ROUTES": "[]"}


@contextmanager
def private_folder(parent: Path | None = None) -> Iterator[Path]:
    """A new folder that only this user can enter, removed at the end."""
    parent = Path(parent or tempfile.gettempdir()).absolute()
    parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=PREFIX, dir=parent, ignore_cleanup_errors=True) as name:
        if os.name == "posix" and os.stat(name).st_mode & 0o077:
            warn(
                f"{parent} is on a file system that ignores permissions, so other users may be able to read "
                "this run's keys and run code as you. Use a folder on another file system."
            )
        yield Path(name)


def write_private(path: Path, text: str) -> None:
    path.touch(mode=0o600)
    path.write_bytes(os.fsencode(text))


@contextmanager
def private_dask() -> Iterator[None]:
    """Dask imports from its temporary folder before all others, and by default shares it with every user."""
    with private_folder(dask.config.get("temporary-directory", None)) as folder:
        try:
            with dask.config.set({"temporary-directory": str(folder), **NO_PAGES}):
                yield
        finally:
            # Once the folder has gone, anyone could make another of its name.
            sys.path[:] = [entry for entry in sys.path if not Path(entry).is_relative_to(folder)]
