"""The algorithm for grainy pictures: the splitting, and then either its bounds or the finish."""

import math
from functools import partial

import numpy as np
from scipy.fft import next_fast_len

from otdist.solvers.exact.grid_flow.edge_flows import new_edge_flow, require_room
from otdist.solvers.exact.grid_flow.grainy.finish import make_optimal
from otdist.solvers.exact.grid_flow.grainy.rounding import (
    HEIGHTS_A_STEP,
    feasible_heights,
    whole_flow,
    whole_steps,
)
from otdist.solvers.exact.grid_flow.grainy.splitting import Splitting
from otdist.solvers.exact.grid_flow.large import EdgeFlowAlgorithm, PushRelabel, positions_of
from otdist.solvers.exact.grid_flow.lattice import Lattice
from otdist.solvers.exact.proof.edge_flows import EdgeFlow
from otdist.util.cached import cached_property

_BYTES_PER_PIXEL = 200
_SUPPLY_BITS = 60  # of all supplies together, so that no flow overflows
_STEPS_BEFORE_BOUNDS = 20


class _Problem:
    """A pair's supply in whole numbers, on the box in which the images differ."""

    def __init__(self, a: np.ndarray, b: np.ndarray, lattice: Lattice) -> None:
        difference = (a - b).reshape(lattice.size[1:])
        differs = difference != 0
        rows, columns = _span(differs.any(axis=1)), _span(differs.any(axis=0))
        box = difference[rows, columns]
        exponent = math.frexp(np.abs(box).sum())[1]
        # The sign makes the first supply positive, so that (a, b) and (b, a) give the same bits.
        sign = math.copysign(1.0, difference.flat[differs.argmax()])
        self._scale = math.ldexp(sign, min(_SUPPLY_BITS - exponent, 1000))
        self._corner, self._step = (rows.start, columns.start), sign * lattice.spacing[2]
        self._supply = (box * self._scale).astype(np.int64)
        self._mean_supply = 2.0**_SUPPLY_BITS / box.size
        # Empty columns are added until the rows have a length that is quick to transform.
        padded = np.zeros((len(box), next_fast_len(box.shape[1], real=True)), np.float32)
        padded[:, : box.shape[1]] = self._supply / self._mean_supply
        self.splitting = Splitting(padded)

    def flow(self) -> tuple[np.ndarray, np.ndarray]:
        """Return a feasible flow. What ran through the added columns moves to the last one."""
        (right, down), width = self.splitting.flow(), self._supply.shape[1]
        right[:, width] = 0
        return whole_flow((right[:, : width + 1], down[:, :width]), self._mean_supply, self._supply)

    def heights(self) -> np.ndarray:
        return feasible_heights(self.splitting.heights()[:, : self._supply.shape[1]])

    def claim(
        self, right: np.ndarray, down: np.ndarray, heights: np.ndarray, heights_a_step: int
    ) -> EdgeFlow:
        """Put a flow and its heights into the form that the proof checks."""
        flow = new_edge_flow((1, len(heights), heights.shape[1]))
        flow.kept[1:] += np.array(self._corner)[:, None]
        for axis, amounts in (1, down[1:]), (2, right[:, 1:]):
            np.multiply(amounts, 1 / self._scale, out=flow.amount[axis].reshape(heights.shape))
        return flow._replace(height=heights.ravel(), height_unit=self._step / heights_a_step)


def _span(differs: np.ndarray) -> slice:
    return slice(differs.argmax(), len(differs) - differs[::-1].argmax())


class GrainyFlow(EdgeFlowAlgorithm):
    """Solves a plane of square pixels, exactly or within `rtol`.

    If the exact finish gives up, push-relabel takes over.
    """

    def __init__(self, lattice: Lattice, rtol: float = 0.0) -> None:
        require_room(lattice.size, _BYTES_PER_PIXEL)
        super().__init__(positions_of(lattice), partial(GrainyFlow, lattice, rtol))
        self._lattice, self._rtol = lattice, rtol
        # More steps shorten the finish, whose share of the time grows with the image.
        self._most_steps = min(max(math.isqrt(math.prod(lattice.size)) // 4, 100), 300)

    def solve(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, EdgeFlow]:
        problem = _Problem(a, b, self._lattice)
        bounded = self._bound(a, b, problem) if self._rtol else None
        return bounded or self._finish(a, b, problem)

    def _bound(
        self, a: np.ndarray, b: np.ndarray, problem: _Problem
    ) -> tuple[np.ndarray, EdgeFlow] | None:
        """Iterate until the bounds meet the tolerance. Return None if they close too slowly."""
        steps = _STEPS_BEFORE_BOUNDS
        while steps <= self._most_steps:
            problem.splitting.advance_to(steps)
            flow = problem.claim(*problem.flow(), problem.heights(), HEIGHTS_A_STEP)
            verdicts = self.check(a, b, flow, steps)
            lower, upper = verdicts["lower"][0], verdicts["upper"][0]
            if not lower > 0:
                break
            if upper <= (1 + self._rtol) * lower:
                return verdicts, flow
            # The gap falls about as the number of steps to the power of −1.5.
            growth = min((upper / lower - 1) / self._rtol, self._most_steps) ** (2 / 3)
            steps = math.ceil(1.1 * growth * steps)
        return None

    def _finish(
        self, a: np.ndarray, b: np.ndarray, problem: _Problem
    ) -> tuple[np.ndarray, EdgeFlow]:
        problem.splitting.advance_to(self._most_steps)
        (right, down), heights = problem.flow(), whole_steps(problem.heights())
        if not make_optimal(right, down, heights):
            return self._push_relabel.solve(a, b)
        flow = problem.claim(right, down, heights, 1)
        return self.check(a, b, flow, self._most_steps), flow

    @cached_property
    def _push_relabel(self) -> PushRelabel:
        return PushRelabel(self._lattice)
