"""Connecting to a scheduler that somebody else started, and that goes on running afterwards."""

import json
import logging
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask
from dask.utils import parse_timedelta
from distributed import Client, Security

from gosf_dist.clusters.keys import own_keys
from gosf_dist.errors import InputError

logger = logging.getLogger("gosf_dist")


@contextmanager
def connect(
    scheduler: str, ca_file: Path | None = None, cert: Path | None = None, key: Path | None = None
) -> Iterator[Client]:
    """`scheduler` is an address or a scheduler file. Dask's configuration fills in the TLS files."""
    if not (ca_file or cert or key) and (own := own_keys(f"tls://{scheduler.removeprefix('tls://')}")):
        ca_file, cert, key = own.certificate, own.certificate, own.key
    given = {"tls_ca_file": ca_file, "tls_client_cert": cert, "tls_client_key": key}
    security = Security(**{name: str(path) for name, path in given.items() if path is not None})
    try:
        has_keys = security.get_connection_args("client")["ssl_context"] is not None
    except FileNotFoundError:
        raise InputError("A TLS file does not exist. A run removes its keys when it ends.") from None
    except OSError as error:
        raise InputError(f"The TLS files cannot be used ({error}). They must be PEM, and match.") from None
    address = _address(scheduler, "tls" if has_keys else "tcp")
    if address.startswith("tls://") and not has_keys:
        raise InputError(f"{address} uses TLS. Give --tls-ca-file, --tls-cert and --tls-key.")
    if address.startswith("tcp://") and security.require_encryption:
        raise InputError(f"{address} does not use TLS, but the settings ask for it. Use a tls:// address.")
    try:
        client = Client(address, security=security)
    except OSError as error:
        raise ConnectionError(
            f"No scheduler answered at {address} ({error.__cause__ or error}). "
            "Check that it is running, and its address and TLS files."
        ) from None
    with client:
        yield client


def _address(scheduler: str, protocol: str) -> str:
    if "://" not in scheduler and not re.fullmatch(r"[^/]+:\d+", scheduler):
        return _address_in(Path(scheduler))
    address = scheduler if "://" in scheduler else f"{protocol}://{scheduler}"
    if not re.fullmatch(r"(tcp|tls|ucxx?|wss?)://[^/\s]+:\d{1,5}/?", address):
        raise InputError(f"{scheduler!r} is not a scheduler's address, which looks like tcp://node12:8786.")
    return address.rstrip("/")


def _address_in(path: Path) -> str:
    # A job script starts the scheduler in the background, so its file may be a moment late.
    patience = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    deadline = time.monotonic() + patience
    if not path.exists():
        logger.info("Waiting up to %g s for the scheduler file %s.", patience, path)
    while not (path.exists() and path.stat().st_size) and time.monotonic() < deadline:
        time.sleep(0.2)
    try:
        return str(json.loads(path.read_bytes())["address"])
    except (OSError, ValueError, KeyError, TypeError):
        problem = "is not a scheduler file" if path.exists() else "does not exist"
        raise InputError(
            f"{path} {problem}. Give the file that `dask scheduler --scheduler-file` wrote, "
            "or an address such as tcp://node12:8786."
        ) from None
