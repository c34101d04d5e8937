"""A large value that reaches each worker once, and not with every task."""

import pickle
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import cloudpickle
from distributed import Client, get_worker
from distributed.utils import sync

from otdist.errors import RunError

_PART_BYTES = 16 << 20  # Dask copies a message several times on its way
_DROP_SECONDS = 5

_fetching = threading.Lock()
_latest: dict[str, Any] = {}  # on a worker: the one value that it keeps, by its token


@dataclass(frozen=True)
class OnScheduler:
    token: str
    parts: int

    def get(self) -> Any:
        with _fetching:
            if self.token not in _latest:
                _latest.clear()
                _latest[self.token] = pickle.loads(self._fetch())
            return _latest[self.token]

    def _fetch(self) -> bytearray:
        worker, packed = get_worker(), bytearray()
        for part in range(self.parts):
            keys = [self.token, str(part)]
            found = sync(worker.loop, worker.scheduler.get_metadata, keys=keys, default=None)
            if found is None:
                raise RunError("the scheduler no longer holds the task's data")
            packed += found
        return packed


@contextmanager
def keep_on_scheduler(client: Client, value: Any) -> Iterator[OnScheduler]:
    """There it outlives every worker, which data given to `Client.scatter` does not."""
    token, packed = f"otdist-{uuid.uuid4().hex}", cloudpickle.dumps(value)
    starts = range(0, len(packed), _PART_BYTES)
    try:
        for part, start in enumerate(starts):
            client.set_metadata([token, str(part)], packed[start : start + _PART_BYTES])
        del packed
        yield OnScheduler(token, len(starts))
    finally:
        with suppress(Exception):  # the scheduler may be gone
            drop = client.scheduler.set_metadata
            client.sync(drop, keys=[token], value={}, callback_timeout=_DROP_SECONDS)
