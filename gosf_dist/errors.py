"""The package's exceptions and warnings."""

import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

LISTENERS: ContextVar[tuple[Callable[[str], None], ...]] = ContextVar("listeners", default=())
"""Each is told of every warning, whatever the warning filters then do with it."""


class InputError(ValueError):
    """The data or the settings cannot be used. The message names the cause and the remedy."""


class GosfWarning(UserWarning):
    """The run goes on, but its answer needs care."""


def without_login(address: str) -> str:
    """Results get passed on, and a URL's login or signed query would go with them."""
    return re.sub(r"(?<=://)[^/]*@", "", address.partition("?")[0]) if "://" in address else address


def without_logins(message: str) -> str:
    """The same for every URL in a text."""
    return re.sub(r"(?<=://)(?:[^/\s]*@)?([^\s?]*)(?:\?\S*)?", r"\1", message)


def warn(message: str) -> None:
    """Issue a `GosfWarning` at the line that called into the package, however deep it arose."""
    for listener in LISTENERS.get():
        listener(message)
    package, frame, depth, outermost = __name__.partition(".")[0], sys._getframe(), 1, 1
    while frame.f_back is not None:
        if frame.f_globals.get("__name__", "").partition(".")[0] == package:
            outermost = depth
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, GosfWarning, stacklevel=outermost + 1)


@contextmanager
def keeping_cautions() -> Iterator[list[str]]:
    """Fills with the distinct warnings that are issued meanwhile, whatever the warning filters do with them."""
    kept: list[str] = []

    def keep(message: str) -> None:
        if (public := without_logins(message)) not in kept:
            kept.append(public)

    token = LISTENERS.set((*LISTENERS.get(), keep))
    try:
        yield kept
    finally:
        LISTENERS.reset(token)
