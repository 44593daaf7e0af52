"""TLS credentials that last for one run."""

import logging
import shlex
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from distributed import Security

logger = logging.getLogger("gosf_dist")


@dataclass(frozen=True)
class Keys:
    """A self-signed certificate and its key. Whoever can read both belongs to the cluster."""

    certificate: Path
    key: Path

    def settings(self) -> dict[str, str | bool]:
        """The arguments of `distributed.Security`."""
        settings: dict[str, str | bool] = {"require_encryption": True, "tls_ca_file": str(self.certificate)}
        for role in ("client", "scheduler", "worker"):
            settings |= {f"tls_{role}_cert": str(self.certificate), f"tls_{role}_key": str(self.key)}
        return settings

    def flags(self) -> list[str]:
        """The same, for `dask worker`, `dask scheduler` and `gosf`."""
        certificate = str(self.certificate)
        return ["--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", str(self.key)]

    def announce(self, address: str) -> None:
        logger.info("Follow this run with: gosf status --scheduler %s", shlex.join([address, *self.flags()]))


def keys_in(folder: Path) -> Keys:
    return Keys(folder / "certificate.pem", folder / "key.pem")


@contextmanager
def temporary_keys(parent: Path | None = None) -> Iterator[Keys]:
    """New keys in a folder that only this user can enter, removed at the end."""
    made = Security.temporary()
    with tempfile.TemporaryDirectory(prefix="keys-", dir=parent) as folder:
        keys = keys_in(Path(folder))
        for path, text in [(keys.certificate, made.tls_ca_file), (keys.key, made.tls_worker_key)]:
            path.touch(mode=0o600)
            path.write_text(text)
        yield keys
