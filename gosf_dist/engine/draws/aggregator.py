"""The tally on a `distributed` scheduler, which takes batches straight from the workers."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
from distributed import SchedulerPlugin, get_worker
from distributed.utils import sync

from gosf_dist.arrays import Floats
from gosf_dist.engine.draws.tally import Quantiles, Tally


class RunStatus(NamedTuple):
    run: str
    label: str
    done: int
    total: int
    seconds: float
    alphas: tuple[float, ...]
    thresholds: Floats | None  # (alpha, size), once there are enough draws for one of the alphas


@dataclass(frozen=True)
class _Run:
    tally: Tally
    client: str
    label: str
    started: float


class Aggregator(SchedulerPlugin):
    """Its handlers run in the scheduler's thread and only copy rows; tables are made in another."""

    name = "gosf-aggregator"
    idempotent = True

    def __init__(self) -> None:
        self.runs: dict[str, _Run] = {}

    async def start(self, scheduler: Any) -> None:
        for action in ("open", "add", "quantiles", "finish", "status"):
            scheduler.handlers[f"gosf_{action}"] = getattr(self, action)

    def open(self, run: str, client: str, label: str, settings: list[Any]) -> None:
        self.runs[run] = _Run(Tally(*settings), client, label, time.monotonic())

    def add(self, run: str, start: int, draws: bytes) -> None:
        # A task can outlive its run.
        if run in self.runs:
            tally = self.runs[run].tally
            tally.add(start, _array(draws, tally.draws.shape[1]))

    async def quantiles(self, run: str) -> list[bytes]:
        quantiles = await asyncio.to_thread(self.runs[run].tally.quantiles)
        return [_bytes(part) for part in astuple(quantiles)]

    def finish(self, run: str) -> None:
        self.runs.pop(run, None)

    async def status(self) -> list[list[Any]]:
        statuses = []
        for name, run in list(self.runs.items()):
            quantiles = await asyncio.to_thread(run.tally.quantiles)
            progress = (
                name,
                run.label,
                len(quantiles.draws),
                len(run.tally.have),
                time.monotonic() - run.started,
            )
            statuses.append([*progress, run.tally.alphas, quantiles.thresholds.tolist()])
        return statuses

    def remove_client(self, scheduler: Any, client: str) -> None:
        self.runs = {name: run for name, run in self.runs.items() if run.client != client}


@dataclass(frozen=True)
class RemoteTally:
    """A run's tally on the scheduler, as its client sees it."""

    client: Any
    run: str
    max_size: int

    def add(self, start: int, draws: Floats) -> None:
        self.client.sync(self.client.scheduler.gosf_add, run=self.run, start=start, draws=_bytes(draws))

    def quantiles(self) -> Quantiles:
        parts = self.client.sync(self.client.scheduler.gosf_quantiles, run=self.run)
        return Quantiles(*(_array(part, self.max_size).copy() for part in parts))


@contextmanager
def remote_tally(client: Any, label: str, tally: Tally) -> Iterator[RemoteTally]:
    """An empty tally on the scheduler, with the settings of this one."""
    try:
        client.register_plugin(Aggregator())
    except ImportError as error:
        raise RuntimeError(f"The scheduler needs gosf_dist installed, like the workers: {error}") from error
    run, settings = uuid4().hex, [*tally.draws.shape, tally.alphas, tally.adjusted]
    client.sync(client.scheduler.gosf_open, run=run, client=client.id, label=label, settings=settings)
    try:
        yield RemoteTally(client, run, tally.draws.shape[1])
    finally:
        # If this fails, the run goes when its client does.
        with suppress(Exception):
            client.sync(client.scheduler.gosf_finish, run=run, callback_timeout=2)


def send_from_worker(run: str, start: int, draws: Floats) -> None:
    worker = get_worker()
    sync(worker.loop, worker.scheduler.gosf_add, run=run, start=start, draws=_bytes(draws))


def runs_under_way(client: Any) -> list[RunStatus]:
    client.register_plugin(Aggregator())
    return [
        RunStatus._make(
            [*progress, tuple(alphas), None if np.isnan(quantiles).all() else np.array(quantiles)]
        )
        for *progress, alphas, quantiles in client.sync(client.scheduler.gosf_status)
    ]


def _bytes(values: Floats) -> bytes:
    return values.astype("<f8").tobytes()


def _array(data: bytes, columns: int) -> Floats:
    return np.frombuffer(data, "<f8").reshape(-1, columns)
