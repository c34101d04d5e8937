"""The first release, timed in a process of its own beside today's code."""

import functools
import io
import os
import pickle
import subprocess
import sys
import tarfile

from tests.data import ROOT

COMMIT = "01b459c"

_SERVER = """
import pickle, sys, time
import otdist
while sys.stdin.buffer.peek(1):
    name, arguments, keywords = pickle.load(sys.stdin.buffer)
    began = time.process_time()
    result = getattr(otdist, name)(*arguments, **keywords)
    seconds = time.process_time() - began
    pickle.dump((seconds, getattr(result, "value", result)), sys.stdout.buffer)
    sys.stdout.flush()
"""


@functools.cache
def folder():
    """Its source, from this repository's history."""
    place = ROOT / ".tools" / f"otdist-{COMMIT}"
    if not (place / "otdist").exists():
        archive = subprocess.check_output(["git", "archive", COMMIT, "otdist"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(place, filter="data")
    return place


def environment():
    """Variables under which Python imports the release."""
    return os.environ | {"PYTHONPATH": str(folder()), "PYTHONSAFEPATH": "1"}


@functools.cache
def _server():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", _SERVER], env=environment(), **pipes)


def timed(name, *arguments, **keywords):
    """The process time of the release's `otdist.NAME(...)`, and its result; of `solve`, the value.

    The first call of a kind compiles, so warm it up with a small one.
    """
    server = _server()
    pickle.dump((name, arguments, keywords), server.stdin)
    server.stdin.flush()
    return pickle.load(server.stdout)
