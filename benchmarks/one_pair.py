"""One solve, for a new process. No peer is imported here, so the peak memory is otdist's own."""

import resource
import sys
import warnings

import otdist
from benchmarks.harness import cpu_time


def solve_and_measure(a, b, cost, **keywords):
    """Seconds, the process's peak bytes, and the relative gap between the bounds."""
    warnings.simplefilter("ignore", otdist.InputWarning)
    corner = {"coords": [axis[:32] for axis in keywords["coords"]]} if "coords" in keywords else {}
    otdist.solve(a[:32, :32], b[:32, :32], cost, **keywords | corner)  # loads the machine code
    return _measure(lambda: otdist.solve(a, b, cost, **keywords))


def solve_points_and_measure(*sets):
    """The same for two point sets, each given as its positions and its weights."""
    otdist.solve(*(otdist.Points(positions[:9]) for positions, _ in sets))
    return _measure(lambda: otdist.solve(*(otdist.Points(*each) for each in sets)))


def _measure(solve):
    seconds, result = cpu_time(solve)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return seconds, peak, (result.upper - result.lower) / result.value
