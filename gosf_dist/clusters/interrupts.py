"""Keeping Ctrl-C, which a terminal sends to every process of a command, from a cluster's own processes."""

import signal
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import TypeVar

Result = TypeVar("Result")


@contextmanager
def children_ignore_ctrl_c() -> Iterator[None]:
    """Block SIGINT and SIGHUP in the threads started here, and so in the processes that they start.

    Interrupted workers would print tracebacks and be restarted while the cluster is closing, and an
    interrupted sbatch could leave a job whose number nobody knows.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
    try:
        resource_tracker.ensure_running()  # left to start later, it would unblock SIGINT
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def uninterrupted(step: Callable[..., Result], *arguments: object) -> Result:
    """Ctrl-C waits for this step, so that what it makes on a server is noted for removal."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(step, *arguments).result()
