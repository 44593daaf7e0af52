"""Work as Dask tasks, and running them on threads in this process."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, Protocol
from uuid import uuid4

import dask.threaded
from dask.task_spec import DataNode, Task, TaskRef
from dask.typing import Key
from dask.utils import funcname
from threadpoolctl import ThreadpoolController

from gosf_dist.engine.planning.resources import Resources

OnResult = Callable[[int, Any], None]
Summary = Callable[[Any], Any]


def nothing(value: Any) -> None:
    return None


class Call:
    """A task. Arguments that are a `Call` or a `KeptValue` are replaced by their values; others must be small."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function, self.arguments = function, arguments


class KeptValue:
    """A value that is kept where the tasks run, and so never travels inside a graph."""

    def __init__(self, value: Any = None, call: Call | None = None) -> None:
        self.value, self.call = value, call
        self.future: Any = None
        # A call is run again when its worker is lost. Each task passes the value through this before use.
        self.check: Callable[[Any], Any] | None = None
        self.summary: Any = None  # what `Runner.hold` was asked to find out about it
        self.anchored = False  # it is dearer to move than to use, so tasks go where it is

    def become(self, value: Any) -> None:
        """Later tasks get this value instead."""
        self.value, self.future = value, None


class Runner(Protocol):
    client: Any

    def resources(self) -> Resources: ...

    def hold(
        self, calls: Sequence[Call], summary: Summary = nothing, anchored: bool = False
    ) -> list[KeptValue]:
        """Compute these, and keep the results for later tasks. Anchored ones are spread evenly."""

    def run(self, calls: Sequence[Call], on_result: OnResult) -> None:
        """Pass each call's position and result to `on_result`, in this thread, as they finish."""

    def failures(self, check: Callable[[], object]) -> list[Exception]:
        """Call `check` on every worker of a cluster, and return its errors of input or storage."""

    def on_each_worker(self, function: Callable[[], Any]) -> list[Any]:
        """Its results on the workers that answer. Without a cluster, this process is the worker."""

    def release(self) -> None:
        """Let go of all that is held, even if a traceback still refers to it."""


def results(
    runner: Runner, calls: Sequence[Call], on_progress: Callable[[int], None] | None = None
) -> list[Any]:
    found: dict[int, Any] = {}

    def collect(index: int, result: Any) -> None:
        found[index] = result
        if on_progress:
            on_progress(len(found))

    runner.run(calls, collect)
    return [found[index] for index in range(len(calls))]


def tasks_of(calls: Sequence[Call], refer: Callable[[KeptValue], Any]) -> dict[Call, Task]:
    """With those that they rest on. `refer` gives what stands for a held value in a task."""
    tasks: dict[Call, Task] = {}
    token = uuid4().hex
    for call in calls:
        _add(call, tasks, refer, token)
    return tasks


def graph_of(calls: Sequence[Call], tasks: dict[Call, Task]) -> tuple[dict[Key, Task], list[Key]]:
    return {task.key: task for task in tasks.values()}, [tasks[call].key for call in calls]


def _add(call: Call, graph: dict[Call, Task], refer: Callable[[KeptValue], Any], token: str) -> Key:
    if call not in graph:
        arguments = list(call.arguments)
        for index, item in enumerate(arguments):
            if isinstance(item, Call):
                arguments[index] = TaskRef(_add(item, graph, refer, token))
            elif isinstance(item, KeptValue):
                arguments[index] = Task(None, item.check, refer(item)) if item.check else refer(item)
        key = (f"{funcname(call.function).strip('_')}-{token}", len(graph))
        graph[call] = Task(key, _on_one_core, call.function, *arguments)
    return graph[call].key


class ThreadRunner:
    client = None

    def __init__(self) -> None:
        self._resources = Resources.of_this_process()

    def resources(self) -> Resources:
        return self._resources

    def hold(
        self, calls: Sequence[Call], summary: Summary = nothing, anchored: bool = False
    ) -> list[KeptValue]:
        held = [KeptValue(value) for value in results(self, calls)]
        for item in held:
            item.summary = summary(item.value)
        return held

    def run(self, calls: Sequence[Call], on_result: OnResult) -> None:
        graph, keys = graph_of(calls, tasks_of(calls, lambda held: DataNode(None, held.value)))
        positions = {key: index for index, key in enumerate(keys)}

        def finished(key: Key, result: Any, *_: Any) -> None:
            if key in positions:
                on_result(positions[key], result)

        callbacks = [(None, None, None, finished, None)]
        dask.threaded.get(graph, keys, num_workers=self._resources.threads, callbacks=callbacks)

    def failures(self, check: Callable[[], object]) -> list[Exception]:
        return []

    def on_each_worker(self, function: Callable[[], Any]) -> list[Any]:
        return [function()]

    def release(self) -> None:
        """Values in this process go with their last reference."""


_blas_lock = threading.Lock()
_blas_users: list[Any] = []


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Tasks already fill the cores. The setting is the process's, so the last user to leave restores it."""
    with _blas_lock:
        _blas_users.append(_blas_users[0] if _blas_users else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            limit = _blas_users.pop()
            if not _blas_users:
                limit.restore_original_limits()


def _on_one_core(function: Callable[..., Any], *arguments: Any) -> Any:
    with single_threaded_blas():
        return function(*arguments)
