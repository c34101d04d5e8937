"""Run a benchmark's own cases with this checkout of otdist and with another, and compare them.

Each side runs the benchmark in a process of its own. A case is whatever the benchmark times that
calls a public function or a command of otdist. After each timing a side reports to the parent and
waits, so that the two take turns, and a change in the machine's speed meets both.
"""

import functools
import importlib
import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import warnings
import zlib
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from benchmarks import harness
from benchmarks.harness import Table, duration, ratio
from tests.data import ROOT

PUBLIC_FUNCTIONS = "solve", "pairwise", "paired", "gradients", "neighbors", "embed", "barycenter"
# A case is repeated until the two sides have spent this long on it, or have had this many turns.
ENOUGH_SECONDS, MOST_TURNS = 2.0, 25
AGAIN, ONWARD = b"a", b"o"


class Timing(NamedTuple):
    case: str
    seconds: float
    values: np.ndarray | None  # what otdist returned, or None for a case that cannot be repeated


def compare(name, other, quick):
    """Return a table of the benchmark `name`, beside the folder or commit `other`."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        sides = [
            stack.enter_context(_start_side(_package_of(source, Path(folder, side)), name, quick))
            for side, source in (("ours", ROOT), ("theirs", other))
        ]
        for side in sides:
            stack.callback(side.kill)
        rows = list(_rows(sides))
    note = (
        "The least time of each side, as they take turns: process time for calls, and wall time "
        "for commands. A speed-up below 1 means that this checkout is slower. The difference is "
        "the largest between the two sides' results, over the largest result."
    )
    columns = ["Case", "Turns", "This checkout", other, "Speed-up", "Difference"]
    return Table(f"`{name}` beside {other}", note, columns, rows)


def _package_of(source, folder):
    """Put only the package into `folder`, so that both sides use this checkout's benchmarks."""
    folder.mkdir()
    if Path(source, "otdist").is_dir():
        (folder / "otdist").symlink_to(Path(source, "otdist").resolve())
        return folder
    command = ["git", "archive", "--end-of-options", source, "otdist"]
    archive = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE)
    if archive.returncode:
        raise SystemExit(f"{source} is neither a checkout of otdist nor a commit. Name one.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def _start_side(folder, name, quick):
    search_path = {"PYTHONPATH": f"{folder}{os.pathsep}{ROOT}", "PYTHONSAFEPATH": "1"}
    command = [sys.executable, "-m", __name__, name, *["--quick"] * quick]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, env=os.environ | search_path, **pipes)


def _rows(sides):
    while any(first := [_take_turn(side, ONWARD) for side in sides]):
        ours, theirs = first
        if not (ours and theirs and ours.case == theirs.case):
            cases = [timing and timing.case for timing in first]
            raise SystemExit(f"The two sides ran different cases: {cases}")
        times = [[ours.seconds, theirs.seconds]]
        while (
            ours.values is not None and np.sum(times) < ENOUGH_SECONDS and len(times) < MOST_TURNS
        ):
            times.append([_take_turn(side, AGAIN).seconds for side in sides])
        least = np.min(times, axis=0)
        speed_up, difference = ratio(least[1] / least[0]), _difference(ours.values, theirs.values)
        yield [ours.case, len(times), *map(duration, least), speed_up, difference]


def _take_turn(side, order):
    """Let one side run until its next timing. Return None once its benchmark has ended."""
    side.stdin.write(order)
    side.stdin.flush()
    if side.stdout.peek(1):
        return Timing(*pickle.load(side.stdout))
    if side.wait():
        raise SystemExit("One side could not run the benchmark. Its error is printed above.")
    return None


def _difference(ours, theirs):
    if ours is None or not ours.size:
        return ""
    if ours.shape != theirs.shape:
        return "another shape"
    return f"{np.abs(ours - theirs).max() / (np.abs(theirs).max() or 1):.0e}"


class Reporter:
    """One side's end of the comparison, to which `harness` hands every timing."""

    def __init__(self, orders, reports):
        self._orders, self._reports = orders, reports
        self._calls, self._seen = [], set()

    def watching(self, function):
        """Wrap a public function, so that a case can be named by the calls that it makes."""

        @functools.wraps(function)
        def watched(*arguments, **keywords):
            result = function(*arguments, **keywords)
            self._calls.append((function.__name__, arguments, keywords, result))
            return result

        return watched

    def time_call(self, work, case):
        """Time `work` as often as the parent asks, unless it is a peer's or was timed before."""
        self._calls.clear()
        seconds, result = harness.time_once(work)
        if not (case or self._calls):
            return seconds, result
        case = case or _describe(self._calls)
        if case not in self._seen:
            self._seen.add(case)
            values = np.concatenate([[], *(_values(call[-1]) for call in self._calls)])
            while self.report(case, seconds, values) == AGAIN:
                self._calls.clear()
                seconds, result = harness.time_once(work)
        return seconds, result

    def report(self, case, seconds, values=None):
        """Send a timing to the parent, and wait for its next order."""
        pickle.dump((case, seconds, values), self._reports)
        self._reports.flush()
        return self._orders.read(1)


def _values(result):
    if hasattr(result, "value"):
        result = result.value
    elif isinstance(result, tuple):  # of neighbours: their indices, and their distances
        result = result[1]
    return np.asarray(result, float).ravel()


def _describe(calls):
    """Spell out the first call. A checksum tells apart cases that differ only in their images."""
    name, arguments, keywords, _ = calls[0]
    words = [*map(_spell, arguments), *(f"{key}={_spell(it)}" for key, it in keywords.items())]
    images = b"".join(it.tobytes() for it in arguments if isinstance(it, np.ndarray))
    return f"{len(calls)} × `{name}({', '.join(words)})` on {zlib.crc32(images):08x}"


def _spell(value):
    if isinstance(value, np.ndarray):
        return "×".join(map(str, value.shape))
    if isinstance(value, tuple | list):
        return f"({', '.join(map(_spell, value))})"
    return Path(str(value)).name  # each side has temporary folders of its own


def _be_a_side(name, quick):
    reports = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # so that no print mixes with the reports
    sys.stdin.buffer.read(1)  # the first turn
    import otdist

    warnings.simplefilter("ignore", otdist.InputWarning)
    harness.reporter = reporter = Reporter(sys.stdin.buffer, reports)
    for function in PUBLIC_FUNCTIONS:
        setattr(otdist, function, reporter.watching(getattr(otdist, function)))
    try:
        importlib.import_module(f"benchmarks.{name}").run(quick)
    except pytest.skip.Exception as reason:
        print(f"Skipped {name}: {reason}")


if __name__ == "__main__":
    _be_a_side(sys.argv[1], "--quick" in sys.argv)
