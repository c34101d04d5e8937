"""The squared cost within a tolerance: solved between blocks, and bounded on the full images.

Below some level the pyramid is refined without pivots, which still ends on a feasible plan. That
level's potentials are interpolated, and c-transforms make them feasible.
"""

from collections.abc import Iterator

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.solvers.exact.algorithm import Pairs
from otdist.solvers.exact.bipartite.squared import ShieldedSimplex
from otdist.solvers.exact.bipartite.weights import Weights
from otdist.solvers.exact.proof.c_transform import transform_rows
from otdist.solvers.exact.proof.plans import ClaimedPlans

# On a picture, the bounds lie about this share of a block's squared diagonal apart.
_GAP_A_SQUARED_DIAGONAL = 0.22


class SquaredBlockBounds(ShieldedSimplex):
    """It tries smaller blocks until the bounds are close enough, and at last single pixels."""

    finds_optimum = False

    def __init__(self, geometry: Geometry, weights: Weights, rtol: float) -> None:
        super().__init__(geometry, weights)
        self._rtol = rtol

    def checked_plans(self, pairs: Pairs) -> Iterator[tuple[np.ndarray, ClaimedPlans]]:
        for place in range(len(pairs)):
            pair = pairs.part(np.array([place]))
            self.coarseness = self._rtol / _GAP_A_SQUARED_DIAGONAL
            while True:
                ((verdicts, plans),) = super().checked_plans(pair)
                lower, upper, stop = verdicts["lower"][0], verdicts["upper"][0], self.work.stop[0]
                if stop["level"] == 0 or upper <= (1 + self._rtol) * lower:
                    break
                closer = self._rtol * lower / (upper - lower) if lower > 0 else 0.0
                self.coarseness = stop["coarseness"] * min(closer, 0.99)
            yield verdicts, plans

    def write_plans(
        self, pairs: Pairs, part: slice, plans: ClaimedPlans, pivots: np.ndarray
    ) -> None:
        """For one pair."""
        self.work.stop.fill(0)
        super().write_plans(pairs, part, plans, pivots)
        if self.work.stop[0]["level"]:
            moves = slice(plans.ends[1])
            plans.dual[moves] = self._target_potentials()[plans.target[moves]]

    def _target_potentials(self) -> np.ndarray:
        """The solver may have swapped the images. Both orders then get the same bound."""
        pyramid, stop, pixels = self.work.pyramid, self.work.stop[0], self.geometry.sizes[0]
        shape = pyramid.shapes[stop["level"]]
        duals = self.work.transform.height[: shape.prod()].reshape(shape) * self.work.unit
        for level in range(stop["level"] - 1, -1, -1):
            axis = pyramid.halved[level]
            duals = _interpolate(duals, axis, pyramid.shapes[level, axis])
        sources, targets = pyramid.units[: 2 * pixels].reshape(2, 1, pixels) > 0
        duals = duals.reshape(1, pixels)
        for nonzero in [targets] if stop["swapped"] else [targets, sources]:
            held = np.where(nonzero, duals, -np.inf)
            duals = transform_rows(self.problem.costs, held, pixels, of_targets=nonzero is targets)
        return duals[0]


def _interpolate(values: np.ndarray, axis: int, length: int) -> np.ndarray:
    """From the centres of blocks to those of their halves, linearly, at the two ends too."""
    lines = np.moveaxis(values, axis, -1)
    wider = np.pad(lines, [(0, 0), (0, 0), (1, 1)], "reflect", reflect_type="odd")
    halves = 0.75 * lines[..., None] + 0.25 * np.stack([wider[..., :-2], wider[..., 2:]], axis=-1)
    return np.moveaxis(halves.reshape(*lines.shape[:2], -1)[..., :length], -1, axis)
