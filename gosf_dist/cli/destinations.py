"""Where `--out` leads: a folder that one run has to itself, a bucket, a file, a pipe or standard output."""

import os
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import click

from gosf_dist.cli.buckets import Bucket, standing_in, working_root
from gosf_dist.cli.screen import answer_on_standard_error
from gosf_dist.errors import InputError
from gosf_dist.io.files.atomic import is_stream, write_files
from gosf_dist.io.files.faults import writing
from gosf_dist.io.files.locations import Location, is_url

_LOCK = ".gosf-running"
_ELSEWHERE = "choose another --out"


class TableOutput:
    """The place of a single table. It is checked at once, so that no run ends with nowhere to write."""

    def __init__(self, out: Path | str) -> None:
        address = str(out).removeprefix("file://")
        self._path, self._bucket = Path(os.path.expanduser(address)), None
        self._is_standard = address == "-" or _is_standard_output(self._path)
        if self._is_standard:
            answer_on_standard_error()
        elif is_url(address):
            self._bucket = Bucket(Location.of(address.rpartition("/")[0]))
            self._bucket.check()

    def write(self, table: bytes) -> None:
        if self._is_standard:
            click.echo(table, nl=False)
        elif self._bucket:
            self._bucket.write(self._path.name, table)
        else:
            write_files({self._path: table})


def _is_standard_output(path: Path) -> bool:
    try:
        return is_stream(path) and os.path.samestat(path.stat(), os.fstat(sys.stdout.fileno()))
    except (OSError, ValueError):
        return False


def takes_one_table(out: Path | str) -> bool:
    return out == "-" or (isinstance(out, Path) and is_stream(out))


@contextmanager
def output_folder(out: Path | str, table: str) -> Iterator[Path]:
    """A local folder that no other run is using. Where `out` is - or a pipe, only its file `table` is passed on."""
    if takes_one_table(out):
        output = TableOutput(out)
        with tempfile.TemporaryDirectory(prefix="gosf-out-", dir=working_root()) as name:
            yield Path(name)
            content = Path(name, table).read_bytes()
        output.write(content)
    elif is_url(out):
        with standing_in(Bucket(Location.of(out)), _alone_in) as folder:
            yield folder
    else:
        with _alone_in(Path(out), out):
            yield Path(out)


@contextmanager
def _alone_in(folder: Path, out: object) -> Iterator[None]:
    """The system lets go of the lock when a process ends, so a killed run leaves nothing to clear away."""
    folder = Path(os.path.realpath(folder))
    new = [path for path in (folder, *folder.parents) if not path.exists()]
    with writing(out, _ELSEWHERE):
        lock = _locked(folder / _LOCK, out)
    try:
        yield
    finally:
        with suppress(OSError), lock:
            (folder / _LOCK).unlink()
        with suppress(OSError):  # a run that wrote nothing leaves no empty folder
            for path in new:
                path.rmdir()


def _locked(path: Path, out: object) -> IO[bytes]:
    while True:
        path.parent.mkdir(parents=True, exist_ok=True)
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0)
        file = os.fdopen(os.open(path, flags, 0o666), "r+b", buffering=0)
        try:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            with file:
                holder = file.read(200).decode(errors="replace") or "just started"
            raise InputError(
                f"Another run ({holder}) is already writing to {out}. Wait until it ends, or {_ELSEWHERE}."
            ) from None
        except (ImportError, OSError):  # some cluster file systems have no locks
            return file
        # The run before may have removed this file between our opening and our locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(path.stat(), os.fstat(file.fileno())):
                with suppress(OSError):
                    file.truncate()
                    file.write(f"process {os.getpid()} on {socket.gethostname()}".encode())
                return file
        file.close()
