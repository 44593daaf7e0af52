"""Failures of the network or the disk, told apart from bad data: passing ones are retried, all are named."""

import asyncio
import errno
import logging
import os
import random
import shutil
import socket
import ssl
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from gosf_dist.errors import InputError, without_logins

log = logging.getLogger("gosf_dist")

Value = TypeVar("Value")

FIRST_PAUSE, LONGEST_PAUSE, RETRY_SECONDS = 0.25, 15.0, 30.0  # seconds
FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

_BUSY_STATUSES = {408, 425, 429, 500, 502, 503, 504}
_DENIED_STATUSES = {401, 403, 407}
_PASSING_NUMBERS = {
    *(errno.EIO, errno.ESTALE, errno.EAGAIN, errno.EBUSY, errno.ENOTCONN),
    *(errno.ENETDOWN, errno.ENETUNREACH, errno.EHOSTDOWN, errno.EHOSTUNREACH),
}
# The errors of aiohttp, botocore and google-auth go by name, since those libraries are optional.
_PASSING_TYPES = {
    *("ConnectionError", "TimeoutError", "ClientConnectionError", "ClientPayloadError", "HTTPClientError"),
    *("IncompleteReadError", "TransportError"),
}
_CREDENTIAL_TYPES = {
    *("NoCredentialsError", "PartialCredentialsError", "CredentialRetrievalError", "ProfileNotFound"),
    *("TokenRetrievalError", "SSOError", "DefaultCredentialsError", "RefreshError"),
}


class StorageError(OSError):
    """The data may well be sound, but its storage failed. The message names the cause and the remedy."""


class UnreachableError(StorageError, ConnectionError):
    """The server or the file system does not answer properly."""


class DeniedError(StorageError, PermissionError, InputError):
    """Permissions or credentials are lacking."""


class NoRangesError(StorageError):
    """A web server sends only whole files."""

    @classmethod
    def at(cls, where: object) -> "NoRangesError":
        return cls(
            f"{where} has to be read in parts, but its server does not answer requests for ranges of bytes. "
            "Download it first, or put it in a bucket."
        )


class NoRoomError(StorageError):
    """A disk or a quota is full."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.errno = errno.ENOSPC


def storage_error(error: BaseException, where: object, verb: str = "read") -> StorageError | None:
    """What to raise in place of `error`, if the storage is at fault and not the data."""
    causes = list(_causes(error))
    for cause in causes:
        if isinstance(cause, StorageError):
            return cause
    start = f"{where} cannot be {verb}"
    for cause in causes:
        if _names(cause) & _CREDENTIAL_TYPES or _status(cause) in _DENIED_STATUSES:
            return DeniedError(
                f"{start}: access was denied, or credentials are missing ({_reason(cause)}). Check that your "
                "credentials are set and current, on the workers too, and that they give permission. A public "
                "bucket needs none with --anonymous."
            )
    for cause in causes:
        if isinstance(cause, PermissionError):
            return DeniedError(f"{start}: {_reason(cause)}. Check its permissions and your credentials.")
        if _is_misdirected(cause):
            return UnreachableError(f"{start}: {_reason(cause)}. Check the address, and the network.")
    for cause in causes:
        if _is_passing(cause):
            return UnreachableError(
                f"{start}: the network or the storage is failing ({_reason(cause)}). Run again when it is "
                "back; an analysis resumes from its checkpoint."
            )
    return None


def retried(attempt: Callable[[], Value], where: object, verb: str = "read") -> Value:
    """The result of `attempt()`, which must be safe to repeat."""
    back_off = _BackOff(where, verb)
    while True:
        try:
            return attempt()
        except Exception as error:
            time.sleep(back_off.pause_after(error))


async def retried_async(attempt: Callable[[], Awaitable[Value]], where: object) -> Value:
    back_off = _BackOff(where, "read")
    while True:
        try:
            return await attempt()
        except Exception as error:
            await asyncio.sleep(back_off.pause_after(error))


class _BackOff:
    def __init__(self, where: object, verb: str) -> None:
        self._where, self._verb, self._pause = where, verb, FIRST_PAUSE
        self._deadline: float | None = None

    def pause_after(self, error: Exception) -> float:
        """Seconds until the next attempt. Raises if there is to be none."""
        fault = storage_error(error, self._where, self._verb)
        if fault is None or fault is error:
            raise error
        causes = list(_causes(error))
        if isinstance(fault, DeniedError) or fault in causes or any(map(_is_misdirected, causes)):
            raise fault from shown(error)
        cause = next(filter(_is_passing, causes))
        if self._deadline is None:
            self._deadline = time.monotonic() + (patience := _patience())
            log.info("%s: %s. Trying again for up to %g s.", self._where, _reason(cause), patience)
        if (left := self._deadline - time.monotonic()) <= 0:
            raise fault from shown(error)
        # Workers that failed together must not come back together.
        pause = self._pause * random.SystemRandom().uniform(0.5, 1)
        self._pause = min(2 * self._pause, LONGEST_PAUSE)
        asked = str((getattr(cause, "headers", None) or {}).get("Retry-After", ""))
        return min(left, max(pause, int(asked) if asked.isdecimal() else 0))


def _patience() -> float:
    import dask.config
    from dask.utils import parse_timedelta

    return float(parse_timedelta(dask.config.get("gosf.storage-timeout", RETRY_SECONDS)))


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """fsspec reports a server's 503 as a missing file, with the real error as its cause."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__


