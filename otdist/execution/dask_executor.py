"""Tasks run on a Dask cluster, a bounded window of them at a time."""

import asyncio
import queue
import uuid
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError
from typing import Any

from distributed import Client, Future, KilledWorker

from otdist.execution.base import POLL_SECONDS, Executor, Pool
from otdist.execution.remote import Requirement, pack_argument, pack_task, unpack_reply
from otdist.execution.stopping import StopSignal
from otdist.execution.task import Backlog, BacklogEntry, Outcome
from otdist.util.errors import RunError


def window_for(workers: int) -> int:
    # The surplus waits on the scheduler, so that a free worker need not wait for the driver.
    return 4 * workers + 4


class DaskExecutor(Executor):
    def __init__(self, client: Client, pool: Pool, stop: StopSignal) -> None:
        self._client = client
        self._pool = pool
        self._stop = stop
        self._requirements: list[Requirement] = []

    @property
    def workers(self) -> int:
        return self._pool.size

    def require_on_workers(self, check: Callable[..., Any], *args: Any) -> None:
        self._requirements.append(Requirement(check, args))

    def map(
        self, task: Callable[[Any], Any], arguments: Iterable[Any]
    ) -> Generator[Outcome, None, None]:
        backlog = Backlog(arguments)
        in_flight = _TasksInFlight(self._client, pack_task(task, self._requirements))
        losses = _LossStreak()
        try:
            while True:
                in_flight.submit(backlog.take(window_for(self.workers)))
                if not in_flight:
                    return
                for entry, reply in self._wait_for_replies(in_flight):
                    if isinstance(reply, KilledWorker):
                        outcome = backlog.lost(entry, deaths=reply.allowed_failures + 1)
                        losses.extend(reply, self.workers)
                    else:
                        outcome = backlog.finished(entry, *_result_of(reply))
                    if outcome is not None:
                        losses = _LossStreak()
                        yield outcome
        finally:
            in_flight.cancel()

    def _wait_for_replies(self, in_flight: "_TasksInFlight") -> list[tuple[BacklogEntry, Any]]:
        while True:
            self._stop.check()
            if self._client.status != "running":
                raise _scheduler_lost()
            self._pool.maintain(len(in_flight))
            if replies := in_flight.collect(POLL_SECONDS):
                return replies


class _TasksInFlight:
    """The tasks now on the cluster.

    Results are fetched on the client's own thread. Fetching one blocks for as long as it takes to
    compute it again if its worker has just died, and the driver must stay awake meanwhile.
    """

    def __init__(self, client: Client, function: Callable[..., Any]) -> None:
        self._client = client
        self._function = function
        self._held: dict[str, tuple[BacklogEntry, Future]] = {}
        self._replies: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()

    def __len__(self) -> int:
        return len(self._held)

    def submit(self, entries: list[BacklogEntry]) -> None:
        if not entries:
            return
        if self._client.status != "running":
            raise _scheduler_lost()
        keys = [f"otdist-{uuid.uuid4().hex}" for _ in entries]
        packed = [pack_argument(entry.argument) for entry in entries]
        futures = self._client.map(self._function, packed, key=keys, pure=False)
        assert self._client.loop is not None
        for key, entry, future in zip(keys, entries, futures, strict=True):
            self._held[key] = entry, future
            self._client.loop.add_callback(self._fetch, key, future)

    def collect(self, timeout: float) -> list[tuple[BacklogEntry, Any]]:
        """The tasks that have ended, each with its reply or with the exception from Dask."""
        try:
            arrived = [self._replies.get(timeout=timeout)]
        except queue.Empty:
            return []
        arrived += [self._replies.get() for _ in range(self._replies.qsize())]
        replies = []
        for key, reply in arrived:
            entry, future = self._held.pop(key)
            future.release()  # or Dask would run it again when its worker dies
            replies.append((entry, reply))
        return replies

    def cancel(self) -> None:
        for _, future in self._held.values():
            future.release()
        self._held.clear()

    async def _fetch(self, key: str, future: Future) -> None:
        try:
            reply = await future
        except (Exception, asyncio.CancelledError) as error:
            reply = error
        self._replies.put((key, reply))


class _LossStreak:
    """The workers that died since a task last ended. If they are many, no one task is to blame."""

    def __init__(self) -> None:
        self._workers: set[str] = set()

    def extend(self, loss: KilledWorker, workers: int) -> None:
        self._workers.add(loss.last_worker.address)
        if len(self._workers) > 20 + 5 * workers:
            raise RunError(
                f"{len(self._workers)} workers died one after the other, and none finished a task. "
                "Give the workers more memory or more time, then run the same command again."
            )


def _result_of(reply: Any) -> tuple[Any, Exception | None]:
    if isinstance(reply, CancelledError | asyncio.CancelledError):
        raise _scheduler_lost()
    if isinstance(reply, Exception):
        return None, RunError(f"{type(reply).__name__}: {reply}")
    return unpack_reply(reply)


def _scheduler_lost() -> RunError:
    return RunError(
        "the Dask scheduler went away, or cancelled the tasks. What was finished is kept; "
        "run the same command again once the cluster is back."
    )
