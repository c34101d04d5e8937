"""One solve, for a new process. No peer is imported here, so the peak memory is otdist's own."""

import resource
import sys

import otdist
from benchmarks.harness import cpu_time


def solve_and_measure(a, b, cost):
    """Seconds, the process's peak bytes, and the relative gap between the bounds."""
    otdist.solve(a[:32, :32], b[:32, :32], cost)
    seconds, result = cpu_time(lambda: otdist.solve(a, b, cost))
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return seconds, peak, (result.upper - result.lower) / result.value
