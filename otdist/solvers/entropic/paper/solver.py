"""The solver that takes one pair at a time through the stages, with any of the paper's methods."""

import dataclasses
import functools
import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.distance.methods import Entropic
from otdist.solvers.entropic import limits
from otdist.solvers.entropic.paper.dual import new_tally
from otdist.solvers.entropic.paper.method import EntropicIteration, StageTask
from otdist.solvers.entropic.problem import EntropicProblem
from otdist.solvers.entropic.schedule import Stage, smoothed, warm_ups
from otdist.solvers.entropic.solver import EntropicSolver, Fitted
from otdist.solvers.result import PairValues, Result
from otdist.util.options import declared

# Compiled code cannot be interrupted, so one call does at most about this much.
_ENTRIES_A_CALL = 10**8
_ITERATIONS_A_CALL = 10**5

# Bounds cost about as much as ten passes, so they are found ever more rarely.
_FIRST_CHECK = 16  # counted in updates of a whole side
_CHECK_GROWTH = 1.5


_COUNTS = "iterations", "updates", "passes"
_MEASURES = "seconds", "reg", "marginal_error", "objective", "lower", "upper"


class Trace:
    """The table of one solve's progress, for `trace=True`."""

    def __init__(self) -> None:
        self._seconds = 0.0
        self._rows: list[tuple] = []

    @staticmethod
    def next_after(iterations: int) -> int:
        """Record every iteration up to 200, and then one in each 1%, so that a long solve stays
        quick.
        """
        return iterations + max(1, iterations // 100)

    def record(self, method: EntropicIteration, seconds: float) -> None:
        """Add a row. `seconds` is the time spent on the iterations since the last row."""
        self._seconds += seconds
        task, w = method.task, method.potentials()
        counts = (int(method.tally[name]) for name in _COUNTS)
        state = self._seconds, task.reg, method.marginal_error(), method.cost()
        bounds = task.bounds(w)
        self._rows.append((*counts, *state, bounds.lower, bounds.upper))

    def table(self) -> np.recarray:
        dtype = [(name, np.int64) for name in _COUNTS] + [(name, float) for name in _MEASURES]
        return np.array(self._rows, dtype).view(np.recarray)


class _PairProgress:
    """The state of one pair on its way through the stages."""

    method: EntropicIteration

    def __init__(
        self,
        start: Callable[..., EntropicIteration],
        problem: EntropicProblem,
        smoothing: float,
        tracing: bool,
    ) -> None:
        self._start, self._problem, self._mass = start, problem, problem.mass
        if smoothing:
            self._mass = np.concatenate(
                [smoothed(self._mass[at], smoothing) for at in problem.sides]
            )
        self._tally = new_tally()
        self._trace = Trace() if tracing else None

    @property
    def iterations(self) -> int:
        return int(self._tally["iterations"])

    @property
    def converged(self) -> bool:
        return bool(self._tally["error"] <= self.method.task.tol)

    def begin(self, stage: Stage) -> None:
        task = StageTask(self._problem, self._mass, stage.reg, stage.tol, np.zeros(len(self._mass)))
        if self.iterations:
            # Only the part of a potential beyond ln(mass) is a cost, and scales with 1/reg.
            log_mass, ratio = np.log(self._mass), self.method.task.reg / stage.reg
            task.start[:] = task.row_fitted(
                log_mass + ratio * (self.method.potentials() - log_mass)
            )
            self._tally["passes"] += 1
            del self.method  # its tables go before the next ones come
        self._tally["error"] = math.inf
        self.method = self._start(task, self._tally)

    def advance(self, until: int) -> None:
        problem, trace = self._problem, self._trace
        entries = len(self._mass) if self.method.by_line else problem.rows * problem.columns
        at_once = min(max(_ENTRIES_A_CALL // entries, 1), _ITERATIONS_A_CALL)
        while self.iterations < until and not self.converged:
            if trace is None:
                self.method.advance(min(self.iterations + at_once, until))
            else:
                began = time.thread_time()
                self.method.advance(min(trace.next_after(self.iterations), until))
                trace.record(self.method, time.thread_time() - began)
            if math.isnan(self._tally["error"]):
                raise FloatingPointError("An entropic solver met NaN, which is a bug in otdist.")

    def with_trace(self, result: Result) -> Result:
        return dataclasses.replace(result, trace=self._trace.table()) if self._trace else result


class MethodSolver(EntropicSolver):
    def __init__(
        self, method: type[EntropicIteration], geometry: Geometry, options: Entropic, **more: float
    ) -> None:
        """The method is given its own options, and `more`."""
        super().__init__(geometry, options)
        own_names = declared(type(options)).keys() - declared(Entropic).keys()
        own = {name: getattr(options, name) for name in own_names}
        own.update(more)
        stores_kernel = not (method.by_line or geometry.even_axes)
        limits.check_tables(geometry, method.has_table + 2 * stores_kernel)
        self._start, self._tracing = functools.partial(method, **own), options.trace
        if own.get("extrapolate") and not self.approximating:
            self.stages = warm_ups(self.stages[-1], self.usual_cost) + self.stages

    def solve_pairs(self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray) -> PairValues:
        value, lower = np.empty((2, len(pairs)))
        converged = np.empty(len(pairs), bool)
        for k, (i, j) in enumerate(pairs):
            if self.approximating:
                result = self.approximate(rows[i], columns[j])
                value[k], converged[k], lower[k] = result.value, result.converged, result.lower
            else:
                course = self._fit(rows[i], columns[j])
                value[k], converged[k] = self._value(course.method), course.converged
        return PairValues(value, converged, lower if self.approximating else None)

    def fit(
        self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray, potentials: bool
    ) -> Fitted:
        found = np.empty((len(pairs), 6))
        w = np.full((len(pairs), sum(self.geometry.sizes)), -np.inf) if potentials else None
        for k, (i, j) in enumerate(pairs):
            course = self._fit(rows[i], columns[j])
            method = course.method
            state = course.converged, course.iterations, method.tally["error"], method.log_mass()
            found[k] = method.cost(), method.regularised_cost(), *state
            if w is not None:
                w[k, method.task.problem.pixels] = method.task.reg * method.potentials()
        value, regularised, converged, iterations, error, log_mass = found.T
        return Fitted(value, regularised, converged > 0, iterations, error, log_mass, w)

    def regularise(self, a: np.ndarray, b: np.ndarray) -> Result:
        course = self._fit(a, b)
        method = course.method
        bounds = method.task.bounds(method.potentials())
        result = Result(
            self._value(method),
            course.converged,
            course.iterations,
            method.marginal_error(),
            bounds.lower,
            bounds.upper,
            method.plan().matrix,
        )
        return course.with_trace(result)

    def _course(self, a: np.ndarray, b: np.ndarray) -> _PairProgress:
        return _PairProgress(
            self._start, EntropicProblem(self.costs, a, b), self.smoothing, self._tracing
        )

    def _fit(self, a: np.ndarray, b: np.ndarray) -> _PairProgress:
        """Warm-ups leave half of the iterations, so that the result is always at the user's reg."""
        course = self._course(a, b)
        for stage in self.stages:
            until = self.max_iter if stage is self.stages[-1] else self.max_iter // 2
            if course.iterations < until:
                course.begin(stage)
                course.advance(until)
        return course

    def _value(self, method: EntropicIteration) -> float:
        return method.regularised_cost() if self.debias else method.cost()

    def approximate(self, a: np.ndarray, b: np.ndarray) -> Result:
        course, lower = self._course(a, b), 0.0
        for task, w in self._checkpoints(course):
            bounds = task.bounds(w)
            lower = max(lower, bounds.lower)
            plan, bounds = task.plan_of(w), bounds._replace(lower=lower)
            if self.certifies(bounds):
                break
        # The paper's guarantee is about the average, which is slower to round.
        failed = course.converged and not self.certifies(bounds)
        if course.method.averages and (failed or not self.adaptive):
            plan = course.method.plan()
            bounds = plan.rounded_bounds(lower)
        return course.with_trace(self.rounded_result(plan, bounds, course.iterations))

    def _checkpoints(self, course: _PairProgress) -> Iterator[tuple[StageTask, np.ndarray]]:
        """Advance through the stages, and give the potentials whose bounds are worth finding."""
        for stage in self.stages:
            course.begin(stage)
            begun = course.iterations
            span = _FIRST_CHECK * (len(course.method.w) / 2 if course.method.by_line else 1.0)
            while not course.converged:
                check = begun + int(span) if self.adaptive else self.max_iter
                course.advance(min(check, self.max_iter))
                span *= _CHECK_GROWTH
                spent = course.iterations >= self.max_iter
                if spent or self.could_certify(stage):
                    yield course.method.task, course.method.potentials()
                if spent:
                    return
