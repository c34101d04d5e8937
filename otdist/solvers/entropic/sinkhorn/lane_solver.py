"""The `sinkhorn` solver. On a separable cost it solves many pairs at once, in SIMD lanes."""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance import methods
from otdist.distance.geometry.base import Geometry
from otdist.distance.geometry.offers import EvenAxes
from otdist.solvers.base import Solver
from otdist.solvers.entropic.certificates import CertifiedBounds, RoundingNoise, certify
from otdist.solvers.entropic.kernels.grid import crop
from otdist.solvers.entropic.kernels.kernel import Kernel, PairBoxes
from otdist.solvers.entropic.kernels.layout import GridLayout
from otdist.solvers.entropic.kernels.lines import PlanLines
from otdist.solvers.entropic.paper.sinkhorn import SinkhornIteration
from otdist.solvers.entropic.paper.solver import MethodSolver
from otdist.solvers.entropic.plan import FactoredPlan
from otdist.solvers.entropic.problem import EntropicProblem
from otdist.solvers.entropic.schedule import Stage, smoothed
from otdist.solvers.entropic.sinkhorn.grid_sinkhorn import GridSinkhorn
from otdist.solvers.entropic.solver import EntropicSolver, Fitted
from otdist.solvers.entropic.unbalanced import UnbalancedSinkhorn
from otdist.solvers.jit.decorators import jit_entry
from otdist.solvers.result import PairValues, Result

_PIXELS_AT_ONCE = 2**16  # under epsilon, so that a batch's potentials stay in the cache
# This is a share of the largest cost. The lanes raise each mass to at least 1e-30, and under a
# smaller penalty the cost of moving those traces would show in the value.
_LEAST_KL_PENALTY_IN_LANES = 1e-15


def solver(geometry: Geometry, options: methods.Sinkhorn, kl_penalty: float = math.inf) -> Solver:
    fitter: EntropicSolver
    is_precise_enough = kl_penalty >= _LEAST_KL_PENALTY_IN_LANES * geometry.maximum
    # The lanes cannot pause after each iteration, as a trace needs.
    if (axes := geometry.even_axes) and is_precise_enough and not options.trace:
        fitter = LaneSinkhorn(geometry, axes, options, kl_penalty)
    else:
        fitter = MethodSolver(SinkhornIteration, geometry, options, kl_penalty=kl_penalty)
    return fitter if kl_penalty == math.inf else UnbalancedSinkhorn(fitter, kl_penalty)


class _Approximations(NamedTuple):
    """An entry for each pair."""

    bounds: np.ndarray  # (count, 4): the fields of `CertifiedBounds`
    iterations: np.ndarray
    reg: np.ndarray  # of its last stage
    potentials: np.ndarray  # (count, 2 · pixels), in the cost's units


