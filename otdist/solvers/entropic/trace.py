"""The course of one solve, for `trace=True`."""

import numpy as np

from otdist.solvers.entropic.paper.method import Method

_COUNTS = "iterations", "updates", "passes"
_MEASURES = "seconds", "reg", "marginal_error", "objective", "lower", "upper"


class Trace:
    def __init__(self) -> None:
        self._seconds = 0.0
        self._rows: list[tuple] = []

    @staticmethod
    def next_after(iterations: int) -> int:
        """Every iteration up to 200, then one for each 1%, so that a long solve stays quick."""
        return iterations + max(1, iterations // 100)

    def record(self, method: Method, seconds: float) -> None:
        """`seconds` were spent on the iterations since the last row."""
        self._seconds += seconds
        task, w = method.task, method.potentials()
        counts = (int(method.tally[name]) for name in _COUNTS)
        state = self._seconds, task.reg, method.marginal_error(), method.cost()
        bounds = task.bounds(w)
        self._rows.append((*counts, *state, bounds.lower, bounds.upper))

    def table(self) -> np.recarray:
        dtype = [(name, np.int64) for name in _COUNTS] + [(name, float) for name in _MEASURES]
        return np.array(self._rows, dtype).view(np.recarray)
