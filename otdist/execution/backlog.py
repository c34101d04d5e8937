"""Which task runs next, and when one is given up.

A task that raises is tried again at once. A task whose worker dies is not to blame for that:
workers expire, and take the tasks waiting behind the running one with them. It goes to the back of
the line. One that is lost again and again is run last and alone, and only deaths there count.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from otdist.execution.task import Outcome
from otdist.util.errors import RunError

ATTEMPTS = 3
DEATHS_BEFORE_ISOLATION = 2
DEATHS_IN_ISOLATION = 5


@dataclass
class Entry:
    argument: Any
    errors: int = 0
    deaths: int = 0
    deaths_alone: int = 0

    @property
    def isolated(self) -> bool:
        return self.deaths >= DEATHS_BEFORE_ISOLATION


class Backlog:
    """Every entry from `take` must come back through `finished` or `lost`."""

    def __init__(self, arguments: Iterable[Any]) -> None:
        self._fresh = (Entry(argument) for argument in arguments)
        self._failed: deque[Entry] = deque()
        self._lost: deque[Entry] = deque()
        self._isolated: deque[Entry] = deque()
        self._in_flight = 0

    def take(self, window: int) -> list[Entry]:
        """The entries to start now, so that at most `window` are in flight."""
        taken = []
        while self._in_flight < window and (entry := self._next()) is not None:
            taken.append(entry)
            self._in_flight += 1
        return taken

    def finished(self, entry: Entry, value: Any, error: Exception | None) -> Outcome | None:
        """The entry's outcome, or None if it will be tried again."""
        self._in_flight -= 1
        if error is not None:
            entry.errors += 1
            if entry.errors < ATTEMPTS:
                (self._isolated if entry.isolated else self._failed).append(entry)
                return None
        return Outcome(entry.argument, value, error)

    def lost(self, entry: Entry, deaths: int) -> Outcome | None:
        """Like `finished`, when `deaths` workers died while they held the entry."""
        self._in_flight -= 1
        if entry.isolated:
            entry.deaths_alone += deaths
        entry.deaths += deaths
        if entry.deaths_alone >= DEATHS_IN_ISOLATION:
            error = RunError(
                f"its worker died {entry.deaths_alone} times while nothing else was running; "
                "it may need more memory or more time than a worker has"
            )
            return Outcome(entry.argument, error=error)
        (self._isolated if entry.isolated else self._lost).append(entry)
        return None

    def _next(self) -> Entry | None:
        if self._failed:
            return self._failed.popleft()
        if (entry := next(self._fresh, None)) is not None:
            return entry
        if self._lost:
            return self._lost.popleft()
        if self._isolated and not self._in_flight:
            return self._isolated.pop()
        return None
