"""Processes to kill. They are forked from one that has imported and compiled everything."""

import asyncio
import os
import select
import signal
import sys
import tempfile
import traceback
from contextlib import suppress
from functools import cache

import dask
import typer

from otdist.cli.app import app
from otdist.execution import launcher
from otdist.execution.keys import security_from
from otdist.execution.scheduler import FRUGAL

_PATIENCE_SECONDS = 300


class Victim:
    """A child that tells its parent of each change to a store; a worker, of each read too."""

    def __init__(self, role, work, store=""):
        self.role, self.code = role, None
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (closed with the process)
        self._events, telling = os.pipe2(os.O_NONBLOCK)
        self._pid = os.fork()
        if not self._pid:
            self._live(work, str(store), telling)
        os.close(telling)

    def fileno(self):
        return self._events

    def heard(self):
        """How many events since the last call. At the child's end, `code` is set."""
        with suppress(BlockingIOError):
            if events := os.read(self._events, 2**16):
                return len(events)
            self._reap()
        return 0

    def signal(self, number):
        if self.code is None:
            os.kill(self._pid, number)

    def kill(self):
        """Whether it was the kill that ended it."""
        if self.code is None:
            self.signal(signal.SIGKILL)
            self._reap()
        return self.code == -signal.SIGKILL

    def _reap(self):
        self.code = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        os.close(self._events)
        with self._log as log:
            log.seek(0)
            self.said = log.read().decode()

    def _live(self, work, store, telling):
        def tell(event, details):
            if event == "open":
                counts = self.role == "worker" or details[2] & (os.O_WRONLY | os.O_RDWR)
            else:
                counts = event in ("os.rename", "os.remove", "os.rmdir")
            path = str(details[0]) if counts else ""
            if path.startswith(store) and path and not path.endswith("/lock"):
                with suppress(BlockingIOError):
                    os.write(telling, b".")

        code = 1
        try:
            for stream in 1, 2:
                os.dup2(self._log.fileno(), stream)
            sys.addaudithook(tell)
            code = work() or 0
        except BaseException:
            traceback.print_exc()
        finally:
            sys.stdout.flush()
            os._exit(code)


@cache
def _commands():
    return typer.main.get_command(app)


def call(arguments):
    """An otdist command in this process. Its exit code, or None."""
    return _commands().main(list(map(str, arguments)), "otdist", standalone_mode=False)


def serve_as_worker(address, key):
    dask.config.set({**FRUGAL, "distributed.worker.http.routes": []})
    asyncio.run(launcher.serve_as_worker(address, security_from(key)))


def await_events(victims, count, commands):
    """The victim of the `count`th event from now. None if all `commands` end before."""
    while any(each.code is None for each in commands):
        living = [each for each in victims if each.code is None]
        ready = select.select(living, [], [], _PATIENCE_SECONDS)[0]
        assert ready, f"nothing has happened for {_PATIENCE_SECONDS} s"
        for victim in ready:
            count -= victim.heard()
            if count <= 0:
                return victim
    return None
