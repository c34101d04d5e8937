"""The largest gap along any axis."""

import functools

import numpy as np

from otdist.distance.geometry.grid import Grid, Moves
from otdist.distance.geometry.offers import EvenAxes, MarginalBound, Positions


class Chebyshev(Grid):
    name = "chebyshev"
    metric = True

    def cost_of(self, moves: Moves) -> np.ndarray:
        return functools.reduce(np.maximum, (length * steps for steps, length in moves))

    @property
    def even_axes(self) -> EvenAxes | None:
        return EvenAxes(self.shape, self.spacing, power=1) if self.layout.is_line else None

    @property
    def positions(self) -> Positions:
        return Positions(self.axes, "largest")

    @property
    def marginal_bound(self) -> MarginalBound:
        return MarginalBound(self.shape, self.spacing, "largest")
