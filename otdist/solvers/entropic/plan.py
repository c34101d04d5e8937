"""A transport plan that is known by its potentials, so that it needs no matrix."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from otdist.solvers.entropic.certificates import NO_MASS, CertifiedBounds, upper_bound
from otdist.solvers.entropic.kernels.kernel import COSTS, LOG_TOTALS, Kernel, apply
from otdist.solvers.entropic.kernels.lines import COLUMNS, ROWS, add_plan
from otdist.solvers.entropic.problem import EntropicProblem
from otdist.util.memory import require_memory


@dataclass(frozen=True)
class FactoredPlan:
    """The sum of the matrices B_ij = exp(u_i + v_j − C_ij/reg) for several potentials w = (u, v).

    Most methods' plans have one term. A plan that is an average has one for each iteration.
    """

    problem: EntropicProblem
    kernel: Kernel
    terms: Callable[[], Iterable[np.ndarray]]

    @classmethod
    def of(cls, problem: EntropicProblem, kernel: Kernel, w: np.ndarray) -> "FactoredPlan":
        return cls(problem, kernel, lambda: (w,))

    def marginals(self) -> np.ndarray:
        return np.concatenate([self._sums(ROWS), self._sums(COLUMNS)])

    def marginal_error(self) -> float:
        return float(np.abs(self.marginals() - self.problem.mass).sum())

    def cost(self) -> float:
        return sum(self._cost_of(w) for w in self.terms())

    def matrix(self, rounded: bool = False) -> np.ndarray:
        """Return the plan between all pixels. If it is `rounded`, its sums are the masses."""
        problem = self.problem
        height, width = problem.geometry.sizes
        size = 8 * (height * width + 2 * problem.rows * problem.columns)
        require_memory(size, "An entropic plan", "The exact solver's plans are sparse.")
        held = np.zeros((problem.rows, problem.columns))
        for w in self.terms():
            add_plan(self.kernel.lines, w, np.empty(problem.columns), held)
        if rounded:
            r, c = (problem.mass[lines] for lines in problem.sides)
            held *= _shrinking(held.sum(axis=1), r)[:, None]
            held *= _shrinking(held.sum(axis=0), c)
            row_lack = _lack(held.sum(axis=1), r)
            held += np.outer(row_lack / row_lack.sum(), _lack(held.sum(axis=0), c))
        rows, columns = (problem.pixels[lines] for lines in problem.sides)
        matrix = np.zeros((height, width))
        matrix[np.ix_(rows, columns - height)] = held
        return matrix

    def rounded_bounds(self, lower: float) -> CertifiedBounds:
        """Round a plan of many terms as `certify` does, in four sweeps through the terms."""
        problem = self.problem
        r, c = (problem.mass[lines] for lines in problem.sides)
        shrunk = self._scaled(ROWS, _shrinking(self._sums(ROWS), r))
        column_sums = shrunk._sums(COLUMNS)
        shrunk = shrunk._scaled(COLUMNS, _shrinking(column_sums, c))
        row_lack, column_lack = _lack(shrunk._sums(ROWS), r), _lack(column_sums, c)
        factors = np.log(np.concatenate([row_lack / row_lack.sum(), column_lack]))
        cost = FactoredPlan.of(problem, problem.kernel(math.inf), factors).cost()
        potential, terms = 0.0, len(problem.mass)
        for w in shrunk.terms():
            cost += shrunk._cost_of(w)
            potential, terms = max(potential, float(np.abs(w).max())), terms + 1
        error = abs(float(row_lack.sum() - column_lack.sum()))
        return CertifiedBounds(
            lower, upper_bound(problem.noise, cost, potential, terms), cost, error
        )

    def _scaled(self, side: int, factors: np.ndarray) -> "FactoredPlan":
        shift = np.zeros(len(self.problem.mass))
        shift[self.problem.sides[side]] = np.log(factors)

        def terms() -> Iterator[np.ndarray]:
            return (w + shift for w in self.terms())

        return FactoredPlan(self.problem, self.kernel, terms)

    def _sums(self, side: int) -> np.ndarray:
        lines, totals = self.problem.sides[side], np.empty(len(self.problem.mass))
        sums = np.zeros_like(totals[lines])
        for w in self.terms():
            apply(self.kernel, LOG_TOTALS, side, w, totals)
            sums += np.exp(w[lines] + totals[lines])
        return sums

    def _cost_of(self, w: np.ndarray) -> float:
        costs = np.empty(len(w))
        apply(self.kernel, COSTS, ROWS, w, costs)
        return float(costs[: self.problem.rows].sum())


def _shrinking(sums: np.ndarray, mass: np.ndarray) -> np.ndarray:
    return np.maximum(mass / np.maximum(sums, mass), NO_MASS)


def _lack(sums: np.ndarray, mass: np.ndarray) -> np.ndarray:
    return np.maximum(mass - sums, NO_MASS)
