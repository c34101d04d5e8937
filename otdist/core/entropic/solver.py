"""From a method's iterations to a solver: stages, stopping, bounds, plans and debiasing."""

import functools
import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from otdist.core.cost import Cost
from otdist.core.entropic import limits
from otdist.core.entropic.attempt import Attempt
from otdist.core.entropic.methods.method import Method, Task
from otdist.core.entropic.plan import Plan, row_fitted
from otdist.core.entropic.problem import Geometry, Problem
from otdist.core.entropic.schedule import (
    Stage,
    guarantee,
    steps_to_guarantee,
    usual_cost,
    warm_ups,
)
from otdist.core.result import PairValues, Result
from otdist.core.solver import Solver

# Compiled code cannot be interrupted, so one call visits at most about this many entries of B.
_ENTRIES_A_CALL = 10**8
_ITERATIONS_A_CALL = 10**5
# The bounds are about reg apart, and cost as much as a few dozen passes.
_HOPELESS_REG = 2.0  # times epsilon
_FIRST_CHECK = 16  # sides' worth of updates
_CHECK_GROWTH = 1.5


class Outcome(NamedTuple):
    """Of a pair at the user's reg."""

    value: float  # ⟨C, X⟩, or W under debias
    converged: bool
    marginal_error: float
    plan: Plan
    w: np.ndarray


