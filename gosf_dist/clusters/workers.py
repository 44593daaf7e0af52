"""Waiting for workers, and checking the ones that come."""

import logging
import time
from collections.abc import Callable
from importlib import metadata
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Client, Scheduler, SchedulerPlugin

from gosf_dist.clusters.delays import Watch
from gosf_dist.engine.progress import advance
from gosf_dist.errors import InputError

logger = logging.getLogger("gosf_dist")

# Dask has glibc hand freed memory straight back, so every block that is read would fault its pages in anew.
ALLOCATOR = {f"MALLOC_{limit}_THRESHOLD_": str(32 * 2**20) for limit in ("TRIM", "MMAP")}
POLL_SECONDS = 0.2
# The plan is made for the workers present, so it pays to wait a little for the rest of a group.
STRAGGLER_SECONDS = 30.0


def time_limit() -> float:
    return float(parse_timedelta(dask.config.get("gosf.worker-timeout", 600)))


def wait_until(ready: Callable[[], Any], what: str, watch: Watch | None = None) -> None:
    watch, deadline = watch or Watch(), time.monotonic() + time_limit()
    while not ready():
        if watch.hopeless():
            raise watch.failure()
        if time.monotonic() > deadline:
            advice = "If the cluster is busy, raise 'wait' in the cluster file."
            raise watch.timeout(f"Gave up waiting for {what} after {time_limit():g} s. {advice}")
        advance(f"Waiting for {what}", 0, 1)
        time.sleep(1)
    advance(f"Waiting for {what}", 1, 1)


def wait_for_workers(client: Client, wanted: int, *, advice: str, watch: Watch | None = None) -> None:
    """Return when all the workers have come, or when some have and no more are arriving."""
    watch, limit = watch or Watch(), time_limit()
    began = last_arrival = time.monotonic()
    present = 0
    while (count := len(client.nthreads())) < wanted:
        if hopeless := watch.hopeless():
            count = len(client.nthreads())  # some may have come while the system was asked
        now = time.monotonic()
        if count > present:
            last_arrival = now
        present = count
        if present and (hopeless or now - last_arrival > STRAGGLER_SECONDS or now - began > limit):
            watch.tell()
            logger.info("Starting with %d of %d workers; the others can join later.", present, wanted)
            break
        if hopeless:
            raise watch.failure()
        if now - began > limit:
            raise watch.timeout(f"No worker came within {limit:g} s. {advice}")
        advance("Waiting for workers", present, wanted)
        time.sleep(POLL_SECONDS)
    advance("Waiting for workers", wanted, wanted)


def check_installed(client: Client) -> None:
    """Refuse a cluster with another release of this package, which would fail obscurely or differ."""
    ours = metadata.version("gosf_dist")
    found = client.run(metadata.version, "gosf_dist", on_error="return")
    try:
        found["the scheduler"] = client.run_on_scheduler(metadata.version, "gosf_dist")
    except ImportError as error:
        found["the scheduler"] = error
    for place, theirs in found.items():
        if theirs != ours and isinstance(theirs, str | ImportError):
            has = f"gosf_dist {theirs}" if isinstance(theirs, str) else "no gosf_dist"
            raise InputError(
                f"There is {has} on {place}, and gosf_dist {ours} here. "
                "Install the same release for the scheduler and every worker."
            )


class Departures(SchedulerPlugin):
    """Tells the user when a worker of a scheduler in this process goes; Dask's own log is not shown."""

    def __init__(self) -> None:
        self.expected = False
        self.arrivals: dict[Any, float] = {}  # when each name last came; a new job takes an old one's

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        self.arrivals[scheduler.workers[worker].name] = time.monotonic()

    def remove_worker(self, scheduler: Scheduler, worker: str, **kwargs: Any) -> None:
        if not self.expected:
            logger.info("The worker at %s has gone. It will be replaced, and its work redone.", worker)

    def expect(self) -> None:
        self.expected = True
