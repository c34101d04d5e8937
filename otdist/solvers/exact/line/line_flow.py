"""The exact paths for a line or a ring on which a move costs its length."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from otdist.distance.geometry.offers import Axis
from otdist.solvers.exact.algorithm import Algorithm, Pairs, PlanBuilder, Potentials
from otdist.solvers.exact.line.sums import solve_each, write_running_sums
from otdist.solvers.exact.plan_algorithm import sparse_plan
from otdist.solvers.exact.proof.lines import RunningSums, check_running_sums, line_of
from otdist.solvers.exact.proof.verdict import new_verdicts

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class LineFlow(Algorithm):
    """Sums a − b for each pair."""

    def __init__(self, axis: Axis) -> None:
        self.axis, self.line, self.pixels = axis, line_of(axis), len(axis.positions)

    def prove(self, pairs: Pairs) -> np.ndarray:
        return self.solve(pairs, np.empty((1, self.pixels)))

    def prove_with_potentials(self, pairs: Pairs) -> Potentials:
        self.solve(pairs, flows := np.empty((len(pairs), self.pixels)))
        f = self._heights(flows)
        return self.prove(pairs), f, -f

    def prove_with_plan(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, PlanBuilder]:
        return self.prove(Pairs.one(a, b)), partial(_solve_for_plan, self.axis, a, b)

    def solve(self, pairs: Pairs, flows: np.ndarray) -> np.ndarray:
        verdicts, scratch = new_verdicts(len(pairs)), np.empty((2, self.pixels))
        solve_each(pairs.rows, pairs.columns, pairs.indices, self.line, scratch, flows, verdicts)
        return verdicts

    def _heights(self, flows: np.ndarray) -> np.ndarray:
        """They fall with the flow. Round a ring, the edges without flow bring them back."""
        lengths = self.line.lengths[: self.pixels]
        falls = np.sign(flows) * lengths
        if self.line.closed:
            idle = (flows == 0) * lengths
            falls -= idle * (falls.sum(axis=1) / idle.sum(axis=1))[:, None]
        return falls - np.cumsum(falls, axis=1)


class SharedRunningSums(LineFlow):
    """Sums each image once, on an open line. It fails on images that differ very little."""

    def prove(self, pairs: Pairs) -> np.ndarray:
        rows, columns = map(self._running_sums, (pairs.rows, pairs.columns), pairs.used)
        verdicts = new_verdicts(len(pairs))
        check_running_sums(self.line, rows, columns, pairs.indices, verdicts)
        return verdicts

    def _running_sums(self, images: np.ndarray, chosen: np.ndarray) -> RunningSums:
        sums, found = np.empty((len(images), len(self.line.lengths))), np.empty((len(images), 2))
        write_running_sums(claim := RunningSums(images, chosen, sums, found))
        return claim


def _solve_for_plan(axis: Axis, a: np.ndarray, b: np.ndarray) -> "csr_array":
    """Surplus meets shortage in their order, from an edge that nothing crosses."""
    LineFlow(axis).solve(Pairs.one(a, b), flow := np.empty((1, len(a))))
    pixels = np.roll(np.arange(len(a)), -1 - np.abs(flow).argmin())
    difference = (a - b)[pixels]
    sources, targets = pixels[difference > 0], pixels[difference < 0]
    given, taken = np.cumsum(difference[difference > 0]), np.cumsum(-difference[difference < 0])
    ends = np.union1d(given, taken)
    ends = ends[ends <= min(given.max(initial=0), taken.max(initial=0))]
    amounts = np.diff(ends, prepend=0)
    moves = sources[given.searchsorted(ends)], targets[taken.searchsorted(ends)], amounts
    return sparse_plan(moves, np.minimum(a, b), (len(a), len(b)))
