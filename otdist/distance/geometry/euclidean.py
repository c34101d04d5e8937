"""The straight-line distance."""

import numpy as np

from otdist.distance.geometry.grid import Grid, Moves
from otdist.distance.geometry.offers import MarginalBound, Positions


class Euclidean(Grid):
    name = "euclidean"
    metric = True

    def cost_of(self, moves: Moves) -> np.ndarray:
        return np.sqrt(sum(length**2 * steps**2 for steps, length in moves))

    @property
    def positions(self) -> Positions:
        return Positions(self.axes, "euclidean")

    @property
    def marginal_bound(self) -> MarginalBound:
        return MarginalBound(self.shape, self.spacing, "euclidean")
