"""The loop of APDAMD, APDAGD and AAM: accelerated descent on the dual with a line search.

Each iteration tries a point y between x and z, and a step from y to a candidate x′. It doubles
its guess M of the smoothness until the method's test accepts the candidate. The plan is the
weighted average X of the plans B(y)/Z(y). Its marginals and its cost are kept, but not X itself.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.kernels.elementary import add_multiple, copy, dot, mix, total
from otdist.solvers.entropic.kernels.kernel import COSTS, apply
from otdist.solvers.entropic.kernels.lines import ROWS
from otdist.solvers.entropic.paper.dual import Dual, find_gradient, new_record, new_tally
from otdist.solvers.entropic.paper.method import EntropicIteration, StageTask
from otdist.solvers.entropic.plan import FactoredPlan
from otdist.solvers.jit.decorators import Record, jit_fast, jit_inline

_LEAST_SMOOTHNESS = 1e-12  # where the gradient vanishes, M would be halved for ever


class PrimalDualIterates(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    gradient: np.ndarray  # at y
    candidate: np.ndarray
    weighted_gradients: np.ndarray  # Σ a·∇φ(y): the marginal errors of X, times A
    state: Record  # the paper's M is `smoothness`, its a is `weight` and its A is `total_weight`


class PrimalDual(EntropicIteration):
    averages = True
    loop: Callable[[Dual, PrimalDualIterates, float, int], None]

    def __init__(self, task: StageTask, tally: Record) -> None:
        super().__init__(task, tally)
        smoothness = min(max(task.reg, _LEAST_SMOOTHNESS), 1 / _LEAST_SMOOTHNESS)
        self._state = new_record(
            smoothness=smoothness, weight=0.0, total_weight=0.0, log_z=0.0, cost=0.0, accepted=0
        )
        y, gradient, candidate, weighted = np.zeros((4, len(self.w)))
        z = self.w.copy()
        self._iterates = PrimalDualIterates(
            self.w, y, z, gradient, candidate, weighted, self._state
        )

    def advance(self, until: int) -> None:
        self.loop(self.dual, self._iterates, self.task.tol, until)

    def potentials(self) -> np.ndarray:
        return self.task.row_fitted(self.w)

    def cost(self) -> float:
        return float(self._state["cost"])

    def marginal_error(self) -> float:
        sums = self.task.mass + self._iterates.weighted_gradients / self._state["total_weight"]
        return float(np.abs(sums - self.task.problem.mass).sum())

    def plan(self) -> FactoredPlan:
        """Return the average plan. Its terms are not kept, but replayed when they are needed."""
        method, task = type(self), self.task
        iterations, total_weight = int(self._state["accepted"]), float(self._state["total_weight"])

        def replay() -> Iterator[np.ndarray]:
            again = method(task, new_tally())
            for iteration in range(iterations):
                again.advance(iteration + 1)
                term = again._iterates.y.copy()
                term[: task.problem.rows] += math.log(again._state["weight"] / total_weight)
                yield term

        return FactoredPlan(task.problem, task.kernel, replay)


@jit_inline
def try_point(dual: Dual, iterates: PrimalDualIterates) -> float:
    """Set a, y and the gradient for the present M. Returns φ(y)."""
    state = iterates.state
    smoothness, before = state.smoothness, state.total_weight
    state.weight = (1 + math.sqrt(1 + 4 * smoothness * before)) / (2 * smoothness)
    theta = state.weight / (before + state.weight)
    mix(theta, iterates.z, 1 - theta, iterates.x, iterates.y)
    state.log_z = find_gradient(dual, iterates.y, iterates.gradient)
    return state.log_z - dot(iterates.y, dual.mass)


@jit_inline
def step_down(dual: Dual, iterates: PrimalDualIterates) -> None:
    """x′ = y + d, with d = −θa·g. That is −g/M, since M·a² = A + a."""
    mix(1.0, iterates.y, -1 / iterates.state.smoothness, iterates.gradient, iterates.candidate)
    dual.tally.updates += len(iterates.y)


@jit_inline
def conclude(
    dual: Dual, iterates: PrimalDualIterates, passed: bool, most_smoothness: float
) -> None:
    """Accept the candidate, or double M. From `most_smoothness` on, only rounding fails a test."""
    state = iterates.state
    if not passed and state.smoothness < most_smoothness:
        state.smoothness *= 2
        return
    copy(iterates.candidate, iterates.x)
    add_multiple(iterates.z, -state.weight, iterates.gradient)
    state.total_weight += state.weight
    state.smoothness = max(state.smoothness / 2, _LEAST_SMOOTHNESS)
    state.accepted += 1
    dual.tally.iterations += 1
    _update_average(dual, iterates)


@jit_inline
def _update_average(dual: Dual, iterates: PrimalDualIterates) -> None:
    """X ← θ·P(y) + (1 − θ)·X. Afterwards y is scaled so that B(y) = P(y)."""
    state, y, weighted = iterates.state, iterates.y, iterates.weighted_gradients
    rows, costs = dual.kernel.lines.rows, iterates.candidate
    for i in range(rows):
        y[i] -= state.log_z
    apply(dual.kernel, COSTS, ROWS, y, costs)
    state.cost += (total(costs[:rows]) - state.cost) * state.weight / state.total_weight
    add_multiple(weighted, state.weight, iterates.gradient)
    dual.tally.error = _absolute_sum(weighted) / state.total_weight


@jit_fast
def _absolute_sum(values: np.ndarray) -> float:
    result = 0.0
    for i in range(len(values)):
        result += abs(values[i])
    return result
