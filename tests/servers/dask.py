"""A Dask cluster as a user starts one, from Dask's own commands, on loopback."""

import sys
from contextlib import ExitStack, contextmanager

import dask
import psutil
import pytest

from tests.data import ROOT
from tests.processes import wait_until
from tests.servers.daemons import daemon, free_port

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class DaskCluster:
    def __init__(self, folder, stack, scheme):
        self._folder, self._stack = folder, stack
        port = free_port()
        self.address = f"{scheme}://127.0.0.1:{port}"
        self.scheduler = self._start("dask_scheduler", ["--port", str(port), "--protocol", scheme])
        self._wait_for("Scheduler at", 1)
        self.workers = []

    def add_worker(self, *, threads=1, **environment):
        options = [self.address, "--no-nanny", "--nthreads", str(threads)]
        self.workers.append(self._start("dask_worker", options, environment))
        self._wait_for("Registered to", len(self.workers))
        return self.workers[-1]

    def _start(self, program, options, environment=None):
        command = [sys.executable, "-P", "-m", f"distributed.cli.{program}"]
        environment = {"PYTHONPATH": str(ROOT), **(environment or {})}
        running = daemon([*command, *options, *LOOPBACK], self._folder / "dask.log", environment)
        return psutil.Process(self._stack.enter_context(running).pid)

    def _wait_for(self, words, times):
        log = self._folder / "dask.log"
        wait_until(lambda: log.read_text().count(words) >= times, f"{words!r} in {log}")


@contextmanager
def dask_settings(settings):
    """They hold in this process and in those that it starts."""
    with dask.config.set(settings), pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setenv("DASK_" + name.upper().replace(".", "__").replace("-", "_"), str(value))
        yield


@contextmanager
def dask_cluster(folder, scheme="tcp"):
    """A scheduler without workers."""
    with ExitStack() as stack:
        yield DaskCluster(folder, stack, scheme)
