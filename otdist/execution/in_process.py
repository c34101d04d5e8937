"""Tasks run one after the other in the driver's own process, without Dask."""

import queue
import threading
from collections.abc import Callable, Generator, Iterable
from typing import Any

from otdist.execution.base import POLL_SECONDS, Executor
from otdist.execution.stopping import StopSignal
from otdist.execution.task import Backlog, Outcome, attempt

# How long a stopped run waits for its task to reach a checkpoint.
_GRACE_SECONDS = 2.0


class InProcessExecutor(Executor):
    """The task has a thread of its own: Python handles no signal in a thread that is inside
    compiled code, and one large pair can keep it there for minutes."""

    def __init__(self, stop: StopSignal) -> None:
        self._stop = stop

    @property
    def workers(self) -> int:
        return 1

    def require_on_workers(self, check: Callable[..., Any], *args: Any) -> None:
        check(*args)

    def map(
        self, task: Callable[[Any], Any], arguments: Iterable[Any]
    ) -> Generator[Outcome, None, None]:
        backlog = Backlog(arguments)
        requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
        replies: queue.SimpleQueue[tuple[Any, Exception | None]] = queue.SimpleQueue()
        abandoned = threading.Event()

        def serve() -> None:
            for entry in iter(requests.get, None):
                replies.put(attempt(task, entry.argument, abandoned.is_set))

        thread = threading.Thread(target=serve, name="otdist-task", daemon=True)
        thread.start()
        try:
            while entries := backlog.take(window=1):
                self._stop.check()
                requests.put(entries[0])
                if outcome := backlog.finished(entries[0], *self._wait_for(replies)):
                    yield outcome
        finally:
            abandoned.set()
            requests.put(None)
            thread.join(_GRACE_SECONDS)

    def _wait_for(self, replies: queue.SimpleQueue[Any]) -> tuple[Any, Exception | None]:
        while True:
            try:
                return replies.get(timeout=POLL_SECONDS)
            except queue.Empty:
                self._stop.check()
