"""Tasks that misbehave on request, and a short way to open an executor."""

import os
import signal
import time
from contextlib import contextmanager
from pathlib import Path

from otdist.execution.compute import Compute
from otdist.execution.executor import open_executor
from otdist.execution.stopping import StopSignal
from otdist.util.interruption import checkpoint
from otdist.util.progress import Progress


@contextmanager
def executor_for(stop=None, seconds=1000, **compute):
    stop = stop or StopSignal()
    with open_executor(Compute(**compute), Progress(), stop, seconds=seconds) as executor:
        yield executor


def values(outcomes):
    outcomes = list(outcomes)
    assert [outcome.error for outcome in outcomes] == [None] * len(outcomes)
    return sorted(outcome.value for outcome in outcomes)


def note_attempt(path):
    """How many attempts there were, with this one."""
    with Path(path).open("a") as file:
        file.write(".")
    return attempts(path)


def attempts(path):
    return Path(path).stat().st_size


def raise_at_first(argument):
    path, failures = argument
    if note_attempt(path) <= failures:
        raise KeyError("planned")
    return failures


def die_at_first(argument):
    path, deaths = argument
    if note_attempt(path) <= deaths:
        os.kill(os.getpid(), signal.SIGKILL)
    return deaths


def work_until_abandoned(path):
    Path(path).write_text("working")
    try:
        while True:
            checkpoint()
            time.sleep(0.02)
    finally:
        Path(path).write_text("gave up")


def meet(argument):
    """Ends only if `count` tasks run at the same time."""
    folder, count = argument
    (folder / str(os.getpid())).touch()
    while len(list(folder.iterdir())) < count:
        checkpoint()
        time.sleep(0.02)
    return os.getpid()
