"""How the command ends: signals and errors become one message and an exit status."""

import _thread
import errno
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NoReturn

import click

from gosf_dist.cli.screen import debugging
from gosf_dist.errors import InputError

BAD_INPUT, FAILURE, SIGNALLED = 2, 1, 128
CLEAN_UP_SECONDS = 20.0


class Stopped(KeyboardInterrupt):
    """Any stopping signal unwinds the stack as Ctrl-C does, so that clusters are shut down on the way."""


@contextmanager
def exit_status() -> Iterator[None]:
    signals = _Signals()
    try:
        with signals.handled():
            yield
    except (Exception, KeyboardInterrupt) as error:
        # An interrupted library may raise something of its own, so the signal is asked about first.
        if signals.received is not None:
            _leave(SIGNALLED + signals.received, f"Stopped by {signal.Signals(signals.received).name}.")
        if debugging() or isinstance(error, click.ClickException | click.exceptions.Exit | BrokenPipeError):
            raise
        if isinstance(error, OSError) and error.strerror and error.errno in (errno.ENOSPC, errno.EDQUOT):
            where = f" for {error.filename}" if error.filename else ""
            _leave(FAILURE, f"Error: {error.strerror}{where}. Free some space, or write to another disk.")
        if isinstance(error, OSError):  # even one that is an InputError too: the data is not at fault
            _leave(FAILURE, f"Error: {error}")
        if isinstance(error, InputError):
            _leave(BAD_INPUT, f"Error: {error}")
        if isinstance(error, MemoryError):
            _leave(FAILURE, "Error: out of memory. Say how much there is with --memory-limit.")
        _leave(FAILURE, f"Error: {type(error).__name__}: {error}\nSet GOSF_DEBUG=1 to see where it arose.")


def _leave(status: int, message: str) -> NoReturn:
    with suppress(OSError):  # after SIGHUP there is no terminal to write to
        click.echo(message, err=True)
    sys.exit(status)


class _Signals:
    def __init__(self) -> None:
        self.received: int | None = None
        self.deadline = 0.0

    @contextmanager
    def handled(self) -> Iterator[None]:
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                numbers = [signal.SIGINT, signal.SIGTERM]
                if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
                    numbers.append(signal.SIGHUP)
                for number in numbers:
                    stack.callback(signal.signal, number, signal.signal(number, self._stop))
                stack.callback(setattr, sys, "unraisablehook", sys.unraisablehook)
                sys.unraisablehook = self._swallowed
            yield

    def _stop(self, number: int, frame: object) -> None:
        if self.received is None:
            self.received, self.deadline = number, time.monotonic() + CLEAN_UP_SECONDS
        elif _unwinding():
            # A second Ctrl-C must not leave jobs in the queue, unless the clean-up is itself stuck.
            if time.monotonic() > self.deadline:
                os._exit(SIGNALLED + self.received)
            return
        raise Stopped

    def _swallowed(self, unraisable: Any) -> None:
        """Python drops an exception raised in a finaliser or a C callback, of which numba has many."""
        if isinstance(unraisable.exc_value, Stopped):
            threading.Timer(0.05, _thread.interrupt_main).start()
        elif debugging():
            sys.__unraisablehook__(unraisable)


def _unwinding() -> bool:
    error = sys.exception()
    while error is not None and not isinstance(error, Stopped):
        error = error.__context__
    return error is not None
