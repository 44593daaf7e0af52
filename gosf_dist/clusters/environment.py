"""The variables that a job needs to reach the same buckets and servers as the command."""

import os
import re
import shlex
from pathlib import Path

from gosf_dist.clusters.private import write_private

_NEEDED = re.compile(
    r"(AWS|S3|GOOGLE|GCSFS|CLOUDSDK|AZURE|FSSPEC|DASK_GOSF)_\w+|STORAGE_EMULATOR_HOST"
    r"|SSL_CERT_(FILE|DIR)|(REQUESTS|CURL)_CA_BUNDLE|(?i:(https?|all|no)_proxy)",
    re.ASCII,
)


def environment_file(private: Path) -> Path:
    """A file for the job's shell to read. Scripts and `qsub -V` would show the secrets to other users."""
    needed = sorted(name for name in os.environ if _NEEDED.fullmatch(name))
    path = private / "environment.sh"
    write_private(path, "".join(f"export {name}={shlex.quote(os.environ[name])}\n" for name in needed))
    return path