def _names(error: BaseException) -> set[str]:
    return {kind.__name__ for kind in type(error).__mro__}


def _status(error: BaseException) -> int | None:
    """The HTTP status, where aiohttp, botocore or gcsfs keeps it."""
    names = _names(error)
    if "ClientResponseError" in names:
        return getattr(error, "status", None)
    if "HttpError" in names:
        return getattr(error, "code", None)
    if isinstance(response := getattr(error, "response", None), dict):
        status: int | None = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        return status
    # gcsfs keeps nothing of a 403 but this word.
    return 403 if type(error) is OSError and str(error).startswith("Forbidden") else None


def _is_passing(error: BaseException) -> bool:
    return (
        _status(error) in _BUSY_STATUSES
        or bool(_names(error) & _PASSING_TYPES)
        or (isinstance(error, OSError) and error.errno in _PASSING_NUMBERS)
    )


def _is_misdirected(error: BaseException) -> bool:
    """An unknown host or a bad certificate, which waiting does not mend."""
    unknown = isinstance(error, socket.gaierror) and error.errno != socket.EAI_AGAIN
    return unknown or isinstance(error, ssl.SSLCertVerificationError)


def _reason(error: BaseException) -> str:
    if "ClientResponseError" in _names(error):
        return f"HTTP {_status(error)} {getattr(error, 'message', '')}".strip()
    reason = without_logins(str(getattr(error, "strerror", None) or error))
    return reason.rstrip(".") or type(error).__name__


def shown(error: BaseException) -> BaseException | None:
    """The cause for a traceback, unless that would print a URL's login or signature."""
    return error if all(without_logins(text) == text for text in map(str, _causes(error))) else None


@contextmanager
def writing(where: object, remedy: str) -> Iterator[None]:
    """Name the place when its disk is full or failing. `remedy` follows "Free some space there, or"."""
    try:
        yield
    except StorageError:
        raise
    except OSError as error:
        if error.errno in FULL:
            raise NoRoomError(
                f"{where} cannot be written: {_reason(error)}. Free some space there, or {remedy}."
            ) from error
        if fault := storage_error(error, where, "written"):
            raise fault from error
        raise


def check_room(folder: str, needed: int, purpose: str, remedy: str) -> None:
    """Refuse now what would fill the disk later. A quota shows only once it is reached."""
    existing = folder
    while not os.path.exists(existing):
        existing = os.path.dirname(existing)
    try:
        total, _, free = shutil.disk_usage(existing)
    except OSError:
        return
    if total and free < needed:  # a mounted bucket may report no size at all
        raise NoRoomError(
            f"{purpose} needs {needed / 1e6:,.1f} MB of space, but {folder} has {free / 1e6:,.1f} MB free. "
            f"Free some space there, or {remedy}."
        )
