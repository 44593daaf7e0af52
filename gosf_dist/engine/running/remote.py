"""Running tasks on a `distributed` cluster, whose workers may be lost at any moment."""

import asyncio
import logging
import pickle
import queue
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any
from uuid import uuid4
from weakref import WeakSet

import dask.config
from dask.base import annotate, get_annotations
from dask.highlevelgraph import HighLevelGraph
from dask.utils import parse_timedelta
from distributed import KilledWorker

from gosf_dist.engine.planning.resources import Resources, local_memory
from gosf_dist.engine.running.homes import AtHome
from gosf_dist.engine.running.tasks import (
    Call,
    KeptValue,
    OnResult,
    Summary,
    graph_of,
    nothing,
    results,
    tasks_of,
)
from gosf_dist.errors import InputError
from gosf_dist.io.files.faults import StorageError

log = logging.getLogger("gosf_dist")

MOST_SETBACKS = 20  # in a row, with no task finishing in between
CHECK_SECONDS = 2.0


class _HomeLostError(Exception):
    """Tasks are bound to a worker that has gone, and Dask would let them wait for ever."""


class ClusterRunner:
    def __init__(self, client: Any) -> None:
        self.client = client
        self._held: WeakSet[KeptValue] = WeakSet()
        self._bound_to: set[str] = set()
        self.patience = float(parse_timedelta(dask.config.get("gosf.worker-timeout", 600)))

    def resources(self) -> Resources:
        workers: list[dict[str, Any]] = []
        while not workers:
            self._wait_for_a_worker()
            workers = list(self.client.scheduler_info(n_workers=-1)["workers"].values())
        memory = min(worker["memory_limit"] or local_memory(len(workers)) for worker in workers)
        threads, hosts = max(worker["nthreads"] for worker in workers), {worker["host"] for worker in workers}
        return Resources(len(workers), threads, memory, networked=len(hosts) > 1)

    def hold(
        self, calls: Sequence[Call], summary: Summary = nothing, anchored: bool = False
    ) -> list[KeptValue]:
        held = [KeptValue(call=call) for call in calls]
        with suppress(CancelledError, OSError):
            for item, future in zip(held, self._submit(calls, spread=anchored), strict=True):
                item.future = future
                self._held.add(item)
        # Waiting here shows errors early, and lets the scheduler spread the values before anything needs them.
        for item, found in zip(held, results(self, [Call(summary, item) for item in held]), strict=True):
            item.summary, item.anchored = found, anchored
        return held

    def run(self, calls: Sequence[Call], on_result: OnResult) -> None:
        pending = dict(enumerate(calls))
        setbacks = 0
        while pending:
            before = len(pending)
            try:
                futures = self._submit(list(pending.values()))
            except (CancelledError, OSError, KeyError) as error:
                log.debug("Could not hand out work: %r", error)
            else:
                with suppress(_HomeLostError):
                    self._collect(dict(zip(futures, pending, strict=True)), pending, on_result)
            if pending:
                # Values sent from here die with their worker, and Dask cancels the tasks that need them.
                setbacks = setbacks + 1 if len(pending) == before else 1
                if self.client.status != "running":
                    raise ConnectionError("The scheduler has gone. Run again to resume from the checkpoint.")
                if setbacks > MOST_SETBACKS:
                    raise ConnectionError(
                        "The cluster keeps losing or cancelling the work. Check the scheduler's and the "
                        "workers' logs, and run again to resume from the checkpoint."
                    )
                time.sleep(0.1 * setbacks)
                self._wait_for_a_worker()

    def failures(self, check: Callable[[], object]) -> list[Exception]:
        found = self.client.run(_failure, check, on_error="return")
        # Anything else comes from a worker that died meanwhile.
        return [pickle.loads(error) for error in found.values() if isinstance(error, bytes)]

    def on_each_worker(self, function: Callable[[], Any]) -> list[Any]:
        found = self.client.run(function, on_error="return")
        return [result for result in found.values() if not isinstance(result, Exception)]

    def release(self) -> None:
        _release(self._held)

    def _submit(self, calls: Sequence[Call], spread: bool = False) -> list[Any]:
        tasks = tasks_of(calls, self._future)
        at_home, bound = self._at_home(tasks)
        homes = (self._spread(calls) if spread else self._beside_anchors(tasks)) | at_home
        wishes: dict[str, Any] = {}
        if homes and "workers" not in get_annotations():
            by_key = defaultdict(list, {tasks[call].key: workers for call, workers in homes.items()})
            # Mostly only wishes: a lost worker's tasks must run elsewhere, and an idle worker may take some over.
            free = frozenset(task.key for call, task in tasks.items() if call not in bound)
            wishes = {
                "workers": by_key.__getitem__,
                "allow_other_workers": free.__contains__ if bound else True,
            }
        graph, keys = graph_of(calls, tasks)
        # Dask would hash every task of a plain dictionary.
        layered = HighLevelGraph({"gosf": graph}, {"gosf": set()})
        with annotate(**wishes):
            return list(self.client.get(layered, keys, sync=False))

    def _spread(self, calls: Sequence[Call]) -> dict[Call, list[str]]:
        """Neighbours stay together, since their results are merged first."""
        threads = [worker for worker, count in self.client.nthreads().items() for _ in range(count)]
        return {call: threads[at * len(threads) // len(calls) :][:1] for at, call in enumerate(calls)}

    def _beside_anchors(self, calls: Iterable[Call]) -> dict[Call, list[str]]:
        """Left to itself, Dask fills one worker's queue and then moves partitions, again in every sweep."""
        anchors = {
            call: item.future
            for call in calls
            for item in call.arguments
            if isinstance(item, KeptValue) and item.anchored
        }
        holders = self.client.who_has(list(anchors.values())) if anchors else {}
        return {call: list(holders.get(future.key, ())) for call, future in anchors.items()}

    def _at_home(self, calls: Collection[Call]) -> tuple[dict[Call, list[str]], set[Call]]:
        """Each task's home, and the tasks that must not leave it: elsewhere they would download their partition."""
        parts: dict[Any, AtHome] = {
            call: item for call in calls for item in call.arguments if isinstance(item, AtHome)
        }
        if not parts or not (threads := self.client.nthreads()):
            return {}, set()
        for call in calls:
            # What picks from a partition's result stays with it, or the whole result would travel.
            sources = [item for item in call.arguments if isinstance(item, Call | KeptValue)]
            if len(sources) == 1 and sources[0] in parts:
                parts[call] = parts[sources[0]]
        for homes in {part.homes for part in parts.values()}:
            homes.settle(threads)
            self._bound_to.update(homes.workers if homes.binding else ())
        places = {call: [part.homes.workers[part.index]] for call, part in parts.items()}
        return places, {call for call, part in parts.items() if part.homes.binding}

    def _check_homes(self) -> None:
        if self._bound_to and not self._bound_to <= self.client.nthreads().keys():
            self._bound_to.clear()
            _release(held for held in self._held if held.call)  # these may be bound to it too
            raise _HomeLostError

    def _future(self, held: KeptValue) -> Any:
        held = held.shared if isinstance(held, AtHome) else held
        self._held.add(held)
        alive = ("finished", "pending", "lost", "error") if held.call else ("finished",)
        if held.future is None or held.future.status not in alive:
            if held.call:
                (held.future,) = self._submit([held.call])
            else:
                key = (f"input-{uuid4().hex}", 0)
                held.future = self.client.scatter({key: held.value}, timeout=CHECK_SECONDS)[key]
        return held.future

    def _collect(self, futures: dict[Any, int], pending: dict[int, Call], on_result: OnResult) -> None:
        """Deliver results until every future has finished or been cancelled."""
        settled: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(settled.put)
        try:
            while futures:
                try:
                    future = settled.get(timeout=CHECK_SECONDS)
                except queue.Empty:
                    self._wait_for_a_worker()
                    self._check_homes()
                    continue
                with suppress(CancelledError):
                    on_result(futures[future], self._result(future))
                    del pending[futures[future]]
                del futures[future]
        except (KeyboardInterrupt, SystemExit):
            # Finished work must still reach the checkpoint.
            with suppress(Exception):
                for future in [future for future in futures if future.status == "finished"]:
                    on_result(futures[future], future.result(timeout=CHECK_SECONDS))
            raise
        finally:
            for future in futures:
                future.release()

    def _result(self, future: Any) -> Any:
        # A finished result can be lost before it is fetched, and must then be computed again.
        seconds = 5 * CHECK_SECONDS
        while True:
            try:
                return future.result(timeout=seconds)
            except KilledWorker as error:
                raise RuntimeError(
                    "Several workers died on the same task, most likely for lack of memory. Give each more "
                    "memory, and run again to resume from the checkpoint."
                ) from error
            except TimeoutError:
                if future.status == "error":
                    raise
                self._wait_for_a_worker()
                self._check_homes()
                seconds *= 2

    def _wait_for_a_worker(self) -> None:
        start = reported = time.monotonic()
        while self.client.status != "running" or not self.client.nthreads():
            if self.client.status == "closed":
                raise ConnectionError("The scheduler has gone. Run again to resume from the checkpoint.")
            now = time.monotonic()
            if now - start > self.patience:
                raise TimeoutError(
                    f"The cluster has had no workers for {self.patience:g} s. Check its queue and logs, or "
                    "raise the Dask setting gosf.worker-timeout; running again resumes from the checkpoint."
                )
            if now >= reported:
                log.info("Waiting for workers (%.0f of at most %.0f s).", now - start, self.patience)
                reported += 30
            time.sleep(0.2)


def _release(values: Iterable[KeptValue]) -> None:
    for held in values:
        if held.future is not None:
            held.future.release()
            held.future = None


async def _failure(check: Callable[[], object]) -> bytes | None:
    try:
        await asyncio.to_thread(check)  # the worker's own thread must go on answering the scheduler
    except (InputError, StorageError) as error:
        return pickle.dumps(error)
    return None
