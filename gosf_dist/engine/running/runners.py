"""Choosing where tasks run."""

import sys
from contextlib import suppress
from typing import Any

from gosf_dist.engine.running.tasks import Runner, ThreadRunner
from gosf_dist.errors import InputError


def runner_for(client: Any = None) -> Runner:
    """The given client, else the current one, else threads in this process."""
    # Whoever has a client has imported distributed; everyone else is spared the time.
    if client is None and "distributed" in sys.modules:
        client = _current_client()
    if client is None:
        return ThreadRunner()
    if not hasattr(client, "scatter") or client.asynchronous:
        raise InputError(f"client must be a synchronous distributed.Client, not {type(client).__name__}.")
    from gosf_dist.engine.running.remote import ClusterRunner

    return ClusterRunner(client)


def _in_a_task() -> bool:
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


def _current_client() -> Any:
    from distributed import Client

    # A task that waited for further tasks could leave its own cluster with no thread to run them.
    if not _in_a_task():
        with suppress(ValueError):
            return Client.current()
    return None
