"""Noticing that a file or store was replaced between the reading of its ids and of its values."""

import os
from dataclasses import dataclass
from typing import Any

from gosf_dist.errors import InputError
from gosf_dist.io.files.faults import DeniedError
from gosf_dist.io.files.locations import ZARR_KEYS, Location

_VERSION_FIELDS = ("size", "ETag", "etag", "generation", "Last-Modified", "mtime")


@dataclass(frozen=True)
class Stamp:
    """Only the machine that took it can check it: another may see a copy with other dates."""

    location: Location
    file: Location  # a store is known by its metadata, which every writer of a whole store renews
    version: tuple[Any, ...] | None

    @classmethod
    def of(cls, location: Location, *, store: bool) -> "Stamp":
        for file in [location / key for key in ZARR_KEYS] if store else ():
            if version := _version(file):
                return cls(location, file, version)
        return cls(location, location, _version(location))

    @property
    def remote_bytes(self) -> int:
        """The size of a single file at a URL, else 0."""
        is_remote_file = self.file is self.location and not self.location.is_local
        return int(self.version[0] or 0) if is_remote_file and self.version else 0

    def check(self) -> None:
        # A file that has gone is either still open, or fails when it is read.
        if self.version and _version(self.file) not in (None, self.version):
            raise InputError(
                f"{self.location} has changed since it was opened, so its values may not belong to its ids. "
                "Let whatever writes it finish, and open it again."
            )


def _version(file: Location) -> tuple[Any, ...] | None:
    try:
        if file.is_local:
            status = os.stat(file.address)
            return status.st_size, status.st_mtime_ns
        details = file.details()
    except (FileNotFoundError, NotADirectoryError, DeniedError):
        return None
    return tuple(details.get(field) for field in _VERSION_FIELDS)
