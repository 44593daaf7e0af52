"""Local paths and URLs behind one interface."""

import importlib
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import IO, Any, cast

from gosf_dist.errors import InputError, without_login, without_logins
from gosf_dist.io.files.faults import DeniedError, StorageError, retried, shown, storage_error
from gosf_dist.io.files.streams import ResumingStream

PathLike = str | os.PathLike[str]

ZARR_KEYS = ("zarr.json", ".zgroup", ".zarray")
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+]+(://|::)")
_UNSIGNED: dict[str, dict[str, Any]] = {
    **{scheme: {"anon": True} for scheme in ("s3", "s3a", "az", "abfs")},
    **{scheme: {"token": "anon"} for scheme in ("gs", "gcs")},
}
_ANONYMOUS = ContextVar("anonymous", default=False)


@contextmanager
def anonymously(wanted: bool) -> Iterator[None]:
    """Buckets that are named meanwhile are read without credentials, later and on the workers too."""
    token = _ANONYMOUS.set(wanted)
    try:
        yield
    finally:
        _ANONYMOUS.reset(token)


def is_url(path: PathLike) -> bool:
    return bool(_URL.match(os.fspath(path)))


@dataclass(frozen=True)
class Location:
    """A file or folder. `label` is what the user typed, less a URL's secrets; `address` finds it from any process."""

    label: str
    address: str = field(repr=False)
    options: dict[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, path: "PathLike | Location", options: dict[str, Any] | None = None) -> "Location":
        if isinstance(path, Location):
            return path
        label = os.fspath(path)
        address = label.removeprefix("file://")
        if is_url(address):
            unsigned = _UNSIGNED.get(address.partition(":")[0], {}) if _ANONYMOUS.get() else {}
            return cls(without_login(label), address.rstrip("/"), unsigned | dict(options or {}))
        return cls(label, os.path.abspath(os.path.expanduser(address)))

    def __str__(self) -> str:
        return self.label

    def __truediv__(self, name: str) -> "Location":
        return replace(self, label=f"{self.label.rstrip('/')}/{name}", address=f"{self.address}/{name}")

    @property
    def is_local(self) -> bool:
        return not is_url(self.address)

    @property
    def is_web(self) -> bool:
        return self.address.startswith(("http://", "https://"))

    @property
    def query(self) -> str:
        """With its question mark."""
        return "".join(self.address.partition("?")[1:]) if self.is_web else ""

    @property
    def name(self) -> str:
        return re.split(r"[/\\]", self.address.removesuffix(self.query))[-1]

    @property
    def parent(self) -> "Location | None":
        """None at the top of a disk, a bucket or a server."""
        address = self.address.removesuffix(self.query).removesuffix(self.name)[:-1]
        if not self.name or not address or address.endswith((":/", ":")):
            return None
        return replace(self, label=without_login(address), address=address + self.query)

    def beside(self, name: str) -> "Location":
        """A signature may hold for a whole folder, so it is kept."""
        label, address = (
            text.removesuffix(self.query).removesuffix(self.name) + name
            for text in (self.label, self.address)
        )
        return replace(self, label=label, address=address + self.query)

    def filesystem(self) -> tuple[Any, str]:
        """The fsspec file system, and the path within it."""
        import fsspec

        if self.is_local:
            return fsspec.filesystem("file"), self.address
        try:
            system, path = retried(lambda: fsspec.core.url_to_fs(self.address, **self.options), self)
        except StorageError:
            raise
        except ImportError as error:
            raise InputError(f"{self}: {error}. For S3 and GCS: pip install 'gosf_dist[cloud]'") from error
        except ValueError as error:
            raise InputError(f"{self} is not an address that can be opened: {_said(error)}.") from None
        return system, path

    def exists(self) -> bool:
        """Raises where a denial or a failure hides the answer, which fsspec and `os.path` take for a no."""
        try:
            if self.is_local:
                retried(lambda: os.stat(self.address), self)
            else:
                self.details()
        except (StorageError, InputError):
            raise
        except (OSError, ValueError):
            return False
        return True

    def is_file(self) -> bool:
        return os.path.isfile(self.address) if self.is_local else self._type() == "file"

    def is_folder(self) -> bool:
        if self.is_local:
            return os.path.isdir(self.address)
        if self.is_web:  # where everything is a file too
            return bool(self._ask("isdir"))
        return self._type() == "directory"

    def details(self) -> dict[str, Any]:
        """What fsspec knows of it now, and not from an earlier listing."""
        system, path = self.filesystem()
        system.invalidate_cache(path)
        return dict(self._ask("info"))

    def _type(self) -> str | None:
        try:
            return str(self._ask("info")["type"])
        except DeniedError:  # a bucket that may not be listed says so of every name that it lacks
            return None
        except (StorageError, InputError):
            raise
        except (OSError, ValueError):
            return None

    def names(self) -> list[str]:
        paths = os.listdir(self.address) if self.is_local else self._ask("ls", detail=False, refresh=True)
        return sorted(path.rstrip("/").rpartition("/")[2] for path in paths)

    def open(self) -> IO[bytes]:
        try:
            if self.is_local:
                return retried(lambda: open(self.address, "rb"), self)
            system, path = self.filesystem()
            return cast(IO[bytes], ResumingStream(partial(system.open, path), self))
        except StorageError:
            raise
        except FileNotFoundError:
            raise InputError(f"{self} does not exist. Check the path.") from None
        except OSError as error:
            raise InputError(f"{self} cannot be read: {error.strerror or _said(error)}.") from shown(error)

    def _ask(self, method: str, **options: Any) -> Any:
        system, path = self.filesystem()
        return retried(lambda: getattr(system, method)(path, **options), self)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module.partition('.')[0]}: pip install 'gosf_dist[{extra}]'"
        ) from error


@contextmanager
def reading(where: object, kind: str) -> Iterator[None]:
    """Report another library's failure on a file as bad input, unless the storage is at fault.

    They raise nearly every type there is.
    """
    try:
        yield
    except (InputError, StorageError, MemoryError, Warning):
        raise
    except Exception as error:
        if fault := storage_error(error, where):
            raise fault from shown(error)
        raise InputError(
            f"{where} cannot be read as {kind}: {_said(error)}. If it is cut off or damaged, copy or export it again."
        ) from shown(error)


def _said(error: Exception) -> str:
    return without_logins(str(error)).rstrip(".") or type(error).__name__


def check_output_path(out: PathLike, inputs: Iterable[PathLike | None]) -> None:
    """Refuse an output that is an input, holds one, or lies inside a store that is being read."""

    def resolved(path: PathLike) -> Path:
        location = Location.of(path)
        return Path(location.address).resolve() if location.is_local else Path(location.address)

    target = resolved(out)
    for given in filter(None, inputs):
        source = resolved(given)
        if source == target:
            relation = "is"
        elif source.is_relative_to(target):
            relation = "holds"
        elif target.is_relative_to(source) and any((source / key).exists() for key in ZARR_KEYS):
            relation = "lies inside"
        else:
            continue
        raise InputError(
            without_logins(f"The output {out} {relation} the input {given}. Choose another output path.")
        )
