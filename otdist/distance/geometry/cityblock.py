"""The sum of the gaps along the axes."""

import numpy as np

from otdist.distance.geometry.grid import Grid, Moves
from otdist.distance.geometry.offers import EvenAxes


class Cityblock(Grid):
    name, norm = "cityblock", "sum"
    measure = "its length along the axes"
    metric = True

    @staticmethod
    def cost_of(moves: Moves) -> np.ndarray:
        return np.asarray(sum(length * steps for steps, length in moves))

    @property
    def even_axes(self) -> EvenAxes | None:
        even = self.layout
        return EvenAxes(even.shape, even.spacing, power=1) if even else None
