"""The two interfaces of this package: executors run tasks, and pools supply their workers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable
from typing import Any

from otdist.execution.task import Outcome

# How long the driver sleeps, at most, before it looks at the time limit and at its workers.
POLL_SECONDS = 0.2


class Executor(ABC):
    @property
    @abstractmethod
    def workers(self) -> int:
        """How many tasks can run at once, when all workers have come."""

    @abstractmethod
    def require_on_workers(self, check: Callable[..., Any], *args: Any) -> None:
        """Have each worker, late ones too, call `check(*args)` before its next task.

        If that raises, the run ends with one RunError.
        """

    @abstractmethod
    def map(
        self, task: Callable[[Any], Any], arguments: Iterable[Any]
    ) -> Generator[Outcome, None, None]:
        """Yield one outcome of `task(argument)` for each argument, in any order.

        Only a bounded window of `arguments` is drawn ahead. A task may run more than once.
        Raises RunStopped at the time limit, and RunError when the workers are gone for good.
        """


class Pool(ABC):
    """Keeps workers coming, or finds out that none will."""

    @property
    @abstractmethod
    def size(self) -> int:
        """How many tasks its workers can run at once, when all have come."""

    @abstractmethod
    def maintain(self, tasks: int) -> None:
        """Called several times a second while `tasks` are in flight, so it must be quick.

        Raises RunError when waiting for workers has become pointless.
        """
