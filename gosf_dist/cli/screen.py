"""Standard error carries our notices, warnings and progress, and nothing from other libraries."""

import io
import logging
import os
import sys
import textwrap
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from gosf_dist.engine.progress import listening
from gosf_dist.errors import GosfWarning

if TYPE_CHECKING:
    from rich.progress import Progress

QUIET = "gosf.quiet"  # a key of the context's meta
_TABLE_ON_STANDARD_OUTPUT = "gosf.table"
FIRST_LINE_SECONDS, LONGEST_SILENCE_SECONDS = 5.0, 60.0


def debugging() -> bool:
    return os.environ.get("GOSF_DEBUG", "") not in ("", "0")


class Lines:
    """Progress for a log file: nothing for quick work, and ever fewer lines as it goes on."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.clock = clock
        self.began = self.last_line = clock()
        self.pause = FIRST_LINE_SECONDS

    def advance(self, stage: str, done: float, total: float) -> None:
        if (now := self.clock()) - self.last_line >= self.pause and done < total:
            self.last_line, self.pause = now, min(1.5 * self.pause, LONGEST_SILENCE_SECONDS)
            self.say(f"{stage}: {_amount(done, total)}, {now - self.began:.0f} s into the run")

    def say(self, text: str) -> None:
        click.echo(text, err=True)

    def clear(self) -> None:
        pass


class Bar:
    """Progress for a terminal: one bar for the stage under way, which leaves no trace."""

    def __init__(self) -> None:
        self.stage = ""
        self.progress: Progress | None = None

    def advance(self, stage: str, done: float, total: float) -> None:
        if stage != self.stage or done >= total:
            self.clear()
        if done < total:
            self.stage = stage
            self.progress = self.progress or _started_bar(stage, done, total)
            task = self.progress.task_ids[0]
            self.progress.update(task, completed=done, total=total, amount=_amount(done, total))

    def say(self, text: str) -> None:
        if self.progress is None:
            click.echo(text, err=True)
        else:
            self.progress.console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def clear(self) -> None:
        if self.progress is not None:
            self.progress.stop()
            self.progress = None


def _started_bar(stage: str, done: float, total: float) -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

    progress = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[amount]}"),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    progress.add_task(stage, completed=int(done), total=total, amount=_amount(done, total))
    progress.start()
    return progress


def _amount(done: float, total: float) -> str:
    countable = done == int(done) and 1 < total <= 100_000
    return f"{done:,.0f} of {total:,.0f}" if countable else f"{done / total:.0%}"


class _Notices(logging.Handler):
    def __init__(self, say: Callable[[str], None]) -> None:
        super().__init__()
        self.say = say

    def emit(self, record: logging.LogRecord) -> None:
        self.say(record.getMessage())


def _fitted(text: str) -> str:
    """For a terminal. A log keeps a message on one line, where grep finds it, and so does a command."""
    fill = partial(
        textwrap.fill, width=80, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(line if "gosf status" in line else fill(line) for line in text.splitlines())


def _harmless(text: str) -> str:
    """Ids quoted from a file must not carry escape sequences to the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)


@contextmanager
def messages() -> Iterator[None]:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a job's locale may be unable to spell an id
    screen = Bar() if sys.stderr.isatty() else Lines()
    meta = click.get_current_context().meta
    meta[__name__] = screen
    shown: set[str] = set()

    def say_once(text: str) -> None:
        if text not in shown:
            shown.add(text)
            screen.say(_fitted(_harmless(text)) if sys.stderr.isatty() else _harmless(text))

    def advance(stage: str, done: float, total: float) -> None:
        if QUIET not in meta:
            screen.advance(stage, done, total)

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, GosfWarning) or debugging():
            say_once(f"Warning: {message}")

    # With a handler on the root, neither Dask nor Python's last resort writes to standard error.
    logging.basicConfig(handlers=[logging.StreamHandler() if debugging() else logging.NullHandler()])
    logger, notices = logging.getLogger("gosf_dist"), _Notices(say_once)
    notices.addFilter(lambda record: record.levelno >= logging.WARNING or QUIET not in meta)
    with ExitStack() as stack, warnings.catch_warnings(), listening(advance):
        warnings.simplefilter("always", GosfWarning)
        warnings.showwarning = show
        stack.callback(screen.clear)
        stack.callback(logger.setLevel, logger.level)
        stack.callback(logger.removeHandler, notices)
        logger.setLevel(logging.INFO)
        logger.addHandler(notices)
        yield


def answer(text: str) -> None:
    """Print a result on standard output, clear of any progress bar."""
    meta = click.get_current_context().meta
    meta[__name__].clear()
    if QUIET not in meta:
        click.echo(text, err=_TABLE_ON_STANDARD_OUTPUT in meta)


def answer_on_standard_error() -> None:
    click.get_current_context().meta[_TABLE_ON_STANDARD_OUTPUT] = True
