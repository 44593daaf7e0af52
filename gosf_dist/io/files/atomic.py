"""Writing files so that a reader, or a crash, finds either the old ones or the new."""

import os
import secrets
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO

from gosf_dist.io.files.faults import writing

Content = bytes | Callable[[IO[bytes]], None]  # or what writes them, where they are too many to hold


def replace_files(contents: Mapping[Path, Content]) -> None:
    """Write all the files under other names, and only then move them into place, in the order given."""
    drafts = {path: path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial") for path in contents}
    try:
        for path, draft in drafts.items():
            with writing(path, "choose a folder on another disk"), draft.open("xb") as file:
                if isinstance(content := contents[path], bytes):
                    file.write(content)
                else:
                    content(file)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
