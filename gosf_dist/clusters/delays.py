"""Why workers have not come, and whether waiting can help."""

import logging
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

logger = logging.getLogger("gosf_dist")

# A batch system serves a whole site, so it is asked ever more rarely during a long wait.
FIRST_INTERVAL, LONGEST_INTERVAL, PAUSE_GROWTH = 1.0, 30.0, 1.1
NEWSWORTHY_PAUSE = 2.0  # reached after 10 s; a shorter wait needs no explaining


@dataclass(frozen=True)
class Delay:
    """One job or pod that has no worker yet, in the system's own words."""

    reason: str
    final: bool = False  # it will never start by itself


class Watch:
    """Follows the missing jobs or pods. `ask` is read only as far as the first that may still start."""

    def __init__(self, ask: Callable[[], Iterable[Delay]] = tuple) -> None:
        self._ask, self._pause, self._due = ask, FIRST_INTERVAL, 0.0
        self._told: set[str] = set()
        self.reason = ""

    def hopeless(self) -> bool:
        """Whether none of them can start. One bad node among good ones does not end the wait."""
        if time.monotonic() < self._due:
            return False
        delays = []
        for delay in self._ask():
            delays.append(delay)
            if not delay.final:
                break
        self._due = time.monotonic() + self._pause
        self._pause = min(self._pause * PAUSE_GROWTH, LONGEST_INTERVAL)
        self.reason = delays[0].reason if delays else ""
        if delays and delays[-1].final:
            return True
        if self._pause > NEWSWORTHY_PAUSE:
            self.tell()
        return False

    def tell(self) -> None:
        if self.reason and self.reason not in self._told:
            self._told.add(self.reason)
            logger.info("%s", self.reason)

    def failure(self) -> ChildProcessError:
        return ChildProcessError(f"The cluster cannot start its workers.\n{self.reason}")

    def timeout(self, message: str) -> TimeoutError:
        return TimeoutError(f"{message}\n{self.reason}".strip())
