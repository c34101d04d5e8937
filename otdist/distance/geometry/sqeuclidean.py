"""The square of the straight-line distance."""

import numpy as np

from otdist.distance.geometry.grid import Grid, Moves
from otdist.distance.geometry.offers import EvenAxes, MarginalBound, Positions


class SquaredEuclidean(Grid):
    name = "sqeuclidean"
    squared = True

    def cost_of(self, moves: Moves) -> np.ndarray:
        return np.asarray(sum(length**2 * steps**2 for steps, length in moves))

    @property
    def even_axes(self) -> EvenAxes:
        return EvenAxes(self.shape, self.spacing, power=2)

    @property
    def positions(self) -> Positions:
        return Positions(self.axes, "squared")

    @property
    def marginal_bound(self) -> MarginalBound:
        return MarginalBound(self.shape, self.spacing, "squared")
