"""The base class of the paper's methods, and the task on which one works."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from otdist.solvers.entropic.certificates import CertifiedBounds
from otdist.solvers.entropic.kernels.kernel import LOG_TOTALS, Kernel, apply
from otdist.solvers.entropic.kernels.lines import ROWS
from otdist.solvers.entropic.paper.dual import Dual
from otdist.solvers.entropic.plan import FactoredPlan
from otdist.solvers.entropic.problem import EntropicProblem
from otdist.solvers.jit.decorators import Record
from otdist.util.cached import cached_property


@dataclass(frozen=True)
class StageTask:
    """A pair at one reg."""

    problem: EntropicProblem
    mass: np.ndarray  # the marginals to fit: the problem's, or a smoothed form of them
    reg: float
    tol: float
    start: np.ndarray  # potentials

    @cached_property
    def kernel(self) -> Kernel:
        """A kernel for inspecting an iterate. It has no state, so using it changes no later
        iterate.
        """
        return self.problem.kernel(self.reg)

    def plan_of(self, w: np.ndarray) -> FactoredPlan:
        return FactoredPlan.of(self.problem, self.kernel, w)

    def row_fitted(self, w: np.ndarray) -> np.ndarray:
        """Return a copy of `w` whose rows' potentials give the plan the rows' masses."""
        fitted, rows = w.copy(), self.problem.sides[ROWS]
        apply(self.kernel, LOG_TOTALS, ROWS, w, fitted)
        fitted[rows] = np.log(self.mass[rows]) - fitted[rows]
        return fitted

    def bounds(self, w: np.ndarray) -> CertifiedBounds:
        return self.problem.bounds(self.kernel, w)


class EntropicIteration(ABC):
    """A method at work on a task. Its iterates do not depend on where `advance` pauses."""

    # Whether an iteration changes one row or column, rather than a whole side.
    by_line: ClassVar[bool] = False
    # Whether it holds a number for each pair of pixels, whatever the cost.
    has_table: ClassVar[bool] = False
    # Whether its plan is an average, rather than that of its latest potentials.
    averages: ClassVar[bool] = False

    def __init__(self, task: StageTask, tally: Record) -> None:
        self.task, self.tally = task, tally
        self.w = task.start.copy()
        kernel = task.problem.kernel(task.reg, stored=not self.by_line)
        self.dual = Dual(kernel, task.mass.copy(), np.log(task.mass), np.empty_like(self.w), tally)

    @abstractmethod
    def advance(self, until: int) -> None:
        """Iterate until the tally has `until` iterations, or an error within the tolerance."""

    def potentials(self) -> np.ndarray:
        """Return a copy of the latest potentials."""
        return self.w.copy()

    def plan(self) -> FactoredPlan:
        """The plan that the method returns."""
        return self.task.plan_of(self.potentials())

    def cost(self) -> float:
        return self.plan().cost()

    def regularised_cost(self) -> float:
        """Return the dual's value after a fit. Its error is quadratic in the marginal error."""
        return self._dual_value(self.task.row_fitted(self.potentials()))

    def _dual_value(self, w: np.ndarray) -> float:
        return self.task.reg * float(((w - self.dual.log_mass) * self.dual.mass).sum())

    def log_mass(self) -> float:
        """Return the logarithm of the optimal plan's mass. The method's own plan has mass 1."""
        return 0.0

    def marginal_error(self) -> float:
        return self.plan().marginal_error()
