"""Calling a function in a helper process, so that a crash there is an exception here."""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

Answer = TypeVar("Answer")

MOST_HELPERS = 8
LONGEST_CALL = 600.0  # processor seconds, where a call decodes one block


class LibraryError(Exception):
    """A library failed, crashed or hung. `reading` adds the file's name."""


class _Helper:
    def __init__(self) -> None:
        environment = {
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            "OPENBLAS_NUM_THREADS": "1",
        }
        # Ctrl-C does not reach a session of its own. The helper ends when its input does.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.serving"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | environment,
            start_new_session=True,
        )
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):  # a wider pipe is only quicker
                fcntl.fcntl(self.process.stdout, fcntl.F_SETPIPE_SZ, 2**20)  # type: ignore[arg-type]
        try:
            self.call(int, (), LONGEST_CALL)
        except LibraryError:
            raise OSError(
                f"A helper process cannot be started with {sys.executable}. Reinstall gosf_dist."
            ) from None

    def call(self, function: Callable[..., Any], arguments: tuple[Any, ...], seconds: float) -> Any:
        questions, answers = self.process.stdin, self.process.stdout
        assert questions is not None
        assert answers is not None
        try:
            pickle.dump((function, arguments, seconds), questions, pickle.HIGHEST_PROTOCOL)
            questions.flush()
            return pickle.load(answers)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(5)
            raise LibraryError(_ending(self.stop())) from None
        except BaseException:
            self.stop()  # its answer would go to the next caller
            raise

    def stop(self) -> int:
        self.process.kill()
        with suppress(OSError), self.process:  # which closes the pipes
            pass
        return self.process.wait()


def _ending(status: int) -> str:
    name = next((each.name for each in signal.Signals if each == -status), f"status {status}")
    return {
        "SIGPROF": "the library that reads it did not come to an end",
        "SIGKILL": "the library that reads it was stopped, perhaps for lack of memory",
    }.get(name, f"the library that reads it crashed ({name})")


class _Pool:
    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.idle: list[_Helper] = []
        self.room = threading.Semaphore(MOST_HELPERS)

    def take(self) -> _Helper:
        with suppress(IndexError):
            while (helper := self.idle.pop()).process.poll() is not None:
                helper.stop()
            return helper
        return _Helper()

    def close(self) -> None:
        while self.idle:
            self.idle.pop().stop()


_POOL = _Pool()
atexit.register(_POOL.close)
if hasattr(os, "register_at_fork"):  # a forked process must not talk to its parent's helpers
    os.register_at_fork(after_in_child=_POOL.forget)


def in_helper(function: Callable[..., Answer], *arguments: Any, seconds: float = LONGEST_CALL) -> Answer:
    """`function(*arguments)`, given so many processor seconds."""
    with _POOL.room:
        helper = _POOL.take()
        answer: Answer
        answer, failure = helper.call(function, arguments, seconds)
        _POOL.idle.append(helper)
    if failure is None:
        return answer
    number, message = failure
    raise LibraryError(message) if number is None else OSError(number, message)
