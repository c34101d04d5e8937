"""Bounds on the exact optimum. They hold at any iterate, and allow for rounding errors."""

import math
from typing import NamedTuple

import numpy as np

from otdist.core.entropic.passes.kernel import PEAKS, Kernel, apply
from otdist.core.entropic.passes.lines import COLUMNS, ROWS
from otdist.core.entropic.plan import Plan
from otdist.core.entropic.problem import Problem

_NO_MASS = 1e-300  # stands for 0 where a logarithm is taken


def lower_bound(problem: Problem, kernel: Kernel, w: np.ndarray) -> float:
    """Two c-transforms turn the rows' potentials into a feasible point of the exact dual."""
    feasible = w.copy()
    for side in COLUMNS, ROWS:
        apply(kernel, PEAKS, side, feasible, feasible)
        feasible[problem.sides[side]] *= -1
    size = float(np.abs(feasible).max())
    bound = float((feasible * problem.mass).sum()) - 2 * size * problem.relative_error(0.0)
    return max(bound / kernel.lines.inverse_reg, 0.0)


class Rounded(NamedTuple):
    """A plan rounded onto the true marginals (Altschuler, Weed and Rigollet, 2017)."""

    source: Plan
    cost: float
    upper: float  # the cost, and all that rounding errors could hide
    marginal_error: float

    def matrix(self) -> np.ndarray:
        """The rounding once more on the entries themselves, whose sums are then exact."""
        matrix, problem = self.source.matrix(), self.source.problem
        r, c = (problem.mass[lines] for lines in problem.sides)
        matrix *= _shrinking(matrix.sum(axis=1), r)[:, None]
        matrix *= _shrinking(matrix.sum(axis=0), c)
        row_lack, column_lack = _lack(matrix.sum(axis=1), r), _lack(matrix.sum(axis=0), c)
        matrix += np.outer(row_lack / row_lack.sum(), column_lack)
        return matrix


def round_plan(plan: Plan) -> Rounded:
    """Shrink the lines that hold too much, then spread what is lacking as an outer product."""
    problem = plan.problem
    r, c = (problem.mass[lines] for lines in problem.sides)
    shrunk = plan.scaled(ROWS, _shrinking(plan.sums(ROWS), r))
    column_sums = shrunk.sums(COLUMNS)
    shrunk = shrunk.scaled(COLUMNS, _shrinking(column_sums, c))
    row_lack, column_lack = _lack(shrunk.sums(ROWS), r), _lack(column_sums, c)
    lacking = float(row_lack.sum())
    # An outer product is the plan of its factors' logarithms at an infinite reg.
    factors = np.log(np.concatenate([row_lack / lacking, column_lack]))
    product = Plan.of(problem, problem.kernel(math.inf), factors)
    cost, precision = shrunk.cost_and_precision()
    cost += product.cost()
    # The plan's true marginals are within 4 × precision of r and c. Mending that costs at most
    # twice as much × the largest cost, and the cost itself is as precise.
    upper = min(cost + 10 * precision * problem.cost.maximum, problem.cost.maximum)
    return Rounded(plan, cost, max(upper, cost), abs(lacking - float(column_lack.sum())))


def _shrinking(sums: np.ndarray, mass: np.ndarray) -> np.ndarray:
    return np.maximum(mass / np.maximum(sums, mass), _NO_MASS)


def _lack(sums: np.ndarray, mass: np.ndarray) -> np.ndarray:
    return np.maximum(mass - sums, _NO_MASS)
