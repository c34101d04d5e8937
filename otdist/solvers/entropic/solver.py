"""What all entropic solvers share: their stages, their limits and the form of their results."""

import dataclasses
import functools
import math
from abc import abstractmethod

import numpy as np

from otdist.solvers.cost import Cost
from otdist.solvers.entropic import limits
from otdist.solvers.entropic.certificates import Bounds
from otdist.solvers.entropic.plan import Plan
from otdist.solvers.entropic.problem import Geometry
from otdist.solvers.entropic.schedule import Stage, guarantee, steps_to_guarantee, usual_cost
from otdist.solvers.result import Result
from otdist.solvers.solver import Solver

_HOPELESS_REG = 2.0  # times epsilon: the bounds are about reg apart


class EntropicSolver(Solver):
    """Takes either `reg` and `tol`, or `epsilon` and `schedule`."""

    def __init__(
        self,
        cost: Cost,
        max_iter: int,
        reg: float = math.nan,
        tol: float = math.nan,
        debias: bool = False,
        epsilon: float = math.nan,
        schedule: str | None = None,
    ) -> None:
        self.cost, self.max_iter, self.debias, self.epsilon = cost, max_iter, debias, epsilon
        self.approximating, self.adaptive = schedule is not None, schedule == "adaptive"
        self.usual_cost = usual = usual_cost(cost)
        if self.approximating:
            limits.check_epsilon(epsilon, usual, cost)
            last, self.smoothing = guarantee(cost, epsilon)
            self.stages = steps_to_guarantee(last, epsilon, usual) if self.adaptive else [last]
        else:
            limits.check_reg(reg, usual, cost.maximum, debias)
            self.stages, self.smoothing = [Stage(reg, tol)], 0.0

    @functools.cached_property
    def geometry(self) -> Geometry:
        return Geometry(self.cost)

    def solve(self, a: np.ndarray, b: np.ndarray) -> Result:
        result = self.approximate(a, b) if self.approximating else self.regularise(a, b)
        if not self.debias:
            return result
        both = np.stack([a, b])
        own = self.solve_pairs(both, both, np.array([[0, 0], [1, 1]]))
        value = max(result.value - float(own.value.sum()) / 2, 0.0)
        converged = result.converged and bool(own.converged.all())
        return dataclasses.replace(result, value=value, converged=converged)

    @abstractmethod
    def regularise(self, a: np.ndarray, b: np.ndarray) -> Result:
        """One pair at `reg`. Under `debias` the value is the regularised cost W(a, b)."""

    @abstractmethod
    def approximate(self, a: np.ndarray, b: np.ndarray) -> Result:
        """One pair under `epsilon`."""

    def could_certify(self, stage: Stage) -> bool:
        return stage.reg <= _HOPELESS_REG * self.epsilon

    def certifies(self, bounds: Bounds) -> bool:
        return bounds.upper - bounds.lower <= self.epsilon

    def rounded_result(self, plan: Plan, bounds: Bounds, iterations: int) -> Result:
        return Result(
            max(bounds.cost, bounds.lower),
            self.certifies(bounds),
            iterations,
            bounds.marginal_error,
            bounds.lower,
            bounds.upper,
            functools.partial(plan.matrix, rounded=True),
        )
