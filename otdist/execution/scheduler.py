"""A Dask scheduler in the driver's process, and keeping Dask off the user's terminal."""

import logging
import resource
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import dask
from distributed import Client, Scheduler, SpecCluster

from otdist.util.errors import RunError

LOOPBACK: dict[str, Any] = {"host": "127.0.0.1"}

# Dask's profiler and its clocks wake a hundred times a second, on cores that should be solving.
FRUGAL = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.low-level-log-length": 10,
    "distributed.admin.log-length": 100,
}
_SCHEDULER_SETTINGS = {
    **FRUGAL,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.worker-saturation": 1.0,
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.diagnostics.computations.max-history": 1,
}
# Dask's web pages take a while to import, so they are left out unless a dashboard is wanted.
_SETTINGS_WITHOUT_HTTP = {**_SCHEDULER_SETTINGS, "distributed.scheduler.http.routes": []}
_NOISY_LOGGERS = ("distributed", "distributed.client", "distributed.gc", "tornado.application")
_CLOSE_SECONDS = 5
_OPEN_FILES = 32_768


class _QueueingScheduler(Scheduler):
    """Holds every task back until a thread is free for it.

    Dask does so only for large groups. It would hand a few long tasks all to the first worker.
    """

    def is_rootish(self, ts: Any) -> bool:
        return True

    def start_http_server(
        self, routes: Any, dashboard_address: str | None, *args: Any, **kwargs: Any
    ) -> None:
        """Dask would serve HTTP, to anyone and without TLS, even with its dashboard turned off."""
        if dashboard_address is not None:
            super().start_http_server(routes, dashboard_address, *args, **kwargs)


@contextmanager
def own_scheduler(options: dict[str, Any]) -> Iterator[tuple[Scheduler, Client]]:
    """Start a scheduler with these options, and a client that is nobody's default."""
    # Every death of a worker is reported to us at once: the backlog decides what follows.
    options = {"port": 0, **options, "allowed_failures": 0}
    settings = _SCHEDULER_SETTINGS if "dashboard_address" in options else _SETTINGS_WITHOUT_HTTP
    _allow_many_connections()
    with quiet_dask(), ExitStack() as stack:
        with dask.config.set(settings), warnings.catch_warnings(action="ignore"):
            try:
                cluster = SpecCluster(
                    scheduler={"cls": _QueueingScheduler, "options": options},
                    security=options["security"],
                    scheduler_sync_interval=3600,
                )
            except RuntimeError as error:
                raise RunError(f"the Dask scheduler could not start: {error.__cause__}") from error
            stack.callback(close_quietly, cluster)
            client = Client(cluster, set_as_default=False)
            stack.callback(close_quietly, client)
        yield cluster.scheduler, client


def _allow_many_connections() -> None:
    """Raise the limit on open files, which is often 1,024. Each worker takes about three."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def close_quietly(closable: Client | SpecCluster) -> None:
    """A failure to close must not hide how the run ended."""
    with suppress(Exception):
        closable.close(timeout=_CLOSE_SECONDS)


@contextmanager
def quiet_dask() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in _NOISY_LOGGERS]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        if logger.level != logging.DEBUG:  # someone asked Dask for its log
            logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
