"""Timing, checking and printing, the same for every benchmark."""

import time
from dataclasses import dataclass

import numpy as np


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


def cpu_time(work, repeats=1):
    """The median process time of `work()` in seconds, and what it returned."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return float(np.median(times)), result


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


def ratio(number):
    return f"{figure(number)}×"


def megabytes(size):
    return f"{figure(size / 1e6)} MB"
