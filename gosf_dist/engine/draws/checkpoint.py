"""Finished work on disk, tied to the data and settings that made it. io/checkpoints.md has the format."""

import copy
import hashlib
import io
import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gosf_dist.arrays import Array
from gosf_dist.errors import InputError, warn
from gosf_dist.io.files.atomic import replace_files

log = logging.getLogger("gosf_dist")

FORMAT_VERSION = 1
_RUN = re.compile(r"([0-9a-f]{20})-seed-(\d+)")


def fingerprint(*parts: Array | str | int | float | None) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(repr(part.shape).encode())
            digest.update(np.ascontiguousarray(part, "<f8").ravel().data)
        else:
            digest.update(f"<{part}>".encode())
    return digest.hexdigest()[:20]


def checkpoint_folder(given: str | os.PathLike[str] | None) -> Path | None:
    if given is None:
        return None
    if "://" in str(given):
        raise InputError(f"The checkpoint {given} must be a folder on this machine's file system, not a URL.")
    folder = Path(given).expanduser().absolute()
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(
            f"The checkpoint cannot be kept: {existing} is not a writable folder. Choose another."
        )
    return folder


def stored_seed(root: Path | None, *identities: str) -> int | None:
    """The seed of the latest run with one of these identities."""
    runs = [(path.stat().st_mtime, seed) for path, other, seed in _runs(root) if other in identities]
    return max(runs)[1] if runs else None


def _runs(root: Path | None) -> Iterator[tuple[Path, str, int]]:
    for path in root.iterdir() if root and root.is_dir() else ():
        if match := _RUN.fullmatch(path.name):
            yield path, match[1], int(match[2])


class Checkpoint:
    """Named pieces, each a few arrays. With no `root`, nothing is kept.

    `earlier` are the same work's identities under earlier versions of the search, whose finished batches stay valid.
    """

    def __init__(
        self, root: Path | None, identity: str, seed: int, note: str = "", earlier: Sequence[str] = ()
    ) -> None:
        self.seed = seed
        self.run = f"{identity}-seed-{seed}"
        self.folder = root and root / self.run
        self.earlier = [
            Checkpoint(root, other, seed)
            for other in earlier
            if root and (root / f"{other}-seed-{seed}").is_dir()
        ]
        if self.folder and not self.folder.exists() and not self.earlier and any(_runs(root)):
            log.info(
                "%s holds work for other data, settings or seeds, which is kept but not used.%s", root, note
            )

    def within(self, name: str) -> "Checkpoint":
        """A subfolder, for one of several searches of a run."""
        part = copy.copy(self)
        part.run, part.folder, part.earlier = f"{self.run}/{name}", self.folder and self.folder / name, []
        return part

    def ranges(self, kind: str) -> list[range]:
        """The replicates of each piece named KIND-START-STOP."""
        names = os.listdir(self.folder) if self.folder and self.folder.is_dir() else []
        matches = [re.fullmatch(rf"{kind}-(\d+)-(\d+)\.npz", name) for name in names]
        found = [range(int(match[1]), int(match[2])) for match in matches if match]
        return sorted(found, key=lambda replicates: (replicates.start, replicates.stop))

    def load(self, name: str) -> dict[str, Array] | None:
        if not self.folder or not (path := self.folder / f"{name}.npz").exists():
            return None
        try:
            with np.load(path, allow_pickle=False) as file:
                piece = dict(file)
            version, seal = int(piece.pop("format_version")), str(piece.pop("seal"))
        except Exception:  # a damaged archive fails in many ways
            version, seal, piece = FORMAT_VERSION, "", {}
        if version > FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer gosf_dist. Upgrade, or use another folder.")
        if seal == self._seal(name, piece):
            return piece
        warn(f"{path} is damaged or from another run, and is computed again.")
        self.remove(name)
        return None

    def save(self, name: str, piece: Mapping[str, Any]) -> None:
        if not self.folder:
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        arrays: dict[str, Any] = {key: np.asarray(value) for key, value in piece.items()}
        content = io.BytesIO()
        np.savez(content, format_version=FORMAT_VERSION, seal=self._seal(name, arrays), **arrays)
        replace_files({self.folder / f"{name}.npz": content.getvalue()})

    def remove(self, name: str) -> None:
        if self.folder:
            (self.folder / f"{name}.npz").unlink(missing_ok=True)

    def _seal(self, name: str, piece: Mapping[str, Array]) -> str:
        """Covers the run and the name too, so a piece that was moved or renamed is not believed."""
        digest = hashlib.sha256(f"{self.run}/{name}".encode())
        for key, array in sorted(piece.items()):
            digest.update(f"{key}{array.dtype.str}{array.shape}".encode())
            digest.update(array.tobytes())
        return digest.hexdigest()
