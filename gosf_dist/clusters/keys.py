"""TLS credentials that last for one run."""

import logging
import os
import shlex
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path, PurePath

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from gosf_dist.clusters.private import PREFIX, private_folder, write_private

logger = logging.getLogger("gosf_dist")

CERTIFICATE, KEY = "certificate.pem", "key.pem"
CLOCK_SKEW = timedelta(days=2)  # more than a wrong time zone can make
LIFETIME = timedelta(days=365)


@dataclass(frozen=True)
class Keys:
    """A self-signed certificate and its key. Whoever can read both belongs to the cluster."""

    certificate: Path
    key: Path

    @property
    def folder(self) -> Path:
        return self.key.parent

    def settings(self) -> dict[str, str | bool]:
        """The arguments of `distributed.Security`."""
        settings: dict[str, str | bool] = {"require_encryption": True, "tls_ca_file": str(self.certificate)}
        for role in ("client", "scheduler", "worker"):
            settings |= {f"tls_{role}_cert": str(self.certificate), f"tls_{role}_key": str(self.key)}
        return settings

    def flags(self) -> list[str]:
        """The same, for `dask worker`, `dask scheduler` and `gosf`."""
        return key_flags(self.folder)

    def announce(self, address: str) -> None:
        write_private(self.folder / "address", address)
        logger.info("Follow this run with: gosf status --scheduler %s", shlex.join([address, *self.flags()]))


def keys_in(folder: Path) -> Keys:
    return Keys(folder / CERTIFICATE, folder / KEY)


def key_flags(folder: PurePath) -> list[str]:
    certificate = str(folder / CERTIFICATE)
    return ["--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", str(folder / KEY)]


def own_keys(address: str) -> Keys | None:
    """The keys of this user's latest run at that address, if they are in the temporary folder."""
    found = []
    for folder in Path(tempfile.gettempdir()).glob(f"{PREFIX}*"):
        with suppress(OSError, ValueError):
            status = folder.lstat()
            # Another user's keys would have us trust that user's scheduler.
            is_own = not hasattr(os, "getuid") or status.st_uid == os.getuid()
            if is_own and (folder / "address").read_text() == address:
                found.append((status.st_mtime, folder))
    return keys_in(max(found)[1]) if found else None


@contextmanager
def temporary_keys(parent: Path | None = None) -> Iterator[Keys]:
    """New keys in a folder that only this user can enter, removed at the end."""
    with private_folder(parent) as folder:
        keys = keys_in(folder)
        for path, content in zip((keys.certificate, keys.key), _certificate_and_key(), strict=True):
            write_private(path, content.decode())
        yield keys


def _certificate_and_key() -> tuple[bytes, bytes]:
    """Dask's own are valid from this second on, so a node whose clock is behind refuses them."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "gosf")])
    builder = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
    )
    certificate = builder.not_valid_before(now - CLOCK_SKEW).not_valid_after(now + LIFETIME)
    pem = serialization.Encoding.PEM
    return (
        certificate.sign(key, hashes.SHA256()).public_bytes(pem),
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()),
    )
