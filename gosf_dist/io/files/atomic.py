"""Writing files so that a reader, or a crash, finds either the old ones or the new."""

import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO

from gosf_dist.io.files.faults import writing

Content = bytes | Callable[[IO[bytes]], None]  # or what writes them, where they are too many to hold

_ANOTHER_PLACE = "choose a folder on another disk"
_OPEN_FILES = re.compile(r"/dev/fd|/proc/\d+/fd")


def write_files(contents: Mapping[Path, Content]) -> None:
    """To paths that a user named. A link stays, and its target is replaced. A pipe or a device is written to."""
    streams = {path: content for path, content in contents.items() if is_stream(path)}
    files = {
        Path(os.path.realpath(path)) if path.is_symlink() else path: content
        for path, content in contents.items()
        if path not in streams
    }
    for folder in {path.parent for path in files}:
        with writing(folder, _ANOTHER_PLACE):
            Path(os.path.realpath(folder)).mkdir(parents=True, exist_ok=True)
    replace_files(files)
    for path, content in streams.items():  # last, since a pipe waits for its reader
        # The whole content first, since a zip file is written with steps back.
        with writing(path, _ANOTHER_PLACE), tempfile.TemporaryFile() as draft:
            _fill(draft, content)
            draft.seek(0)
            with path.open("ab") as file:
                shutil.copyfileobj(draft, file)


def is_stream(path: Path) -> bool:
    """A pipe, a device, or a name such as /dev/stdout for a file that the shell has opened."""
    if not path.exists() or path.is_dir():
        return False
    while not _OPEN_FILES.fullmatch(os.path.realpath(path.parent)):
        if not path.is_symlink():
            return not path.is_file()
        path = path.parent / path.readlink()
    return True


def _fill(file: IO[bytes], content: Content) -> None:
    if isinstance(content, bytes):
        file.write(content)
    else:
        content(file)


def replace_files(contents: Mapping[Path, Content]) -> None:
    """Write all the files under other names, and only then move them into place, in the order given."""
    drafts = {path: path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial") for path in contents}
    try:
        for path, draft in drafts.items():
            with writing(path, _ANOTHER_PLACE), draft.open("xb") as file:
                _fill(file, contents[path])
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
