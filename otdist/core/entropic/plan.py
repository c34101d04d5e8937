"""A transport plan that is known by its potentials, so that it needs no matrix."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from otdist.core.entropic.passes.kernel import COSTS, LOG_TOTALS, Kernel, apply
from otdist.core.entropic.passes.lines import COLUMNS, ROWS, add_plan
from otdist.core.entropic.problem import Problem


@dataclass(frozen=True)
class Plan:
    """The sum of B_ij = exp(u_i + v_j − C_ij/reg) over some potentials w = (u, v).

    Most methods have one term. An average has one for each iteration, and replays them.
    """

    problem: Problem
    kernel: Kernel
    terms: Callable[[], Iterable[np.ndarray]]

    @classmethod
    def of(cls, problem: Problem, kernel: Kernel, w: np.ndarray) -> "Plan":
        return cls(problem, kernel, lambda: (w,))

    def scaled(self, side: int, factors: np.ndarray) -> "Plan":
        shift = np.zeros(len(self.problem.mass))
        shift[self.problem.sides[side]] = np.log(factors)

        def terms() -> Iterator[np.ndarray]:
            return (w + shift for w in self.terms())

        return Plan(self.problem, self.kernel, terms)

    def sums(self, side: int) -> np.ndarray:
        lines, totals = self.problem.sides[side], np.empty(len(self.problem.mass))
        sums = np.zeros_like(totals[lines])
        for w in self.terms():
            apply(self.kernel, LOG_TOTALS, side, w, totals)
            sums += np.exp(w[lines] + totals[lines])
        return sums

    def marginal_error(self) -> float:
        sums = np.concatenate([self.sums(ROWS), self.sums(COLUMNS)])
        return float(np.abs(sums - self.problem.mass).sum())

    def cost(self) -> float:
        return self.cost_and_precision()[0]

    def cost_and_precision(self) -> tuple[float, float]:
        """⟨C, X⟩, and a bound on the relative rounding error of it and of `sums`."""
        costs = np.empty(len(self.problem.mass))
        cost, potential, count = 0.0, 0.0, 0
        for w in self.terms():
            apply(self.kernel, COSTS, ROWS, w, costs)
            cost += float(costs[: self.problem.rows].sum())
            potential, count = max(potential, float(np.abs(w).max())), count + 1
        return cost, self.problem.relative_error(potential + count)

    def matrix(self) -> np.ndarray:
        """On the pixels that hold mass."""
        matrix = np.zeros((self.problem.rows, self.problem.columns))
        for w in self.terms():
            add_plan(self.kernel.lines, w, self.kernel.scratch, matrix)
        return matrix


def row_fitted(problem: Problem, kernel: Kernel, mass: np.ndarray, w: np.ndarray) -> np.ndarray:
    """New potentials with the columns' of `w`, whose plan has the rows' `mass`."""
    fitted, rows = w.copy(), problem.sides[ROWS]
    apply(kernel, LOG_TOTALS, ROWS, w, fitted)
    fitted[rows] = np.log(mass[rows]) - fitted[rows]
    return fitted