class LaneSinkhorn(EntropicSolver):
    def __init__(
        self, geometry: Geometry, axes: EvenAxes, options: methods.Sinkhorn, kl_penalty: float
    ) -> None:
        super().__init__(geometry, options)
        settings = self.max_iter, options.extrapolate, kl_penalty
        self._lanes = [
            GridSinkhorn(axes, geometry.maximum, reg, tol, *settings) for reg, tol in self.stages
        ]
        self.least_batch = self._lanes[0].least_batch

    def solve_pairs(self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray) -> PairValues:
        if not self.approximating:
            fitted = self._lanes[0].solve(rows, columns, pairs, regularised=self.debias)
            return PairValues(_values(fitted), fitted.converged)
        at_once = max(_PIXELS_AT_ONCE // rows.shape[1], self.least_batch)
        batches = np.split(pairs, range(at_once, len(pairs), at_once))
        parts = [
            self._approximate(rows[each[:, 0]], columns[each[:, 1]]).bounds for each in batches
        ]
        lower, upper, cost, _ = np.concatenate(parts).T
        return PairValues(np.maximum(cost, lower), upper - lower <= self.epsilon, lower)

    def fit(
        self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray, potentials: bool
    ) -> Fitted:
        return self._lanes[0].solve(rows, columns, pairs, potentials=potentials, regularised=True)

    def regularise(self, a: np.ndarray, b: np.ndarray) -> Result:
        fitted = self._lanes[0].solve(
            a[None], b[None], np.zeros((1, 2), np.int64), potentials=True, regularised=self.debias
        )
        plan, w = self._plan(a, b, _potentials(fitted)[0], self.stages[0].reg)
        bounds = plan.problem.bounds(plan.kernel, w)
        return Result(
            float(_values(fitted)[0]),
            bool(fitted.converged[0]),
            int(fitted.iterations[0]),
            float(fitted.marginal_error[0]),
            bounds.lower,
            bounds.upper,
            plan.matrix,
        )

    def approximate(self, a: np.ndarray, b: np.ndarray) -> Result:
        bounds, iterations, reg, potentials = (
            each[0] for each in self._approximate(a[None], b[None])
        )
        plan, _ = self._plan(a, b, potentials, float(reg))
        return self.rounded_result(plan, CertifiedBounds(*bounds.tolist()), int(iterations))

    def _plan(
        self, a: np.ndarray, b: np.ndarray, potentials: np.ndarray, reg: float
    ) -> tuple[FactoredPlan, np.ndarray]:
        problem = EntropicProblem(self.costs, a, b)
        w = potentials[problem.pixels] / reg
        return FactoredPlan.of(problem, problem.kernel(reg), w), w

    def _approximate(self, first: np.ndarray, second: np.ndarray) -> _Approximations:
        """Solve `first[k]` against `second[k]`. Each stage takes the pairs not yet proved."""
        count, pixels = first.shape
        masses = np.hstack([first, second])
        first, second = smoothed(first, self.smoothing), smoothed(second, self.smoothing)
        log_second = np.log(second, out=np.zeros_like(second), where=second > 0)
        bounds = np.tile([0.0, np.inf, np.inf, np.inf], (count, 1))
        iterations, regs, potentials = (
            np.zeros(count, np.int64),
            np.empty(count),
            np.empty_like(masses),
        )
        pending, start = np.arange(count), None
        for stage, lanes in zip(self.stages, self._lanes, strict=True):
            if stage is not self.stages[0]:
                # Only the part of a potential beyond reg · ln(mass) carries over.
                fall = regs[pending, None] - stage.reg
                start = potentials[pending, pixels:] - fall * log_second[pending]
            pairs, budget = np.column_stack([pending, pending]), self.max_iter - iterations[pending]
            fitted = lanes.solve(first, second, pairs, potentials=True, start=start, budget=budget)
            iterations[pending] += fitted.iterations
            regs[pending], potentials[pending] = stage.reg, _potentials(fitted)
            spent = iterations[pending] >= self.max_iter
            due = pending if self.could_certify(stage) else pending[spent]
            self._certify(stage, masses, potentials, due, bounds)
            pending = pending[~spent & ~(bounds[pending, 1] - bounds[pending, 0] <= self.epsilon)]
            if not len(pending):
                break
        return _Approximations(bounds, iterations, regs, potentials)

    def _certify(
        self,
        stage: Stage,
        masses: np.ndarray,
        potentials: np.ndarray,
        due: np.ndarray,
        bounds: np.ndarray,
    ) -> None:
        costs, size = self.costs, masses.shape[1]
        whole = EntropicProblem(costs, *np.ones((2, size // 2))).kernel(stage.reg)
        assert costs.grid is not None
        work = _CertificateWork(
            costs.grid.layout, costs.grid.positions, np.empty(size, np.int64), np.empty(5 * size)
        )
        _certify_pairs(whole, costs.noise, work, masses, potentials, due, bounds)


def _values(fitted: Fitted) -> np.ndarray:
    return fitted.value if fitted.regularised is None else fitted.regularised


def _potentials(fitted: Fitted) -> np.ndarray:
    assert fitted.potentials is not None
    return fitted.potentials


class _CertificateWork(NamedTuple):
    layout: GridLayout
    positions: np.ndarray  # as in `SeparableCosts`
    pixels: np.ndarray
    vectors: np.ndarray  # room for five


@jit_entry
def _certify_pairs(
    whole: Kernel,
    noise: RoundingNoise,
    work: _CertificateWork,
    masses: np.ndarray,
    potentials: np.ndarray,
    due: np.ndarray,
    bounds: np.ndarray,
) -> None:
    """Do `EntropicProblem.bounds` for many pairs, in the arrays of the `whole` grid."""
    size, inverse_reg = masses.shape[1], whole.lines.inverse_reg
    mass, w, spare = work.vectors[:size], work.vectors[size:], work.vectors[2 * size :]
    for pair in due:
        count = rows = 0
        for pixel in range(size):
            if masses[pair, pixel] > 0:
                work.pixels[count] = pixel
                mass[count], w[count] = masses[pair, pixel], potentials[pair, pixel] * inverse_reg
                count += 1
                rows += 2 * pixel < size
        step_costs, box_size, frames, passes, slots, room, windows = whole.boxes
        boxes = PairBoxes(step_costs, box_size, frames, passes, slots[:count], room, windows)
        crop(work.layout, work.positions, work.pixels[:count], rows, boxes)
        lines = PlanLines(rows, inverse_reg, whole.lines.costs, whole.lines.offsets)
        kernel = Kernel(whole.routine, lines, boxes, whole.bands, whole.stored, whole.scratch)
        found = certify(kernel, noise, mass[:count], w[:count], spare)
        bounds[pair, 0] = max(bounds[pair, 0], found[0])
        bounds[pair, 1], bounds[pair, 2], bounds[pair, 3] = found[1:]
