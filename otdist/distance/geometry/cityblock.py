"""The sum of the gaps along the axes."""

import numpy as np

from otdist.distance.geometry.grid import Grid, Moves
from otdist.distance.geometry.offers import EvenAxes, MarginalBound, Positions


class Cityblock(Grid):
    name = "cityblock"
    metric = True

    def cost_of(self, moves: Moves) -> np.ndarray:
        return np.asarray(sum(length * steps for steps, length in moves))

    @property
    def even_axes(self) -> EvenAxes:
        return EvenAxes(self.shape, self.spacing, power=1)

    @property
    def positions(self) -> Positions:
        return Positions(self.axes, "sum")

    @property
    def marginal_bound(self) -> MarginalBound:
        return MarginalBound(self.shape, self.spacing, "sum")
