"""The user's own Dask cluster. We submit tasks to it, and change or close nothing of it."""

import asyncio
import concurrent.futures
import os
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import dask
from distributed import Client, Security
from distributed.comm import parse_address

from otdist.execution.base import Executor, Pool
from otdist.execution.dask_executor import DaskExecutor
from otdist.execution.scheduler import close_quietly, quiet_dask
from otdist.execution.stopping import StopSignal, parse_duration
from otdist.util.errors import InputError, RunError
from otdist.util.progress import Progress, format_duration

WAIT_VARIABLE = "OTDIST_WORKER_WAIT"
_FIRST_WORKER_SECONDS = 600.0
_RETURN_SECONDS = 60.0
_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 1.0
_TLS_SETTINGS = "Dask's settings distributed.comm.tls.ca-file, client.cert and client.key"


@contextmanager
def executor_at(address: str, progress: Progress, stop: StopSignal) -> Iterator[Executor]:
    # Made in two steps, so that it is closed here even if it fails to connect. Left to the garbage
    # collector, its closing can deadlock with the opening of the next client.
    client = Client.__new__(Client)
    with quiet_dask():
        try:
            _connect(client, address)
            yield executor_on(client, progress, stop)
        finally:
            close_quietly(client)


def executor_on(client: Client, progress: Progress, stop: StopSignal) -> Executor:
    return DaskExecutor(client, BorrowedPool(client, progress, stop), stop)


def _connect(client: Client, address: str) -> None:
    try:
        _check_tls_settings(address)
        # Dask warns of any package whose version differs. The tasks check the one that matters.
        with warnings.catch_warnings(action="ignore"):
            Client.__init__(client, address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        raise InputError(
            f"cannot use the scheduler address {address!r}: {error}. Write it as tcp://host:8786"
        ) from error
    except (OSError, RuntimeError, ImportError) as error:
        keys = f" It must accept the keys in {_TLS_SETTINGS}." if _is_tls(address) else ""
        raise RunError(
            f"cannot reach a Dask scheduler at {address}: {str(error).rstrip('.')}.{keys} "
            "Start it or correct the address, then run the same command again."
        ) from error


def _is_tls(address: str) -> bool:
    return parse_address(address)[0] == "tls"


def _check_tls_settings(address: str) -> None:
    """Dask's own errors would blame the address or the scheduler."""
    if dask.config.get("distributed.client.security-loader"):
        return  # the user's own function supplies the keys
    try:
        settings = Security().get_connection_args("client")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot load the keys in {_TLS_SETTINGS}: {error}") from error
    if _is_tls(address) and settings["ssl_context"] is None:
        raise InputError(f"the scheduler at {address} needs keys. Name them in {_TLS_SETTINGS}.")
    if parse_address(address)[0] == "tcp" and settings["require_encryption"]:
        raise InputError(
            f"Dask's setting distributed.comm.require-encryption forbids the address {address}. "
            "Give the scheduler's address as tls://host:8786"
        )


class BorrowedPool(Pool):
    """Counts workers that somebody else starts, and gives up when there are none for too long."""

    def __init__(self, client: Client, progress: Progress, stop: StopSignal) -> None:
        self._client = client
        self._progress = progress
        self._stop = stop
        self._address = client.scheduler.address
        wait = os.environ.get(WAIT_VARIABLE)
        self._chosen_wait = parse_duration(wait, f"variable {WAIT_VARIABLE}") if wait else None
        self._threads = 0
        self._had_workers = False
        self._empty_since: float | None = None
        self._ask()
        concurrent.futures.wait([self._thread_count], timeout=_CONNECT_SECONDS)
        self._read_thread_count()

    @property
    def size(self) -> int:
        return max(self._threads, 1)

    def maintain(self, tasks: int) -> None:
        unanswered = time.monotonic() - self._asked
        if self._thread_count.done():
            self._read_thread_count()
            if unanswered > _RECOUNT_SECONDS:
                self._ask()
        elif unanswered > _CONNECT_SECONDS:
            self._wait(self._asked, f"the scheduler at {self._address} has not answered")
        if self._threads:
            self._empty_since = None
            return
        if self._empty_since is None:
            self._empty_since = time.monotonic()
            self._progress.say(f"Waiting for workers to join the scheduler at {self._address}")
        self._wait(self._empty_since, f"the scheduler at {self._address} has had no worker")

    def _wait(self, since: float, trouble: str) -> None:
        self._stop.check_while_idle()
        usual = _RETURN_SECONDS if self._had_workers else _FIRST_WORKER_SECONDS
        patience = self._chosen_wait or usual
        if time.monotonic() - since > patience:
            raise RunError(
                f"{trouble} for {format_duration(patience)}. What was finished is kept. Run the "
                f"same command again when the cluster is up, or wait longer: {WAIT_VARIABLE}=2h."
            )

    def _ask(self) -> None:
        async def count_threads() -> int:
            return sum((await self._client.scheduler.ncores_running()).values())

        self._asked = time.monotonic()
        loop = cast(Any, self._client.loop).asyncio_loop
        self._thread_count = asyncio.run_coroutine_threadsafe(count_threads(), loop)

    def _read_thread_count(self) -> None:
        answered = self._thread_count.done() and not self._thread_count.cancelled()
        self._threads = (
            self._thread_count.result() if answered and not self._thread_count.exception() else 0
        )
        self._had_workers |= self._threads > 0