class EntropicSolver(Solver):
    def __init__(
        self,
        method: type[Method],
        cost: Cost,
        *,
        max_iter: int,
        reg: float = math.nan,
        tol: float = math.nan,
        debias: bool = False,
        epsilon: float | None = None,
        schedule: str | None = None,
        trace: bool = False,
        **method_options: Any,
    ) -> None:
        self.cost, self.max_iter, self.debias, self.epsilon = cost, max_iter, debias, epsilon
        self._method = functools.partial(method, **method_options)
        self._adaptive, self._tracing = schedule == "adaptive", trace
        limits.check_tables(cost, method.has_table + 2 * (not (method.by_line or cost.separable)))
        usual = usual_cost(cost)
        if epsilon is None:
            limits.check_reg(reg, usual, cost.maximum, debias)
            last, self.smoothing = Stage(reg, tol), 0.0
            earlier = warm_ups(last, usual) if method_options.get("extrapolate") else []
            self.stages = [*earlier, last]
        else:
            limits.check_epsilon(epsilon, usual, cost)
            last, self.smoothing = guarantee(cost, epsilon)
            self.stages = steps_to_guarantee(last, epsilon, usual) if self._adaptive else [last]

    @functools.cached_property
    def _geometry(self) -> Geometry:
        return Geometry(self.cost)

    def attempt(self, a: np.ndarray, b: np.ndarray) -> Attempt:
        return Attempt(Problem(self._geometry, a, b), self.smoothing)

    def solve(self, a: np.ndarray, b: np.ndarray) -> Result:
        attempt = self.attempt(a, b)
        if self.epsilon is None:
            value, converged, error, plan, w = self.regularise(attempt)
            attempt.certify(Plan.of(attempt.problem, plan.kernel, w), w)
            build_plan = plan.matrix
        else:
            self._approximate([attempt])
            value, converged = _feasible_value(attempt), self.certified(attempt)
            error, build_plan = attempt.rounded.marginal_error, attempt.rounded.matrix
        if self.debias:
            own = self.solve_pairs(np.stack([a, b]), np.stack([a, b]), np.array([[0, 0], [1, 1]]))
            value = max(value - float(own.value.sum()) / 2, 0.0)
            converged = converged and bool(own.converged.all())
        return Result(
            value,
            converged,
            attempt.iterations,
            error,
            attempt.lower,
            attempt.upper,
            functools.partial(attempt.on_all_pixels, build_plan),
            attempt.trace.table() if self._tracing else None,
        )

    def solve_pairs(self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray) -> PairValues:
        attempts = (self.attempt(rows[i], columns[j]) for i, j in pairs)
        if self.epsilon is None:
            solved = [self._value_of(self._run_stages(attempt)) for attempt in attempts]
            return PairValues(*(np.array([each[k] for each in solved]) for k in range(2)))
        batch = list(attempts)
        self._approximate(batch)
        return PairValues(
            np.array([_feasible_value(attempt) for attempt in batch]),
            np.array([self.certified(attempt) for attempt in batch]),
            np.array([attempt.lower for attempt in batch]),
        )

    def regularise(self, attempt: Attempt) -> Outcome:
        method = self._run_stages(attempt)
        value, converged = self._value_of(method)
        error = method.marginal_error()
        return Outcome(value, converged, error, method.plan(), method.potentials())

    def _run_stages(self, attempt: Attempt) -> Method:
        """Warm-ups leave half of the iterations, so that the result is always at the user's reg."""
        for stage in self.stages:
            until = self.max_iter if stage is self.stages[-1] else self.max_iter // 2
            if attempt.iterations < until:
                method = self._begin(attempt, stage)
                self._advance(attempt, method, until)
                attempt.keep(method.potentials(), stage.reg)
        return method

    def _value_of(self, method: Method) -> tuple[float, bool]:
        task = method.task
        if self.debias:
            # The dual's value at a fit, whose error is of second order in the marginal error.
            w = task.row_fitted(method.potentials())
            value = task.reg * float(((w - np.log(task.mass)) * task.mass).sum())
        else:
            value = method.cost()
        return value, _has_converged(method) and math.isfinite(value)

    def certified(self, attempt: Attempt) -> bool:
        return self.epsilon is not None and attempt.upper - attempt.lower <= self.epsilon

    def worth_certifying(self, attempt: Attempt, stage: Stage) -> bool:
        assert self.epsilon is not None
        return stage.reg <= _HOPELESS_REG * self.epsilon or attempt.iterations >= self.max_iter

    def _approximate(self, attempts: list[Attempt]) -> None:
        for stage in self.stages:
            attempts = [
                a for a in attempts if a.iterations < self.max_iter and not self.certified(a)
            ]
            if attempts:
                self.approximate_at(stage, attempts)

    def approximate_at(self, stage: Stage, attempts: list[Attempt]) -> None:
        """Under epsilon: take each pair through one stage, and tighten its bounds."""
        for attempt in attempts:
            method = self._begin(attempt, stage)
            for until in self._checks(attempt, method):
                self._advance(attempt, method, until)
                w = method.potentials()
                attempt.keep(w, stage.reg)
                if self._adaptive and self.worth_certifying(attempt, stage):
                    attempt.certify(method.task.plan_of(w), w)
                if self.certified(attempt) or _has_converged(method):
                    break
            # The guarantee is about the method's own plan, which may be an average.
            if stage is self.stages[-1] and not self.certified(attempt):
                attempt.certify(method.plan(), w)

    def _checks(self, attempt: Attempt, method: Method) -> Iterator[int]:
        """The iterations after which to see whether the bounds are close enough."""
        begun = attempt.iterations
        spent = float(_FIRST_CHECK * (len(attempt.mass) // 2 if method.by_line else 1))
        while self._adaptive and begun + spent < self.max_iter:
            yield begun + int(spent)
            spent *= _CHECK_GROWTH
        yield self.max_iter

    def _begin(self, attempt: Attempt, stage: Stage) -> Method:
        problem, start = attempt.problem, attempt.start_at(stage.reg)
        if attempt.begun:
            start = row_fitted(problem, problem.kernel(stage.reg), attempt.mass, start)
            attempt.tally["passes"] += 1
        attempt.tally["error"] = math.inf
        return self._method(Task(problem, attempt.mass, stage.reg, stage.tol, start), attempt.tally)

    def _advance(self, attempt: Attempt, method: Method, until: int) -> None:
        problem = attempt.problem
        entries = len(attempt.mass) if method.by_line else problem.rows * problem.columns
        while attempt.iterations < until and not _has_converged(method):
            done = attempt.iterations
            pause = done + min(max(_ENTRIES_A_CALL // entries, 1), _ITERATIONS_A_CALL)
            if self._tracing:
                pause = attempt.trace.next_after(done)
            began = time.thread_time()
            method.advance(min(pause, until))
            attempt.trace.seconds += time.thread_time() - began
            if self._tracing:
                attempt.trace.record(method)
            if math.isnan(attempt.tally["error"]):
                raise FloatingPointError("An entropic solver met NaN, which is a bug in otdist.")


def _has_converged(method: Method) -> bool:
    return bool(method.tally["error"] <= method.task.tol)


def _feasible_value(attempt: Attempt) -> float:
    return max(attempt.rounded.cost, attempt.lower)
