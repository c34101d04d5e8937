"""Timing, checking and printing, the same for every benchmark."""

import time
from dataclasses import dataclass

import numpy as np

reporter = None  # set by beside.py, in each of the two processes that it compares


@dataclass
class Table:
    title: str
    note: str  # the method: what was timed, on which data
    columns: list[str]
    rows: list[list[str]]

    def markdown(self) -> str:
        lines = [self.columns, ["---"] * len(self.columns), *self.rows]
        body = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
        return f"### {self.title}\n\n{self.note}\n\n{body}\n"


def cpu_time(work, repeats=1, case=None):
    """Return the median process time of `work()` in seconds, and what it returned.

    `--beside` finds the work that calls a public function of otdist by itself. To have other work
    compared too, name it as `case`.
    """
    if reporter:
        return reporter.time_call(work, case)
    times = []
    for _ in range(repeats):
        seconds, result = time_once(work)
        times.append(seconds)
    return float(np.median(times)), result


def time_once(work):
    began = time.process_time()
    result = work()
    return time.process_time() - began, result


def is_comparing():
    """Under `--beside`, slow peers are left out and no plot is redrawn."""
    return reporter is not None


def report_timing(case, seconds):
    """Let `--beside` compare a time that was measured in another process."""
    if reporter:
        reporter.report(case, seconds)


def require_close(ours, theirs, rtol):
    """A time counts only beside a right answer."""
    np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=0)


def duration(seconds):
    for unit, size in ("s", 1), ("ms", 1e-3), ("µs", 1e-6):
        if seconds >= size or unit == "µs":
            return f"{figure(seconds / size)} {unit}"


def figure(number):
    """Three significant digits, or all digits before the point."""
    return f"{number:,.0f}" if number >= 99.95 else f"{number:.3g}"


def time_and_speed_up(peer, ours):
    """Return two cells for a peer that took `peer` seconds. They are empty if it did not run."""
    return [duration(peer), ratio(peer / ours)] if peer else ["", ""]


def ratio(number):
    return f"{figure(number)}×"


def megabytes(size):
    return f"{figure(size / 1e6)} MB"
