"""Starting and stopping the servers that tests talk to."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager

import pytest

from tests.data import ROOT

TOOLS = ROOT / ".tools"


def find_program(name, folders, target):
    """From the PATH, or else from where `make target` puts it."""
    path = os.pathsep.join([os.environ["PATH"], *map(str, folders)])
    return shutil.which(name, path=path) or pytest.skip(f"{name} is absent: run `make {target}`")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def daemon(command, log, environment):
    with log.open("ab") as output:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=os.environ | environment,
        )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(5)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
