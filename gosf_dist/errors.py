"""The package's exceptions and warnings."""

import sys
import warnings
from collections.abc import Callable
from contextvars import ContextVar

LISTENERS: ContextVar[tuple[Callable[[str], None], ...]] = ContextVar("listeners", default=())
"""Each is told of every warning, whatever the warning filters then do with it."""


class InputError(ValueError):
    """The data or the settings cannot be used. The message names the cause and the remedy."""


class GosfWarning(UserWarning):
    """The run goes on, but its answer needs care."""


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
