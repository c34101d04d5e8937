"""Worker processes on this machine.

They are started here and not by Dask's nannies, whose `multiprocessing` runs the user's script a
second time, and so fails on one without a `__main__` guard or read from standard input.
"""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress

from otdist.errors import RunError
from otdist.pipeline.execution.base import POLL_SECONDS, Executor
from otdist.pipeline.execution.pool import Pool
from otdist.pipeline.execution.stopping import StopSignal

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_FAILED_STARTS_PER_WORKER = 8
_START_SECONDS = 300  # imports from a busy network file system can take minutes


@contextmanager
def local_executor(workers: int, stop: StopSignal) -> Iterator[Executor]:
    pool = LocalPool(workers)
    try:
        pool.start()
        # Only now, so that the driver and its workers import Dask side by side.
        from otdist.pipeline.execution.dask_executor import DaskExecutor
        from otdist.pipeline.execution.scheduler import LOOPBACK, own_scheduler

        with own_scheduler(LOOPBACK) as (scheduler, client):
            try:
                pool.connect(scheduler.address, lambda: scheduler.aliases)
                yield DaskExecutor(client, pool, stop)
            finally:
                pool.close()  # first, or the scheduler would wait for their running tasks
    finally:
        pool.close()


class LocalPool(Pool):
    """A fixed number of processes, each replaced when it dies."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._names = (f"local-{number}" for number in itertools.count())
        self._processes: list[_WorkerProcess] = []
        self._address = ""
        self._connected_names: Callable[[], Container[str]] = frozenset
        self._failed_starts = 0
        self._next_round = 0.0

    @property
    def size(self) -> int:
        return self._size

    def start(self) -> None:
        while len(self._processes) < self._size:
            self._processes.append(_WorkerProcess(next(self._names)))
            if self._address:
                self._processes[-1].send(self._address)

    def connect(self, address: str, connected_names: Callable[[], Container[str]]) -> None:
        self._address, self._connected_names = address, connected_names
        for process in self._processes:
            process.send(address)

    def maintain(self, tasks: int) -> None:
        connected = self._connected_names()
        if any(process.name in connected for process in self._processes):
            self._failed_starts = 0
        if time.monotonic() < self._next_round:
            return
        self._next_round = time.monotonic() + POLL_SECONDS / 2
        for process in list(self._processes):
            if process.name in connected:
                process.has_connected = True
            elif process.has_connected or not process.is_starting():
                self._remove(process)
        self.start()

    def close(self) -> None:
        # A store is sound whenever its writer is killed, so there is nothing to wait for.
        for process in self._processes:
            process.kill()
        while self._processes:
            self._processes.pop().reap()

    def _remove(self, process: "_WorkerProcess") -> None:
        self._processes.remove(process)
        process.kill()
        last_words = process.reap()
        self._failed_starts += not process.has_connected
        if self._failed_starts >= _FAILED_STARTS_PER_WORKER * self._size:
            raise RunError(
                f"worker processes keep ending as they start ({last_words}). "
                "With --workers 1 the job runs without them."
            )


class _WorkerProcess:
    def __init__(self, name: str) -> None:
        self.name = name
        self.has_connected = False
        self._started = time.monotonic()
        search_path = os.pathsep.join(str(entry) or os.curdir for entry in sys.path)
        try:
            self._log = tempfile.TemporaryFile()  # noqa: SIM115 (closed by reap)
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.worker_process", name],
                stdin=subprocess.PIPE,
                stdout=self._log,
                stderr=self._log,
                bufsize=0,
                env={**os.environ, **_ONE_THREAD, "PYTHONPATH": search_path},
                start_new_session=True,  # Ctrl-C is the driver's to handle
            )
        except OSError as error:
            raise RunError(
                f"cannot start a worker process: {error}. "
                "With --workers 1 the job runs without any."
            ) from error

    def send(self, address: str) -> None:
        assert self._process.stdin is not None
        with suppress(OSError):  # a dead process is found by the next round
            self._process.stdin.write(address.encode())

    def is_starting(self) -> bool:
        return self._process.poll() is None and time.monotonic() < self._started + _START_SECONDS

    def kill(self) -> None:
        self._process.kill()

    def reap(self) -> str:
        """Wait for the killed process, and return how it ended."""
        self._process.communicate()
        with self._log:
            self._log.seek(0)
            lines = self._log.read().decode(errors="replace").strip().splitlines()
        return lines[-1] if lines else f"exit code {self._process.returncode}"
